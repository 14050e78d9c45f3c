"""The peak import that makes a plan cheapest, by branch and bound on that one number."""

import math
from collections.abc import Callable
from itertools import pairwise

# Tolerances are the charge for this much peak.
_EXACT_KW, _PROVEN_KW = 1e-6, 1e-3


def search_peaks(
    cost_at: Callable[[float], float], span_kw: tuple[float, float], price: float, budget: int
) -> None:
    """Tries peaks, until it has tried the least of a cost that rises by no more than `price` a kW.

    Chords find the least of a convex cost. For any other, up to `budget` further trials look for
    a lower valley, wherever the bound on the slope leaves room for one.
    """
    costs = {kw: cost_at(kw) for kw in span_kw}

    def refine(convex: bool, tolerance_kw: float, trials: int) -> None:
        for _ in range(trials):
            bound, peak_kw = _most_promising(sorted(costs.items()), price, convex)
            if bound >= min(costs.values()) - price * tolerance_kw or peak_kw in costs:
                return
            costs[peak_kw] = cost_at(peak_kw)

    refine(False, _PROVEN_KW, budget)
    refine(True, _EXACT_KW, 60)


def _most_promising(
    points: list[tuple[float, float]], price: float, convex: bool
) -> tuple[float, float]:
    """The lowest bound between two neighbouring points, and where to try it."""
    slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(points)]
    best = (math.inf, 0.0)
    for k, slope in enumerate(slopes):
        (left_kw, left), (right_kw, right) = points[k : k + 2]
        width_kw = right_kw - left_kw
        rise = slopes[k + 1] if convex and k + 1 < len(slopes) else price
        found = (right - rise * width_kw, left_kw + width_kw / 2)
        if convex and k and (fall := slopes[k - 1]) < rise:
            into_kw = width_kw * min(max((rise - slope) / (rise - fall), 0), 1)
            found = (
                left + fall * into_kw,
                left_kw + min(max(into_kw, width_kw / 50), width_kw * 0.98),
            )
        if width_kw > _EXACT_KW:
            best = min(best, found)
    return best
