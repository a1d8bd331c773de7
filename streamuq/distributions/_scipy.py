"""Frozen scipy.stats distributions as forecasts."""

from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq.distributions.base import Distribution
from streamuq.distributions.continuous import Continuous
from streamuq.distributions.step import StepDistribution
from streamuq.errors import InputError

_NEGLIGIBLE = 1e-13
_MOST_ATOMS = 10**6


class _FrozenContinuous(Continuous):
    """A frozen continuous distribution of scipy.stats, as one of ours."""

    __slots__ = ("_frozen",)

    def __init__(self, frozen: Any) -> None:
        self._frozen = frozen

    def _cdf(self, z: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(self._frozen.cdf(z))

    def _quantile(self, levels: Floats) -> Floats:
        return np.asarray(self._frozen.ppf(levels))

    def _logpdf(self, z: Floats) -> Floats:
        return np.asarray(self._frozen.logpdf(z))

    def mean(self) -> float:
        return float(self._frozen.mean())


def is_frozen_scipy(value: object) -> bool:
    return hasattr(value, "dist") and hasattr(value, "ppf")


def from_scipy(name: str, frozen: Any) -> Distribution:
    start = frozen.support()[0]
    if np.ndim(start):
        raise InputError(f"{name} has array parameters; pass one distribution for each case")
    if np.isnan(start):
        raise InputError(f"{name} has invalid parameters for scipy.stats.{frozen.dist.name}")
    if hasattr(frozen.dist, "pdf"):
        return _FrozenContinuous(frozen)
    if hasattr(frozen.dist, "xk"):
        points = frozen.dist.xk + (start - frozen.dist.xk[0])
        return StepDistribution(points, frozen.dist.pk.cumsum())
    low, high = frozen.ppf([_NEGLIGIBLE, 1 - _NEGLIGIBLE])
    if not high - low < _MOST_ATOMS:
        raise InputError(f"{name} spreads over more than {_MOST_ATOMS:,} values")
    points = np.arange(low, high + 0.5)
    return StepDistribution(points, np.append(frozen.cdf(points[:-1]), 1.0))
