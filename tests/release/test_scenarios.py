"""The release's scenarios mean what they meant, and give run folders with all that they had."""

import json
import math
import shutil

import pandas as pd
import pytest

from tests.release.run_folders import document, lost_from_folder, table
from tests.release.versions import lost, side_by_side

BUNDLED = "european-lv", "european-lv-high-pv", "cigre-lv", "cigre-lv-sizing", "ieee13-microgrid"
# With no control, these follow from the scenario alone.
UNCONTROLLED = [
    *("household", "phases", "pv_kva", "battery_kwh", "load_kwh", "pv_kwh"),
    *("import_kwh", "export_kwh", "bill", "voltage_max_pu", "voltage_min_pu"),
]


def both_run(release, today, scenario, folder, *flags):
    """The two run folders, once today's is known to have all of the release's."""

    def run(version):
        return version.json("trial", scenario, "--out", folder / version.name, *flags)

    released, now = side_by_side(run, release, today)
    assert not lost(released, now)
    assert now["steps"] == released["steps"] > 0
    old, new = folder / release.name, folder / today.name
    assert not lost_from_folder(old, new)
    # Here every default is filled in, so a key that the file leaves out must mean the same too.
    assert not lost(*(document(each / "run.json")["scenario"] for each in (old, new)), values=True)
    return old, new


def assert_same_homes(old, new):
    released, now = (table(each, "homes")[UNCONTROLLED] for each in (old, new))
    pd.testing.assert_frame_equal(now, released, rtol=1e-5)


def test_a_hand_written_scenario_describes_the_same_street(release, today, inputs, tmp_path):
    assert_same_homes(*both_run(release, today, inputs / "own.toml", tmp_path, "--mode", "none"))


def test_its_faults_are_still_played(release, today, inputs, tmp_path):
    _, new = both_run(release, today, inputs / "own.toml", tmp_path)
    events = table(new, "events")
    happened = set(zip(events["kind"], events["household"], strict=True))
    assert happened >= {
        ("crash.start", "Mill 1"),
        ("meter.implausible", "Farm"),
        ("fallback.start", "Corner 1"),
    }


def test_a_scenario_from_init_describes_the_same_street(release, today, inputs, tmp_path):
    def init(version):
        flags = "--feeder", inputs / "street", "--pv-share", 0.8, "--battery-share", 0.6
        return version.json("init", tmp_path / f"{version.name}.toml", *flags, "--seed", 3)

    assert not lost(*side_by_side(init, release, today))
    flags = "--mode", "none", "--days", 0.01, "--set", "time.day_start=12:00"
    assert_same_homes(*both_run(release, today, tmp_path / "release.toml", tmp_path, *flags))


@pytest.mark.slow
@pytest.mark.parametrize("name", BUNDLED)
def test_a_bundled_scenario_and_the_release_s_copy_of_it_run(release, today, name, tmp_path):
    release.call("init", copy := tmp_path / "copy.toml", like=name)
    brief = {"days": 1 / 24 if "sizing" in name else 0.002}
    brief |= {} if "microgrid" in name else {"mode": "none"}
    copied, bundled = (today.call("trial", each, **brief) for each in (copy, name))
    assert copied["load_kwh"] == pytest.approx(bundled["load_kwh"])
    assert copied["load_kwh"] > 0


def test_an_island_scenario_describes_the_same_island(release, today, inputs, tmp_path):
    folders = both_run(release, today, inputs / "island.toml", tmp_path)
    released, now = (
        table(each, "homes")[["household", "kind", "bus", "demand_kwh"]] for each in folders
    )
    pd.testing.assert_frame_equal(now, released)


def test_a_released_run_folder_is_replaced_only_by_force(release, today, inputs, tmp_path):
    scenario, out = inputs / "own.toml", tmp_path / "run"
    release.call("trial", scenario, mode="none", out=out)
    (out / "notes.txt").write_text("mine")
    shutil.copytree(out, before := tmp_path / "before")

    assert "--force" in today.ask("refusal", "trial", [scenario], {"out": out})
    assert table(out, "households").equals(table(before, "households"))

    summary = today.call("trial", scenario, mode="rule", days=1 / 24, out=out, force=True)
    assert document(out / "summary.json")["mode"] == "rule"
    assert len(table(out, "feeder")) == summary["steps"] == 12
    assert len(table(out, "households")) == 12 * 5
    assert (out / "notes.txt").read_text() == "mine"


def override(path, value):
    """With a dotted key as far as the first list, so that the rest of the scenario stays."""
    path = ["any" if key == "*" else key for key in path]
    while 0 in path:
        key = path.pop()
        value = [value] if key == 0 else {key: value}
    return {".".join(path): value}


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "file"), [("feeder", "sunny.toml"), ("island", "island.toml")])
def test_every_key_and_every_choice_is_still_known(release, today, inputs, kind, file):
    # All faults in the keys are reported together, and without a feeder that takes no time.
    quick = {"feeder.source": "no-such-feeder"} if kind == "feeder" else {}

    def refusal(path, value, **more):
        overrides = quick | override(path, value) | more
        return today.ask("refusal", "trial", [inputs / file], {"overrides": overrides}) or ""

    assert "unknown key" in refusal(["time", "no_such_key"], 1)
    keys = release.ask("schema")[kind]
    assert len(keys) > 90
    for path, choices in keys:
        # No key takes this value, so nothing is run.
        message = refusal(path, [[[math.pi]]])
        assert path[-1] in message, path
        assert "unknown key" not in message, path
        for place, choice in choices:
            message = refusal(place, choice, seed=-1)
            assert "seed" in message
            assert f".{path[-1]}" not in message, (path, choice)


@pytest.mark.slow
def test_a_mode_of_one_s_own_finds_every_documented_member(release, today, inputs, tmp_path):
    flags = "--mode", "probe", "--days", 0.005
    old, new = both_run(release, today, inputs / "sunny.toml", tmp_path, *flags)

    def probed(folder):
        events = table(folder, "events").query("kind.str.startswith('probe.')")
        return dict(zip(events["kind"], map(json.loads, events["detail"]), strict=True))

    released, now = probed(old), probed(new)
    assert len(released) == 7
    assert not lost(released, now)
    for given in "probe.setpoint", "probe.request", "probe.feeder":
        assert now[given] == released[given]
    battery_kw = table(new, "households").groupby("household")["battery_kw"].last()
    assert battery_kw["Farm"] == pytest.approx(-1.5)
