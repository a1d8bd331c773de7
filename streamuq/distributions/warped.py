"""A distribution whose CDF has been passed through a rising map of [0, 1] onto itself."""

from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq.distributions import unchecked
from streamuq.distributions.base import Distribution
from streamuq.distributions.step import StepDistribution, steps_of

# A map is given by its log odds at these log odds. It is linear between them, with slope 1 beyond.
KNOTS = np.linspace(-14, 14, 281)
_SPAN = 1000.0
_ALL_KNOTS = np.concatenate(([KNOTS[0] - _SPAN], KNOTS, [KNOTS[-1] + _SPAN]))
# Mean and CRPS are sums over levels that are even in log odds, so that the tails count too.
_ODDS = np.linspace(-16, 16, 1281)
_LEVELS = 1 / (1 + np.exp(-_ODDS))
_WEIGHTS = _LEVELS * (1 - _LEVELS) / (_LEVELS * (1 - _LEVELS)).sum()


def log_odds(levels: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(levels) - np.log1p(-levels))


def _levels(odds: Floats) -> Floats:
    return np.asarray(np.exp(-np.logaddexp(0, -odds)))


def _extended(odds: Floats) -> Floats:
    return np.concatenate(([odds[0] - _SPAN], odds, [odds[-1] + _SPAN]))


def mapped(odds: Floats, levels: Floats) -> Floats:
    return _levels(np.interp(log_odds(levels), _ALL_KNOTS, _extended(odds)))


def warp(distribution: Distribution, odds: Floats) -> Distribution:
    """The distribution with its CDF passed through the map `odds`. Steps stay steps."""
    if isinstance(distribution, StepDistribution):
        values = np.maximum.accumulate(mapped(odds, distribution.values))
        return steps_of(distribution.points, values)
    return Warped(distribution, odds)


class Warped(Distribution, form="warped"):
    """A distribution whose CDF is that of `inner`, passed through a rising map of the levels."""

    __slots__ = ("_odds", "inner")

    def __init__(self, inner: Distribution, odds: Floats) -> None:
        self.inner, self._odds = inner, odds.reshape(len(KNOTS))

    def _arguments(self) -> list[Any]:
        return [self.inner, self._odds]

    def _cdf(self, z: Floats) -> Floats:
        return mapped(self._odds, unchecked.cdf(self.inner, z))

    def _quantile(self, levels: Floats) -> Floats:
        inner = _levels(np.interp(log_odds(levels), _extended(self._odds), _ALL_KNOTS))
        return unchecked.quantile(self.inner, inner.clip(1e-300, 1 - 2**-53))

    def _logpdf(self, z: Floats) -> Floats:
        before = log_odds(unchecked.cdf(self.inner, z)).clip(-700, 700)
        odds = _extended(self._odds)
        after = np.interp(before, _ALL_KNOTS, odds)
        slopes = (np.diff(odds) / np.diff(_ALL_KNOTS))[_ALL_KNOTS.searchsorted(before) - 1]

        def log_logistic(t: Floats) -> Floats:
            return np.asarray(-np.logaddexp(0, t) - np.logaddexp(0, -t))

        stretch = np.log(slopes) + log_logistic(after) - log_logistic(before)
        return np.asarray(unchecked.logpdf(self.inner, z) + stretch)

    def _crps(self, y: Floats) -> Floats:
        quantiles = self._quantile(_LEVELS)
        misses = (one - quantiles for one in y)
        return np.array([2 * (miss * (_LEVELS - (miss < 0))) @ _WEIGHTS for miss in misses])

    def mean(self) -> float:
        return float(self._quantile(_LEVELS) @ _WEIGHTS)

    def __repr__(self) -> str:
        return f"<{self.inner!r}, recalibrated>"
