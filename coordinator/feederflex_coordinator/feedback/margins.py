"""How far inside its limits the network is held.

To the scenario's own margins it adds the estimate's error, an allowance for a slow link, and the
integral of the violations that were measured or estimated. That last acts on a violation whatever
the model expects.
"""

import numpy as np

from feederflex_coordinator.feedback.reach import Shortfall
from feederflex_coordinator.feedback.recent import Worst
from feederflex_coordinator.feedback.support import Stress
from feederflex_coordinator.feeder import Feeder
from feederflex_coordinator.state.estimation import Estimate

# Of the estimate's error. Beyond this much, a margin would push the other ports out instead.
_SIGMAS, _MOST_DOUBT_PU = 1.5, 0.01
# On a slow link, for the appliances that switch before a command arrives. Homes that have no
# guard need more.
_LATE_PU, _UNGUARDED_PU = 0.002, 0.005
# A violation adds this share of itself to the margin, which then fades with this time constant.
_GAIN, _FADING_S = 0.5, 900
# The most of one violation that counts, and the most that all may add. A spike is soon over.
_MOST_STEP_PU, _MOST_PU = 0.005, 0.03
_MOST_STEP_LOADING, _MOST_LOADING = 0.03, 0.2


class Margins:
    def __init__(self, feeder: Feeder, guarded: bool) -> None:
        self._late_pu = _LATE_PU if guarded else _UNGUARDED_PU
        self._feeder, self._observed_s = feeder, -np.inf
        # Above the lower limit, and below the upper.
        self._extra_pu = np.zeros((2, feeder.network.ports))
        self._extra_loading = 0.0

    def observe(self, now_s: float, estimate: Estimate, shortfall: Shortfall | None) -> bool:
        """Returns whether they grew. A limit that is out of reach would only wind them up."""
        feeder, voltage_pu = self._feeder, estimate.voltage_pu
        past_pu = np.array([feeder.voltage_min_pu - voltage_pu, voltage_pu - feeder.voltage_max_pu])
        outside, overloads = (past_pu > 0) & estimate.known, np.abs(estimate.loading) - 1
        if shortfall:
            outside &= np.array([shortfall.under_pu, shortfall.over_pu]) == 0
            overloads *= shortfall.overload == 0
        kept, self._observed_s = np.exp((self._observed_s - now_s) / _FADING_S), now_s
        more_pu = np.minimum(past_pu + feeder.settings.margin_pu, _MOST_STEP_PU) * outside
        self._extra_pu = np.minimum(kept * self._extra_pu + _GAIN * more_pu, _MOST_PU)
        more = 0.0
        if (overload := overloads.max(initial=0)) > 0:
            more = min(overload + feeder.settings.loading_margin, _MOST_STEP_LOADING)
        self._extra_loading = min(kept * self._extra_loading + _GAIN * more, _MOST_LOADING)
        return bool(more or outside.any())

    def stress(self, estimate: Estimate, worst: Worst, late: bool, planned: bool) -> Stress:
        """It follows the highest voltages, so the lower limit rises by the swing beneath them.

        A strategy that has `planned` this very step may have used half of the scenario's margins.
        """
        feeder, share = self._feeder, 0.5 if planned and not late else 1.0
        own_pu = share * feeder.settings.margin_pu
        low_pu, high_pu = feeder.voltage_min_pu + own_pu, feeder.voltage_max_pu - own_pu
        doubt_pu = np.minimum(_SIGMAS * estimate.sigma_pu, _MOST_DOUBT_PU)
        under_pu, over_pu = self._extra_pu + doubt_pu + late * self._late_pu
        band_pu = low_pu + under_pu + worst.high_pu - worst.low_pu, high_pu - over_pu
        doubt = _SIGMAS * estimate.loading_sigma * np.exp(1j * np.angle(worst.loading))
        most_loading = 1 - share * feeder.settings.loading_margin - self._extra_loading
        return Stress(worst.high_pu, band_pu, estimate.known, worst.loading + doubt, most_loading)
