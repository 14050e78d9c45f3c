"""A coordinator's chores beside control: retention, and alarms about its disk and its homes."""

import asyncio
import time

from feederflex_coordinator.runtime.retention import Retention
from feederflex_coordinator.runtime.service import CoordinatorService
from feederflex_coordinator.runtime.trial_log import TrialLog

_EVERY_S = 0.5
_LEAST_STUCK_S = 60.0  # however fast the clock runs


async def keep_up(
    service: CoordinatorService, log: TrialLog, keep_days: float, speed: float
) -> None:
    retention, alarms, last = Retention(log, keep_days), service.alarms, time.monotonic()
    while True:
        overview, now = service.overview(), time.monotonic()
        retention.advance((now - last) * speed, overview.time_s)
        last = now
        log.review(alarms)
        doubled = ", ".join(service.twins.doubled(now))
        text = f"a second agent is refused for {doubled}; was a home's folder copied?"
        alarms.set("home.duplicate", doubled and text)
        solving_s = overview.solving_for_s
        stuck = solving_s > max(service.feeder.command_lifetime_s / speed, _LEAST_STUCK_S)
        text = f"a solve has run for {solving_s:.0f} s, so the homes are asked for nothing"
        alarms.set("strategy.stuck", text if stuck else None, critical=True)
        await asyncio.sleep(_EVERY_S)
