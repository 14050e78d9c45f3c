import numpy as np
import pytest

from feederflex_coordinator.flattening.scheduler import FlatSchedule
from feederflex_coordinator.opf.model import Outcome


def plan(battery_kw, net_load_kw):
    """A band from -30 to 10 kW."""
    return FlatSchedule(Outcome.OPTIMAL, -10, 20, np.array([battery_kw]), np.array([[net_load_kw]]))


@pytest.mark.parametrize(
    ("planned_kw", "forecast_kw", "measured_kw", "total_kw"),
    [
        (20, -50, -50, 20),  # as forecast
        (20, -50, -58, 28),  # more sun
        (20, -50, -35, 5),  # a cloud: charge less, and keep the room
        (20, -50, -5, 0),  # a dark cloud: no discharging inside the band
        (20, -50, 14, -4),  # but at its edge
        (0, -5, -25, 0),  # idle inside the band
        (0, -5, -33, 3),
        (-5, 15, 18, -8),
    ],
)
def test_the_correction_for_forecast_error(planned_kw, forecast_kw, measured_kw, total_kw):
    assert plan([planned_kw], forecast_kw).total_kw(measured_kw) == pytest.approx(total_kw)


@pytest.mark.parametrize(
    ("total_kw", "expected_kw"),
    [(4, [3, 1, 0]), (6, [3.5, 2.5, 0]), (2, [1.5, 0.5, 0]), (20, [4, 4, 0]), (-3, [0, -1, -2])],
)
def test_batteries_share_the_correction_by_their_room(total_kw, expected_kw):
    lowest_kw, highest_kw = np.array([0.0, -2, -4]), np.array([4.0, 4, 0])
    shares_kw = plan([3, 1, 0], 0).share_kw(total_kw, lowest_kw, highest_kw)
    assert shares_kw == pytest.approx(expected_kw)
