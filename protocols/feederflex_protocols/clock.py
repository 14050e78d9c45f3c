"""The time of a service: the system's, or one that is set and may run faster."""

import asyncio
import math
import time


class Clock:
    """Until it is set, it shows the system's time. Once set, it never jumps by itself."""

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self._anchor: tuple[float, float] | None = None
        if speed != 1:
            self.set(time.time())

    def set(self, now_s: float, speed: float | None = None) -> None:
        self._anchor, self.speed = (now_s, time.monotonic()), speed or self.speed

    def now_s(self) -> float:
        if self._anchor is None:
            return time.time()
        shown_s, at_s = self._anchor
        return shown_s + (time.monotonic() - at_s) * self.speed

    def step_start_s(self, step_s: float) -> float:
        return math.floor(self.now_s() / step_s) * step_s

    def real_s_until(self, due_s: float) -> float:
        return max(due_s - self.now_s(), 0.0) / self.speed

    async def sleep_until(self, due_s: float) -> None:
        """It does not sleep on if the clock is set back meanwhile, so look at the time after."""
        await asyncio.sleep(self.real_s_until(due_s))
