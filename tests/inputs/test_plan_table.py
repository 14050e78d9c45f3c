import pytest

import feederflex
from feederflex_inputs.net_load import read_net_load
from feederflex_inputs.series.options import ReadOptions
from tests.inputs.series.samples import table

HEADING = "time,load_kw,pv_kw,buy_price,sell_price"


@pytest.fixture
def plan(tmp_path):
    def planned(content, **options):
        (tmp_path / "day.csv").write_text(content)
        battery = {"capacity_kwh": 10, "power_kw": 5, "efficiency": 1}
        return feederflex.plan(tmp_path / "day.csv", **battery, **options)

    return planned


def test_a_car_in_its_own_column_is_load_and_other_columns_are_named(plan):
    content = table(f"{HEADING},ev_kw,spare_kw", "{t},1,0,0.25,0,2,oops")
    found = plan(content)
    assert found["cost"] == pytest.approx(4 * 3 * 0.25)
    assert any("added to load_kw as fixed load: ev_kw" in note for note in found["notes"])
    assert "not used: spare_kw (power)" in found["notes"]
    assert plan(content, columns=HEADING.split(",")[1:])["cost"] == pytest.approx(1)
    assert plan(content.replace("load_kw", "total_load_kw"))["cost"] == pytest.approx(1)


@pytest.mark.parametrize("options", [{}, {"fill": "zero"}])
@pytest.mark.parametrize("sell", ["", "0"])
def test_a_plan_ends_with_its_prices(plan, options, sell):
    later = table("", f"{{t}},1,0,,{sell}", start="2024-06-13 04:00", count=3)
    found = plan(table(HEADING, "{t},1,0,0.25,0") + later, **options)
    assert (len(found["time"]), found["cost"]) == (4, pytest.approx(1))
    assert any("prices end at 2024-06-13 04:00" in note for note in found["notes"])
    assert not any("left open" in note for note in found["notes"])
    assert len(plan(table(HEADING, "{t},1,0,0.25,0") + later, fill="interpolate")["time"]) == 7


def test_a_missing_series_is_blamed_on_a_unit_only_if_one_is_missing(plan):
    content = table(HEADING.replace("_kw", ""), "{t},1,0,0.25,0")
    with pytest.raises(feederflex.InputError, match="load has no unit; give it with --unit"):
        plan(content)
    assert plan(content, unit="kW")["cost"] == pytest.approx(1)
    with pytest.raises(feederflex.InputError, match="add a column pv_kw"):
        plan(table(HEADING.replace("pv_kw,", ""), "{t},1,0.25,0"))


@pytest.mark.parametrize(
    ("heading", "load_kw", "note"),
    [
        ("load_kw,pv_kw,heat_pump_kw", 3 - 1 + 2, "as fixed load: heat_pump_kw"),
        ("Purchased (kW),Returned (kW),buy_price", 3 - 1, "not used: buy_price (price)"),
        ("P7 (kW),buy_price,sell_price", 3, "P7 (kW) (power) was taken as the load"),
    ],
)
def test_flatten_says_what_it_makes_of_each_column(tmp_path, heading, load_kw, note):
    (tmp_path / "day.csv").write_text(table(f"time,{heading}", "{t},3,1,2"))
    found = read_net_load(tmp_path / "day.csv", ReadOptions(), 100)
    assert list(found.load_kw) == [load_kw] * 4
    assert any(note in each for each in found.notes)
