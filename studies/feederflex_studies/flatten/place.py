"""One battery at one place on a feeder: what the voltage limits let it do, by AC power flow."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feederflex_physics.arrays import Complexes, Floats
from feederflex_physics.network import Network
from feederflex_physics.powerflow import TOLERANCE_PU, port_current, solve_many
from feederflex_studies.flatten.corridor import Response

_HALVINGS = 22
# Closer together near idle, where the battery mostly is.
_SPACING = np.linspace(0, 1, 33) ** 2
_GOLDEN = (5**0.5 - 1) / 2
_GOLDEN_STEPS = 20


class Flow(NamedTuple):
    """`grid_kw` is `(steps,)` and `voltage_pu` `(steps, ports)`: NaN where there is no solution."""

    grid_kw: Floats
    voltage_pu: Floats


@dataclass(frozen=True)
class Place:
    """`load_kva` is `(steps, ports)`, and `battery_ports` the battery's share on each port."""

    network: Network
    load_kva: Complexes
    battery_ports: Floats
    limits_pu: tuple[float, float]
    hours: float

    @cached_property
    def idle(self) -> Flow:
        return self.flow(np.zeros(len(self.load_kva)))

    def flow(self, battery_kw: Floats) -> Flow:
        """The grid power includes the network's losses."""
        power_kva = self.load_kva + battery_kw[:, None] * self.battery_ports
        with np.errstate(all="ignore"):
            voltage_pu = solve_many(self.network, power_kva)
            supply_kva = self.network.supply.power_kva(port_current(power_kva, voltage_pu))
        return Flow(supply_kva.real.sum(axis=1), np.abs(voltage_pu))

    def excess_pu(self, flow: Flow) -> Floats:
        """How far the worst voltage is outside the limits in each step; negative if inside."""
        return _excess_pu(flow.voltage_pu, *self.limits_pu)

    def holding_limits(self, power_kw: float) -> Response | None:
        """Every voltage within the limits. `None` if in some step no power achieves that."""
        safe_kw = np.zeros(len(self.load_kva))
        if (outside := self.excess_pu(self.idle) > 0).any():
            safe_kw = np.where(outside, self._safest_kw(power_kw), 0)
            if self.excess_pu(self.flow(safe_kw)).max() > 0:
                return None
        return self._response(safe_kw, power_kw, *self.limits_pu)

    def doing_no_harm(self, power_kw: float) -> Response:
        """A voltage that is outside the limits without the battery may stay where it is."""
        idle_pu, (low_pu, high_pu) = self.idle.voltage_pu, self.limits_pu
        return self._response(
            np.zeros(len(idle_pu)),
            power_kw,
            np.minimum(low_pu, idle_pu - TOLERANCE_PU),
            np.maximum(high_pu, idle_pu + TOLERANCE_PU),
        )

    def _safest_kw(self, power_kw: float) -> Floats:
        """Golden-section search: the worst excess first falls with the power, and then rises."""
        low_kw, high_kw = np.outer([-power_kw, power_kw], np.ones(len(self.load_kva)))
        for _ in range(_GOLDEN_STEPS):
            span_kw = _GOLDEN * (high_kw - low_kw)
            left_kw, right_kw = high_kw - span_kw, low_kw + span_kw
            left_pu, right_pu = (self.excess_pu(self.flow(kw)) for kw in (left_kw, right_kw))
            # If neither has a solution, the one nearer to idle is the better.
            left = np.where(left_pu == right_pu, abs(left_kw) < abs(right_kw), left_pu < right_pu)
            low_kw, high_kw = np.where(left, low_kw, left_kw), np.where(left, right_kw, high_kw)
        return np.asarray((low_kw + high_kw) / 2)

    def _response(
        self, safe_kw: Floats, power_kw: float, low_pu: Floats | float, high_pu: Floats | float
    ) -> Response:
        def furthest_kw(limit_kw: float) -> Floats:
            good_kw, bad_kw = safe_kw, np.full(len(safe_kw), limit_kw)
            trial_kw = bad_kw
            for _ in range(_HALVINGS):
                inside = _excess_pu(self.flow(trial_kw).voltage_pu, low_pu, high_pu) <= 0
                good_kw = np.where(inside, trial_kw, good_kw)
                bad_kw = np.where(inside, bad_kw, trial_kw)
                trial_kw = (good_kw + bad_kw) / 2
            return good_kw

        lowest_kw, highest_kw = furthest_kw(-power_kw), furthest_kw(power_kw)
        middle_kw = np.clip(0, lowest_kw, highest_kw)
        powers_kw = middle_kw + np.vstack(
            [
                np.outer(_SPACING[:0:-1], lowest_kw - middle_kw),
                np.outer(_SPACING, highest_kw - middle_kw),
            ]
        )
        grid_kw = np.column_stack([self.flow(each).grid_kw for each in powers_kw])
        return Response(self.hours, self.idle.grid_kw, powers_kw.T, grid_kw)


def _excess_pu(voltage_pu: Floats, low_pu: Floats | float, high_pu: Floats | float) -> Floats:
    worst_pu = np.maximum(low_pu - voltage_pu, voltage_pu - high_pu).max(axis=1)
    return np.where(np.isnan(worst_pu), np.inf, worst_pu)
