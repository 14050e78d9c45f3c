from datetime import date

import numpy as np
import pytest

from feederflex_physics.profile import Profile
from feederflex_physics.tariff import Tariff
from feederflex_physics.wall_clock import HOUR_S, instant_s

BERLIN = "Europe/Berlin"


def tariff(first, days, gap=slice(0)):
    """The price is 100 times the day's number, plus the hour."""
    values = (100.0 * np.arange(days)[:, None] + np.arange(24)).ravel()
    values[gap] = np.nan
    return Tariff(0.3, 0.05, BERLIN, buy_profile=Profile(instant_s(first, 0, BERLIN), 3600, values))


def price(tariff, day, hour, hours=1):
    start_s = instant_s(day, 60 * hour, BERLIN)
    return tariff.prices(np.array([start_s, start_s + hours * HOUR_S]))[0][0]


@pytest.mark.parametrize(
    ("day", "expected"),
    [
        (date(2024, 6, 7), 107),  # Friday, in the file
        (date(2024, 6, 10), 107),  # Monday is like Friday
        (date(2024, 6, 15), 307),  # Saturday is like Sunday
        (date(2024, 12, 16), 107),  # by the wall clock, in winter too
        (date(1999, 1, 4), 107),  # and under a clock that is wrong
    ],
)
def test_prices_that_have_ended_are_those_of_the_last_like_day(day, expected):
    """Field fault 23. The file runs from a Thursday to a Sunday."""
    assert price(tariff(date(2024, 6, 6), 4), day, 7) == pytest.approx(expected)


def test_any_day_stands_in_where_there_is_no_like_one_and_an_interval_may_span_the_end():
    working_days = tariff(date(2024, 6, 3), 3)
    assert price(working_days, date(2024, 6, 8), 7) == pytest.approx(207)
    assert price(working_days, date(2024, 6, 5), 23, hours=2) == pytest.approx((223 + 200) / 2)


def test_a_gap_is_filled_and_spoils_nothing_beside_it():
    gappy = tariff(date(2024, 6, 3), 2, gap=slice(30, 32))
    edges_s = instant_s(date(2024, 6, 4), 5 * 60, BERLIN) + HOUR_S * np.arange(5.0)
    assert gappy.prices(edges_s)[0] == pytest.approx([105, 6, 7, 108])


def test_an_hour_that_was_never_seen_gets_the_mean():
    morning = tariff(date(2024, 6, 3), 1, gap=slice(4, None))
    assert price(morning, date(2024, 6, 4), 18) == pytest.approx(1.5)
