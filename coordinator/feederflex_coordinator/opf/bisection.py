"""The edge of a condition that holds on one side of it."""

from collections.abc import Callable


def last_true(holds: Callable[[float], bool], good: float, bad: float, halvings: int) -> float:
    """The value nearest to `bad` that holds, by bisection from `good`, which is taken to."""
    if holds(bad):
        return float(bad)
    for _ in range(halvings):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return float(good)
