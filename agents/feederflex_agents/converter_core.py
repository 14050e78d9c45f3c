"""The core of an island's agent: a household's, with a voltage reference for its set-point."""

import cmath
import math

from feederflex_agents.core import HouseholdCore
from feederflex_agents.device import Setpoint, Values
from feederflex_agents.household import Household
from feederflex_agents.policies.base import Policy
from feederflex_agents.policies.converter import ConverterOptions
from feederflex_physics.converter import clip
from feederflex_protocols.journal import Journal
from feederflex_protocols.messages import Request

# No sound plan turns a converter this far from the others.
MOST_ANGLE_RAD = math.radians(30)


class Reference(Values, frozen=True):
    """Without a voltage, a converter droops. A load is connected for `load_share` of its demand."""

    voltage_dq_pu: tuple[float, float] | None = None
    pv_limit_kw: float = math.inf
    load_share: float = 1.0


class ConverterCore(HouseholdCore):
    def __init__(
        self, home: Household, policy: Policy, journal: Journal, coordinated: bool
    ) -> None:
        super().__init__(home, policy, journal, coordinated)
        self._options = ConverterOptions.model_validate(home.options)
        self._recovers_below_soc = 0.0  # there is no grid to recover from
        # What the last `act` came to.
        self.reference = Reference()

    def act(self, now_s: float) -> Setpoint:
        setpoint = super().act(now_s)
        request = self._membership.request(now_s) if self._membership else None
        self.reference = self._refer(request, setpoint.pv_limit_kw)
        return setpoint

    def _refer(self, request: Request | None, pv_limit_kw: float) -> Reference:
        """It keeps the voltage within the limits, whatever is asked."""
        if request is None:
            return Reference(pv_limit_kw=pv_limit_kw)
        share = 1.0 if request.load_share is None else request.load_share
        if request.voltage_dq_pu is None:
            return Reference(None, pv_limit_kw, share)
        magnitude_pu, angle_rad = cmath.polar(complex(*request.voltage_dq_pu))
        voltage_pu = cmath.rect(
            clip(magnitude_pu, self._options.voltage_min_pu, self._options.voltage_max_pu),
            clip(angle_rad, -MOST_ANGLE_RAD, MOST_ANGLE_RAD),
        )
        return Reference((voltage_pu.real, voltage_pu.imag), pv_limit_kw, share)
