"""The linear pool of members that share no closed form."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq.distributions import unchecked
from streamuq.distributions.base import Distribution
from streamuq.distributions.continuous import Continuous, invert_cdf
from streamuq.distributions.step import REACH
from streamuq.distributions.tabulated import Tabulated, knot_points, solve


def pooled(cdfs: Sequence[Floats], weights: Floats) -> Floats:
    """A weighted mean, summed in one order above and below so that CDFs of 1 give exactly 1."""
    total, mass = np.zeros(len(cdfs[0])), 0.0
    for cdf, weight in zip(cdfs, weights.tolist(), strict=True):
        total += weight * cdf
        mass += weight
    return total / mass


class Mixture(Continuous, Tabulated, form="mixture"):
    """A weighted mean of CDFs, which may have atoms anywhere. `linear_pool` builds it."""

    __slots__ = ("_rows", "members", "weights")
    _rows: tuple[Floats, Floats]
    # The members' knots make many short panels.
    _gauss_order = 3

    def __init__(self, members: Sequence[Distribution], weights: Floats) -> None:
        self.members, self.weights = tuple(members), weights

    def _arguments(self) -> list[Any]:
        return [list(self.members), self.weights]

    def _cdf(self, z: Floats) -> Floats:
        return pooled([unchecked.cdf(member, z) for member in self.members], self.weights)

    def _table(self) -> tuple[Floats, Floats]:
        if not hasattr(self, "_rows"):
            knots = np.concatenate([knot_points(member) for member in self.members])
            points = np.union1d(knots, np.nextafter(knots, -np.inf))
            self._rows = points, np.maximum.accumulate(self._cdf(points))
        return self._rows

    def _quantile(self, levels: Floats) -> Floats:
        points, cdf = self._table()
        cells = cdf.searchsorted(levels * REACH)
        inside = (cells > 0) & (cells < len(cdf))
        quantiles = np.empty(len(levels))
        quantiles[inside] = solve(self._cdf, points, cdf, cells[inside], levels[inside])
        if not inside.all():
            quantiles[~inside] = invert_cdf(self._cdf, levels[~inside])
        # A cell one float wide holds an atom, which sits at its upper end.
        ends = points[np.minimum(cells, len(cdf) - 1)]
        return np.where(np.nextafter(quantiles, np.inf) == ends, ends, quantiles)

    def _quadrature(self) -> tuple[Floats, Floats]:
        if not hasattr(self, "_panels"):
            points = self._table()[0]
            knots = points[np.append(np.nextafter(points[:-1], np.inf) < points[1:], True)]
            self._panels = knots, self._integrals(knots[:-1], knots[1:])
        return self._panels

    def _logpdf(self, z: Floats) -> Floats:
        densities = np.array([unchecked.logpdf(member, z) for member in self.members])
        return np.asarray(np.logaddexp.reduce(densities + np.log(self.weights)[:, None]))

    def _censored(self, low: float, high: float) -> Distribution:
        return Mixture(
            [unchecked.censored(member, low, high) for member in self.members], self.weights
        )

    def mean(self) -> float:
        return float((self.weights * [member.mean() for member in self.members]).sum())

    def __repr__(self) -> str:
        return f"<Mixture of {len(self.members)} members>"
