"""A street that is not ideal, under every launcher, as services, and in the studies."""

import json
import shutil
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import feederflex
from feederflex_agents.runtime.home_file import HomeRecord
from feederflex_coordinator.runtime.feeder_file import FeederRecord
from feederflex_coordinator.runtime.trial_log import LogReader
from feederflex_physics.errors import InputError
from feederflex_protocols.files.records import read_data
from feederflex_protocols.messages import HEAD_METER
from feederflex_protocols.service.key_ring import read_allowed
from feederflex_sims.fault_injection.plan import plan_faults
from feederflex_sims.launch.wall import run_on_wall_clock
from feederflex_sims.plants.main import ScenarioRecord
from feederflex_sims.results.folder import RunFolder
from feederflex_sims.results.recorder import Recorder
from feederflex_sims.scenario.setup import load_setup
from feederflex_studies.benchmark.cost import least_cost
from tests.sims.deployment.rig import Rig
from tests.sims.own_files import STREET, write_series
from tests.sims.runs import read_run, run
from tests.sims.street import figures
from tests.sims.village import FIELD, script, write_village

pytestmark = pytest.mark.slow
AGENTS = ["H1", "H2", "H3", "H4", HEAD_METER]


@pytest.fixture
def village(tmp_path):
    return write_village(tmp_path)


@pytest.fixture
def with_files(village):
    """The model is a script in two parts."""
    write_series(village.parent, {"V": np.full(24, 248.0)}, "2016-06-10", name="supply.csv")
    (village.parent / "model.dss").write_text("Redirect part.dss\n")
    (village.parent / "part.dss").write_text(script(0.5))
    return FIELD | {"supply.source": "supply.csv", "coordinator.model": "model.dss"}


@pytest.mark.parametrize("model", ["exact", "none"])
def test_processes_give_identical_results(village, tmp_path, model):
    keys = FIELD | {"link.delay_s": 60, "meter.noise_pu": 0.001, "feeder.source_pu": 1.095}
    keys |= {"coordinator.model": model}
    ours = run(tmp_path / "a", keys, village)
    theirs = run(tmp_path / "b", keys, village, launch="processes", workers=2)
    assert ours.summary["reactive_kvarh"] > 0
    assert ours.summary["messages"] > ours.homes["messages"].sum()  # by the head meter's
    assert figures(ours.summary) == figures(theirs.summary)
    for table in ("households", "feeder", "homes", "events"):
        pd.testing.assert_frame_equal(getattr(ours, table), getattr(theirs, table))


def test_nobody_need_take_part(village, tmp_path):
    result = run(tmp_path / "a", {"participants.homes": "none"}, village, launch="processes")
    assert (result.summary["messages"], result.summary["fallback_minutes"]) == (0, 0)


@pytest.mark.parametrize("sunspec", [False, True])
def test_the_wall_clock(village, tmp_path, sunspec):
    keys = FIELD | {"mode": "rule", "participants.homes": "1, 3, 4"}
    setup = load_setup(village, keys)
    recorder = Recorder(setup, RunFolder(tmp_path / "wall", False), "wall")
    with recorder.closing():
        run_on_wall_clock(setup, plan_faults(setup), 60, 1, recorder, None, sunspec=sunspec)
    found, expected = read_run(tmp_path / "wall"), run(tmp_path / "lockstep", keys, village)
    joined = found.events.query("kind == 'member.joined'")["household"]
    assert set(joined) == {"H1", "H3", "H4", HEAD_METER}
    assert not found.events["kind"].str.match("report|join|refused|meter|message").any()
    assert ((found.homes["messages"] > 0) == found.homes["participant"]).all()
    assert not found.homes.query("~participant")["fallback_minutes"].any()
    pd.testing.assert_frame_equal(found.feeder, expected.feeder)


def test_a_deployment_has_the_agents_and_their_beliefs(village, with_files, tmp_path):
    true, folder = load_setup(village, with_files), tmp_path / "services"
    made = feederflex.deploy(village, folder, overrides=with_files)
    assert list(made["homes"]) == AGENTS
    names = ["h1", "h2", "h3", "h4", "head-meter"]
    assert sorted(each.name for each in (folder / "homes").iterdir()) == names
    for server in ("coordinator", "plant"):
        assert sorted(read_allowed(folder / server / "allowed.toml")) == AGENTS
    assert len(list((folder / "systemd").glob("feederflex-home-*"))) == len(AGENTS)
    compose = (folder / "compose.yaml").read_text()
    assert "home-head-meter:" in compose
    assert "h5" not in compose

    feeder = read_data(folder / "coordinator/feeder.dat", FeederRecord).feeder
    assert not np.array_equal(feeder.network.port_phase, true.network.port_phase)
    assert [name for name, each in feeder.register.items() if each.participant] == AGENTS[:4]
    for name in ("H1", "H3", "H4"):
        home = read_data(folder / "homes" / name.lower() / "home.dat", HomeRecord).household
        assert home.installation.phases == feeder.register[name].load_phases
    for file in ("supply.csv", "model.dss", "part.dss"):
        assert file in true.input_hashes
        (village.parent / file).unlink()
    carried = read_data(folder / "plant/scenario.dat", ScenarioRecord).load()
    assert np.array_equal(
        carried.feeder.network.voltage_pu.matrix, feeder.network.voltage_pu.matrix
    )


