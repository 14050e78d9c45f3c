"""Continuous piecewise-linear functions on an interval, and their min-plus convolution.

The planner's value functions have this form exactly, so it needs no grid of states. They have few
breakpoints, which makes plain lists faster than arrays.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

X_TOLERANCE = 1e-9
Y_TOLERANCE = 1e-9
# A breakpoint this close to the line through its neighbours is dropped. It bounds the growth of
# non-convex functions, at an error far below the smallest coin.
_KINK_TOLERANCE = 1e-7


class Piecewise(NamedTuple):
    """`xs` rise strictly. A single point is a valid function."""

    xs: list[float]
    ys: list[float]

    def at(self, x: float) -> float:
        """The value at `x`, or at the nearer end if `x` is outside."""
        xs, ys = self
        k = bisect_right(xs, x)
        if k == 0:
            return ys[0]
        if k == len(xs):
            return ys[-1]
        return ys[k - 1] + (ys[k] - ys[k - 1]) * (x - xs[k - 1]) / (xs[k] - xs[k - 1])

    def within(self, low: float, high: float) -> "Piecewise":
        xs, ys = self
        low, high = max(low, xs[0]), min(high, xs[-1])
        if high - low < X_TOLERANCE:
            return Piecewise([low], [self.at(low)])
        inner = slice(bisect_right(xs, low + X_TOLERANCE), bisect_left(xs, high - X_TOLERANCE))
        return Piecewise([low, *xs[inner], high], [self.at(low), *ys[inner], self.at(high)])


class _Convex(NamedTuple):
    """A convex function: its left end, and its segments as `(slope, width)` in rising slope."""

    x: float
    y: float
    segments: list[tuple[float, float]]


def convolve(first: Piecewise, second: Piecewise) -> Piecewise:
    """`h(x) = min over u of first(u) + second(x - u)`.

    For convex functions that is their segments in order of slope. Any other function is the least
    of its convex parts, so the result is the least over all pairs of parts.
    """
    second_parts = _convex_parts(second)
    pairs = [_merge(one, other) for one in _convex_parts(first) for other in second_parts]
    return pairs[0] if len(pairs) == 1 else _lower_envelope(pairs)


def _convex_parts(function: Piecewise) -> list[_Convex]:
    xs, ys = function
    parts = [_Convex(xs[0], ys[0], [])]
    last_slope = -np.inf
    for k in range(len(xs) - 1):
        width = xs[k + 1] - xs[k]
        slope = (ys[k + 1] - ys[k]) / width
        if slope < last_slope - Y_TOLERANCE:
            parts.append(_Convex(xs[k], ys[k], []))
        parts[-1].segments.append((slope, width))
        last_slope = slope
    return parts


def _merge(one: _Convex, other: _Convex) -> Piecewise:
    x, y = one.x + other.x, one.y + other.y
    xs, ys = [x], [y]
    last_slope = -np.inf
    for slope, width in sorted(one.segments + other.segments):
        x += width
        y += slope * width
        if slope - last_slope < Y_TOLERANCE:
            xs[-1], ys[-1] = x, y
        else:
            xs.append(x)
            ys.append(y)
            last_slope = slope
    return Piecewise(xs, ys)


def _lower_envelope(functions: Sequence[Piecewise]) -> Piecewise:
    """The least of functions whose domains together form one interval.

    Between breakpoints all are straight. Where the lowest at the left end is not the lowest at the
    right, their crossing becomes a breakpoint, until no such interval is left.
    """
    xs = np.concatenate([function.xs for function in functions])
    while True:
        xs = np.sort(xs)
        xs = xs[np.diff(xs, prepend=-np.inf) > X_TOLERANCE]
        values = np.full((len(functions), len(xs)), np.inf)
        for row, (own_xs, own_ys) in zip(values, functions, strict=True):
            first, last = xs.searchsorted((own_xs[0] - X_TOLERANCE, own_xs[-1] + X_TOLERANCE))
            row[first:last] = np.interp(xs[first:last], own_xs, own_ys)
        spans = np.isfinite(values[:, :-1] + values[:, 1:])
        covered = np.flatnonzero(spans.any(axis=0))
        left = np.where(spans, values[:, :-1], np.inf).argmin(axis=0)[covered]
        right = np.where(spans, values[:, 1:], np.inf).argmin(axis=0)[covered]
        lead = values[right, covered] - values[left, covered]
        lag = values[left, covered + 1] - values[right, covered + 1]
        crossed = (lead > Y_TOLERANCE) & (lag > Y_TOLERANCE)
        lead, lag, start = lead[crossed], lag[crossed], covered[crossed]
        width = xs[start + 1] - xs[start]
        offset = width * lead / (lead + lag)
        new = np.minimum(offset, width - offset) > 2 * X_TOLERANCE
        if not new.any():
            return _without_straight_points(xs.tolist(), values.min(axis=0).tolist())
        xs = np.concatenate([xs, (xs[start] + offset)[new]])


def _without_straight_points(xs: list[float], ys: list[float]) -> Piecewise:
    kept = [0]
    for k in range(1, len(xs) - 1):
        last = kept[-1]
        on_line = ys[last] + (ys[k + 1] - ys[last]) * (xs[k] - xs[last]) / (xs[k + 1] - xs[last])
        if abs(ys[k] - on_line) > _KINK_TOLERANCE:
            kept.append(k)
    if len(xs) > 1:
        kept.append(len(xs) - 1)
    return Piecewise([xs[k] for k in kept], [ys[k] for k in kept])
