"""Judges a control by what the inverter then does, where its registers do not show the value.

Some devices read a control back as 0, or as "not implemented", whatever was written.
"""

import math

# A reading may come before the inverter has ramped, so one miss proves nothing.
_MISSES = 2
# A control that has no effect is left off for this many readings, and then tried again.
_REST_READINGS = 10
# As shares of the rating, and of the output that a limit should have left.
_TOLERANCE, _COLLAPSED = 0.05, 0.1


class Effect:
    """Values are in kW or kvar, positive when drawn. A limit bounds them from below."""

    def __init__(self, is_limit: bool, rating_kw: float) -> None:
        self._is_limit, self._tolerance = is_limit, _TOLERANCE * rating_kw
        self._asked: float | None = None
        self._last = self._before = math.nan
        self._misses = self._resting = 0
        self._fault = ""

    @property
    def fault(self) -> str:
        """Why the control must stay off for now, if it must."""
        return self._fault if self._resting else ""

    def expect(self, asked: float | None) -> None:
        """`None` if the control is off, or if its registers have confirmed the value."""
        if asked is None:
            self._misses = 0
        elif self._asked is None:
            self._before = self._last
        self._asked = asked

    def see(self, shown: float) -> None:
        self._resting, self._last = max(self._resting - 1, 0), shown
        if self._asked is None or math.isnan(shown):
            return
        self._misses = 0 if self._agrees(self._asked, shown) else self._misses + 1
        if self._misses >= _MISSES:
            self._fault = f"it was asked for {abs(self._asked):.2f}, and gives {abs(shown):.2f}"
            self._resting = _REST_READINGS
            self.expect(None)

    def _agrees(self, asked: float, shown: float) -> bool:
        if not self._is_limit:
            return abs(shown - asked) <= self._tolerance
        # A device that really does hold a limit of 0 gives nothing from the first write on.
        left = max(self._before, asked)
        if left < -self._tolerance and shown > _COLLAPSED * left:
            return False
        self._before = math.nan
        return shown >= asked - self._tolerance
