"""A home's answer to its own voltage, which needs no message and so has no delay.

Past a threshold, the home tightens a limit of its own in proportion to the excess. Back inside, it
lets that limit go by degrees. The thresholds come with a command, and end with it.
"""

import math

from feederflex_agents.device import Measurement
from feederflex_physics.converter import clip
from feederflex_physics.installation import Installation

# The excess at which a home would give up all its export. Its neighbours act with it, and together
# they seldom raise the voltage by twice this, which is where they would begin to hunt.
_FULL_CUT_PU = 0.04
# The same for reactive power. All of it at once would push the other phases out instead.
_FULL_KVAR_PU = 0.01
# Of the equipment's rating, in a step in which the voltage is this far inside the threshold.
_RELEASE, _CLEAR_PU = 0.15, 0.004


class VoltageGuard:
    """`export_kw` limits the export on the PV's phases, and `import_kw` the whole home's import.

    `absorbing` is the share of the PV inverter's spare reactive power that is to be used.
    """

    def __init__(self, installation: Installation) -> None:
        self._own = [k for k, share in enumerate(installation.pv_shares) if share]
        self._pv_kva = installation.pv_kva
        self._battery_kw = installation.battery.power_kw if installation.battery else 0.0
        self.band_pu: tuple[float, float] | None = None
        self.export_kw = self.import_kw = math.inf
        self.absorbing = 0.0

    def stand_down(self) -> None:
        if self.band_pu:
            self.band_pu, self.export_kw, self.import_kw = None, math.inf, math.inf
            self.absorbing = 0.0

    def observe(self, measured: Measurement) -> None:
        if self.band_pu is None:
            return
        low_pu, high_pu = self.band_pu
        over_pu = max([measured.voltage_pu[k] for k in self._own]) - high_pu
        if over_pu > 0:
            export_kw = max(-sum([measured.grid_kw[k] for k in self._own]), 0.0)
            self.export_kw = export_kw * max(1 - over_pu / _FULL_CUT_PU, 0.0)
            self.absorbing = min(self.absorbing + over_pu / _FULL_KVAR_PU, 1.0)
        elif self.export_kw < math.inf or self.absorbing:
            self.absorbing = max(self.absorbing - _released_share(-over_pu), 0.0)
            self.export_kw = _released(self.export_kw, -over_pu, self._pv_kva, 0.0)
        if (under_pu := low_pu - min(measured.voltage_pu)) > 0:
            self.import_kw = sum(measured.grid_kw) - self._battery_kw * under_pu / _FULL_CUT_PU
        elif self.import_kw < math.inf:
            self.import_kw = _released(
                self.import_kw, -under_pu, self._battery_kw, measured.load_kw
            )


def _released_share(room_pu: float) -> float:
    return _RELEASE * clip(room_pu / _CLEAR_PU, 0.0, 1.0)


def _released(limit_kw: float, room_pu: float, rating_kw: float, load_kw: float) -> float:
    """A limit that the equipment can no longer reach is dropped."""
    limit_kw += rating_kw * _released_share(room_pu)
    return limit_kw if limit_kw < rating_kw + load_kw else math.inf
