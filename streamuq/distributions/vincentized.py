"""Distributions that are known by their quantile function, and averages of such functions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamuq._checks import LARGEST, Floats
from streamuq.distributions import unchecked
from streamuq.distributions.base import Distribution
from streamuq.distributions.continuous import gauss_rule
from streamuq.distributions.tabulated import LEVELS, Tabulated, knot_levels, solve

# Rows this far to each side of a level bracket a jump there, however it was rounded.
_BESIDE = np.array([[1 - 1e-12], [1 + 1e-12]])


def averaged(rows: Sequence[Floats], intercept: float = 0.0, weight: float = 1.0) -> Floats:
    """`intercept + weight * mean`, where the mean of equal values is exact so that atoms stay."""
    table = np.array(rows)
    mean = (table.sum(axis=0) / len(rows)).clip(table.min(axis=0), table.max(axis=0))
    return np.asarray((intercept + weight * mean).clip(-LARGEST, LARGEST))


class QuantileFunction(Tabulated):
    """A base that derives the CDF and the CRPS from `_quantile` and `_table`."""

    __slots__ = ()

    def _cdf(self, z: Floats) -> Floats:
        points, levels = self._table()
        cells = points.searchsorted(z, "right")
        inside = (cells > 0) & (cells < len(points))
        cdf = (cells > 0).astype(np.float64)
        cdf[inside] = levels[cells[inside] - 1]
        # A cell that only brackets a jump leaves nothing to solve for.
        inside[inside] = levels[cells[inside]] > cdf[inside] * (1 + 1e-11)
        cdf[inside] = solve(self._quantile, levels, points, cells[inside], z[inside])
        return cdf

    def _integrals(self, starts: Floats, ends: Floats, centre: float) -> tuple[Floats, Floats]:
        """The integrals of Q(p) - centre, and of p times that, over each range of levels."""
        nodes, weights = gauss_rule(3)
        levels = starts + (ends - starts) * nodes[:, None]
        quantiles = self._quantile(levels.ravel()).reshape(levels.shape)
        terms = (quantiles - centre) * weights[:, None] * (ends - starts)
        return terms.sum(axis=0), (terms * levels).sum(axis=0)

    def _crps(self, y: Floats) -> Floats:
        # Twice the integral of (1{p > F(y)} - p) (Q(p) - y), about the median for accuracy.
        points, levels = self._table()
        centre = points[levels.searchsorted(0.5)]
        cut = self._cdf(y).clip(levels[0], levels[-1])
        right, whole = levels.searchsorted(cut), len(levels) - 1
        plain, tilted = self._integrals(
            np.append(levels[:-1], cut), np.append(levels[1:], levels[right]), centre
        )
        above = np.append(plain[:whole][::-1].cumsum()[::-1], 0.0)[right] + plain[whole:]
        return np.asarray(2 * (above - tilted[:whole].sum()) + (y - centre) * (2 * cut - 1))

    def _censored(self, low: float, high: float) -> Distribution:
        points = self._table()[0]
        inside = low <= points[0] and points[-1] <= high
        return self if inside else Vincentized([self], 0.0, 1.0, low, high)


class Vincentized(QuantileFunction, form="vincentized"):
    """The mean quantile function of members that share no closed form. `vincentize` builds it.

    It is shifted, scaled, and then censored to `low` and `high`.
    """

    __slots__ = ("_free", "_rows", "high", "intercept", "low", "members", "weight")
    _free: "Vincentized"
    _rows: tuple[Floats, Floats]

    def __init__(
        self,
        members: Sequence[Distribution],
        intercept: float,
        weight: float,
        low: float = -math.inf,
        high: float = math.inf,
    ) -> None:
        self.members, self.intercept, self.weight = tuple(members), intercept, weight
        self.low, self.high = low, high

    def _arguments(self) -> list[Any]:
        return [list(self.members), self.intercept, self.weight, self.low, self.high]

    @property
    def _bounded(self) -> bool:
        return self.low > -math.inf or self.high < math.inf

    def _quantile(self, levels: Floats) -> Floats:
        rows = [unchecked.quantile(member, levels) for member in self.members]
        return averaged(rows, self.intercept, self.weight).clip(self.low, self.high)

    def _knot_levels(self) -> Floats:
        knots = [knot_levels(member) for member in self.members]
        if self._bounded:
            bends = unchecked.cdf(self._uncensored(), np.array([self.low, self.high]))
            # These levels are solved for, so they need wider brackets than rounding does.
            knots += [bends * (1 + slack) for slack in (-1e-6, -1e-9, 1e-9, 1e-6)]
        return np.concatenate(knots)

    def _uncensored(self) -> "Vincentized":
        if not hasattr(self, "_free"):
            self._free = Vincentized(self.members, self.intercept, self.weight)
        return self._free

    def _cdf(self, z: Floats) -> Floats:
        if not self._bounded:
            return super()._cdf(z)
        return np.where(
            z < self.low, 0.0, np.where(z >= self.high, 1.0, unchecked.cdf(self._uncensored(), z))
        )

    def _table(self) -> tuple[Floats, Floats]:
        if not hasattr(self, "_rows"):
            beside = (self._knot_levels() * _BESIDE).clip(LEVELS[0], LEVELS[-1])
            levels = np.union1d(LEVELS, beside)
            self._rows = np.maximum.accumulate(self._quantile(levels)), levels
        return self._rows

    def _logpdf(self, z: Floats) -> Floats:
        # The slope of a quantile function is one over the density, and slopes average.
        points = self._table()[0]
        levels = self._cdf(z).clip(LEVELS[0], LEVELS[-1])
        slopes = [
            -unchecked.logpdf(member, unchecked.quantile(member, levels)) for member in self.members
        ]
        slope = np.logaddexp.reduce(slopes) + math.log(self.weight) - math.log(len(slopes))
        return np.where((z < points[0]) | (z > points[-1]), -np.inf, -slope)

    def _censored(self, low: float, high: float) -> Distribution:
        low, high = np.clip([self.low, self.high], low, high).tolist()
        return Vincentized(self.members, self.intercept, self.weight, low, high)

    def mean(self) -> float:
        if not self._bounded:
            means = [member.mean() for member in self.members]
            return self.intercept + self.weight * sum(means) / len(means)
        points, levels = self._table()
        centre = points[levels.searchsorted(0.5)]
        return float(centre + self._integrals(levels[:-1], levels[1:], centre)[0].sum())

    def __repr__(self) -> str:
        return f"<Vincentized from {len(self.members)} members>"
