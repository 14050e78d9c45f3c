from dataclasses import replace

import numpy as np
import pytest

from feederflex_coordinator.opf.linear_network import LinearNetwork
from feederflex_coordinator.opf.model import Outcome
from feederflex_coordinator.state.fleet import Fleet
from feederflex_coordinator.strategies.flatten.options import FlattenOptions
from feederflex_coordinator.strategies.flatten.scheduler import FlatSchedule, FlatScheduler
from feederflex_physics.wall_clock import step_edges_s
from feederflex_studies.foresight import fleet_of, true_outlook


def schedule(battery_kw, net_load_kw):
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
    assert schedule([planned_kw], forecast_kw).total_kw(measured_kw) == pytest.approx(total_kw)


@pytest.mark.parametrize(
    ("total_kw", "expected_kw"),
    [(4, [3, 1, 0]), (6, [3.5, 2.5, 0]), (2, [1.5, 0.5, 0]), (20, [4, 4, 0]), (-3, [0, -1, -2])],
)
def test_batteries_share_the_correction_by_their_room(total_kw, expected_kw):
    lowest_kw, highest_kw = np.array([0.0, -2, -4]), np.array([4.0, 4, 0])
    shares_kw = schedule([3, 1, 0], 0).share_kw(total_kw, lowest_kw, highest_kw)
    assert shares_kw == pytest.approx(expected_kw)


@pytest.mark.parametrize("kept", ["shift", "battery-kvar", "curtail", None])
def test_the_schedule_counts_on_no_control_that_the_homes_lack(european, kept):
    """Noon with full batteries, a little over a limit that any one control can hold."""
    feeder = replace(european.feeder, voltage_max_pu=1.108)
    outlook = true_outlook(european, step_edges_s(european.start_s + 4 * 3600, 3600, 2))
    able, unsupported = fleet_of(european), tuple({"shift", "battery-kvar", "curtail"} - {kept})
    fleet = Fleet(able.network, able.equipment, dict.fromkeys(able.equipment, unsupported))
    options = FlattenOptions(horizon_hours=2)
    scheduler = FlatScheduler(feeder, LinearNetwork(fleet.network), fleet, options)
    found = scheduler.solve(outlook, np.full(12, 9.0), np.ones(12, dtype=bool))
    assert found.outcome is (Outcome.OPTIMAL if kept else Outcome.RELAXED)
