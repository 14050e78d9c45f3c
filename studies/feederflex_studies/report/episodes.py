"""Gathers a run's events into episodes: the spells in which something was not as it should be."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from feederflex_sims.results.reading import Run


class Episode(NamedTuple):
    """`end` is the end of its last step, and `detail` is that of its first event."""

    start: pd.Timestamp
    end: pd.Timestamp
    kind: str
    household: str
    events: int
    detail: str


def episodes(run: Run) -> list[Episode]:
    """Every fallback, and every event but an optimal solve. Those of adjacent steps are joined."""
    events = run.events.fillna({"household": ""})
    events = events[~events["kind"].str.endswith(".optimal")]
    falls = events["kind"].isin(["fallback.start", "fallback.end"])
    return sorted([*_fallbacks(run, events[falls]), *_spells(run, events[~falls])])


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


def _spells(run: Run, events: pd.DataFrame) -> Iterator[Episode]:
    if events.empty:
        return
    events = events.sort_values(["kind", "household", "time"], kind="stable")
    continues = events.groupby(["kind", "household"])["time"].diff() <= run.step
    spells = events.groupby((~continues).cumsum()).agg(
        start=("time", "first"),
        end=("time", "last"),
        kind=("kind", "first"),
        household=("household", "first"),
        events=("time", "size"),
        detail=("detail", "first"),
    )
    spells["end"] += run.step
    yield from map(Episode._make, spells.itertuples(index=False))
