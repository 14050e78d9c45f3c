import numpy as np
import pytest

import feederflex
from feederflex_physics.errors import InputError
from feederflex_physics.wall_clock import step_edges_s
from feederflex_sims.kinds import load_trial
from feederflex_sims.trial import run_trial
from tests.sims.island.island_runs import BUNDLED, farm

LINE = {"buses": ["shed", "barn"], "length_m": 10}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"batteries": {}}, "batteries: .*at least 1"),
        ({"pv.roof.bus": "loft"}, "pv.roof.bus: no line reaches a bus 'loft'"),
        ({"pv.east.bus": "barn"}, "2 batteries, PV arrays or loads are named 'east'"),
        ({"loads.heating.buses": ["barn", "barn"]}, "are named 'heating-barn'"),
        (
            {"island.lines": [LINE, LINE | {"buses": ["house", "well"]}]},
            "nothing joins house, well",
        ),
        ({"island.lines": [LINE | {"buses": ["shed", "shed"]}]}, r"lines\[0\].buses: a line joins"),
        ({"batteries.east.cells_in_parallel": 5}, "east.power_kw: 1,075 cells give 10.75 kW"),
        ({"batteries.east.soc_min": 1}, "east.soc_min: should be below soc_max"),
        ({"batteries.east.soc": 0.01}, "east.soc: should be greater than or equal to 0.1"),
        ({"pv.roof.current_a": 30}, "pv.roof.filter_uf: the capacitor alone takes 49 A"),
        ({"loads.heating.filter_mh": 1}, "only a constant-power load has a converter"),
        ({"loads.new.buses": ["barn"]}, "loads.new.mean_kw: missing"),
        ({"loads.pump.source": "a.csv"}, "loads.pump.mean_kw: is not for a file"),
        ({"pv.roof.source": "absent.csv"}, "absent.csv: No such file"),
        ({"island.fallback_voltage_pu": 1.2}, "within the voltage limits"),
        ({"tariff.buy_price": 1}, "tariff: unknown key"),
        ({"mode": "rule"}, "is an island, and mode rule needs a grid connection; choose microgrid"),
    ],
)
def test_faults_are_named(tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        load_trial(farm(tmp_path), overrides)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (lambda: load_trial("european-lv", {"mode": "microgrid"}), "needs an island"),
        (lambda: feederflex.compare(modes=["none", "microgrid"]), "needs an island"),
        (lambda: feederflex.compare(BUNDLED, modes=["microgrid", "none"]), "needs a grid"),
        (lambda: feederflex.lifetime(BUNDLED), "which only trial and compare can run"),
        (lambda: run_trial(load_trial(BUNDLED), clock="wall"), "only in lockstep"),
    ],
)
def test_what_does_not_go_with_an_island_is_refused(command, message):
    with pytest.raises(InputError, match=message):
        command()


def test_a_load_file_is_shared_among_its_buses_and_needs_one_column(tmp_path):
    rows = [f"2016-06-10 {hour:02}:00,6,1" for hour in range(24)]
    (tmp_path / "load.csv").write_text("\n".join(["time,a (kW),b (kW)", *rows]))
    table = {"buses": ["barn", "house"], "source": "load.csv", "scale": 3}
    with pytest.raises(InputError, match=r"choose with loads\.heating\.columns"):
        load_trial(farm(tmp_path), {"loads.heating": table})
    setup = load_trial(farm(tmp_path), {"loads.heating": table | {"columns": ["a (kW)"]}})
    edges_s = step_edges_s(setup.start_s, 60, 2)
    assert [home.recording.load_kw.means(edges_s)[0] for home in setup.homes[-2:]] == [9, 9]
    assert list(setup.input_hashes) == ["load.csv"]


def test_the_weather_of_a_minute_depends_on_the_seed_and_not_on_the_span():
    whole = load_trial(BUNDLED)
    edges_s = step_edges_s(whole.start_s + 5 * 3600, 60, 60)

    def noon(setup):
        solar, load = setup.homes[4].recording.pv_kw, setup.homes[5].recording.load_kw
        return np.array([solar.means(edges_s), load.means(edges_s)])

    part = load_trial(BUNDLED, {"time.day_start": "11:00", "time.days": 2})
    assert noon(part) == pytest.approx(noon(whole))
    assert (noon(load_trial(BUNDLED, {"seed": 1})) != noon(whole)).any(axis=1).all()


def test_the_bundled_island_runs_by_its_name():
    summary = feederflex.trial(BUNDLED, days=3 / 1440)
    assert (summary["mode"], summary["events"]) == ("microgrid", {"mpc.optimal": 3})
