"""Distributions whose CDF is a chain of straight lines: histograms and sets of quantiles."""

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import LARGEST, Floats, finite_array
from streamuq.distributions.base import Distribution
from streamuq.distributions.step import REACH, frozen
from streamuq.errors import InputError

# Loose enough for half-precision softmax, or probabilities rounded for a message.
_SUM_TOLERANCE = 0.01
_TAIL_HALVINGS = np.arange(1.0, 14.0)


def along(xs: Floats, ys: Floats, x: Floats, side: Literal["left", "right"]) -> Floats:
    """Interpolate a rising chain of lines, taking the limit from `side` where it is vertical."""
    index = xs.searchsorted(x, side)
    before, after = np.maximum(index - 1, 0), np.minimum(index, len(xs) - 1)
    start, end, low, high = xs[before], xs[after], ys[before], ys[after]
    share = (x.clip(start, end) - start) / np.where(end > start, end - start, 1.0)
    return np.where(share == 1, high, np.minimum(low + share * (high - low), high))


class PiecewiseLinear(Distribution, form="piecewise"):
    """A CDF that joins the corners (`points[i]`, `levels[i]`), from level 0 to level 1.

    A repeated point is an atom, and a repeated level is a gap.
    """

    __slots__ = ("levels", "points")

    def __init__(self, points: ArrayLike, levels: ArrayLike) -> None:
        points, levels = finite_array("points", points), finite_array("levels", levels)
        if len(points) < 2 or len(points) != len(levels):
            raise InputError(f"got {len(points)} points and {len(levels)} levels")
        if (np.diff(points) < 0).any():
            raise InputError("points must not fall")
        if (np.diff(levels) < 0).any() or levels[0] != 0 or levels[-1] != 1:
            raise InputError("levels must rise from 0 to 1")
        self.points, self.levels = frozen(points), frozen(levels)

    def _arguments(self) -> list[Any]:
        return [self.points, self.levels]

    @classmethod
    def _restored(cls, *arguments: Any) -> Self:
        self = object.__new__(cls)
        PiecewiseLinear.__init__(self, *arguments)
        return self

    def _cdf(self, z: Floats) -> Floats:
        return along(self.points, self.levels, z, "right")

    def _quantile(self, levels: Floats) -> Floats:
        # A level that rounding has put just above a gap must not cross it.
        corner = self.levels[self.levels.searchsorted(levels * REACH)]
        return along(self.levels, self.points, np.minimum(levels, corner), "left")

    def _crps(self, y: Floats) -> Floats:
        def area(width: Floats, first: Floats, last: Floats) -> Floats:
            return width * (first * first + first * last + last * last) / 3

        points, levels, rest = self.points, self.levels, 1 - self.levels
        widths = np.diff(points)
        below = np.append(0.0, area(widths, levels[:-1], levels[1:]).cumsum())
        above = np.append(area(widths, rest[:-1], rest[1:])[::-1].cumsum()[::-1], 0.0)
        inside = y.clip(points[0], points[-1])
        left = points.searchsorted(inside, "right") - 1
        right = np.minimum(left + 1, len(points) - 1)
        cdf = self._cdf(inside)
        before = below[left] + area(inside - points[left], levels[left], cdf)
        after = above[right] + area(points[right] - inside, 1 - cdf, rest[right])
        return np.asarray(before + after + np.abs(y - inside))

    def _logpdf(self, z: Floats) -> Floats:
        points, widths, masses = self.points, np.diff(self.points), np.diff(self.levels)
        # As under censoring, the density leaves out atoms at the two ends.
        atoms = points[1:][(widths == 0) & (masses > 0)]
        if ((atoms > points[0]) & (atoms < points[-1])).any() or not masses[widths > 0].any():
            return super()._logpdf(z)
        with np.errstate(divide="ignore"):
            pieces = np.log(masses) - np.log(np.where(widths > 0, widths, 1.0))
        return np.concatenate(([-np.inf], pieces, [-np.inf]))[points.searchsorted(z, "right")]

    def _censored(self, low: float, high: float) -> Distribution:
        if low <= self.points[0] and self.points[-1] <= high:
            return self
        ends = self.points[[0, -1]].clip(low, high)
        inside = (self.points > ends[0]) & (self.points < ends[1])
        first = self._cdf(ends[:1])
        last = np.maximum(along(self.points, self.levels, ends[1:], "left"), first)
        return PiecewiseLinear(
            np.concatenate((ends[[0, 0]], self.points[inside], ends[[1, 1]])),
            np.concatenate(([0.0], first, self.levels[inside], last, [1.0])),
        )

    def _table_points(self) -> Floats:
        return np.union1d(self.points, super()._table_points())

    def mean(self) -> float:
        return float((np.diff(self.levels) * (self.points[:-1] + self.points[1:])).sum() / 2)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with {len(self.points)} corners, mean {self.mean():.6g}>"


