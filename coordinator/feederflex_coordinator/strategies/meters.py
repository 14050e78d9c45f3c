"""The meter scheme: meters at the critical nodes ask all PV inverters for a lower power factor.

The network model only says where to put the meters. The control law sees nothing but their
voltages, and every inverter gets the same request.
"""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.state.critical_nodes import critical_ports
from feederflex_coordinator.state.members import Member
from feederflex_coordinator.strategies.base import Strategy
from feederflex_physics.sensitivity import VoltageSensitivity
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Request

MEAN_S = 600  # EN 50160 judges voltage on 10-minute means


class MeterScheme(Strategy):
    """One step down after each sustained over-voltage; one step up while the mean is safe."""

    def __init__(self, feeder: Feeder, journal: Journal) -> None:
        super().__init__(feeder, journal)
        self._meters = _critical_homes(feeder)
        self._highest_pu: deque[float] = deque(maxlen=math.ceil(MEAN_S / feeder.step_s))
        self._steps_down = 0
        self._over_s = self._safe_s = 0.0

    def watches(self, household: str) -> bool:
        return household in self._meters

    def decide(self, now_s: float, members: Mapping[str, Member]) -> Mapping[str, Request]:
        reports = [members[name].report for name in self._meters if name in members]
        if readings_pu := [
            max(report.voltage_pu) for report in reports if report and not report.bridged
        ]:
            self._adjust(max(readings_pu))
        if not self._steps_down:
            return {}
        request = Request(pv_power_factor=self._power_factor)
        return {
            name: request
            for name, member in members.items()
            if member.hello.pv_phases and "pv-kvar" not in (member.hello.lacks or ())
        }

    @property
    def _power_factor(self) -> float:
        meters = self.feeder.settings.meters
        return max(
            round(1 - self._steps_down * meters.power_factor_step, 9), meters.power_factor_min
        )

    def _adjust(self, highest_pu: float) -> None:
        feeder, meters = self.feeder, self.feeder.settings.meters
        self._highest_pu.append(highest_pu)
        mean_pu = sum(self._highest_pu) / len(self._highest_pu)
        over = highest_pu > feeder.voltage_max_pu
        safe = not over and mean_pu < feeder.voltage_max_pu - meters.release_margin_pu
        self._over_s = self._over_s + feeder.step_s if over else 0.0
        self._safe_s = self._safe_s + feeder.step_s if safe else 0.0
        if over and self._over_s >= meters.sustained_s:
            self._steps_down += self._power_factor > meters.power_factor_min
            self._over_s = 0.0
        elif safe and self._safe_s >= meters.sustained_s:
            self._steps_down = max(self._steps_down - 1, 0)
            self._safe_s = 0.0


def _critical_homes(feeder: Feeder) -> list[str]:
    """Among the participants, or all of those where there is no model to choose by."""
    network, register = feeder.network, feeder.register
    takes_part = [name not in register or register[name].participant for name in network.households]
    ports = np.flatnonzero(np.array(takes_part)[network.port_household])
    if feeder.has_model and ports.size:
        per_kw = VoltageSensitivity(network).per_kw[np.ix_(ports, ports)]
        tolerance = feeder.settings.critical_tolerance_pu_per_kw
        ports = ports[critical_ports(per_kw, network.port_phase[ports], tolerance)]
    return sorted({network.households[k] for k in network.port_household[ports]})
