"""What a home's PV could give, judged from what it does give."""

import math

# As shares of the rating: PV this near its limit is held by it, and PV this low may go to sleep.
_AT_LIMIT, _DUSK = 0.01, 0.02


class Sunlight:
    """`limit_kw` is the limit in force. `seen_kw` is the last estimate, if there has been one."""

    def __init__(self, rating_kw: float) -> None:
        self._rating_kw, self.limit_kw = rating_kw, math.inf
        self.seen_kw: float | None = None

    @property
    def may_be_night(self) -> bool:
        return (self.seen_kw or 0.0) <= _DUSK * self._rating_kw

    def available_kw(self, output_kw: float) -> float:
        """An inverter draws a little at night. One held at a limit cannot show what it could give,
        so that is taken to be no less than when it was last seen.
        """
        if math.isnan(output_kw):
            return output_kw
        held = output_kw >= self.limit_kw - _AT_LIMIT * self._rating_kw
        self.seen_kw = max(0.0, output_kw, (self.seen_kw or 0.0) if held else 0.0)
        return self.seen_kw
