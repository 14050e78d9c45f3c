"""Times contenders in turns, so that a busy machine slows them all alike."""

import statistics
import time
from collections.abc import Callable, Mapping


def race(
    contenders: Mapping[str, Callable[[], object]],
    items: int,
    rounds: int = 5,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, float]:
    """Median seconds per item, after one round to warm up. Each call works through all items."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, work in contenders.items():
            began = clock()
            work()
            times[name].append((clock() - began) / items)
    return {name: statistics.median(each[1:]) for name, each in times.items()}


def show(title: str, seconds: Mapping[str, float], note: str = "") -> None:
    """The first entry is ours, and the others are shown as multiples of it."""
    (name, ours), *others = seconds.items()
    ratios = "".join(f"; {other} {_time(s)} ({s / ours:.3g}x)" for other, s in others)
    print(f"  {title}: {name} {_time(ours)}{ratios}{f'; {note}' if note else ''}", flush=True)


def _time(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
