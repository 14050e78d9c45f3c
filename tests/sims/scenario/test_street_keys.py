"""The keys that make a street less than ideal, against OpenDSS, pandapower and arithmetic."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from feederflex_inputs.networks.feeders import read_feeder
from feederflex_physics.circuit import scaled_lines
from feederflex_physics.errors import InputError
from feederflex_physics.powerflow import PowerFlow
from feederflex_physics.reduction import reduce_circuit
from feederflex_protocols.messages import HEAD_METER
from feederflex_sims.fault_injection.plan import plan_faults
from feederflex_sims.plants.feeder import Plant
from feederflex_sims.results.reading import read_study
from feederflex_sims.scenario.setup import load_setup
from feederflex_sims.trial import _launcher
from feederflex_studies.audit.feeder import audit
from tests.oracles.opendss_flow import open_script
from tests.sims.own_files import STREET, said, write_series
from tests.sims.runs import phases, run
from tests.sims.village import BASE_V, NAMES, script, write_village

READ = []
NO_EQUIPMENT = {"mode": "none", "pv.homes": "none", "battery.homes": "none"}


@pytest.fixture
def village(tmp_path, monkeypatch):
    """Each reading of a script starts OpenDSS, so the usual one is read once."""

    def read_once(source, transformer):
        if not source.endswith("village.dss") or Path(source).read_text() != script():
            return read_feeder(source, transformer)
        if not READ:
            READ.append(read_feeder(source))
        return READ[0]

    monkeypatch.setattr("feederflex_sims.scenario.checking.read_feeder", read_once)
    return write_village(tmp_path)


def setup_of(village, overrides):
    return load_setup(village, overrides, quiet=True)


def supply_file(village, columns, /, **keys):
    hours = {name: np.broadcast_to(values, 24) for name, values in columns.items()}
    write_series(village.parent, hours, "2016-06-10", name="supply.csv")
    return {"supply.source": "supply.csv"} | {f"supply.{key}": each for key, each in keys.items()}


def in_opendss(folder, source_v, homes):
    """With a single-phase source on each phase, and these rows of `households.parquet`."""
    text = script().replace("New Transformer", "Disable Vsource.source\nNew Transformer")
    for k, volts in enumerate(source_v, 1):
        text += (
            f"New Vsource.s{k} phases=1 bus1=sourcebus.{k} basekv={abs(volts) / 1000}"
            f" angle={np.angle(volts, deg=True)} r1=1 x1=2 r0=1 x0=2 frequency=50\n"
        )
    (folder / "three.dss").write_text(text)
    dss = open_script(folder / "three.dss")
    kw, kvar = (phases(homes, f"grid_{{}}_{unit}").sum(axis=1) for unit in ("kw", "kvar"))
    for name, p, q in zip(NAMES, kw, kvar, strict=True):
        dss.Text.Command(f"edit load.{name} kw={p} kvar={q}")
    dss.Solution.Solve()

    def of(element, what):
        dss.Circuit.SetActiveElement(element)
        return np.array(getattr(dss.CktElement, what)()).view(complex)

    return dss, of


def test_all_that_is_recorded_is_exact_for_an_unbalanced_supply(village, tmp_path):
    wanted_pu = np.array([1.06, 1.02, 1.03])
    keys = supply_file(
        village, dict(zip(("Ua (pu)", "Ub (pu)", "Uc (pu)"), wanted_pu, strict=True))
    )
    keys |= {"mode": "none", "battery.homes": "none"}
    result, supply = run(tmp_path / "run", keys, village), setup_of(village, keys).supply
    step, homes = result.feeder.iloc[-1], result.households.tail(len(NAMES))
    positive, negative = supply.sequences(step["time"].timestamp() + np.array([0, 60.0]))[0]
    turns = np.exp(-2j * np.pi / 3 * np.arange(3))
    source_v = 1.05 * 11_000 / 3**0.5 * (positive * turns + negative * turns.conj())

    _, of = in_opendss(
        tmp_path, source_v, homes.assign(**dict.fromkeys(homes.filter(like="grid"), 0))
    )
    assert np.abs(of("transformer.t", "Voltages")[4:7]) / BASE_V == pytest.approx(wanted_pu, 1e-4)

    dss, of = in_opendss(tmp_path, source_v, homes)
    volts = [abs(of(f"load.{name}", "Voltages")[0]) for name in NAMES]
    assert phases(homes, "voltage_{}_pu").max(axis=1).to_numpy() * BASE_V == pytest.approx(volts)
    power_kva = of("transformer.t", "Powers")
    assert step["import_kw"] + 1j * step["import_kvar"] == pytest.approx(power_kva[:3].sum(), 1e-4)
    assert phases(step, "head_{}_kw").tolist() == pytest.approx(-power_kva[4:7].real, 1e-4)
    assert step["loss_kw"] == pytest.approx(dss.Circuit.Losses()[0] / 1000, 1e-3)
    amperes = np.abs(of("line.main", "Currents")).max()
    assert step["line_loading_percent"] == pytest.approx(amperes / 200 * 100, 1e-4)
    unbalance = []
    for bus in ("near", "far"):
        dss.Circuit.SetActiveBus(bus)
        unbalance.append(100 * dss.Bus.SeqVoltages()[2] / dss.Bus.SeqVoltages()[1])
    assert step["unbalance_max_percent"] == pytest.approx(max(unbalance), 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("feeder", ["village.dss", str(STREET), "european-lv"])
def test_the_audit_solves_with_the_supply_of_each_step(village, tmp_path, feeder):
    rising = np.linspace(1, 1.06, 24)
    keys = supply_file(village, {"V1": rising, "V2": rising - 0.03, "V3": 1.02}, swing_pu=0.01)
    run(tmp_path / "run", keys | {"feeder.source": feeder, "mode": "none"}, village)
    (recorded,) = read_study(tmp_path / "run").runs
    checks = audit(recorded, recorded.model().reference_solver(1.05))
    assert [check.failure for check in checks if check.failure] == []
    assert max(check.difference_pu for check in checks) < 2e-5


@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        ({"value": 1.03}, {}),
        ({"Voltage (V)": 1.03 * BASE_V, "Power (kW)": 7}, {}),
        ({"line to line": 1.03 * 400}, {}),
        ({"U [kV]": 1.03 * 11}, {}),
        ({"busbar": 1.03 * 11}, {"unit": "kV"}),
        ({"percent of nominal": 0, "level": 103}, {"scale": 0.01}),
        ({"Ua": 1.03, "Ub": 1, "Uc": 1}, {"columns": ["Ua"]}),
    ],
)
def test_a_steady_supply_file_is_like_source_pu(village, columns, keys):
    steady = Plant(setup_of(village, NO_EQUIPMENT | {"feeder.source_pu": 1.03})).measure()
    from_file = Plant(setup_of(village, NO_EQUIPMENT | supply_file(village, columns, **keys)))
    for found, expected in zip(from_file.measure(), steady, strict=True):
        assert found.voltage_pu == pytest.approx(expected.voltage_pu, abs=1e-4)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Ua": 230, "Ub": 230}, "supply.csv: has the voltages Ua.*Ub; choose one"),
        ({"Voltage": 42}, "supply.csv: its median, 42, is neither near 1 pu nor"),
        ({"Voltage": [230] * 11 + [0] * 13}, "supply.csv: its median, 0"),
        ({"Ua": 230, "Ub": 0, "Uc": 230}, "Ub: 0 at 2016-06-10 11:00 of the trial is outside"),
        ({"Ua": 230, "Ub": 170, "Uc": 230}, "the phases differ by more than 20%"),
        ({"Power (kW)": 3}, "supply.csv: no column of voltages"),
    ],
)
def test_a_bad_supply_file_is_refused(village, columns, message):
    with pytest.raises(InputError, match=message):
        setup_of(village, supply_file(village, columns))


def test_headings_tell_the_phases_of_a_supply_file(village):
    setup = setup_of(village, supply_file(village, {"UL3": 1.03, "UL1": 1.01, "UL2": 1.02}))
    found_pu = setup.supply.voltages_pu(setup.start_s + np.array([0, 60.0]))
    assert found_pu[0] == pytest.approx([1.01, 1.02, 1.03])


def test_a_supply_file_must_cover_the_trial_or_name_its_day(village):
    keys = supply_file(village, {"V": np.linspace(1, 1.046, 24)}) | {"time.start": "2016-07-01"}
    with pytest.raises(InputError, match=r"supply\.first_day"):
        setup_of(village, keys)
    setup = setup_of(village, keys | {"supply.first_day": "2016-06-10"})
    assert setup.supply.voltages_pu(setup.start_s + np.array([0, 60.0])) == pytest.approx(1.022)
    assert "supply.csv" in setup.input_hashes


def test_the_swing_is_smooth_seeded_and_within_its_amplitude(village):
    def swing_pu(seed):
        setup = setup_of(village, {"supply.swing_pu": 0.01, "seed": seed})
        return setup.supply.voltages_pu(setup.start_s + 60.0 * np.arange(7 * 1440)) - 1.05

    found = swing_pu(0)
    assert 0.007 < np.abs(found).max() <= 0.01
    assert np.abs(np.diff(found, axis=0)).max() < 1e-4
    assert 0.001 < np.ptp(found, axis=1).max() < 0.003
    assert np.abs(found - swing_pu(1)).max() > 0.001


def test_non_participants_send_nothing_and_self_consume(village, tmp_path):
    keys = {"participants.homes": ["H1", "H4"], "link.loss": 1}
    result = run(tmp_path / "run", keys, village)
    homes = result.homes.set_index("household")
    assert homes.index[homes["participant"]].tolist() == ["H1", "H4"]
    assert ((homes["fallback_minutes"] > 0) == homes["participant"]).all()
    own = result.households.query("household == 'H2'")
    assert own["battery_kw"].tolist() == pytest.approx((own["pv_kw"] - own["load_kw"]).tolist())
    result = run(tmp_path / "none", {"participants.share": 0.5, "mode": "none"}, village)
    assert not result.households["battery_kw"].any()
    result = run(tmp_path / "half", {"participants.share": 0.5}, village)
    assert ((result.homes["messages"] > 0) == result.homes["participant"]).all()
    assert result.homes["participant"].sum() == 3


def test_participants_are_not_drawn_as_the_homes_with_pv_are(village):
    def same(seed):
        keys = {"seed": seed, "participants.share": 0.5, "pv.homes": "none", "pv.share": 0.5}
        register = setup_of(village, keys).feeder.register.values()
        return all(each.participant == bool(each.pv_kw) for each in register)

    assert not all(map(same, range(2)))


def test_scaled_lines_are_lines_with_other_impedances(tmp_path):
    ports = dict(zip(NAMES, [(0,), (1,), (2,), (0,), (0,), (1,)], strict=True))
    circuits = []
    for factor in (1, 0.4):
        (tmp_path / "v.dss").write_text(script(factor))
        circuits.append(read_feeder(str(tmp_path / "v.dss")).circuit())
    scaled = reduce_circuit(scaled_lines(scaled_lines(circuits[0], 2), 0.2), ports)
    expected = reduce_circuit(circuits[1], ports)
    assert scaled.conductors == expected.conductors
    for part in ("offset", "matrix"):
        for name in ("voltage_pu", "loading"):
            found, wanted = (getattr(getattr(each, name), part) for each in (scaled, expected))
            assert found == pytest.approx(wanted, abs=1e-8)


def test_a_model_file_is_matched_by_name_and_changes_only_the_belief(village):
    lines = script(2).replace("H1 phases=1 bus1=near.1", "h1 phases=1 bus1=near.3").splitlines()
    loads = [line for line in lines if "Load." in line][::-1]
    text = "\n".join([*(line for line in lines if line not in loads), *loads])
    (village.parent / "model.dss").write_text(text)
    setup, exact = setup_of(village, {"coordinator.model": "model.dss"}), setup_of(village, {})
    doubled = setup_of(village, {"model_error.impedance": 2}).feeder.network.voltage_pu.matrix
    believed = setup.feeder.network
    assert believed.households == NAMES
    assert believed.voltage_pu.matrix[1:, 1:] == pytest.approx(doubled[1:, 1:], abs=1e-9)
    assert setup.feeder.register["H1"].load_phases == (2,) == tuple(believed.port_phase[:1])
    assert np.array_equal(setup.network.voltage_pu.matrix, exact.network.voltage_pu.matrix)
    assert "model.dss" in setup.input_hashes


def test_a_home_on_a_wrong_phase_joins_and_the_run_shows_the_truth(village, tmp_path):
    result = run(tmp_path / "run", {"model_error.wrong_phase_share": 1}, village)
    homes = result.homes
    assert homes["phases"].tolist() == ["a", "abc", "c", "a", "a", "b"]
    assert (homes["phases"] != homes["believed_phases"]).tolist() == [1, 0, 1, 1, 1, 1]
    assert result.summary["fallback_minutes"] == 0
    assert result.households.query("household == 'H6'")["voltage_b_pu"].notna().all()


def test_without_a_model_the_coordinator_learns_nothing_of_the_cables(village):
    feeder = setup_of(village, {"coordinator.model": "none"}).feeder
    (village.parent / "village.dss").write_text(script(3))
    other = setup_of(village, {"coordinator.model": "none", "feeder.source_pu": 1.01}).feeder
    assert (feeder.circuit, feeder.network.conductors, feeder.has_model) == (
        None,
        ("transformer",) * 6,
        False,
    )
    power_kva = np.arange(feeder.network.ports) + 0j
    voltages = [PowerFlow(each.network).solve(power_kva) for each in (feeder, other)]
    assert np.array_equal(*voltages)
    assert np.abs(feeder.network.voltage_pu.offset) == pytest.approx(1)


def test_the_register_holds_what_an_operator_has_on_file(village):
    keys = {"homes.H3.pv.inverter_kva": 2.5, "homes.H3.load.annual_kwh": 8777}
    register = setup_of(village, keys | {"participants.homes": "1-2"}).feeder.register
    own = register["H3"]
    assert (own.load_phases, own.pv_kw, own.participant) == ((2,), 2.5, False)
    assert own.load_kw == pytest.approx(8800 / 8760)
    assert (register["H2"].load_phases, register["H2"].pv_kw) == ((1,), 4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"participants.homes": ["H9"]}, "participants.homes: the feeder has no home named 'H9'"),
        ({"participants.share": 1.5}, "participants.share"),
        ({"supply.swing_pu": 1}, "supply.swing_pu"),
        ({"supply.source": "absent.csv"}, r"supply.source \(absent.csv\): .*No such file"),
        ({"model_error.impedance": 0}, "model_error.impedance"),
        ({"coordinator.model": "nonne"}, r"coordinator.model \(nonne\): .*no such file"),
        ({"coordinator.model": str(STREET)}, "has no home named H1.*its homes are Corner 1"),
        *(
            ({"coordinator.model": "none", "mode": mode}, f"mode {mode} needs a model")
            for mode in ("central", "flatten", "negotiated", "envelope")
        ),
    ],
)
def test_bad_keys_are_refused(village, keys, message):
    with pytest.raises(InputError, match=message):
        setup_of(village, keys)


def test_no_home_may_have_the_name_of_the_head_meter(village, tmp_path):
    (tmp_path / "own").mkdir()
    for file in STREET.glob("*.csv"):
        (tmp_path / "own" / file.name).write_text(file.read_text().replace("Farm", HEAD_METER))
    with pytest.raises(InputError, match="a home is named 'head meter'"):
        setup_of(village, {"feeder.source": "own"})


def test_the_head_meter_reports_the_last_step_through_the_link(village, tmp_path):
    keys = {"mode": "rule", "coordinator.head_meter": True, "supply.swing_pu": 0.02}
    keys |= {"link.delay_s": 60, "load.minute_detail": True}
    setup, feeder = setup_of(village, keys), run(tmp_path / "run", keys, village).feeder
    plant, launcher = Plant(setup), _launcher(setup, plan_faults(setup), "inprocess", None)
    for _ in range(6):
        plant.apply(launcher.step(plant.now_s, plant.measure()).setpoints)
    report, step = launcher.members()[HEAD_METER].report, feeder.iloc[3]
    assert pd.Timestamp(report.time_s - 60, unit="s", tz="UTC") == step["time"]
    assert report.grid_kw == report.next_kw == pytest.approx(phases(step, "head_{}_kw").tolist())
    assert report.grid_kvar == pytest.approx(phases(step, "head_{}_kvar").tolist())
    # A few kW move the voltage of a 250 kVA transformer by less than this.
    assert report.voltage_pu == pytest.approx(phases(step, "supply_{}_pu").tolist(), abs=0.003)
    assert (
        plan_faults(setup_of(village, keys | {"meter.noise_pu": 0.01})).homes[HEAD_METER].noise_pu
    )


def test_minute_detail_keeps_the_energy_whenever_the_run_starts(village, tmp_path):
    detail = {"load.minute_detail": True, "pv.minute_detail": True, "mode": "none"}
    flat = run(tmp_path / "flat", {"mode": "none"}, village)
    fine = run(tmp_path / "fine", detail, village)
    for key in ("load_kwh", "pv_kwh"):
        assert fine.summary[key] == pytest.approx(flat.summary[key], 1e-12)
    assert fine.households["load_kw"].max() > flat.households["load_kw"].max()
    later = run(tmp_path / "later", detail | {"time.day_start": "11:07"}, village)
    both = fine.households.merge(later.households, on=["time", "household"])
    for column in ("load_kw", "pv_kw"):
        assert both[f"{column}_x"].tolist() == pytest.approx(both[f"{column}_y"].tolist(), 1e-12)


def test_minute_detail_leaves_data_of_one_minute_alone(village):
    write_series(village.parent, {"kW": np.ones(1440)}, "2016-06-10", "min")
    setup = setup_of(village, {"load.source": "data.csv", "load.minute_detail": True})
    assert setup.homes[0].load_detail is None
    assert said(setup, "load.minute_detail has no effect")