def test_services_log_the_head_meter_and_export_what_was_heard(tmp_path):
    keys = FIELD | {"mode": "rule", "time.days": 12 / 1440}
    with Rig(tmp_path / "street", 60, keys) as rig:
        for name in ("coordinator", *rig.homes):
            rig.start(name)
        for name in ("coordinator", *rig.homes):
            rig.until_status(name)
        assert rig.start("plant", "--out", tmp_path / "true").wait(120) == 0
        assert rig.status("coordinator")["present"] <= 4
        summary = feederflex.export(rig.folder, tmp_path / "heard")
    true = read_run(tmp_path / "true").feeder
    with closing(LogReader(rig.folder / "coordinator/state/state.sqlite")) as log:
        last = [each for name, each in log.readings(0, 1e11) if name == HEAD_METER][-1]
    step = true[true["time"] == pd.Timestamp(last.time_s - 60, unit="s", tz="UTC")]
    assert last.grid_kw == pytest.approx(step.filter(regex="head_._kw").iloc[0].tolist())
    heard = read_run(tmp_path / "heard")
    assert summary["steps"] > 5
    assert "Farm" not in set(heard.events["household"])
    assert any(each.endswith("are unknown: Farm") for each in heard.run["warnings"])


def test_a_sweep_carries_the_files_and_sees_them_change(village, with_files, tmp_path):
    def sweep():
        vary = {"model_error.impedance": [0.7]}
        keys = {key: value for key, value in with_files.items() if key not in vary}
        out = tmp_path / "sweep"
        rows = feederflex.sweep(village, vary=vary, overrides=keys, workers=1, out=out)["rows"]
        return rows[0], json.loads((out / "sweep.json").read_text())["points"]

    row, points = sweep()
    alone = feederflex.trial(village, overrides=with_files)
    assert row["voltage_max_pu"] == alone["voltage_max_pu"]
    (village.parent / "part.dss").write_text(script(0.6))
    shutil.rmtree(tmp_path / "sweep")
    assert sweep()[1] != points


def test_the_benchmark_has_the_true_network_and_supply(village):
    write_series(village.parent, {"pu": np.full(24, 1.099)}, "2016-06-10", name="supply.csv")
    common = {"pv.peak_kw": 12, "time.days": 0.125}
    calm, high = (
        least_cost(load_setup(village, common | {"feeder.source_pu": pu})) for pu in (1.05, 1.099)
    )
    keys = {"supply.source": "supply.csv", "participants.share": 0.5, "coordinator.model": "none"}
    found = least_cost(load_setup(village, common | keys | {"model_error.wrong_phase_share": 1}))
    rise = high["total_cost"] - calm["total_cost"]
    assert rise > 0.1
    assert found["total_cost"] == pytest.approx(high["total_cost"], abs=0.05 * rise)
    assert found["not_counted"] == ["It controls every home, though 3 of 6 do not take part."]


def test_size_and_lifetime_have_the_true_network_and_say_what_they_leave_out(village):
    common = {"feeder.source": str(STREET), "time.days": 0.5, "feeder.source_pu": 1.09}
    field = common | FIELD | {"coordinator.model": "none"}
    ideal, found = (feederflex.size(village, overrides=keys) for keys in (common, field))
    assert found["total_cost"] == pytest.approx(ideal["total_cost"])
    assert found["no_storage"] == pytest.approx(ideal["no_storage"])
    assert ("not_counted" in ideal, len(found["not_counted"])) == (False, 2)
    ideal, found = (
        feederflex.lifetime(village, days=0.5, overrides=keys) for keys in (common, field)
    )
    for name, each in ideal["chemistries"].items():
        cycles = found["chemistries"][name]["with_ageing"]["full_cycles"]
        assert cycles == pytest.approx(each["with_ageing"]["full_cycles"], abs=1e-6)
    assert ("not_counted" in ideal, len(found["not_counted"])) == (False, 2)


def test_a_comparison_without_a_model_has_the_modes_that_need_none(village, tmp_path):
    keys = FIELD | {"coordinator.model": "none"}
    with pytest.raises(InputError, match="central needs a model"):
        feederflex.compare(village, modes=["none", "central"], overrides=keys)
    found = feederflex.compare(village, overrides=keys, workers=1, out=tmp_path / "out")
    assert set(found) == {"none", "rule", "local", "local-limit", "distributed", "volt-var"}
    assert "do not take part" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_the_bundled_week_is_over_the_limit_on_several_days_without_control(tmp_path):
    feeder = run(tmp_path, {"mode": "none"}, "european-lv-field").feeder
    over = (feeder["voltage_max_pu"] > 1.1).groupby(feeder["time"].dt.date).sum()
    assert (over > 60).sum() >= 4
