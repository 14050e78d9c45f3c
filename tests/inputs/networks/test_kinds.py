"""Every kind of supply, from a user's file to a run's results, against the native solver."""

import json
import re

import numpy as np
import pytest

import feederflex
from feederflex import InputError
from feederflex_inputs.networks.feeders import read_feeder, restore_feeder
from feederflex_physics.supply import head_turn
from tests.inputs.networks.feeder_flows import random_flow
from tests.inputs.networks.lookalikes import CENTRE_TAP, DYN, KINDS, REGULATED, SOURCE, script
from tests.oracles.opendss_flow import held_script, voltages_across_v
from tests.sims.runs import phases, run

STEP = {"time.day_start": "11:30", "time.step_s": 900, "time.days": 1 / 96}
QUICK = ("it", "split-phase")


def written(folder, text):
    (folder / "feeder.dss").write_text(text)
    return folder / "feeder.dss"


def cases(*seeds):
    return [
        pytest.param(kind, seed, marks=[] if kind in QUICK and not seed else pytest.mark.slow)
        for kind in KINDS
        for seed in seeds
    ]


@pytest.mark.parametrize(("kind", "seed"), cases(0))
def test_a_step_with_devices_on_any_ports_matches_opendss(tmp_path, kind, seed):
    path = written(tmp_path, script(kind, seed + len(kind), homes=6))
    feederflex.init(tmp_path / "s.toml", feeder=path)
    result = run(tmp_path / "out", STEP, tmp_path / "s.toml", mode="rule")
    homes = result.households.set_index("household")
    assert min(homes["pv_kw"].min(), homes["battery_kw"].abs().max()) > 0.5
    power_kva = {}
    for name, home in homes.iterrows():
        kvar = sum(home[f"grid_{phase}_kvar"] for phase in "abc")
        power_kva[f"load.{name}"] = complex(home["load_kw"], kvar - home["support_kvar"])
        power_kva[f"pvsystem.pv{name[1:]}"] = complex(-home["pv_kw"], home["support_kvar"])
        power_kva[f"storage.b{name[1:]}"] = home["battery_kw"]
    dss = held_script(path)
    theirs_v = voltages_across_v(dss, power_kva)
    base_v = KINDS[kind].base_v
    for name, ours_pu in phases(homes, "voltage_{}_pu").iterrows():
        elements = f"load.{name}", f"pvsystem.pv{name[1:]}", f"storage.b{name[1:]}"
        volts = np.unique(np.concatenate([theirs_v[each] for each in elements]).round(7))
        spans = np.array([1, 3**0.5, 2])
        theirs_pu = [v / base_v / spans[abs(spans - v / base_v).argmin()] for v in volts]
        assert sorted(ours_pu.dropna()) == pytest.approx(sorted(theirs_pu), abs=1e-5), name
    drawn_kw = sum(power_kva.values()).real
    (feeder,) = result.feeder.to_dict("records")
    assert feeder["import_kw"] == pytest.approx(drawn_kw + feeder["loss_kw"], abs=1e-3)
    in_lines_kw = sum(dss.CktElement.Losses()[0] for e in dss.Lines if e.Name() != "trunk") / 1000
    head_kw = sum(feeder[f"head_{phase}_kw"] for phase in "abc")
    assert head_kw == pytest.approx(drawn_kw + in_lines_kw, abs=1e-3)
    has_three = len(set(KINDS[kind].wires) & set("123")) == 3
    assert (result.summary["unbalance_max_percent"] is not None) == has_three


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["uneven source", "regulated", "split-phase, own neutral"])
def test_a_stored_feeder_and_its_moved_source_match_opendss(tmp_path, kind):
    model = read_feeder(str(written(tmp_path, script(kind, 1))))
    content = json.loads(json.dumps(model.to_json()))
    restored = restore_feeder(content, "run.json")
    assert restored.to_json() == content
    power_kva, voltage_pu = random_flow(model)
    solve = restored.reference_solver()
    assert solve(power_kva) == pytest.approx(voltage_pu, abs=1e-6, nan_ok=True)
    turn, negative = head_turn(model.circuit()), 0.01j
    assert turn.any() == ("split" not in kind)
    unloaded_pu = solve(0 * power_kva)
    moved_pu = solve(0 * power_kva, 1.02, negative * turn.any())
    assert moved_pu == pytest.approx(unloaded_pu * abs(1.02 + negative * turn), abs=1e-4)


