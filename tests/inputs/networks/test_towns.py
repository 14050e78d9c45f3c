"""One feeder out of a town's model, written as published models are."""

import json

import numpy as np
import pandapower as pp
import pytest

import feederflex
from feederflex import InputError
from feederflex_inputs.networks.feeders import read_feeder, restore_feeder
from feederflex_inputs.networks.joining import joined
from feederflex_inputs.networks.zones import components
from tests.inputs.networks.feeder_flows import random_flow
from tests.inputs.networks.lookalikes import DYN, SOURCE
from tests.inputs.networks.test_kinds import written
from tests.inputs.networks.test_pandapower import saved
from tests.inputs.networks.test_pandapower_kinds import town
from tests.oracles.opendss_flow import held_script, voltages_across_v

STREET = """New Line.l b0 b1 r1=0.3 x1=0.1 r0=1.2 x0=0.3 length=0.1 normamps=200
New Load.h1 bus1=b1.1 phases=1 kv=0.23 kw=2
"""
OTHER = DYN.replace(".t ", ".other ").replace("b0", "c0")


def test_a_set_is_named_by_its_first_member():
    found = components("edcba", ["ac", "xb", "cd"])
    assert found == dict(zip("edcbax", "eddbdb", strict=True))


@pytest.mark.parametrize(
    "control",
    [
        "",
        pytest.param(
            "New RegControl.r transformer=a winding=2 vreg=124 ptratio=60 band=1\n",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_an_autotransformer_upstream_is_solved_and_is_not_the_feeders_loading(tmp_path, control):
    grid = """New Circuit.c basekv=34.5 bus1=hv
    New Line.weak hv h2 length=2 normamps=0.01
    New AutoTrans.a buses=[h2 mv] conns=[s w] kvs=[34.5 12.47] kvas=[60 60] xhx=9 %imag=2
    """
    path = written(tmp_path, grid + control + DYN + STREET)
    result = feederflex.powerflow(path, load_kw=10)
    (volts,) = voltages_across_v(held_script(path), {"load.h1": 10 + 0j})["load.h1"]
    assert result["households"]["h1"]["voltage_v"] == pytest.approx([volts], rel=1e-6)
    assert ("Autotrans.a at 1.0" in str(result["warnings"])) == bool(control)
    rating_a = 99 / 0.4 / 3**0.5
    assert result["loading_max_percent"] == pytest.approx(100 * 10_000 / volts / rating_a, rel=1e-3)


def test_an_impedance_and_a_slack_generator_upstream_match_pandapower(tmp_path):
    net = town()
    net.ext_grid["in_service"] = False
    pp.create_gen(net, far := pp.create_bus(net, 110), 0, vm_pu=1.03, slack=True)
    pp.create_impedance(net, far, 0, 0.1, 0.2, sn_mva=2)
    result = feederflex.powerflow(saved(net, tmp_path), load_kw=30, load_kvar=10, transformer="all")
    model = read_feeder(saved(net, tmp_path), "oak")
    restored = restore_feeder(json.loads(json.dumps(model.to_json())), "run.json")
    assert random_flow(restored)[1] == pytest.approx(random_flow(model)[1])
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    ours_pu = [home["voltage_pu"][0] for home in result["households"].values()]
    assert ours_pu == pytest.approx(net.res_bus.vm_pu[net.load.bus[:2]].tolist(), abs=1e-6)
    net.impedance["xtf_pu"] = 0.3
    with pytest.raises(InputError, match="impedance: this kind of element is not modelled"):
        read_feeder(saved(net, tmp_path), "oak")


@pytest.mark.slow
def test_only_the_feeders_own_shapes_need_be_readable(tmp_path):
    for name, megabytes in (("huge", 101), ("large", 11)):
        with (tmp_path / f"{name}.dbl").open("wb") as file:
            file.write(np.array([1.0, 4.0]).tobytes())
            file.truncate(megabytes * 10**6)
    shapes = """New Loadshape.gone npts=2 interval=12
    ~ mult=(file=gone.csv) useactual=yes
    ~ action=normalize
    New Loadshape.huge npts=2 interval=12 dblfile=huge.dbl
    New Loadshape.large npts=2 interval=12 dblfile=large.dbl
    New Loadshape.copy like=large
    BatchEdit Loadshape..* action=normalize
    New Load.o1 bus1=c0 kv=0.4 daily=gone
    New Load.o2 bus1=c0 kv=0.4 daily=huge
    Edit Load.h1 daily=copy
    """
    path = str(written(tmp_path, SOURCE + DYN + OTHER + STREET + shapes))
    model = read_feeder(path, "t")
    assert model.homes()["h1"].load_kw_shape.values.tolist() == [0.5, 2]
    assert [file.name for file in model.files] == ["feeder.dss", "large.dbl"]
    (tmp_path / "huge.dbl").write_bytes(bytes(16))
    with pytest.raises(InputError, match=r"line 7: the file gone\.csv is missing"):
        read_feeder(path, "other")


@pytest.mark.slow
def test_edited_shapes_motors_and_halves_of_a_customer(tmp_path):
    text = """New Loadshape.first npts=2 interval=12 mult=[1 1]
    New Loadshape.second npts=2 interval=12 mult=[1 3]
    Edit Load.h1 daily=first
    Edit Load.h1 daily=second
    New Load.stated bus1=b1.2 phases=1 kv=0.23 kw=2 yearly=first daily=second
    New Load.copy like=stated bus1=b1.3
    New Generator.motor bus1=b1 kv=0.4 kw=-8 kvar=-6
    New Load.BT_7_M1 bus1=b0.2 phases=1 kv=0.23 kw=0.5 model=2
    New Load.BT_7_M2 bus1=b0.2 phases=1 kv=0.23 kw=0.5 model=3
    """
    model = read_feeder(str(written(tmp_path, SOURCE + DYN + STREET + text)))
    homes = joined(model, "name").homes()
    shapes = [homes[name].load_kw_shape.values.tolist() for name in ("h1", "stated", "copy")]
    assert shapes == [[2, 6], [2, 2], [2, 2]]
    assert list(homes) == ["h1", "stated", "copy", "BT_7", "motor"]
    assert homes["BT_7"].load_kw == 1
    assert (homes["motor"].load_kw, homes["motor"].load_kvar) == pytest.approx((8, 6))
    assert not any(home.pv for home in homes.values())
    solve, power_kva = model.reference_solver(), np.zeros((6, 3), complex)
    own_pu = solve(power_kva, own_kw={"Generator.motor": 9})
    power_kva[-1] = 3
    assert own_pu == pytest.approx(solve(power_kva), abs=1e-7)
    released = {key: value for key, value in model.to_json().items() if key != "format"}
    assert "motor" not in restore_feeder(released, "run.json").homes()


@pytest.mark.slow
def test_each_winding_with_homes_can_be_chosen(tmp_path):
    unit = "New Transformer.t windings=3 buses=[mv b0 c0] conns=[delta wye wye]"
    unit += " kvs=[12.47 0.4 0.69] kvas=[99 99 50]\nNew Load.mill bus1=c0 kv=0.69\n"
    path = written(tmp_path, SOURCE + unit + STREET)
    with pytest.raises(InputError, match=r"several windings.* t@c0 \(1 home\), t@b0 \(1 home\)"):
        read_feeder(str(path), "t")
    (home,) = feederflex.powerflow(path, load_kw=5, transformer="T@b0")["households"].values()
    theirs_v = voltages_across_v(held_script(path, off=["mill"]), {"load.h1": 5 + 0j})
    assert home["voltage_v"] == pytest.approx(theirs_v["load.h1"], rel=1e-6)
