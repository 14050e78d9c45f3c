import csv
import json
import shutil

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import feederflex
from feederflex.api.compare import compare
from feederflex.api.report import report
from feederflex_sims.results.reading import read_study
from feederflex_studies.audit.feeder import Check
from feederflex_studies.report.findings import findings
from feederflex_studies.report.network_sections import voltage_section
from tests.conftest import require
from tests.sims.runs import read_run
from tests.sims.street import NAMES, write_street


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    """Its inputs are gone, so whatever is made from it is made from the folder alone."""
    inputs, out = tmp_path_factory.mktemp("inputs"), tmp_path_factory.mktemp("out")
    compare(
        write_street(inputs), modes=["none", "distributed"], workers=1, benchmark=False, out=out
    )
    shutil.rmtree(inputs)
    return out


@pytest.fixture
def copy(compared, tmp_path):
    return shutil.copytree(compared, tmp_path / "copy")


def table(folder, name):
    with (folder / f"report.tables/{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def edit(file, **changes):
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))


@pytest.mark.slow
def test_the_page_in_a_browser(compared):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "Chromium is not on PATH")
    problems, requests = [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(offline=True)
        page.on("console", lambda m: m.type in ("error", "warning") and problems.append(m.text))
        page.on("pageerror", problems.append)
        page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((compared / "report.html").as_uri())
        page.wait_for_selector("body[data-drawn]", timeout=120_000)

        marks = "all => all.map(f => f.querySelectorAll('.js-line[d], .point').length)"
        drawn = page.eval_on_selector_all("figure", marks)
        assert len(drawn) == 10
        assert all(drawn)
        assert page.locator("#homes figure").first.locator(".xtick").all_text_contents() == NAMES
        assert page.locator("#table-homes td:first-child").all_text_contents() == NAMES * 2
        assert page.locator("main script, main .main-svg a, main td *").count() == 0

        homes = read_run(compared / "distributed").homes
        page.locator("#map .views button", has_text="distributed").click()
        colours = page.eval_on_selector("#map .plot", "plot => plot.data.at(-1).marker.color")
        assert sorted(colours) == pytest.approx(sorted(homes["voltage_max_pu"]), abs=1e-4)
        page.locator("#homes summary").click()
        with page.expect_download() as download:
            page.locator("#homes [data-csv]").click()
        saved = download.value.path().read_bytes()
    assert saved == (compared / "report.tables/homes.csv").read_bytes()
    assert problems == []
    assert [url for url in requests if not url.startswith(("blob:", "data:"))] == [
        (compared / "report.html").as_uri()
    ]


def test_the_csv_files_keep_names_as_text_and_numbers_whole(compared):
    header, *rows = table(compared, "homes")
    assert [row[0] for row in rows[:4]] == [NAMES[0], "'=1+1", *NAMES[2:]]
    bills = [float(row[header.index("Bill")]) for row in rows[:4]]
    assert bills == list(read_run(compared / "none").homes["bill"])
    assert min(bills) < 0


def test_total_cost_prices_losses_at_no_less_than_nothing(tmp_path):
    prices = {"tariff.windows": [{"hours": "12:00-13:00", "buy_price": -1, "sell_price": -1}]}
    summary = feederflex.trial(write_street(tmp_path), mode="rule", overrides=prices, out=tmp_path)
    feeder = read_run(tmp_path).feeder
    paid_kwh = feeder["loss_kw"][feeder["time"].dt.hour != 10].sum() / 12
    assert summary["loss_cost"] == pytest.approx(0.25 * paid_kwh)
    parts = summary["bill_total"] + summary["wear_total"] + 0.25 * paid_kwh
    assert summary["total_cost"] == pytest.approx(parts - summary["stored_value"])


def test_a_mode_outside_the_limits_is_not_ranked_best(copy):
    clean = dict.fromkeys(["overvoltage_minutes", "overvoltage_minutes_10min"], 0)
    edit(copy / "none/summary.json", total_cost=1.0)
    edit(copy / "distributed/summary.json", total_cost=5.0, **clean)
    edit(copy / "compare.json", yardstick={"total_cost": 3.0, "outcome": "optimal", "steps": 36})
    found = " ".join(report(copy)["findings"])
    assert "Mode distributed costs least inside the limits" in found
    assert "2.00 above the perfect-foresight benchmark" in found
    assert (
        "Mode none costs less than the perfect-foresight benchmark, but outside the limits" in found
    )
    assert ["above_yardstick", "-2.0", "2.0"] in table(copy, "comparison")
    assert "linearised network, with perfect foresight" in (copy / "report.html").read_text("utf-8")


def test_what_was_assumed_of_the_inputs_is_on_the_page(copy):
    edit(copy / "none/run.json", warnings=["load: a.csv: filled 3 missing intervals"])
    report(copy / "none")
    assert "a.csv: filled 3 missing intervals" in (copy / "none/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("forecast", "cause"),
    [("persistence", "is its own history"), ("moving-average", "chose moving-average")],
)
def test_foresight_is_put_down_to_its_cause(copy, forecast, cause):
    edit(copy / "none/summary.json", uses_future=True, forecasts=[forecast])
    found = findings(read_study(copy / "none"), [Check("none", None, "", 0.0)], "")
    assert cause in found[-2].evidence


def test_the_audit_finds_a_wrong_voltage(copy):
    folder = copy / "none"
    honest = report(folder)["audit"]
    assert (honest["tool"], honest["failed_steps"]) == ("pandapower", 0)
    assert honest["difference_max_pu"] < 1e-4
    part = folder / "households.parquet/part-000000.parquet"
    rows = pd.read_parquet(part)
    rows.loc[rows["voltage_a_pu"].idxmax(), "voltage_a_pu"] += 0.01
    rows.to_parquet(part)
    result = report(folder)
    assert result["audit"]["difference_max_pu"] == pytest.approx(0.01, abs=1e-4)
    assert result["findings"][-1].startswith("The voltages differ")


def test_an_unfinished_run_is_reported_as_such(tmp_path):
    def stop(done, _):
        if done == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        feederflex.trial(write_street(tmp_path), out=tmp_path / "run", progress=stop)
    found = report(tmp_path / "run", out=tmp_path / "elsewhere")["findings"]
    assert "cover 1 of 36 steps" in found[0]
    assert "interrupted" in found[0]
    assert not any("limits" in each for each in found)
    assert table(tmp_path / "elsewhere", "comparison")[1] == ["steps", "1"]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda f: (f / "compare.json").unlink(), "not a folder that trial or compare wrote"),
        (lambda f: edit(f / "compare.json", modes=["../x"]), r"compare.json: modes\[0\]"),
        (lambda f: edit(f / "none/run.json", format=2), "reads format 1, not 2"),
        (lambda f: edit(f / "none/run.json", inputs={}), "another scenario"),
        (lambda f: (f / "none/summary.json").write_text("{"), "summary.json: not valid JSON"),
        (lambda f: (f / "none/homes.parquet").write_text("x"), "homes.parquet: cannot be read"),
        (lambda f: (f / "none/feeder-model.json").write_text("{}"), "feeder-model.json"),
    ],
)
def test_a_damaged_folder_is_named(copy, damage, cause):
    damage(copy)
    with pytest.raises(feederflex.InputError, match=cause):
        report(copy)


def test_thinning_keeps_the_extremes(compared, monkeypatch):
    monkeypatch.setattr("feederflex_studies.report.theme.MAX_POINTS", 5)
    run = read_study(compared / "none").runs[0]
    highest, lowest = voltage_section([run], {"none": "black"}).parts[1].traces
    assert len(highest["y"]) == 5
    assert max(highest["y"]) == round(run.summary["voltage_max_pu"], 4)
    assert min(lowest["y"]) == round(run.summary["voltage_min_pu"], 4)


@pytest.mark.slow
def test_a_month_makes_a_small_report(tmp_path):
    feederflex.trial(mode="none", days=30, overrides={"time.step_s": 120}, out=tmp_path)
    assert report(tmp_path)["audit"]["difference_max_pu"] < 1e-5
    assert (tmp_path / "report.html").stat().st_size < 3e6
