import json
import shutil
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from feederflex import InputError
from feederflex.api.flatten import flatten
from feederflex_inputs.networks.radial_18 import radial_18
from tests.cli.commands import cli, cli_json
from tests.conftest import require
from tests.sims.street import NAMES, write_street

EXAMPLE = Path(__file__).parents[3] / "examples/substation.csv"
PAPER = {"efficiency": 0.9, "soc_min": 0.05, "soc_max": 0.95}
ON_FEEDER = PAPER | {"capacity_kwh": 2200, "feeder": "radial-18"}


def table(folder, step="h", **columns):
    times = pd.date_range("2024-01-15", periods=len(next(iter(columns.values()))), freq=step)
    pd.DataFrame({"time": times, **columns}).to_csv(folder / "load.csv", index=False)
    return folder / "load.csv"


@pytest.fixture(scope="module")
def reference(shared):
    return shared / "reference/flatten/load.csv"


@pytest.fixture(scope="module")
def scan(reference):
    return flatten(reference, **ON_FEEDER, bus=17, studies=True)


def test_every_reference_case(reference):
    cases = json.loads(reference.with_name("cases.json").read_text())
    assert cases
    for case in cases:
        result = flatten(reference.with_name(case["file"]), **case["options"])
        found = {key: result[key] for key in case["expected"]}
        assert found == pytest.approx(case["expected"], abs=0.01)


def test_the_band_closes_at_the_critical_capacity(reference):
    result = flatten(reference, capacity_kwh=1200, **PAPER, studies=True)
    critical_kwh, rows = result["critical_capacity_kwh"], result["by_capacity"]
    assert all((row["band_kw"] == 0) == (row["capacity_kwh"] >= critical_kwh) for row in rows)
    assert (np.diff([row["band_kw"] for row in rows]) <= 0).all()
    assert flatten(reference, capacity_kwh=critical_kwh - 1, **PAPER)["band_kw"] > 0.01
    for curve in result["by_target"]:
        flat_kw = np.array(curve["target_kw"])[np.array(curve["band_kw"]) == 0]
        assert flat_kw.any() == (curve["capacity_kwh"] >= critical_kwh)
        assert not flat_kw.any() or flat_kw.min() == pytest.approx(1746.85, abs=0.01)


@pytest.mark.slow
def test_a_battery_far_down_the_feeder_is_held_back_by_voltage(scan):
    rows = {int(row["bus"]): row for row in scan["by_bus"]}
    assert all(rows[bus]["band_kw"] < 0.05 for bus in range(5, 13))
    assert (np.diff([rows[bus]["band_kw"] for bus in range(12, 18)]) > 1).all()
    assert [rows[bus]["voltage_min_pu"] for bus in range(13, 18)] == pytest.approx([0.95] * 5, 1e-5)
    assert [bus for bus, row in rows.items() if row["steps_outside_limits"]] == [1, 2]


@pytest.mark.slow
def test_the_schedule_on_a_feeder_agrees_with_pandapower(scan, reference):
    tables, net = radial_18().tables, pp.create_empty_network()
    pp.create_buses(net, 18, 12)
    pp.create_ext_grid(net, 0, 1.02)
    for line in tables["line"].values():
        ends, ohms = (
            (line["from_bus"], line["to_bus"]),
            (line["r_ohm_per_km"], line["x_ohm_per_km"]),
        )
        pp.create_line_from_parameters(net, *ends, 1, *ohms, 0, 1)
    loads = pd.DataFrame(tables["load"].values())
    pp.create_loads(net, loads.bus, 0.0, loads.q_mvar.to_numpy())
    for step in (3, 19):  # the valley and the peak
        load_mw = pd.read_csv(reference).load_kw[step] / 1000
        net.load.p_mw = (load_mw * loads.p_mw / loads.p_mw.sum()).to_numpy()
        net.load.loc[16, "p_mw"] += scan["battery_kw"][step] / 1000
        pp.runpp(net, numba=False)
        assert scan["grid_kw"][step] == pytest.approx(1000 * net.res_ext_grid.p_mw[0], abs=0.02)
        assert scan["voltage_min_pu"][step] == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-5)


def test_voltage_support_costs_flatness_near_the_head(reference):
    held, free = (
        flatten(reference, **ON_FEEDER, bus=4, voltage_support=on) for on in (True, False)
    )
    assert (held["outcome"], free["outcome"]) == ("optimal", "relaxed")
    assert free["band_kw"] < 0.05 < 50 < held["band_kw"]
    least_pu = np.minimum(free["idle_voltage_min_pu"], 0.95)
    assert (np.array(free["voltage_min_pu"]) > least_pu - 1e-5).all()


