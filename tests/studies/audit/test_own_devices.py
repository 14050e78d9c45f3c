"""The audit runs the file's own devices, and so catches one that was misread."""

import json
from dataclasses import replace

import pandapower as pp
import pytest

import feederflex
from feederflex_inputs.networks.opendss import homes as opendss_homes
from feederflex_inputs.networks.pandapower import homes as pandapower_homes
from feederflex_sims.results.reading import read_study
from feederflex_studies.audit.feeder import AGREEMENT_PU, audit
from tests.sims.runs import run
from tests.sims.scenario.own_scripts import ONE_STEP, scenario_of
from tests.sims.scenario.test_devices import DEVICES, LOADS

# In which batteries charge, and inverters give reactive power on top of their own.
BUSY = ONE_STEP | {"mode": "volt-var", "time.days": 1 / 24, "feeder.source_pu": 1.04}
OTHER_KINDS = {
    "three-wire": """
New Transformer.t buses=[grid bar.1.2.3.4] conns=[delta wye] kvs=[10 0.23] kvas=[100 100] xhl=4
New Line.l bus1=bar bus2=elm r1=0.4 x1=0.08 r0=1.6 x0=0.3 length=0.2 units=km
New Load.ann bus1=elm.1.2 phases=1 conn=delta kv=0.23 kw=2
New PVSystem.roof bus1=elm.2.3 phases=1 conn=delta kv=0.23 pmpp=6 kva=7 pf=-0.95
New Storage.box bus1=elm phases=3 conn=delta kv=0.23 kwrated=4 kwhrated=9 %stored=30
Set VoltageBases=[10 0.23]""",
    "split-phase": """
New Transformer.t phases=1 windings=3 buses=[grid.1 bar.1.0 bar.0.2] kvs=[5.774 0.12 0.12]
~ kvas=[25 25 25] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4
New Line.l phases=2 bus1=bar.1.2 bus2=elm.1.2 rmatrix=[0.7|0.2 0.7] xmatrix=[0.3|0.2 0.3]
~ length=0.06 units=km
New Load.ann bus1=elm.1.2 phases=2 kv=0.208 kw=2
New PVSystem.roof bus1=elm.1.2 phases=1 kv=0.24 pmpp=6 kva=7 pf=-0.95
New Storage.box bus1=elm.2 phases=1 kv=0.12 kwrated=2 kwhrated=9 %stored=30
Set VoltageBases=[10 0.208]""",
}


def largest_gap_pu(folder):
    (recorded,) = read_study(folder).runs
    model = recorded.model()
    solve = model.reference_solver(recorded.scenario["feeder"].get("source_pu"))
    checks = audit(recorded, solve, model)
    assert [check.failure for check in checks if check.failure] == []
    return max(check.difference_pu for check in checks)


def misread(monkeypatch, module, reader, **wrong):
    """The reader has this fault both in the run and in its audit."""
    right = getattr(module, reader)
    monkeypatch.setattr(module, reader, lambda *given: replace(right(*given), **wrong))


@pytest.fixture(scope="module")
def lane(tmp_path_factory):
    return scenario_of(tmp_path_factory.mktemp("lane"), *LOADS, *DEVICES)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{}, {"homes.ann.pv.phases": "b", "homes.bob.battery.power_kw": 9, "pv.scale": 1.5}]
)
def test_a_right_reading_agrees_whatever_the_scenario_changes(lane, tmp_path, keys):
    done = run(tmp_path, BUSY | keys | {"homes.bob.load.scale": 0.1}, lane)
    assert done.households["battery_kw"].max() > 1
    assert done.households["support_kvar"].max() > 0.1
    assert largest_gap_pu(tmp_path) < 1e-5


@pytest.mark.slow
def test_pv_that_was_moved_to_another_phase_is_caught(lane, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        right = opendss_homes._with
        patch.setattr(opendss_homes, "_with", lambda *given: right(*given[:3], (1.0, 0.0, 0.0)))
        run(tmp_path, ONE_STEP, lane)
    findings = feederflex.report(tmp_path)["findings"]
    assert any("The voltages differ from those of OpenDSS" in each for each in findings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reader", "wrong"),
    [
        ("_array", {"kvar_per_kw": 0.0, "fixed_kvar": 0.0}),
        ("_array", {"limit_kw": None, "power_kw": None, "peak_kw": 30, "inverter_kva": 40}),
        ("_battery", {"kvar_per_kw": 0.0}),
    ],
)
def test_so_are_a_lost_power_factor_and_a_lost_rating(lane, tmp_path, monkeypatch, reader, wrong):
    misread(monkeypatch, opendss_homes, reader, **wrong)
    run(tmp_path, BUSY | {"homes.bob.load.scale": 0.1}, lane)
    assert largest_gap_pu(tmp_path) > AGREEMENT_PU


@pytest.mark.slow
@pytest.mark.parametrize("kind", OTHER_KINDS)
def test_it_works_between_phases_too(tmp_path, monkeypatch, kind):
    script = f"New Circuit.c basekv=10 bus1=grid{OTHER_KINDS[kind]}\nCalcVoltageBases"
    (tmp_path / "f.dss").write_text(script)
    (tmp_path / "s.toml").write_text(
        'feeder.source="f.dss"\npv.homes="feeder"\nbattery.homes="feeder"'
    )
    run(tmp_path / "right", BUSY, tmp_path / "s.toml")
    assert largest_gap_pu(tmp_path / "right") < 1e-5
    misread(monkeypatch, opendss_homes, "_array", kvar_per_kw=-0.4)
    run(tmp_path / "wrong", BUSY, tmp_path / "s.toml")
    assert largest_gap_pu(tmp_path / "wrong") > AGREEMENT_PU


@pytest.mark.slow
def test_pandapower_s_rows_are_run_too_and_a_folder_of_the_release_is_judged(tmp_path, monkeypatch):
    net = pp.create_empty_network()
    start, end = pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, start)
    pp.create_line_from_parameters(net, start, end, 0.2, 0.4, 0.08, 0, 0.2)
    pp.create_asymmetric_load(net, end, p_a_mw=0.001)
    pp.create_sgen(net, end, 0.012, -0.003)
    pp.create_storage(net, end, 0.001, 0.01, q_mvar=0.0005, sn_mva=0.005, soc_percent=20)
    pp.to_json(net, str(tmp_path / "net.json"))
    feederflex.init(scenario := tmp_path / "s.toml", feeder=str(tmp_path / "net.json"))
    run(tmp_path / "right", BUSY, scenario)
    assert largest_gap_pu(tmp_path / "right") < 1e-5

    with monkeypatch.context() as patch:  # as release 0.1.0 read it, and recorded it
        misread(patch, pandapower_homes, "_array", shares=(1.0, 0.0, 0.0), kvar_per_kw=0.0)
        homes = run(old := tmp_path / "old", ONE_STEP, scenario).homes
    assert largest_gap_pu(old) > AGREEMENT_PU
    homes.drop(columns="pv_phases").to_parquet(old / "homes.parquet")
    model = json.loads((old / "feeder-model.json").read_text())
    del model["as_run"]
    (old / "feeder-model.json").write_text(json.dumps(model))
    assert largest_gap_pu(old) > AGREEMENT_PU
