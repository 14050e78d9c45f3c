from types import SimpleNamespace

import pandas as pd

from feederflex_studies.report.episodes import episodes


def test_adjacent_events_join_and_fallbacks_pair_up():
    start, step = pd.Timestamp("2016-06-10", tz="UTC"), pd.Timedelta(minutes=1)
    events = pd.DataFrame(
        [
            (0, "curtail.relaxed", None),
            (1, "curtail.relaxed", None),
            (1, "fallback.start", "a"),
            (2, "reactive.optimal", None),
            (2, "fallback.start", "b"),
            (3, "curtail.relaxed", None),
            (3, "reactive.relaxed", None),
            (4, "fallback.end", "a"),
        ],
        columns=["time", "kind", "household"],
    ).assign(detail="", time=lambda rows: start + rows["time"] * step)
    run = SimpleNamespace(events=events, start=start, step=step, feeder=range(9))
    assert [
        (e.start.minute, e.end.minute, e.kind, e.household, e.events) for e in episodes(run)
    ] == [
        (0, 2, "curtail.relaxed", "", 2),
        (1, 4, "fallback", "a", 1),
        (2, 9, "fallback", "b", 1),
        (3, 4, "curtail.relaxed", "", 1),
    ]
