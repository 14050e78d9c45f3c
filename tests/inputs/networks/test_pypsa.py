import numpy as np
import pytest
from openpyxl import Workbook

import feederflex
from feederflex import InputError
from feederflex_inputs.networks.feeders import read_feeder, restore_feeder

SPUR = {
    "buses": "name,v_nom\nhead,0.4\nend,0.4",
    "lines": "name,bus0,bus1,r,x,length\ncable,head,end,0.2,0,0.5",
    "loads": "name,bus,p_set\nhome,end,0.003",
}
VILLAGE = {
    "buses": "Bus,v_nom,v_mag_pu_set\ngrid,20,1.02\nkiosk,0.4,1\na,0.4,1\nb,0.4,1",
    "generators": "Generator,bus,control,p_nom,carrier\nroof,b,PQ,0.005,solar\nup,grid,Slack,0,",
    "lines": (
        "Line,bus0,bus1,type,r,x,b,length,num_parallel,active\n"
        "one,kiosk,a,NAYY 4x150 SE,9,9,0,0.4,2,True\n"
        "two,a,b,,0.12,0.03,0.0001,0.2,3,True\n"
        "open,kiosk,b,,0.1,0.1,0,0,1,False"
    ),
    "loads": "Load,bus\nA,a\nB,b",
    "storage_units": "name,bus,p_nom,max_hours,state_of_charge_initial\ncell,b,0.004,2,0.002",
}
# With the volts at A and B, each drawing 30 kW and 10 kvar, from PyPSA 1.4's own power flow.
TRANSFORMERS = [
    ("bus0,bus1,type,tap_position\nt,grid,kiosk,0.25 MVA 20/0.4 kV,-1", (235.687, 230.036)),
    (
        "bus0,bus1,r,x,g,b,s_nom,tap_ratio\nt,grid,kiosk,0.01,0.04,0.002,-0.01,0.1,1.05",
        (216.326, 210.139),
    ),
    (
        "bus0,bus1,r,x,s_nom,tap_ratio,tap_side\nt,grid,kiosk,0.01,0.04,0.1,1.05,1",
        (239.848, 234.300),
    ),
    (
        "bus0,bus1,r,x,s_nom,tap_ratio,phase_shift\nt,kiosk,grid,0.01,0.04,0.1,0.95,30",
        (216.159, 209.968),
    ),
]


def write(folder, tables):
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text + "\n")
    return str(folder)


def test_a_line_drops_what_a_hand_calculation_gives(tmp_path):
    result = feederflex.powerflow(write(tmp_path, SPUR), load_kw=9)
    # Each phase carries 3 kW through 0.2 Ω, and v (v0 - v) = P R.
    half_v = 400 / 3**0.5 / 2
    expected_v = half_v + (half_v**2 - 600) ** 0.5
    assert result["households"]["home"]["voltage_v"] == pytest.approx([expected_v] * 3, abs=1e-3)
    assert "the supply is at bus head" in " ".join(result["warnings"])


@pytest.mark.parametrize(("transformer", "volts"), TRANSFORMERS)
def test_the_voltages_are_pypsas(tmp_path, transformer, volts):
    folder = write(tmp_path, VILLAGE | {"transformers": f"name,{transformer}"})
    homes = feederflex.powerflow(folder, load_kw=30, load_kvar=10)["households"]
    assert [homes[name]["voltage_v"][0] for name in "AB"] == pytest.approx(volts, abs=2e-3)


def test_equipment_and_shapes_are_kept_and_stored(tmp_path):
    hours = [f"2024-06-10 {hour:02}:00:00" for hour in (0, 6, 12, 18)]
    tables = VILLAGE | {
        "transformers": f"name,{TRANSFORMERS[2][0]}",
        "snapshots": "\n".join([",snapshot", *(f"{k},{hour}" for k, hour in enumerate(hours))]),
        "loads-p_set": ",B\n0,0.001\n1,0.002\n2,0.004\n3,0.001",
        "generators-p_max_pu": ",roof\n0,0\n1,0.5\n2,0.8\n3,0",
        "buses-v_ang": ",a\n0,0",
    }
    read = read_feeder(write(tmp_path, tables))
    assert "these files are not used: buses-v_ang.csv" in read.warnings
    assert {file.stem for file in read.files} == tables.keys() - {"buses-v_ang"}
    for model in (read, restore_feeder(read.to_json(), "stored")):
        home = model.homes()["B"]
        (pv,), (battery,) = home.pv, home.batteries
        assert (pv.peak_kw, battery.capacity_kwh, battery.power_kw, battery.soc) == (5, 8, 4, 0.25)
        for shape, kw in ((home.load_kw_shape, [1, 2, 4, 1]), (pv.power_kw, [0, 2.5, 4, 0])):
            assert shape.scale * shape.factors == pytest.approx(np.repeat(kw, 24))


