"""The services' alarms in the view and the metrics, and the example rules that use those."""

import re
from dataclasses import replace

import pytest
import yaml

from feederflex_coordinator.live_view.frame import Painter
from feederflex_coordinator.live_view.metrics import FrameMetrics
from feederflex_protocols.messages import Alarm
from tests.coordinator.live_view.viewing import NAMES, member, moment
from tests.sims.deployment.rig import ROOT

BLIND, LATE = Alarm("meter.lost", "no answer", 100.0, True), Alarm("prices.late", "a day", 200.0)


@pytest.fixture
def frame(short_street):
    feeder = short_street.feeder
    plain = moment(feeder, *(member(feeder, name) for name in NAMES))
    homes = {NAMES[0]: (BLIND, LATE), NAMES[1]: (LATE,)}
    overview = replace(plain.overview, alarms=(Alarm("disk.low", "1 MB", 5.0),), home_alarms=homes)
    return Painter(feeder, 1).paint(plain._replace(overview=overview))


@pytest.fixture
def samples(short_street, frame):
    families = FrameMetrics(short_street.feeder, frame, 0.0).collect()
    return [sample for family in families for sample in family.samples]


def test_alarms_show_on_the_page_and_in_the_metrics(frame, samples):
    assert [each[:2] for each in frame.alarms] == [
        ("alarm", f"{NAMES[0]}: no answer"),
        ("warning", "Coordinator: 1 MB"),
        ("warning", f"{NAMES[0]}, and 1 more like it: a day"),
    ]
    assert {(*s.labels.values(), s.value) for s in samples if "alarm_since" in s.name} == {
        ("disk.low", "warning", 5),
        (NAMES[0], "meter.lost", "critical", 100),
        (NAMES[0], "prices.late", "warning", 200),
        (NAMES[1], "prices.late", "warning", 200),
    }


def test_every_metric_and_label_that_the_example_rules_name_exists(samples):
    (group,) = yaml.safe_load((ROOT / "examples/alerts.yml").read_text())["groups"]
    named = set()
    for rule in group["rules"]:
        labels = set()
        for name, selector in re.findall(r"(feederflex_\w+)(?:\{(.*?)\})?", rule["expr"]):
            own = [each.labels for each in samples if each.name == name]
            assert own, name
            for label, values in re.findall(r'(\w+)=~?"(.*?)"', selector):
                assert set(values.split("|")) <= {each.get(label) for each in own}, name
            named.add(name)
            labels |= own[0].keys()
        assert set(re.findall(r"\$labels\.(\w+)", rule["annotations"]["summary"])) <= labels
        assert "severity" in labels | rule.get("labels", {}).keys(), rule["alert"]
    assert len(named) == 8
