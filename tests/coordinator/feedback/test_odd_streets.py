"""Streets that lack something, in a few steps of over-voltage with a step's delay each way."""

import shutil
from dataclasses import replace

import pytest

from feederflex_sims.scenario.setup import load_setup
from feederflex_sims.trial import run_trial
from tests.coordinator.streets import FIVE_HOMES

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NOON = FIVE_HOMES | {"feeder.source_pu": 1.085, "time.day_start": "11:30", "time.days": 8 / 1440}
NOON |= {"battery.homes": "1", "battery.soc": 0.9, "coordinator.curtailment": True}
NOON |= {"link.delay_s": 60, "options.central.horizon_hours": 2}
CHANGES = {
    "no PV": {"pv.homes": "none", "feeder.source_pu": 1.11},
    "no batteries": {"battery.homes": "none"},
    "no participants": {"participants.homes": "none", "coordinator.head_meter": True},
    "every meter fails": {"meter.failures": [{"kind": "nan", "after_s": 240}]},
    "steps of a second": {"time.step_s": 1, "time.days": 10 / 86_400, "link.delay_s": 1},
    "steps of an hour": {"time.step_s": 3600, "time.days": 3 / 24, "link.delay_s": 0},
    "one home": {"battery.three_phase": False},
    "no circuit or register": {"participants.homes": "2, 4, 5"},
}


@pytest.mark.parametrize("case", CHANGES)
@pytest.mark.parametrize(
    "mode",
    ["distributed", *(pytest.param(m, marks=pytest.mark.slow) for m in ("central", "envelope"))],
)
def test_no_solve_fails_and_pv_is_curtailed_only_where_there_is_some_to_ask(mode, case, tmp_path):
    changes = NOON | CHANGES[case] | {"mode": mode}
    if case == "one home":
        folder = shutil.copytree(NOON["feeder.source"], tmp_path / "street")
        (folder / "homes.csv").write_text("name,bus,phase\nFarm,farm,a\n")
        changes["feeder.source"] = str(folder)
    setup = load_setup("european-lv", changes, quiet=True)
    if case == "no circuit or register":
        setup = replace(setup, feeder=replace(setup.feeder, circuit=None, register={}))
    summary = run_trial(setup)
    assert [kind for kind in summary["events"] if kind.endswith("failed")] == []
    assert (summary["curtailed_kwh"] > 0) == (case not in ("no PV", "no participants"))
