import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import feederflex
from feederflex import InputError
from feederflex_inputs.networks.feeders import read_feeder, restore_feeder
from feederflex_inputs.networks.home_data import BatteryData
from feederflex_inputs.networks.opendss.engine import Engine
from feederflex_inputs.networks.opendss.syntax import ScriptError, quoted, split
from feederflex_physics.powerflow import PowerFlow, port_current
from feederflex_physics.reduction import reduce_circuit
from tests.inputs.networks.feeder_flows import random_flow
from tests.oracles.opendss_flow import load_voltages_v, open_script

STREET = """Clear
Set DefaultBaseFreq=50
New Circuit.street basekv=11
~ pu=1.03  ! a comment
/* New Fault.hidden
   bus1=pole */
New Transformer.T1 buses=[sourcebus lv.1.2.3.4] conns=[delta wye] kvs=[11 0.4] kvas=[100 100] xhl=4
New Reactor.earth phases=1 bus1=lv.4 r=2 x=0
New Linecode.four nphases=4 units=km normamps=100 cmatrix=[0|0 0|0 0 0|0 0 0 0]
~ rmatrix=[.5|.05 .5|.05 .05 .5|.05 .05 .05 .5] xmatrix=[.8|.7 .8|.7 .7 .8|.7 .7 .7 .8]
New Line.main lv.1.2.3.4 pole.1.2.3.4 four len=(600 2 /) units=m
New Line.drop phases=2 bus1=pole.2.4 bus2=hut.1.2 rmatrix=[1|0 1] xmatrix=[.1|0 .1] length=.03
New Reactor.rod phases=1 bus1=hut.2 r=10 x=0
New Loadshape.Both npts=3 minterval=30 mult=(file=day.csv) qmult=(file=day.csv, col=2)
New Loadshape.Metered npts=9 interval=1 pqcsvfile=day.csv useactual=yes
New Loadshape.Watts npts=3 interval=1 csvfile=day.csv useactual=yes
New Load.Hut phases=1 bus1=hut.1.2 kv=0.23 kw=2 kvar=1 daily=Both
New Load.Shop phases=3 bus1=pole.1.2.3.4 kv=0.4 kw=5 daily=Metered
New Load.Flat phases=1 bus1=pole.3.4 kv=0.23 kw=1 pf=0.8 rneut=5 daily=Watts
New PVSystem.roof phases=1 bus1=hut.1.2 kv=0.23 pmpp=4 kva=3.6 irradiance=0.5 daily=Both
New Storage.cell phases=3 bus1=pole.1.2.3.4 kv=0.4 kwrated=5 kwhrated=10 %stored=50 %reserve=10
Set VoltageBases=[11, 0.4]
CalcV
"""
SHARED_SCRIPTS = {
    "ieee_european_lv/Master.dss": (55, None),
    "enwl_network_1_feeder_2/Master.dss": (31, (236.2, 238.4)),
    "enwl_network_2_feeder_1/Master.dss": (175, (230.7, 238.3)),
    "csiro network N/Master.dss": (67, (228.0, 239.3)),
    "melbourne_tutorial/LVcircuit-master.txt": (31, None),
}


def write(folder, more=""):
    (folder / "day.csv").write_text("1,0.5\n2,-0.25\n0.5,2\n")
    (folder / "street.dss").write_text(STREET + more)
    return folder / "street.dss"


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    return read_feeder(str(write(tmp_path_factory.mktemp("street"))))


