"""What stands in for a price that is not known: that of the last like day."""

import numpy as np

from feederflex_physics.arrays import Floats, Integers
from feederflex_physics.profile import Profile
from feederflex_physics.wall_clock import DAY_S, Window, local_seconds

SLOT_S = 300  # the shortest interval of any electricity market
_SLOTS = DAY_S // SLOT_S
_MEMORY_S = 14 * DAY_S
_WEEKEND = Window.parse("00:00-24:00", (5, 6))


class LikeDays:
    """A profile that goes on for ever. NaN in it marks a gap.

    Where it has no value, it takes the latest one for that time on the wall clock: from a working
    day for a working day, and from a weekend for a weekend. Failing that, it takes any day's, and
    then the mean of all.
    """

    def __init__(self, profile: Profile, timezone: str) -> None:
        self._profile, self._timezone = profile, timezone
        middles_s = _middles_s(max(profile.start_s, profile.end_s - _MEMORY_S), profile.end_s)
        values = profile.at(middles_s)
        known = ~np.isnan(values)
        values, (weekend, slot) = values[known], self._places(middles_s[known])
        self._latest = np.full((2, _SLOTS), values.mean() if len(values) else np.nan)
        # Where an index repeats, numpy keeps the last value.
        self._latest[:, slot] = values
        self._latest[weekend, slot] = values

    def means(self, edges_s: Floats) -> Floats:
        """Mean value between each pair of edges."""
        if self._profile.covers(edges_s):
            return self._profile.means(edges_s)
        middles_s = _middles_s(edges_s[0], edges_s[-1])
        values = self._profile.at(middles_s)
        values = np.where(np.isnan(values), self._latest[self._places(middles_s)], values)
        return Profile(middles_s[0] - SLOT_S / 2, SLOT_S, values).means(edges_s)

    def _places(self, times_s: Floats) -> tuple[Integers, Integers]:
        local_s = local_seconds(times_s, self._timezone)
        return _WEEKEND.contains(local_s).astype(int), (local_s % DAY_S // SLOT_S).astype(int)


def _middles_s(from_s: float, to_s: float) -> Floats:
    """Of the slots that this time touches."""
    return np.asarray(SLOT_S * (np.arange(from_s // SLOT_S, np.ceil(to_s / SLOT_S)) + 0.5))