def test_unbalance_between_phases_is_that_of_the_triangle_of_voltages(tmp_path):
    """IEC 61000-4-30 gives it from the three magnitudes alone."""
    text = script("it", 0, homes=1, length_km=0.2) + "New Load.all bus1=b1 conn=delta kv=0.23\n"
    text += "New Load.one phases=1 bus1=b1.1.2 conn=delta kv=0.23\nDisable Load.h1"
    result = feederflex.powerflow(written(tmp_path, text), load_kw=5)
    assert result["households"]["all"]["phases"] == ["ab", "bc", "ca"]
    volts = np.array(result["households"]["all"]["voltage_v"])
    root = np.sqrt(3 - 6 * (volts**4).sum() / (volts**2).sum() ** 2)
    assert result["unbalance_max_percent"] == pytest.approx(100 * np.sqrt((1 - root) / (1 + root)))


TWO_HOMES = """New Line.l b0 b1 r1=0.3 x1=0.1 r0=1.2 x0=0.3 length=0.3 normamps=200
New Load.h1 bus1=b1.1 phases=1 kv=0.25
New Load.h2 bus1=b1 conn=delta kv=0.43
"""


@pytest.mark.parametrize(
    ("ending", "base_v"),
    [
        ("", 400 / 3**0.5),
        ("Set VoltageBases=[12.47 0.38]\nCalcV\nSetkVBase bus=b1 kVLN=0.235", 235),
    ],
)
def test_the_base_is_the_scripts_or_the_windings_and_a_key_sets_it(tmp_path, ending, base_v):
    model = read_feeder(str(written(tmp_path, SOURCE + DYN + TWO_HOMES + ending)))
    assert ("winding's rated voltage, 230.9 V" in str(model.warnings)) == (not ending)

    def bases_v(feeder):
        return [home.port_base_v(0) for home in feeder.circuit().connections]

    assert bases_v(model) == pytest.approx([base_v, base_v * 3**0.5])
    assert bases_v(model.with_base(220)) == pytest.approx([220, 220 * 3**0.5])
    assert bases_v(model.with_base(415)) == pytest.approx([415 / 3**0.5, 415])
    assert "base" not in str(model.with_base(220).warnings)
    with pytest.raises(InputError, match="120 V is far from"):
        model.with_base(120).circuit()


@pytest.mark.slow
def test_a_stored_run_keeps_its_base(tmp_path):
    path = written(tmp_path, SOURCE + DYN + TWO_HOMES.replace("0.43", "0.433"))
    (tmp_path / "s.toml").write_text(f"feeder = {{ source = '{path.name}', base_v = 220 }}")
    result = run(tmp_path / "out", STEP, tmp_path / "s.toml")
    assert result.summary["voltage_max_pu"] == pytest.approx(1.02 * 230.94 / 220, abs=0.01)
    content = read_feeder(str(path)).with_base(220).to_json()
    assert restore_feeder(content, "run").circuit().connections[0].base_v == 220
    released = {key: content[key] for key in ("kind", "script", "transformer", "warnings")}
    assert restore_feeder(released, "run").circuit().connections[0].base_v == 250


