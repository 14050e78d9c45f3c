"""Capacity fade as a function of power and state of charge, and its convex form for optimisers.

A map is stationary: it knows nothing of a battery's past. Ageing is accounted from the map itself;
the hull is never above it, and serves only to state ageing in a linear programme.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from feederflex_physics.arrays import Floats, Integers
from feederflex_physics.errors import InputError


class BeyondMapWarning(UserWarning):
    """A C-rate lies outside an ageing map, so the fade is extrapolated and may be too low."""


@dataclass(frozen=True, eq=False)
class AgeingMap:
    """The share of its capacity that a battery loses per hour, by calendar and cycling together.

    `c_rates` is AC kW per kWh of capacity, positive when charging, and has both signs. `socs` runs
    from 0 to 1. Both increase. `fades_per_hour` is `(c_rates, socs)`.
    """

    c_rates: Floats
    socs: Floats
    fades_per_hour: Floats

    def __post_init__(self) -> None:
        for name in ("c_rates", "socs", "fades_per_hour"):
            values = np.array(getattr(self, name), dtype=np.float64)
            if not np.isfinite(values).all():
                raise InputError(f"{name} must be finite")
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        for name, axis in (("c_rate", self.c_rates), ("soc", self.socs)):
            if axis.ndim != 1 or axis.size < 2 or (np.diff(axis) <= 0).any():
                raise InputError(f"{name} must take two or more increasing values")
        if not self.c_rates[0] < 0 < self.c_rates[-1]:
            raise InputError("c_rate must cover both discharging (below 0) and charging (above 0)")
        if (self.socs[0], self.socs[-1]) != (0, 1):
            raise InputError(f"soc must run from 0 to 1, not {self.socs[0]:g} to {self.socs[-1]:g}")
        if self.fades_per_hour.shape != (self.c_rates.size, self.socs.size):
            raise InputError("fades_per_hour must have a row per c_rate and a column per soc")
        if (self.fades_per_hour < 0).any():
            raise InputError("fades_per_hour must not be negative")

    @property
    def c_rate_limit(self) -> float:
        """The highest C-rate that the grid covers in both directions."""
        return float(min(-self.c_rates[0], self.c_rates[-1]))

    def fade_per_hour(self, c_rate: ArrayLike, soc: ArrayLike) -> Floats:
        """Bilinear interpolation, for arrays of any shapes that broadcast.

        `soc` is clipped to 0 to 1. Beyond the grid's C-rates the fade goes on rising as it does at
        the edge, and never falls. Real ageing may rise faster, hence a `BeyondMapWarning`.
        """
        rates = np.asarray(c_rate, dtype=np.float64)
        inside = np.clip(rates, self.c_rates[0], self.c_rates[-1])
        i, across = _locate(self.c_rates, inside)
        j, up = _locate(self.socs, np.clip(np.asarray(soc, dtype=np.float64), 0, 1))
        grid = self.fades_per_hour
        below = (1 - across) * grid[i, j] + across * grid[i + 1, j]
        above = (1 - across) * grid[i, j + 1] + across * grid[i + 1, j + 1]

        # A battery rated at exactly the edge may pass it by a rounding error.
        if (np.abs(rates - inside) > 1e-9).any():
            warnings.warn(
                f"the ageing map covers C-rates from {self.c_rates[0]:g} to {self.c_rates[-1]:g}; "
                "beyond them ageing is extrapolated, and may be too low",
                BeyondMapWarning,
                stacklevel=2,
            )
            beyond = (rates - inside) / (self.c_rates[i + 1] - self.c_rates[i])
            below = below + np.maximum(0, beyond * (grid[i + 1, j] - grid[i, j]))
            above = above + np.maximum(0, beyond * (grid[i + 1, j + 1] - grid[i, j + 1]))
        return np.asarray((1 - up) * below + up * above)

    def hull_planes(self, max_planes: int | None = None, c_rate_max: float | None = None) -> Floats:
        """The lower convex hull, as rows `(a, b, c)` of shape `(planes, 3)`.

        `max(a·c_rate + b·soc + c)` is nowhere above the map for `|c_rate| <= c_rate_max`, or on the
        whole grid by default. With `max_planes`, only the planes that matter most are kept, in that
        order. A few planes can dip below zero in places.
        """
        if max_planes is not None and max_planes < 1:
            raise InputError(f"max_planes must be 1 or more, not {max_planes}")
        c_rates = self.c_rates
        if c_rate_max is not None:
            if not 0 < c_rate_max < math.inf:
                raise InputError(f"c_rate_max must be a finite number above 0, not {c_rate_max}")
            c_rates = np.r_[-c_rate_max, c_rates[np.abs(c_rates) < c_rate_max], c_rate_max]

        # Inside a cell the map is a weighted mean of its corners, so the corners decide the hull.
        points = _grid_points(c_rates, self.socs)
        fades = self.fade_per_hour(points[:, 0], points[:, 1])
        planes = _lower_hull(points, fades)
        if max_planes is not None:
            planes = _most_useful(planes, max_planes, c_rates[0], c_rates[-1])
        # Rounding in the hull must not lift a plane above the map.
        planes[:, 2] -= [max(0.0, (points @ plane - fades).max()) for plane in planes]
        return planes


def _locate(axis: Floats, values: Floats) -> tuple[Integers, Floats]:
    """The interval that holds each value, and how far along it the value lies."""
    index = np.clip(np.searchsorted(axis, values, side="right") - 1, 0, axis.size - 2)
    return index, (values - axis[index]) / (axis[index + 1] - axis[index])


def _grid_points(c_rates: Floats, socs: Floats) -> Floats:
    """Rows `(c_rate, soc, 1)`, whose product with a plane is the plane's height."""
    return np.array([(c_rate, soc, 1.0) for c_rate in c_rates for soc in socs])


