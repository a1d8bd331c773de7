"""Numerical quantiles, mean and CRPS for distributions that know their CDF."""

from collections.abc import Callable
from functools import cache

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.distributions.base import Distribution

_MAGNITUDE = np.int64(2**63 - 1)
_FARTHEST = np.float64(1e150).view(np.int64)
# Even in log odds, out to 1e-13 in each tail.
_KNOT_LEVELS = 1 / (1 + np.exp(-np.linspace(-30, 30, 61)))
_TOLERANCE = 1e-11
_MOST_HALVINGS = 30
_MOST_PANELS = 4096


def _float_at(rank: Ints) -> Floats:
    """The float so many representable steps away from zero."""
    return np.copysign((np.abs(rank) & _MAGNITUDE).view(np.float64), rank)


def invert_cdf(cdf: Callable[[Floats], Floats], levels: Floats) -> Floats:
    """Lower quantiles, by bisecting the floats themselves: no bracket, any unit, exact at atoms."""
    low, high = np.full(len(levels), -_FARTHEST), np.full(len(levels), _FARTHEST)
    with np.errstate(over="ignore"):
        for _ in range(64):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            reached = cdf(_float_at(middle)) >= levels
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return _float_at(high)


@cache
def gauss_rule(order: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


class Continuous(Distribution):
    """A base for CDFs that are continuous, except perhaps for atoms at their ends.

    A subclass supplies `_cdf`, and overrides whatever else it has a closed form for.
    """

    __slots__ = ("_panels",)
    _panels: tuple[Floats, Floats]
    _gauss_order = 8

    def _quantile(self, levels: Floats) -> Floats:
        return invert_cdf(self._cdf, levels)

    def _integrals(self, starts: Floats, ends: Floats) -> Floats:
        """Rows of the integrals of F^2, (1 - F)^2 and F over each interval."""
        nodes, weights = gauss_rule(self._gauss_order)
        z = starts[:, None] + (ends - starts)[:, None] * nodes
        cdf = self._cdf(z.ravel()).reshape(z.shape)
        return np.asarray(np.stack((cdf**2, (1 - cdf) ** 2, cdf)) @ weights * (ends - starts))

    def _quadrature(self) -> tuple[Floats, Floats]:
        """Knots between which the rule is accurate, and the integrals between them."""
        if hasattr(self, "_panels"):
            return self._panels
        quantiles = self._quantile(_KNOT_LEVELS)
        knots = np.unique(quantiles)
        tolerance = _TOLERANCE * (quantiles[-26] - quantiles[25])
        starts, ends = knots[:-1], knots[1:]
        # Quantiles alone miss the shoulders of a gap between two modes.
        for _ in range(_MOST_HALVINGS):
            middles = (starts + ends) / 2
            halves = self._integrals(starts, middles) + self._integrals(middles, ends)
            error = np.abs(halves - self._integrals(starts, ends)).max(axis=0)
            rough = error > tolerance + 1e-14 * np.maximum(np.abs(starts), np.abs(ends))
            if not rough.any() or len(knots) > _MOST_PANELS:
                break
            knots = np.union1d(knots, middles[rough])
            starts = np.concatenate((starts[rough], middles[rough]))
            ends = np.concatenate((middles[rough], ends[rough]))
        self._panels = knots, self._integrals(knots[:-1], knots[1:])
        return self._panels

    def _crps(self, y: Floats) -> Floats:
        knots, (below, above, _) = self._quadrature()
        inside = y.clip(knots[0], knots[-1])
        left = knots.searchsorted(inside, "right") - 1
        right = np.minimum(left + 1, len(knots) - 1)
        before = np.append(0.0, below.cumsum())[left] + self._integrals(knots[left], inside)[0]
        after = np.append(above[::-1].cumsum()[::-1], 0.0)[right]
        after += self._integrals(inside, knots[right])[1]
        return np.asarray(before + after + np.abs(y - inside))

    def mean(self) -> float:
        knots, integrals = self._quadrature()
        # Outwards from the median, so that long tails cancel nothing.
        centre = int((self._cdf(knots) >= 0.5).argmax())
        upper = (np.diff(knots) - integrals[2])[centre:].sum()
        return float(knots[centre] + upper - integrals[2, :centre].sum())
