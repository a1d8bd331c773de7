"""Distributions and bands on the whole numbers, made by rounding."""

import math
from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import kernel, step
from streamuq.distributions import unchecked
from streamuq.distributions.band import Band
from streamuq.distributions.base import Distribution
from streamuq.distributions.flat import FIRST_EDGE, BandSteps, Steps, round_band, round_steps
from streamuq.distributions.step import StepDistribution, steps_of

# The CRPS is summed between the quantiles at these levels. Beyond them its terms are below 1e-10.
FIRST_LEVEL, LAST_LEVEL = 1e-5, 1 - 1e-5
# Over more numbers than this, the sum hardly differs from the integral before rounding.
MOST_SUMMED = 2000
_ENDS = np.array([FIRST_LEVEL, LAST_LEVEL])
_MOST_TABULATED = 200


@kernel
def _round_steps(points: Floats, values: Floats) -> int:
    return round_steps(Steps(points, values, len(points)))


@kernel
def _round_band(points: Floats, lower: Floats, upper: Floats) -> int:
    return round_band(BandSteps(points, lower, upper, len(points), 0.0))


@step
def crps_term(cdf: float, number: float, outcome: float) -> float:
    """The CRPS's integral from a whole number, at which the CDF is given, to the next."""
    passed = min(max(outcome - number, 0.0), 1.0)
    return cdf * cdf * passed + (1 - cdf) * (1 - cdf) * (1 - passed)


@kernel
def _summed_crps(cdf: Floats, first: float, outcome: float) -> float:
    total = 0.0
    for index in range(len(cdf)):
        total += crps_term(cdf[index], first + index, outcome)
    return total


def _rounded(values: Floats) -> Floats:
    return np.where((values > FIRST_EDGE) & (values <= 1), 1.0, np.ceil(values - 0.5) + 0.0)


class Whole(Distribution, form="whole"):
    """The distribution of an outcome that is rounded to a whole number."""

    __slots__ = ("inner",)

    def __init__(self, inner: Distribution) -> None:
        self.inner = inner

    def _arguments(self) -> list[Any]:
        return [self.inner]

    def _cdf(self, z: Floats) -> Floats:
        numbers = np.floor(z)
        return unchecked.cdf(self.inner, np.where(numbers == 0, FIRST_EDGE, numbers + 0.5))

    def _quantile(self, levels: Floats) -> Floats:
        return _rounded(unchecked.quantile(self.inner, levels))

    def _crps(self, y: Floats) -> Floats:
        low, high = self._quantile(_ENDS).tolist()
        return np.array([self._crps_of(outcome, low, high) for outcome in y.tolist()])

    def _crps_of(self, outcome: float, low: float, high: float) -> float:
        first, last = min(low, math.floor(outcome)), max(high, math.floor(outcome))
        if last - first >= MOST_SUMMED:
            return unchecked.crps(self.inner, np.array([outcome])).item()
        numbers = first + np.arange(last - first + 1.0)
        return _summed_crps(self._cdf(numbers), float(first), outcome)

    def _table_points(self) -> Floats:
        points = np.unique(_rounded(unchecked.table_points(self.inner)))
        count = points[-1] - points[0] + 1
        return np.asarray(points[0] + np.arange(count) if count <= _MOST_TABULATED else points)

    def mean(self) -> float:
        low, high = self._quantile(np.array([1e-9, 1 - 1e-9])).tolist()
        if high - low >= 100 * MOST_SUMMED:
            return self.inner.mean()
        return float(low + (1 - self._cdf(low + np.arange(high - low))).sum())

    def __repr__(self) -> str:
        return f"<{self.inner!r}, rounded>"


def whole(distribution: Distribution) -> Distribution:
    """Round a distribution. Steps stay steps."""
    if type(distribution) is not StepDistribution:
        return Whole(distribution)
    points, values = distribution.points.copy(), distribution.values.copy()
    size = _round_steps(points, values)
    return steps_of(points[:size].copy(), values[:size].copy())


def whole_band(band: Band) -> Band:
    """Round a band. Its intervals keep every whole number that they held."""
    points, (lower, upper) = band.points.copy(), map(np.copy, unchecked.bounds(band))
    size = _round_band(points, lower, upper)
    return Band(points[:size].copy(), lower[:size].copy(), upper[:size].copy(), band.upper_below)
