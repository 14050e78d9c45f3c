"""Gathers a run's events into episodes: the spells in which something was not as it should be."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from feederflex_coordinator.runtime.events import is_routine
from feederflex_sims.results.reading import Run

# In intervals between events. A service's rounds are not evenly spaced.
_ADJACENT = 1.5


class Episode(NamedTuple):
    """`end` is the end of its last step, and `detail` is that of its first event."""

    start: pd.Timestamp
    end: pd.Timestamp
    kind: str
    household: str
    events: int
    detail: str


def episodes(run: Run) -> list[Episode]:
    """Every fallback, and every event that is not routine. Those of adjacent steps are joined."""
    events = run.events.fillna({"household": ""})
    events = events[~events["kind"].map(is_routine).astype(bool)]
    falls = events["kind"].isin(["fallback.start", "fallback.end"])
    return sorted([*_fallbacks(run, events[falls]), *spells(events[~falls], run.step)])


def _fallbacks(run: Run, events: pd.DataFrame) -> Iterator[Episode]:
    since: dict[str, pd.Timestamp] = {}
    for time, kind, home in zip(events["time"], events["kind"], events["household"], strict=True):
        if kind == "fallback.start":
            since.setdefault(home, time)
        elif home in since:
            yield Episode(since.pop(home), time, "fallback", home, 1, "")
    end = run.start + len(run.feeder) * run.step
    for home, time in since.items():
        yield Episode(time, end, "fallback", home, 1, "until the end of the run")


def spells(events: pd.DataFrame, every: pd.Timedelta) -> Iterator[Episode]:
    """Of events that come `every` so often while their cause lasts. No household may be null."""
    if events.empty:
        return
    events = events.sort_values(["kind", "household", "time"], kind="stable")
    continues = events.groupby(["kind", "household"])["time"].diff() <= _ADJACENT * every
    joined = events.groupby((~continues).cumsum()).agg(
        start=("time", "first"),
        end=("time", "last"),
        kind=("kind", "first"),
        household=("household", "first"),
        events=("time", "size"),
        detail=("detail", "first"),
    )
    joined["end"] += every
    yield from map(Episode._make, joined.itertuples(index=False))
