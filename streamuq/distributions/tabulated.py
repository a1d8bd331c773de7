"""Inverting a rising function quickly, given a table that brackets each of its jumps."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.distributions import unchecked
from streamuq.distributions.base import Distribution
from streamuq.distributions.censored import Censored
from streamuq.distributions.piecewise import PiecewiseLinear
from streamuq.distributions.step import StepDistribution

# Close together in the middle, and out to 2e-15 in each tail.
LEVELS: Floats = 1 / (1 + np.exp(-34 * np.sinh(np.linspace(-3, 3, 81)) / np.sinh(3)))
# The secant method's next error is far below its last step, here a share of the table's cell.
_LAST_STEP = 1e-5
_MOST_STEPS = 60


def solve(
    function: Callable[[Floats], Floats], xs: Floats, ys: Floats, cells: Ints, targets: Floats
) -> Floats:
    """Where `function` meets each target, between rows `cells - 1` and `cells` of its table."""
    low, high = xs[cells - 1], xs[cells]
    tolerance = _LAST_STEP * (high - low)
    last, last_miss = high, ys[cells] - targets
    x = high - (high - low) * np.maximum(last_miss / (ys[cells] - ys[cells - 1]), 0)
    x = x.clip(low, high)
    settled = (x == low) | (x == high)
    for _ in range(_MOST_STEPS):
        if settled.all():
            break
        miss = function(x) - targets
        low, high = np.where(miss < 0, x, low), np.where(miss < 0, high, x)
        with np.errstate(all="ignore"):
            secant = x - (x - last) * (miss / (miss - last_miss))
        ahead = np.where((secant >= low) & (secant <= high), secant, (low + high) / 2)
        last, last_miss, x = x, miss, np.where(settled | (miss == 0), x, ahead)
        settled = np.abs(x - last) <= tolerance
    return x


class Tabulated(Distribution):
    """A distribution that keeps a table of its CDF, and is smooth between the rows."""

    __slots__ = ()

    @abstractmethod
    def _table(self) -> tuple[Floats, Floats]:
        """Points and levels, both rising."""

    def _knot_points(self) -> Floats:
        return self._table()[0]

    def _knot_levels(self) -> Floats:
        return self._table()[1]


def knot_points(member: Distribution) -> Floats:
    """Points that span a distribution, between which its CDF is smooth."""
    if isinstance(member, StepDistribution | PiecewiseLinear):
        return member.points
    if isinstance(member, Censored):
        return knot_points(member.inner).clip(member.low, member.high)
    if isinstance(member, Tabulated):
        return unchecked.knot_points(member)
    return unchecked.quantile(member, LEVELS)


def knot_levels(member: Distribution) -> Floats:
    """The levels at which a quantile function may jump or bend."""
    if isinstance(member, StepDistribution):
        return member.values
    if isinstance(member, PiecewiseLinear):
        return member.levels
    if isinstance(member, Censored):
        bends = unchecked.cdf(member.inner, np.array([member.low, member.high]))
        return np.append(knot_levels(member.inner), bends)
    return unchecked.knot_levels(member) if isinstance(member, Tabulated) else LEVELS[:0]