def assert_matches_opendss(model, path):
    circuit, rng = model.circuit(), np.random.default_rng(0)
    homes = circuit.connections
    network = reduce_circuit(circuit, {home.household: home.phases for home in homes})
    drawn = {home.household: complex(rng.uniform(-3, 4), rng.uniform(-1, 1)) for home in homes}
    power = np.array([drawn[h.household] / len(h.phases) for h in homes for _ in h.phases])
    voltage = PowerFlow(network).solve(power)
    theirs_v = np.concatenate(list(load_voltages_v(path, drawn).values()))
    assert np.ptp(theirs_v) > 0.3
    assert np.abs(voltage) == pytest.approx(theirs_v / homes[0].base_v, abs=1e-6)
    current = port_current(power, voltage)
    supply_kw = network.supply.power_kva(current).real.sum()
    assert supply_kw == pytest.approx(power.real.sum() + network.loss_kw(current), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("script", SHARED_SCRIPTS)
def test_real_feeders_match_opendss(shared, script):
    path, (count, span_v) = shared / "data/feeders" / script, SHARED_SCRIPTS[script]
    model = read_feeder(str(path))
    assert len(model.homes()) == count
    assert_matches_opendss(model, path)
    if span_v:
        homes = feederflex.powerflow(path, load_kw=1, load_kvar=0.3)["households"]
        volts = [each for home in homes.values() for each in home["voltage_v"]]
        assert (min(volts), max(volts)) == pytest.approx(span_v, abs=0.05)


def test_the_published_ieee_voltages_hold_for_every_minute(shared):
    model = read_feeder(str(shared / "data/feeders/ieee_european_lv/Master.dss"))
    published = pd.read_csv(shared / "reference/ieee_european_lv_voltages.csv", index_col="minute")
    circuit = model.circuit()
    network = reduce_circuit(circuit, {c.household: c.phases for c in circuit.connections})
    homes, flow = model.homes().values(), PowerFlow(network)
    power = np.array([h.load_kw_shape.values + 1j * h.load_kvar_shape.values for h in homes]).T
    ours_v = np.abs([flow.solve(row) for row in power]) * circuit.connections[0].base_v
    ports = [network.ports_of[f"LOAD{k}"].start for k in (1, 32, 53)]
    assert len(ours_v) == 1440
    assert np.abs(ours_v[:, ports] - published.to_numpy()).max() < 0.01
    assert len(model.layout().positions) > 900


def test_a_fragment_is_said_to_lack_its_circuit_and_its_files(shared):
    with pytest.raises(InputError, match=r"(?s)no circuit.*Load1_5min.csv is missing.*Monitors"):
        read_feeder(str(shared / "data/feeders/enwl_network_1_feeder_2/Master.txt"))


def test_four_wires_match_opendss(street):
    assert_matches_opendss(street, street.files[0])
    assert "rneut earths nothing" in street.warnings[0]
    assert [path.name for path in street.files] == ["street.dss", "day.csv"]
    power_kva, voltage_pu = random_flow(street)
    assert street.reference_solver()(power_kva) == pytest.approx(voltage_pu, abs=1e-6, nan_ok=True)


def test_a_service_cable_has_the_phase_it_is_tapped_from(street):
    circuit = street.circuit()
    hut, shop, _ = circuit.connections
    assert (hut.phases, hut.available_phases, shop.available_phases) == ((1,), (1,), (0, 1, 2))
    phases = {home.household: home.phases for home in circuit.connections}
    network = reduce_circuit(circuit, phases)
    at_hut, at_pole, _ = network.unbalance_percent(np.array([5, 0, 0, 0, 0], dtype=complex))
    assert at_hut == at_pole > 0.1
    with pytest.raises(InputError, match="Hut: phase a does not reach"):
        reduce_circuit(circuit, phases | {"Hut": (0, 1, 2)})


def test_p_and_q_shapes_stay_separate_and_are_what_opendss_draws(street):
    homes = street.homes()
    assert homes["Hut"].load_kw_shape.values.tolist() == [2, 4, 1]
    assert homes["Hut"].load_kvar_shape.values.tolist() == [0.5, -0.25, 2]
    dss = open_script(street.files[0])
    for name, home in homes.items():
        dss.Text.Command(f"set mode=daily number=1 stepsize={home.load_kw_shape.step_s}")
        for kw, kvar in zip(home.load_kw_shape.values, home.load_kvar_shape.values, strict=True):
            dss.Solution.Solve()
            dss.Circuit.SetActiveElement(f"load.{name}")
            assert dss.CktElement.TotalPowers() == pytest.approx([kw, kvar], abs=1e-4), name


def test_pv_and_storage_go_to_the_home_at_their_bus(street):
    homes = street.homes()
    (pv,) = homes["Hut"].pv
    assert (pv.peak_kw, pv.inverter_kva, pv.power_kw.values.tolist()) == (4, 3.6, [2, 4, 1])
    assert homes["Shop"].batteries == (BatteryData(10, 5, 0.5, 0.1, (1 / 3,) * 3),)
    assert not homes["Flat"].batteries


QUIRKS = """New Circuit.quirks basekv=11 frequency=50
New Loadshape.flat npts=1 mult=[1]
Vsource.source.daily=flat
New Transformer.earthing buses=[pole idle] conns=[wye delta] kvs=[0.4 0.4] kvas=[30 30]
New Transformer.T1 buses=[sourcebus lv] conns=[delta wye] kvs=[11 0.4] kvas=[100 100] xhl=4
New Line.main lv pole r1=.2 x1=.3 r0=.8 x0=.9 length=.3 normamps=100 emergamps=300
New Line.tie lv pole length=.1 emergamps=800
New SwtControl.tie switchedobj=Line.tie switchedterm=1 normal=open
New Loadshape.watts npts=4 interval=6 mult=[1 2 3 .5] useactual=yes
New Loadshape.steps npts=3 interval=0 hour=[0 15 25] mult=[1 3 2] interpolation=edge
New Loadshape.timed npts=3 minterval=0 csvfile=timed.csv
New Load.billed phases=1 bus1=pole.1 kv=.23 kwh=720
Set cfactors=2
var @at=pole
New Load.metered phases=1 bus1=@at.1 kv=.23 daily=watts kw=2 kvar=1
New Load.held phases=1 bus1=pole.2 kv=.23 kw=2 pf=1 daily=steps
New Load.timed phases=1 bus1=pole.3 kv=.23 kw=2 pf=-.9 daily=timed model=2
New Load.cut phases=1 bus1=pole.3 kv=.23 kw=2 daily="" kw=3
New Load.off phases=1 bus1=pole.1 kv=.23
New PVSystem.roof phases=1 bus1=pole.1 kv=.23 pmpp=4 %pmpp=75 irradiance=.5 daily=watts
~ %cutin=0 %cutout=0 vminpu=.1 vmaxpu=3
Open Load.off 1
Set frequency=50 %normal=50 loadmult=1.00 voltagebases=[11 .4]
"""


@pytest.fixture(scope="module")
def quirks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quirks")
    (folder / "timed.csv").write_text("6,1\n12,2\n24,4\n")
    (folder / "quirks.dss").write_text(QUIRKS)
    return read_feeder(str(folder / "quirks.dss"))


def test_switches_idle_transformers_and_options_act_as_in_opendss(quirks):
    assert "off" not in quirks.homes()
    assert_matches_opendss(quirks, quirks.files[0])
    circuit = quirks.circuit()
    assert circuit.conductor_rating_a[circuit.conductor_branches.index("main")] == 150
    assert len(circuit.head.nodes) == 3


def test_each_way_to_state_a_power_gives_what_opendss_draws(quirks):
    def at(shape, hour):
        return shape.values[round(3600 * hour / shape.step_s) - 1]

    def drawn(element):
        dss.Circuit.SetActiveElement(element)
        return pytest.approx(complex(*dss.CktElement.TotalPowers()), abs=1e-4)

    homes, dss = quirks.homes(), open_script(quirks.files[0])
    (pv,) = homes["billed"].pv
    assert pv.inverter_kva is None
    dss.Text.Command("set mode=daily number=1 stepsize=6h")
    for hour in (6, 12, 18, 24):
        dss.Solution.Solve()
        assert -at(pv.power_kw, hour) == drawn("pvsystem.roof")
        for name, home in homes.items():
            power_kva = complex(home.load_kw, home.load_kvar)
            if home.load_kw_shape:
                power_kva = complex(at(home.load_kw_shape, hour), at(home.load_kvar_shape, hour))
            assert power_kva == drawn(f"load.{name}"), name


def test_what_is_not_applied_is_warned_of(quirks, tmp_path):
    for warning in (
        "line 18: what follows",
        "source's shape",
        "constant power (1)",
        "1 of 2 lines",
    ):
        assert warning in " ".join(quirks.warnings)
    assert "loadmult" not in str(quirks.warnings)
    path = write(tmp_path, "Line.main.basefreq=50\nSet year=5")
    path.write_text(path.read_text().replace("Set DefaultBaseFreq=50", ""))
    warnings = str(read_feeder(str(path)).warnings)
    assert "year is not applied" in warnings
    assert "no frequency is set" in warnings


def test_a_stored_feeder_needs_no_file_and_may_name_none(street):
    content = json.loads(json.dumps(street.to_json()))
    restored = restore_feeder(content, "run.json")
    assert restored.to_json() == content
    assert restored.layout() == street.layout()
    assert random_flow(restored)[1] == pytest.approx(random_flow(street)[1], nan_ok=True)
    for line, cause in (
        (f"redirect {street.files[0]}", "may not name a file"),
        ("edit pvsystem.roof userm=model.so", "would load a program"),
    ):
        with pytest.raises(InputError, match=cause):
            restore_feeder(content | {"script": f"{content['script']}\n{line}"}, "run.json")
    with pytest.raises(InputError, match="not a feeder"):
        restore_feeder({"kind": "opendss"}, "run.json")


def test_loading_runs_nothing_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("DSS_CAPI_ALLOW_DOSCMD", "1")
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "model").mkdir()
    (folder / "Extra.DSS").write_text("New Load.Late phases=1 bus1=pole.1.4 kv=0.23", "utf-16")
    write(
        folder,
        f"""compile .\\extra.dss
        set editor=touch datapath={folder} demandinterval=yes tracecontrol=yes
        dos touch {tmp_path}/ran
        edit loadshape.both act=dblsave
        edit storage.cell debugtrace=yes
        new monitor.m line.main action=save
        solve
        show voltages
        export voltages {tmp_path}/voltages.csv
        save circuit dir={tmp_path}/saved
        """,
    )
    before = sorted(tmp_path.rglob("*"))
    model = read_feeder("model/street.dss")
    assert "Late" in model.homes()
    assert any("doscmd is not run" in warning for warning in model.warnings)
    assert (Path.cwd(), sorted(tmp_path.rglob("*"))) == (tmp_path, before)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("New Isource.hum bus1=pole amps=1", "Isource.hum: this kind of element is not modelled"),
        ("New Load.twice phases=2 bus1=pole.2.1.4 conn=delta", "Load.twice: it lies twice"),
        ("Open Load.Shop 1 2", "Load.Shop: an open conductor"),
        ("Transformer.T1.conns=[wye delta]", "Load.Hut: its supply is not earthed"),
        ("New Load.far bus1=nowhere", "Load.far: its bus nowhere is not connected"),
        ("Open Line.drop 1", "Load.Hut: its bus hut is not connected"),
        ("New Line.x pole end linecode=unknown", "line 24: .*unknown"),
        ("New Line.x phases=1000000", "line 24: Line.x: phases is at most 50"),
        ("New Load.x colour=red", "line 24: Load.x has no property 'colour'"),
        ("Redirect street.dss", "includes itself"),
        ("New Line.x pole end length=0", 'Line "x"'),
        ("New LineGeometry.g nconds=3\nNew Line.x pole end geometry=g", "street.dss: "),
        ("Reduce", "reduce is not supported"),
        ("\n".join(f"New Load.n{k} bus1=pole" for k in range(998)), "1,001 homes.*limit is 1,000"),
    ],
    ids=lambda text: text[:20],
)
def test_faults_are_named(tmp_path, line, cause):
    with pytest.raises(InputError, match=cause):
        read_feeder(str(write(tmp_path, line)))


def test_one_of_two_transformers_is_chosen(tmp_path):
    path = write(
        tmp_path,
        "New Transformer.T2 buses=[sourcebus b] conns=[delta wye] kvs=[11 0.4] kvas=[50 50]\n"
        "New Load.Other phases=1 bus1=b.3 kv=0.23\n",
    )
    with pytest.raises(InputError, match=r"T1 \(3 homes\), T2 \(1 home\)"):
        read_feeder(str(path))
    assert list(read_feeder(str(path), "t2").homes()) == ["Other"]


def test_the_death_of_opendss_is_an_input_error(monkeypatch):
    monkeypatch.setattr("feederflex_inputs.networks.opendss.engine.TIME_LIMIT_S", 0.001)
    with pytest.raises(InputError, match=r"a\.dss: OpenDSS crashed on it, or took more"):
        Engine("a.dss").ask("vocabulary")


@given(st.text("ab1 ,=!/~@.'\"()[]{}\n", min_size=1).map(str.strip).filter(bool))
def test_a_quoted_value_stays_one_value(value):
    try:
        written = quoted(value)
    except ScriptError:
        return
    assert split(f"a={written} b=1") == [("a", value), ("b", "1")]
