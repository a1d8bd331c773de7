"""A distribution whose mass beyond two bounds has moved onto them."""

from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq.distributions.base import Distribution
from streamuq.distributions.continuous import Continuous


class Censored(Continuous, form="censored"):
    """Its density is that of the part between the bounds, and leaves out the atoms on them."""

    __slots__ = ("high", "inner", "low")

    def __init__(self, inner: Distribution, low: float, high: float) -> None:
        self.inner, self.low, self.high = inner, low, high

    def _arguments(self) -> list[Any]:
        return [self.inner, self.low, self.high]

    def _cdf(self, z: Floats) -> Floats:
        return np.where(z < self.low, 0.0, np.where(z >= self.high, 1.0, self.inner._cdf(z)))

    def _quantile(self, levels: Floats) -> Floats:
        return self.inner._quantile(levels).clip(self.low, self.high)

    def _logpdf(self, z: Floats) -> Floats:
        return np.where((z < self.low) | (z > self.high), -np.inf, self.inner._logpdf(z))

    def __repr__(self) -> str:
        return f"<{self.inner!r} censored to [{self.low:g}, {self.high:g}]>"
