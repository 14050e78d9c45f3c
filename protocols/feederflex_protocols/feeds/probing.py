"""Tries each feed once, as a service would read it, for `agent --check`."""

import asyncio
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from feederflex_protocols.clock import Clock
from feederflex_protocols.feeds import fetching, follower
from feederflex_protocols.feeds.series import known_until_s
from feederflex_protocols.feeds.settings import Feed
from feederflex_protocols.links.broker import Broker
from feederflex_protocols.service.alarms import Alarms

_LOOK_S = 0.02


async def probe_feeds(
    feeds: Mapping[str, Feed], broker: Broker | None, clock: Clock
) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Each feed's `origin`, `problem`, present `value` and `known_until_s`, and any warnings.

    Only a home that has joined is sent a relayed feed, so that is not tried.
    """
    own, alarms = {name: feed for name, feed in feeds.items() if not feed.relayed}, Alarms()
    following = follower.FeedFollower(own, broker, clock, alarms, lambda *_: None)
    began = time.monotonic()

    def texts() -> dict[str, str]:
        return {each.name: each.text for each in alarms.standing()}

    def problem(name: str) -> str | None:
        feed, standing = own[name], texts()
        if name in following.series:
            return None
        if time.monotonic() - began > follower.GRACE_S + (fetching.TIMEOUT_S if feed.url else 0):
            standing.setdefault(f"feed.{name}.failed", f"{feed.origin}: nothing for these days")
        return standing.get(f"feed.{name}.failed") or (feed.topic and standing.get("feeds.broker"))

    async with asyncio.TaskGroup() as tasks:
        task = tasks.create_task(following.run())
        while not all(name in following.series or problem(name) for name in own):
            await asyncio.sleep(_LOOK_S)
            following.review()
        task.cancel()
    found, now_s = {}, clock.now_s()
    for name, feed in own.items():
        series = following.series.get(name)
        value = float(series.at(np.array([now_s]))[0]) if series else math.nan
        found[name] = {
            "origin": feed.origin,
            "problem": problem(name),
            "value": None if math.isnan(value) else round(value, 5),
            "known_until_s": None if math.isnan(value) else known_until_s(series, now_s),
        }
    doubts = (f"feed.{name}.{kind}" for name in following.series for kind in ("missing", "late"))
    warnings = [f"{each}: {texts()[each]}" for each in doubts if each in alarms]
    return found, warnings + [f"feeds.{n}: relayed, so not tried" for n in feeds if n not in own]
