import numpy as np
import pytest
from msgspec.structs import astuple

from feederflex_agents.forecasts import Recording, make_forecaster
from feederflex_agents.planner.problem import Preferences
from feederflex_agents.planner.programme import Plan
from feederflex_agents.policies.planned import DayAhead, DayAheadWithLimit
from feederflex_agents.tracking import Tracker
from feederflex_physics.profile import Profile
from feederflex_physics.tariff import Tariff
from feederflex_protocols.journal import Journal
from tests.agents.homes import home, measured

HOUR, DAY = 3600.0, 86400.0
# Hours: store 1 of 3 kW; buy 2 kW for the battery; sell 1 kW from it; cover the load.
PLAN = Plan(0, None, [1, 2, -2, -1], [-2, 3, -1, 0], [0] * 4, [0.6, 0.8, 0.6, 0.5], 0)


@pytest.mark.parametrize(
    ("hour", "now", "battery_kw"),
    [
        (0, measured(1, 5), 2),  # more sun: the export is held
        (0, measured(1, 2), 0),  # less sun: no discharge before the peak
        (0, measured(2, 0), 0),
        (0, measured(2, 0, soc=0.8), -2),  # the peak came early, but nothing is exported
        (0, measured(1, 2, soc=0.46), 0),
        (0, measured(1, 2, soc=0.44), 1),  # well behind the plan: all surplus is stored
        (0, measured(2, 1, soc=0.44), 0),  # but nothing is bought to catch up
        (1, measured(2, 0), 1),  # more load: the import is held
        (1, measured(0, 0), 2),  # less load: no more is bought than planned
        (2, measured(3, 0), -4),
        (2, measured(0, 0.5), -0.5),
        (3, measured(2, 0), -2),  # the peak was never reached, but its time has passed
        (3, measured(0, 1), 1),
    ],
)
def test_tracking(hour, now, battery_kw):
    tracker = Tracker([0, HOUR, 2 * HOUR, 3 * HOUR, 4 * HOUR], 0.5, PLAN)
    assert tracker.battery_kw(hour * HOUR, now) == battery_kw


def recording(load, pv, step_s=900):
    return Recording(*(Profile(0, step_s, np.array(kw, dtype=float)) for kw in (load, pv)))


def test_forecasts_that_read_the_future_differ_in_resolution():
    future = recording([1, 2, 3, 6], [0] * 4)
    perfect, hourly = (make_forecaster(name, 60, future) for name in ("perfect", "hourly-mean"))
    assert (perfect.step_s, hourly.step_s) == (900, HOUR)
    assert perfect.predict(np.arange(5) * 900.0).load_kw.tolist() == [1, 2, 3, 6]
    assert hourly.predict(np.array([0, HOUR])).load_kw.tolist() == [3]


def test_persistence_repeats_the_last_day_once_it_has_seen_one():
    forecaster = make_forecaster("persistence", 900, None)
    for step in range(96 + 9):
        assert (forecaster.predict(np.array([0, HOUR])) is None) == (step <= 96)
        forecaster.record(step * 900, step, 2 * step)
    load, pv = forecaster.predict(2 * DAY + HOUR * np.arange(4))
    assert load.tolist() == [97.5, 101.5, 9.5]  # today's first two hours, then yesterday's third
    assert pv.tolist() == [195, 203, 19]


def sunny_policy(kind, forecast="hourly-mean", **changes):
    pv = [4 * (8 <= hour < 15) for hour in range(24)]
    known = recording([1] * 24, pv, HOUR) if forecast == "hourly-mean" else None
    journal = Journal()
    return kind(home(**changes), make_forecaster(forecast, 60, known), journal), journal


@pytest.mark.parametrize(
    ("kind", "at_8", "soc_at_12", "at_12"),
    [(DayAhead, 3, 1.0, 0), (DayAheadWithLimit, 0, 0.3, 2.25)],
)
def test_the_limit_moves_charging_into_the_critical_period(kind, at_8, soc_at_12, at_12):
    """9 kWh of room over the four critical hours is 2.25 kW."""
    policy, _ = sunny_policy(kind, preferences=Preferences(0.2, battery_export=False))
    policy.decide(0, measured(soc=0.1))
    assert policy.decide(8 * HOUR, measured(1, 4, soc=0.1)).battery_kw == pytest.approx(at_8)
    at_noon = measured(1, 4, soc=soc_at_12)
    assert policy.decide(12 * HOUR, at_noon).battery_kw == pytest.approx(at_12)


def test_without_a_forecast_the_home_self_consumes_and_says_so_once():
    policy, journal = sunny_policy(DayAhead, "persistence")
    assert [policy.decide(t * HOUR, measured(1, 4)).battery_kw for t in range(3)] == [3, 3, 3]
    assert [event.kind for event in journal.take()] == ["plan.no-forecast"]


def test_a_full_battery_and_a_negative_price_curtail_the_pv_to_the_load():
    terms = Preferences(0.2, curtailment=True)
    policy, _ = sunny_policy(DayAhead, tariff=Tariff(0.3, -0.1), preferences=terms)
    assert astuple(policy.decide(12 * HOUR, measured(1, 5, soc=1)))[:2] == (0, 1)
