from datetime import UTC, date, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederflex_physics.profile import Profile
from feederflex_physics.tariff import Tariff, TariffWindow, bill
from feederflex_physics.wall_clock import Window, instant_s, next_instant_s, step_edges_s

BERLIN = "Europe/Berlin"


def hourly_buy(window, day, hours):
    tariff = Tariff(0, 0, BERLIN, (TariffWindow(window, buy_price=1),))
    return tariff.prices(step_edges_s(instant_s(day, 0, BERLIN), 3600, hours))[0]


def test_a_window_past_midnight_belongs_to_the_day_it_starts():
    friday_night = Window.parse("22:00-02:30", weekdays=(4,))
    buy = hourly_buy(friday_night, date(2024, 6, 7), 72)
    assert np.flatnonzero(buy).tolist() == [22, 23, 24, 25, 26]
    assert buy[26] == 0.5


def test_the_whole_day_is_a_window():
    assert hourly_buy(Window.parse("00:00-24:00"), date(2024, 6, 7), 24).all()


@pytest.mark.parametrize("text", ["11:00", "11-15", "11:00-11:00", "25:00-26:00", "11:60-12:00"])
def test_bad_windows_are_refused(text):
    with pytest.raises(ValueError, match=r"is (not|empty)"):
        Window.parse(text)


def test_the_next_day_starts_23_hours_on_in_spring():
    start_s = instant_s(date(2024, 3, 30), 480, BERLIN)
    assert datetime.fromtimestamp(start_s, UTC).hour == 7
    assert next_instant_s(start_s, 480, BERLIN) - start_s == 23 * 3600


def test_import_and_export_have_their_own_price():
    assert bill(np.array([2.0, -3.0]), 0.25, 0.1) == pytest.approx([0.5, -0.3])


@given(
    st.lists(st.floats(0, 10), min_size=1, max_size=8),
    st.sets(st.integers(1, 99), max_size=10),
)
def test_resampling_a_profile_conserves_energy(values, cuts):
    profile = Profile(1e9, 900, np.array(values))
    edges_s = 1e9 + 9 * len(values) * np.array([0, *sorted(cuts), 100])
    assert profile.means(edges_s) @ np.diff(edges_s) == pytest.approx(900 * sum(values), abs=1e-6)


def test_a_profile_refuses_times_it_does_not_cover():
    with pytest.raises(ValueError, match="does not cover"):
        Profile(0, 900, np.ones(2)).means(np.array([0.0, 1801.0]))