class Histogram(PiecewiseLinear, form="histogram"):
    """A distribution that spreads each probability evenly between two neighbouring edges.

    >>> Histogram([0, 1, 3], [0.5, 0.5]).quantile(0.75)
    2.0
    """

    __slots__ = ()

    def __init__(self, edges: ArrayLike, probabilities: ArrayLike) -> None:
        edges, masses = finite_array("edges", edges), finite_array("probabilities", probabilities)
        if len(edges) < 2 or (np.diff(edges) <= 0).any():
            raise InputError("edges must be two or more numbers, strictly increasing")
        if len(masses) != len(edges) - 1:
            raise InputError(
                f"{len(edges)} edges need {len(edges) - 1} probabilities, got {len(masses)}"
            )
        if (masses < 0).any():
            raise InputError(f"probabilities must be 0 or more, got {masses.min():g}")
        levels = np.append(0.0, masses.cumsum())
        if abs(levels[-1] - 1) > _SUM_TOLERANCE:
            raise InputError(f"probabilities must sum to 1, got {levels[-1]:g}")
        super().__init__(edges, levels / levels[-1])


def _tail(mass: float, run: float, rise: float) -> tuple[Floats, Floats]:
    """Distances and remaining masses along an exponential tail that keeps the density rise/run."""
    halvings = _TAIL_HALVINGS if mass else _TAIL_HALVINGS[:0]
    masses = mass * 0.5**halvings
    masses[-1:] = 0.0
    return run * (mass / max(rise, 1e-100)) * np.log(2) * halvings, masses


class Quantiles(PiecewiseLinear, form="quantiles"):
    """A distribution whose CDF is linear between the given quantiles.

    Crossing values are sorted; repeated ones are atoms. Beyond the outer levels the density carries
    on and decays exponentially. Levels 0 and 1 set the ends instead.

    >>> Quantiles([0.25, 0.5, 0.75], [1, 2, 4]).cdf(3)
    0.625
    """

    __slots__ = ()

    def __init__(self, levels: ArrayLike, values: ArrayLike) -> None:
        levels = np.sort(finite_array("levels", levels))
        values = np.sort(finite_array("values", values))
        if len(levels) < 2 or levels[0] < 0 or levels[-1] > 1 or not np.diff(levels).all():
            raise InputError("levels must be two or more different fractions from 0 to 1")
        if len(values) != len(levels):
            raise InputError(f"got {len(levels)} levels and {len(values)} values")
        runs, rises = np.diff(values), np.diff(levels)
        down, below = _tail(levels[0], runs[0], rises[0])
        up, above = _tail(1 - levels[-1], runs[-1], rises[-1])
        points = np.concatenate((values[0] - down[::-1], values, values[-1] + up))
        super().__init__(
            points.clip(-LARGEST, LARGEST), np.concatenate((below[::-1], levels, 1 - above))
        )
