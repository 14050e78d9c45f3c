import json
import shutil

import pytest
from playwright.sync_api import sync_playwright

import feederflex
from feederflex.api.size import size
from feederflex.api.sweep import sweep
from feederflex_sims.scenario.setup import load_setup
from tests.cli.commands import cli, cli_json
from tests.conftest import require
from tests.sims.street import NAMES, write_street

SUNNY = {"start": "2016-05-16", "days": 2, "buses": "2,10,15,18"}


@pytest.fixture(scope="module")
def sunny(tmp_path_factory):
    out = tmp_path_factory.mktemp("sunny")
    return size(**SUNNY, costs=[300, 50_000], out=out), out


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """Single-phase homes with awkward names, and a feeder file at a relative path."""
    folder = tmp_path_factory.mktemp("street")
    scenario = write_street(folder)
    changes = {"time.step_s": 900}
    out = folder / "deep/in/runs"
    return size(scenario, days=1, overrides=changes, buses=NAMES[2:], costs=[200], out=out), out


def test_the_plant_confirms_the_model(sunny):
    result, _ = sunny
    ours, rule, bare = (result[key] for key in ("predictive", "heuristic", "no_storage"))
    investment = result["total_kwh"] * 100 / 10 * 48 / 8760
    assert result["cost_without_storage"] == pytest.approx(bare["bill"], rel=0.002)
    assert result["profit"] + investment == pytest.approx(bare["bill"] - ours["bill"], rel=0.05)
    assert ours["bill"] < rule["bill"] < bare["bill"]
    assert ours["curtailed_kwh"] < rule["curtailed_kwh"] < bare["curtailed_kwh"]
    assert [each["hours_outside_limits"] for each in (ours, rule, bare)] == [0, 0, 0]
    assert ours["yearly_saving"] == pytest.approx((bare["bill"] - ours["bill"]) * 365 / 2)
    assert max(result["capacity_kwh"], key=result["capacity_kwh"].get) == "R15"


def test_dearer_batteries_are_smaller_until_there_are_none(sunny):
    cheap, dear, hopeless = sunny[0]["by_cost"]
    assert cheap["total_kwh"] > dear["total_kwh"] > hopeless["total_kwh"] == 0
    assert cheap["profit"] > dear["profit"] > hopeless["profit"] == 0
    assert hopeless["predictive"]["irr"] is None
    alone = size(**SUNNY, battery_cost=300)
    assert dear["profit"] == pytest.approx(alone["profit"], rel=0.02)


def test_an_interrupted_study_resumes(sunny, tmp_path):
    def stop(news):
        if news.get("iteration") == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        size(**SUNNY, out=tmp_path, progress=stop)
    with pytest.raises(feederflex.InputError, match="--resume"):
        size(**SUNNY, out=tmp_path)
    for other in ({"horizon": 12}, {"overrides": {"tariff.sell_price": 0.06}}):
        with pytest.raises(feederflex.InputError, match="another scenario"):
            size(**SUNNY, **other, out=tmp_path, resume=True)
    news = []
    result = size(**SUNNY, out=tmp_path, resume=True, progress=news.append)
    runs = {each["stage"] for each in news if ", iteration" in each["stage"]}
    assert runs == {f"cost 100, iteration {n}" for n in range(4, result["iterations"] + 1)}
    assert result["history"][:3] == [pytest.approx(each) for each in sunny[0]["history"][:3]]
    assert result["profit"] == pytest.approx(sunny[0]["profit"], rel=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "reads format 1, not 2"),
        ({"iterations": [{"slope": "steep"}]}, r"iterations\[0\].slope"),
    ],
)
def test_a_damaged_checkpoint_is_refused(sunny, tmp_path, change, message):
    stored = json.loads((sunny[1] / "checkpoint.json").read_text())
    (tmp_path / "checkpoint.json").write_text(json.dumps(stored | change))
    with pytest.raises(feederflex.InputError, match=message):
        size(**SUNNY, out=tmp_path, resume=True)


def test_an_unfinished_search_says_so(caplog):
    result = size(**SUNNY, max_iterations=1)
    assert (result["iterations"], result["stopped"]) == (1, "iteration limit")
    assert "iteration limit" in caplog.text


def test_ageing_in_the_controller_spares_the_batteries():
    day = SUNNY | {"days": 1, "method": "direct", "calendar_years": 100}
    careless, careful = (size(**day, ageing_cost=cost)["predictive"] for cost in (None, 2000))
    assert careful["lifetime_years"] > 1.1 * careless["lifetime_years"]


def test_a_feeder_without_pv_gets_storage_for_the_tariff():
    result = size(**SUNNY, overrides={"pv.homes": "none"}, method="direct")
    assert result["total_kwh"] > 10
    assert result["predictive"]["npv"] > 0
    # With no surplus the heuristic never charges, and only its reactive power saves anything.
    assert abs(result["heuristic"]["yearly_saving"]) < 0.01 * result["predictive"]["yearly_saving"]


