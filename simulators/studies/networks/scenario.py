"""Scenario 1 of Schulz and Lerch's study of deep ensembles: Y = X b1 + noise * exp(X b2)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamuq.distributions import Distribution, Normal

Floats = NDArray[np.float64]
FEATURES = 5


class Cases(NamedTuple):
    x: Floats
    y: Floats
    # The truth, which only the ideal forecast sees.
    location: Floats
    scale: Floats

    def take(self, rows: slice | NDArray[np.int64]) -> "Cases":
        return Cases(*(column[rows] for column in self))

    def ideal(self) -> list[Distribution]:
        return [Normal(*pair) for pair in zip(self.location, self.scale, strict=True)]


def draw(size: int, rng: np.random.Generator) -> Cases:
    """Each call draws new coefficients, so split one call's cases for training and testing."""
    b1, b2 = rng.normal(0, 1, FEATURES), rng.normal(0, 0.45, FEATURES)
    x = rng.normal(size=(size, FEATURES))
    location, scale = x @ b1, np.exp(x @ b2)
    return Cases(x, rng.normal(location, scale), location, scale)