def test_snapshots_that_are_no_days_give_a_mean_load(tmp_path):
    model = read_feeder(write(tmp_path, SPUR | {"loads-p_set": "name,home\nlow,0.001\nhigh,0.003"}))
    assert model.homes()["home"].load_kw == pytest.approx(2)
    assert "they give no shapes" in " ".join(model.warnings)


def test_a_district_from_ding0_gives_one_of_its_feeders(tmp_path):
    tables = {
        "buses": "name,v_nom,in_building\nx,0.4,\ny,0.4,\nring,10,\nbusbar,10,\nhv,110,",
        "lines": "name,bus0,bus1,r,x,s_nom,kind\nmv,busbar,ring,0.1,0.1,7,cable",
        "transformers": "name,bus0,bus1,s_nom,r,x,type\nX,ring,x,0.1,0,0.04,100 kVA\n"
        "Y,ring,y,0.1,0,0.04,100 kVA",
        "transformers_hvmv": "name,bus0,bus1,s_nom,r,x\nprimary,hv,busbar,40,,",
        "loads": "name,bus,peak_load,sector\nfarm,x,0.02,agricultural\nhouse,y,0.003,residential",
        "generators": "name,bus,control,p_nom,type\nmill,ring,PQ,2,wind\nchp,x,PQ,0.03,biomass",
    }
    model = read_feeder(write(tmp_path, tables), "Y")
    assert {name: home.load_kw for name, home in model.homes().items()} == {"house": 3}
    (source,) = model.net.tables["ext_grid"].values()
    assert model.net.tables["bus"][source["bus"]]["label"] == "busbar"
    assert model.layout().supply_bus == "ring"
    with pytest.raises(InputError, match=r"generators.csv, chp \(biomass\): .*not modelled"):
        read_feeder(str(tmp_path), "X")


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"links": "name,bus0,bus1,p_nom\ndc,head,end,1"}, "links.csv, dc: .*not modelled"),
        ({"stores": "name,bus\ntank,end"}, "stores.csv, tank: .*not modelled"),
        ({"shunt_impedances": "name,bus,b\nbank,end,1"}, "shunt_impedances.csv, bank: "),
        ({"generators": "name,bus,control\na,head,Slack\nb,end,PV"}, r"b \(voltage control\)"),
        ({"generators": "name,bus,control\na,head,Slack\nb,end,Slack"}, r"b \(voltage control\)"),
        ({"loads": "name,bus\nhome,End"}, "loads.csv, home: buses.csv has no bus 'End'"),
        ({"loads": "name,bus"}, "loads.csv: missing or empty"),
        ({"loads": "name,bus\nhome,end\nhome,head"}, "more than one row is named home"),
        ({"buses": "name\nhead\nend"}, "column v_nom: missing"),
        ({"lines": "name,bus0,bus1\nl,head,end"}, "lines.csv, l: it needs r and x"),
        ({"lines": "name,bus0,bus1,type\nl,head,end,Z9"}, "'Z9' .* add it to line_types.csv"),
        ({"loads-p_set": "name,home\nnow,much"}, "loads-p_set.csv, line 2"),
    ],
)
def test_a_fault_or_what_is_not_modelled_is_named(tmp_path, tables, cause):
    with pytest.raises(InputError, match=cause):
        read_feeder(write(tmp_path, SPUR | tables))


def test_a_folders_own_type_is_used(tmp_path):
    plain = feederflex.powerflow(write(tmp_path, SPUR), load_kw=9)["households"]
    typed = {"lines": "name,bus0,bus1,type,length\nl,head,end,Z9,0.5"}
    write(tmp_path, typed | {"line_types": "name,r_per_length\nZ9,0.4"})
    assert feederflex.powerflow(tmp_path / "buses.csv", load_kw=9)["households"] == plain


def test_another_workbook_is_told_what_it_is_not_and_what_is_read(tmp_path):
    book = Workbook()
    for row in (["start", "end"], ["lv", "a"], ["lv", "b"]):
        book.active.append(row)
    book.save(tmp_path / "cables.xlsx")
    with pytest.raises(InputError, match=r"not a pandapower workbook.* OpenDSS .*lines\.csv"):
        read_feeder(str(tmp_path / "cables.xlsx"))