def test_the_sizes_come_out_as_a_scenario_that_runs(street):
    result, out = street
    assert list(result["capacity_kwh"]) == NAMES[2:]
    assert result["total_kwh"] > 0
    assert result["predictive"]["hours_outside_limits"] == 0
    homes = [home.household for home in load_setup(out / "sized.toml").homes]
    placed = {h.name: b.capacity_kwh for h in homes if (b := h.installation.battery)}
    assert placed == {name: kwh for name, kwh in result["capacity_kwh"].items() if kwh}
    assert feederflex.trial(out / "sized.toml", days=0.25)["battery_loss_kwh"] > 0


def test_the_report_in_a_browser(street):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "Chromium is not on PATH")
    problems = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(offline=True)
        page.on("pageerror", problems.append)
        page.goto((street[1] / "report.html").as_uri())
        page.wait_for_selector("body[data-drawn]", timeout=120_000)
        points = "all => all.map(f => f.querySelectorAll('.point').length)"
        drawn = page.eval_on_selector_all("figure", points)
        assert len(drawn) == 6
        assert all(drawn)
        assert NAMES[2] in page.text_content("figure")
    assert not problems


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"horizon": 673}, "--horizon: should be less than or equal to 672"),
        ({"horizon": 6, "update": 12}, "--update: 12 hours is longer than the horizon"),
        ({"battery_cost": float("nan")}, "--battery-cost"),
        ({"method": "guess"}, "--method"),
        ({"buses": ["R99"]}, "--buses: the feeder has no home named 'R99'"),
        ({"buses": []}, "--buses: there must be"),
        ({"method": "direct"}, "too much for one linear programme"),
        ({"days": 0.01}, "at least an hour"),
        ({"resume": True}, "--resume: needs the --out"),
        ({"overrides": {"battery.homes": "3"}}, "--buses gives the candidates"),
    ],
)
def test_bad_options_are_named(given, message):
    with pytest.raises(feederflex.InputError, match=message):
        size(**given)


@pytest.mark.slow
def test_the_command(tmp_path):
    words = "size", "--start", "2016-05-17", "--days", "1", "--buses", "R15,R18"
    done = cli(*words, "--battery-cost", "150", cwd=tmp_path)
    assert "R15 (kWh)" in done.stdout
    assert "cost 150, iteration 1: " in done.stderr
    benders = json.loads(next(tmp_path.glob("runs/*/sizing.json")).read_text())
    direct = cli_json(*words, "--battery-cost", "150", "--method", "direct", cwd=tmp_path)
    assert benders["total_cost"] == pytest.approx(direct["total_cost"], abs=direct["profit"] / 1000)
    assert (list(direct["capacity_kwh"]), direct["gap"]) == (["R15", "R18"], 0)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"vary": {"size.horizon": [24, 0]}}, "size.horizon: should be greater"),
        ({"vary": {"size.horizons": [24]}}, "size.horizons: unknown key"),
        ({"vary": {"battery.homes": ["1", "2"]}}, "this job decides it"),
        ({"job": "sizes"}, "--job"),
    ],
)
def test_a_sweep_of_sizes_is_checked_before_it_runs(given, message):
    with pytest.raises(feederflex.InputError, match=message):
        sweep("cigre-lv-sizing", **{"job": "size"} | given)


@pytest.mark.slow
def test_a_sweep_over_costs_and_horizons_gives_each_study():
    grid = {"size.horizon": [6, 24], "size.battery_cost": [100, 300]}
    span = {"start": SUNNY["start"], "days": 2, "overrides": {"size.buses": SUNNY["buses"]}}
    rows = sweep("cigre-lv-sizing", job="size", vary=grid, workers=1, **span)["rows"]
    assert len(rows) == 4
    for row in rows:
        alone = size(**SUNNY, horizon=row["size.horizon"], battery_cost=row["size.battery_cost"])
        assert row["profit"] == pytest.approx(alone["profit"])
        assert row["capacity_kwh.R15"] == pytest.approx(alone["capacity_kwh"]["R15"])


@pytest.mark.slow
def test_two_weeks_come_close_to_perfect_foresight():
    span = {"start": "2016-05-01", "days": 14, "buses": "9,10,14,15,18"}
    direct = size(**span, method="direct")["profit"]
    daily, short = (size(**span, horizon=hours) for hours in (24, 6))
    assert 0.97 * direct < daily["profit"] <= direct * 1.0001
    assert short["profit"] < 0.9 * daily["profit"]
    assert daily["iterations"] <= 30
    assert daily["predictive"]["hours_outside_limits"] == 0
