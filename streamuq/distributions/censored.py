"""A distribution whose mass beyond two bounds has moved onto them."""

import math
from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq.distributions import unchecked
from streamuq.distributions.base import Distribution
from streamuq.distributions.continuous import Continuous
from streamuq.distributions.parametric import UNBOUNDED, Normal
from streamuq.distributions.smoothed import Smoothed


def _normal_square_integral(normal: Normal, offsets: Floats) -> Floats:
    """The integral of the squared CDF, up to these offsets from the location."""
    from scipy.special import ndtr

    t = offsets.clip(-40 * normal.scale, 40 * normal.scale) / normal.scale
    cdf, density = ndtr(t), np.exp(-t * t / 2) / math.sqrt(2 * math.pi)
    standard = t * cdf * cdf + 2 * cdf * density - ndtr(math.sqrt(2) * t) / math.sqrt(math.pi)
    return np.asarray(normal.scale * standard + np.maximum(offsets - 40 * normal.scale, 0))


class Censored(Continuous, form="censored"):
    """A distribution whose mass below `low` and above `high` has moved onto those bounds.

    Its density is that of the part between the bounds, and leaves out the atoms on them.
    """

    __slots__ = ("high", "inner", "low")

    def __init__(self, inner: Distribution, low: float, high: float) -> None:
        self.inner, self.low, self.high = inner, low, high

    def _arguments(self) -> list[Any]:
        return [self.inner, self.low, self.high]

    def _cdf(self, z: Floats) -> Floats:
        return np.where(
            z < self.low, 0.0, np.where(z >= self.high, 1.0, unchecked.cdf(self.inner, z))
        )

    def _quantile(self, levels: Floats) -> Floats:
        return unchecked.quantile(self.inner, levels).clip(self.low, self.high)

    def _crps(self, y: Floats) -> Floats:
        inner, inside = self.inner, y.clip(self.low, self.high)
        if isinstance(inner, Smoothed):
            within = inner.crps_within(inside, self.low, self.high)
        elif isinstance(inner, Normal) and inner.bounds == UNBOUNDED:
            below = _normal_square_integral(inner, np.append(inside, self.low) - inner.location)
            above = _normal_square_integral(inner, inner.location - np.append(inside, self.high))
            within = below[:-1] - below[-1] + above[:-1] - above[-1]
        else:
            return super()._crps(y)
        return np.asarray(np.maximum(within, 0) + np.abs(y - inside))

    def _smoothed(self, bandwidth: float | None, df: float) -> Distribution:
        return unchecked.censored(
            unchecked.smoothed(self.inner, bandwidth, df), self.low, self.high
        )

    def _logpdf(self, z: Floats) -> Floats:
        return np.where((z < self.low) | (z > self.high), -np.inf, unchecked.logpdf(self.inner, z))

    def __repr__(self) -> str:
        return f"<{self.inner!r} censored to [{self.low:g}, {self.high:g}]>"