def test_export_on_an_unbalanced_feeder(tmp_path):
    file = table(tmp_path, load_kw=[20, -60, -60, 20])
    options = {"feeder": "european-lv", "bus": "LOAD53", "power_factor": 1, "efficiency": 1}
    loose, tight = (
        flatten(file, capacity_kwh=200, soc=0.5, **options, voltage_min_pu=pu)
        for pu in (0.9, 1.035)
    )
    assert loose["band_kw"] < 0.05 < 5 < tight["band_kw"]
    assert min(loose["voltage_min_pu"]) > 0.9
    assert min(tight["voltage_min_pu"]) > 1.035 - 1e-5


@pytest.mark.parametrize("names", [("load_kw", "pv_kw"), ("import_kw", "export_kw")])
def test_what_is_fed_in_is_taken_off(tmp_path, names):
    file = table(tmp_path, "30min", **dict(zip(names, ([4, 0, 4], [0, 6, 0]), strict=True)))
    result = flatten(file, capacity_kwh=2, efficiency=1, soc=1)
    assert result["load_kw"] == [4, -6, 4]
    assert result["grid_kw"] == pytest.approx([0, -2, 0], abs=1e-6)


def test_without_capacity_nothing_changes(tmp_path):
    result = flatten(table(tmp_path, load_kw=[4, 10]), capacity_kwh=0, studies=True)
    assert (result["band_kw"], result["target_kw"], result["battery_kw"]) == (3, 7, [0, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"capacity_kwh": -1}, "--capacity-kwh"),
        ({"target_kw": float("nan")}, "--target-kw"),
        ({"soc_min": 0.6, "soc_max": 0.5}, "--soc-min: 0.6 is above"),
        ({"priority": "both"}, "--priority"),
        ({"priority": "target", "target_kw": 5}, "leave out --target-kw"),
        ({"bus": 3}, "--bus: needs --feeder"),
        ({"feeder": "radial-18"}, "--bus: needed with --feeder"),
        ({"feeder": "radial-18", "bus": 18}, "no load at '18'"),
        ({"feeder": "radial-18", "bus": 1, "voltage_min_pu": 1.1}, "1.1 is not below 1.05"),
        ({"feeder": "cigre-lv", "bus": "R2"}, "cannot carry the .* kW of 2024-01-15 00:00"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        flatten(EXAMPLE, **{"capacity_kwh": 10} | options)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"north_kw": [1, 2], "south_kw": [3, 4]}, "choose with --columns"),
        ({"load_kw": [1, 2], "pv_kw": [-3, -4]}, "pv_kw: is mostly negative"),
        ({"load_kw": [1, 1e12]}, "line 3, load_kw"),
        ({"load_kw": np.ones(36_001)}, "limit here is 36,000"),
    ],
)
def test_bad_files_are_named(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        flatten(table(tmp_path, **columns), capacity_kwh=10)


def test_the_command_prints_and_stores_what_the_function_returns(tmp_path):
    words = "flatten", EXAMPLE, "--capacity-kwh", 900, "--power-kw", 100, "--target-kw", 1700
    printed = cli_json(*words, "--out", tmp_path)
    assert printed.pop("report") == str(tmp_path / "report.html")
    assert printed == flatten(EXAMPLE, capacity_kwh=900, power_kw=100, target_kw=1700)
    assert json.loads((tmp_path / "flatten.json").read_text()).items() >= printed.items()
    again = cli(*words, "--out", tmp_path)
    assert again.returncode == 2
    assert "--force" in again.stderr


@pytest.mark.slow
def test_the_page_draws_every_plot_offline_and_names_stay_text(tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "Chromium is not on PATH")
    write_street(tmp_path)
    place = {"feeder": tmp_path / "feeders/street.json", "bus": NAMES[0]}
    file = table(tmp_path, load_kw=[2, 4, 12, 6])
    result = flatten(file, capacity_kwh=3, **place, studies=True, out=tmp_path / "out")
    problems = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(offline=True)
        page.on("pageerror", problems.append)
        page.goto(Path(result["report"]).as_uri())
        page.wait_for_selector("body[data-drawn]", timeout=120_000)
        marks = "all => all.map(f => f.querySelectorAll('.js-line[d], .point').length > 0)"
        assert page.eval_on_selector_all("figure", marks) == [True] * 6
        assert page.locator("#location figure").first.locator(".xtick").all_text_contents() == NAMES
        assert page.locator("main script, main .main-svg a, main td *").count() == 0
    assert problems == []