def _lower_hull(points: Floats, fades: Floats) -> Floats:
    from scipy.spatial import ConvexHull  # slow to import, and only optimisers need it

    # Fades are millionths; Qhull's tolerances suit a body of about unit size.
    width, height = np.ptp(points[:, 0]), fades.max() or 1.0
    cloud = np.column_stack([points[:, 0] / width, points[:, 1], fades / height])
    # A point high above the middle gives even a flat map a volume, and is on no lower face.
    apex = [*cloud[:, :2].mean(axis=0), 2.0]
    faces = ConvexHull(np.vstack([cloud, apex])).equations
    lower = faces[faces[:, 2] < -1e-9]
    planes = -lower[:, [0, 1, 3]] / lower[:, [2]]
    # Qhull cuts every face into triangles, which repeat its plane.
    _, distinct = np.unique(planes.round(10), axis=0, return_index=True)
    return np.asarray(planes[distinct] * height / [width, 1, 1])


def _most_useful(planes: Floats, count: int, lowest_c: float, highest_c: float) -> Floats:
    """Add, one by one, the plane that raises the mean of the envelope most.

    Half of the weight is on rest, where a home battery spends much of its time. An even weight
    would spend the planes on high power, where the fade is largest.
    """
    socs = np.linspace(0, 1, 21)
    points = _grid_points(np.r_[0.0, np.linspace(lowest_c, highest_c, 24)], socs)
    weights = np.where(np.arange(len(points)) < socs.size, 24.0, 1.0)
    heights = planes @ points.T
    chosen = [int(np.argmax(heights @ weights))]
    envelope = heights[chosen[0]]
    while len(chosen) < count:
        gains = np.maximum(heights - envelope, 0) @ weights
        if gains.max() == 0:
            break
        chosen.append(int(np.argmax(gains)))
        envelope = np.maximum(envelope, heights[chosen[-1]])
    return planes[chosen]
