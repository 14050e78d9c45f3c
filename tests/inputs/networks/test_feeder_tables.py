import shutil
from pathlib import Path

import pytest

import feederflex
from feederflex import InputError
from feederflex_inputs.networks.feeders import read_feeder
from feederflex_inputs.networks.home_data import BatteryData, PvData
from tests.cli.commands import cli
from tests.inputs.networks.feeder_flows import random_flow

STREET = Path(__file__).parents[3] / "examples/street"


@pytest.fixture
def street(tmp_path):
    return shutil.copytree(STREET, tmp_path / "street")


def test_one_line_drops_what_a_hand_calculation_gives(tmp_path):
    (tmp_path / "lines.csv").write_text("from,to,length_km,r_ohm_per_km,x_ohm_per_km\na,b,0.5,1,0")
    (tmp_path / "homes.csv").write_text("name,bus\nend,B")
    result = feederflex.powerflow(tmp_path / "lines.csv", load_kw=4)
    # Out and back is 1 Ω, and v (v0 - v) = P R.
    half_v = 400 / 3**0.5 / 2
    expected_v = half_v + (half_v**2 - 4000) ** 0.5
    assert result["households"]["end"]["voltage_v"] == pytest.approx([expected_v], abs=1e-3)
    for assumed in ("stiff 400 V at bus a", "in turn", "4 times", "400 A"):
        assert assumed in " ".join(result["warnings"])


def test_the_example_matches_pandapower_and_keeps_its_equipment():
    model = read_feeder(str(STREET))
    power_kva, voltage_pu = random_flow(model)
    assert model.reference_solver()(power_kva) == pytest.approx(voltage_pu, abs=1e-5)
    mill = model.homes()["Mill 1"]
    assert (mill.pv, mill.batteries) == ((PvData(5, shares=(1, 0, 0)),), (BatteryData(10, 5),))
    assert not model.homes()["School 2"].pv
    assert model.layout().household_buses["Farm"] == "farm"
    assert (model.warnings, len(model.files)) == ((), 3)


def test_a_spreadsheets_way_of_saving_changes_nothing(street):
    for path in street.iterdir():
        header, rows = path.read_text().replace(",", ";").replace(".", ",").split("\n", 1)
        header = header.upper().replace("LENGTH_M", "Length (m)")
        path.write_text(f"My street\n\n{header}\n{rows}\n;;\n", "utf-16", newline="\r\n")
    assert feederflex.powerflow(street) == feederflex.powerflow(STREET)


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("lines", "length_m", "length", "column length_m: missing"),
        ("lines", ",180,", ',"1,800",', "line 3, length_m"),
        ("lines", "0.206", "0,206", "line 2: 9 cells under 8"),
        ("homes", "farm,abc", "farm,x", "line 6, phase: should be a, b, c"),
        ("homes", "farm,abc", "barn,abc", "Farm: its bus barn is not connected"),
        ("homes", "Farm,", "x,mill,a,,,\n" * 1000 + "Farm,", "limit of 1,000"),
    ],
    ids=lambda text: text[:12],
)
def test_faults_are_named(street, file, old, new, cause):
    path = street / f"{file}.csv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_feeder(str(street))


def test_the_command_in_the_manual_runs():
    root = STREET.parents[1]
    command = (root / "docs/feeders.md").read_text("utf-8").split("```sh\n")[1].splitlines()[0]
    done = cli(*command.split()[1:], cwd=root)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Mill 1" in done.stdout


def wired(folder, supply, homes):
    """One line of 0.1 Ω a conductor."""
    (folder / "lines.csv").write_text(
        "from,to,length_km,r_ohm_per_km,x_ohm_per_km\na,B 1.2,0.1,1,0"
    )
    (folder / "homes.csv").write_text(f"name,bus,phase,connection\nØstre 1.a,B 1.2,{homes}")
    (folder / "supply.csv").write_text(f"bus,{','.join(supply)}\na,{','.join(supply.values())}")
    return folder


WINDING = {"transformer_kva": "25", "vk_percent": "2", "vkr_percent": "2"}
SPLIT = {"wiring": "Split phase"}
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("supply", "homes", "ports", "source_v", "loop_ohm"),
    [
        ({"wiring": "IT"}, "ca,", ["ca"], 230, 0.2),
        ({"wiring": "it", **WINDING}, ",", ["ab"], 230, 0.2 + 2 * 0.02 * 230**2 / 25e3),
        ({"voltage_v": "400"}, "L2 L3,Delta", ["bc"], 400, 0.2),
        (SPLIT | WINDING, "ab,delta", ["ab"], 240, 0.2 + 0.02 * 240**2 / 25e3),
        pytest.param(SPLIT, "b,", ["b"], 120, 0.2, marks=slow),
        pytest.param(SPLIT, ",", ["a", "b"], 120, 0.05, marks=slow),
        pytest.param(
            {"wiring": "single-phase", **WINDING}, ",", ["a"], 230, 0.2 + 0.04232, marks=slow
        ),
        pytest.param(
            {"voltage_b_pu": "1.05", **WINDING}, "b,", ["b"], 420 / 3**0.5, 0.328, marks=slow
        ),
        pytest.param({"angle_b_deg": "-110"}, "ab,delta", ["ab"], 378.350, 0.2, marks=slow),
    ],
)
def test_each_wiring_drops_what_a_hand_calculation_gives(
    tmp_path, supply, homes, ports, source_v, loop_ohm
):
    """v (v0 - v) = P R. On both legs, each has half the power, and the neutral carries none."""
    home = feederflex.powerflow(wired(tmp_path, supply, homes), load_kw=4)["households"][
        "Østre 1.a"
    ]
    expected_v = source_v / 2 + (source_v**2 / 4 - 4000 * loop_ohm) ** 0.5
    assert home["phases"] == ports
    assert home["voltage_v"] == pytest.approx([expected_v] * len(ports), abs=2e-3)


@pytest.mark.parametrize(
    ("supply", "homes", "cause"),
    [
        ({"wiring": "it"}, "a,", "1.a: phase a is not one of ab, bc, ca, abc"),
        ({"wiring": "it"}, "a,wye", "wiring it has no wye connection"),
        (SPLIT, "c,", "phase c is not one of ab, a, b"),
        (SPLIT | {"voltage_a_pu": "1"}, ",", "has one voltage_pu"),
        ({"angle_b_deg": "120"}, ",", "angle_b_deg should be about -120"),
        ({"wiring": "TN-X"}, ",", "wiring.*split-phase"),
    ],
)
def test_what_a_wiring_lacks_is_refused(tmp_path, supply, homes, cause):
    with pytest.raises(InputError, match=cause):
        read_feeder(str(wired(tmp_path, supply, homes)))
