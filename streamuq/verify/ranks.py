"""How well forecasts order the outcomes."""

import math

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats, Ints, paired


def classes_and_midranks(values: Floats) -> tuple[Ints, Floats]:
    """Each value's index among the distinct values, and its mid rank less the mean rank."""
    _, classes, counts = np.unique(values, return_inverse=True, return_counts=True)
    return classes, (counts.cumsum() - (counts + len(values)) / 2)[classes]


def cpa(forecasts: ArrayLike, outcomes: ArrayLike) -> float:
    """The coefficient of predictive ability: 1 for a perfect order, 0.5 for none, 0 for inverse.

    It is (cov(class of y, mid rank of x) / cov(class of y, mid rank of y) + 1) / 2, computed in
    O(n log n). It is NaN when all outcomes are equal (Gneiting and Walz, 2022).

    >>> cpa([1, 2, 3], [10, 30, 20])
    0.75
    """
    x, y = paired(forecasts, outcomes)
    classes, outcome_ranks = classes_and_midranks(y)
    if not classes.any():
        return math.nan
    ratio = (classes * classes_and_midranks(x)[1]).sum() / (classes * outcome_ranks).sum()
    return float(ratio + 1) / 2