TOWN = f"""New LoadShape.early npts=2 interval=12 mult=[0.5 1]
New Linecode.early r1=0.3 x1=0.1
{REGULATED}{DYN}{TWO_HOMES.replace("normamps=200", "normamps=200 enabled=y" + chr(0))}
{CENTRE_TAP.format(0).replace("b0", "pole").replace(".t ", ".pole ")}
New Load.cabin phases=2 bus1=pole.1.2 kv=0.208 kw=30 daily=early
New Load.works bus1=mv kv=12.47 kw=2500
New Isource.hum bus1=mv amps=0.001
Solve
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("transformer", "homes"),
    [("t", ["h1", "h2"]), ("pole", ["cabin"]), ("all", ["h1", "h2", "cabin", "works"])],
)
def test_controls_are_held_as_opendss_settles_them_for_what_is_chosen(tmp_path, transformer, homes):
    path = written(
        tmp_path, TOWN.replace("New Isource", "!" * (transformer == "all") + "New Isource")
    )
    result = feederflex.powerflow(path, load_kw=3, load_kvar=1, transformer=transformer)
    assert list(result["households"]) == homes
    path.write_text(re.sub("New Isource.*|\0", "", TOWN).replace("New Linecode", "!"))
    dss = held_script(path, off={"h1", "h2", "cabin", "works"} - set(homes))
    dss.Transformers.Name("reg")
    dss.Transformers.Wdg(2)
    assert dss.Transformers.Tap() > 1.05
    assert f"Transformer.reg at {dss.Transformers.Tap():.5g}, Capacitor.bank off" in str(result)
    theirs_v = voltages_across_v(dss, {f"load.{name}": 3 + 1j for name in homes})
    for name, home in result["households"].items():
        assert home["voltage_v"] == pytest.approx(theirs_v[f"load.{name}"], rel=1e-5)
    all_lost_kw = result["loss_kw"] + result["upstream_loss_kw"]
    assert all_lost_kw == pytest.approx(dss.Circuit.Losses()[0] / 1000, abs=2e-3)
    assert result["import_kw"] == pytest.approx(3 * len(homes) + result["loss_kw"], abs=1e-3)


@pytest.mark.slow
def test_the_ieee_13_node_feeder_matches_opendss(shared):
    path = shared / "data/feeders/ieee13/13Bus/IEEE13Nodeckt.dss"
    homes = feederflex.powerflow(path, load_kw=150, load_kvar=70)["households"]
    assert len(homes) == 15
    theirs_v = voltages_across_v(held_script(path), {f"load.{name}": 150 + 70j for name in homes})
    for name, home in homes.items():
        assert home["voltage_v"] == pytest.approx(theirs_v[f"load.{name}"], rel=1e-5)


@pytest.mark.slow
def test_a_wye_with_no_neutral_is_a_delta_and_all_leaves_out_what_is_dead(tmp_path):
    text = script("it", 0, homes=1) + "New Load.motor bus1=b1 kv=0.23\n"
    path = written(tmp_path, text + "New Load.lamp phases=1 bus1=b1.1 kv=0.13")
    with pytest.raises(InputError, match=r"Load\.lamp: its supply is not earthed"):
        feederflex.powerflow(path)
    result = feederflex.powerflow(path, transformer="all")
    assert result["households"]["motor"]["phases"] == ["ab", "bc", "ca"]
    assert re.search("taken as delta: Load.motor.*left out: Load.lamp", str(result["warnings"]))


@pytest.mark.slow
@pytest.mark.parametrize("kind", QUICK)
def test_every_mode_runs_under_a_moving_supply_and_passes_the_audit(tmp_path, kind):
    path = written(tmp_path, script(kind, 3, homes=3, length_km=0.08))
    feederflex.init(tmp_path / "s.toml", feeder=path)
    street = {"coordinator.head_meter": True, "supply.swing_pu": 0.005, "time.days": 1 / 32}
    keys = STEP | street | {"feeder.voltage_max_pu": 1.035}
    feederflex.compare(tmp_path / "s.toml", overrides=keys, out=tmp_path / "out", workers=1)
    highest_pu = {
        file.parent.name: json.loads(file.read_text())["voltage_max_pu"]
        for file in tmp_path.glob("out/*/summary.json")
    }
    assert len(highest_pu) >= 10
    assert highest_pu["none"] > 1.035 > max(highest_pu["central"], highest_pu["envelope"])
    report = (tmp_path / "out/report.html").read_text()
    assert "The voltages agree" in report
    assert "finds no solution" not in report
    assert ("Phase ab (kVA)" if kind == "it" else "unbalance does not apply") in report
    assert "Phase c (kVA)" not in report
