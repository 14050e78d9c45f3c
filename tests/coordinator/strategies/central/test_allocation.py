import numpy as np
import pytest

from feederflex_coordinator.state.battery_watch import BatteryWatch
from feederflex_coordinator.strategies.central.allocation import ScheduledHour
from feederflex_physics.battery import Battery
from feederflex_protocols.messages import State


@pytest.mark.parametrize(
    ("planned_kw", "grid_kw", "net_load_kw", "target_kw"),
    [
        (2, -1, -4, 3),  # more sun: the export is held
        (2, -1, -2.5, 2),  # less sun: the export gives way, and not the charge
        (2, -1, -0.8, 0.8),
        (0, -3, -0.8, 0),  # the room is kept for later
        (2, -1, 0.5, -0.5),  # a cloud: nothing was to be bought
        (0, 1, 2, 0),  # it was to buy, so the energy is kept for a dearer hour
    ],
)
def test_under_bills_an_hour_follows_the_home(planned_kw, grid_kw, net_load_kw, target_kw):
    watch = BatteryWatch(Battery(10, 5, 1.0))
    watch.observe(0.0, State(0.0, 0.0, 0.5, 0.0))
    hour = ScheduledHour(*np.array([[5.0], [5.0 + planned_kw], [planned_kw], [grid_kw]]), True)
    allocation = hour.allocate([watch], np.array([net_load_kw]), 1 / 60, each_home=True)
    assert allocation.target_kw == pytest.approx([target_kw])
    assert allocation.low_kw <= allocation.target_kw <= allocation.high_kw
