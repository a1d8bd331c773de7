"""How well forecasts order the outcomes."""

import math

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel
from streamuq.verify.forms import Forecasts, read_cases


def ranked_pairs(forecasts: Forecasts, outcomes: ArrayLike) -> tuple[Floats, Floats]:
    """The values by which forecasts are ranked, which are their means, and the outcomes."""
    cases, y = read_cases(forecasts, outcomes)
    return cases.means(), y


def classes_and_midranks(values: Floats) -> tuple[Ints, Floats]:
    """Each value's index among the distinct values, and its mid rank less the mean rank."""
    _, classes, counts = np.unique(values, return_inverse=True, return_counts=True)
    return classes, (counts.cumsum() - (counts + len(values)) / 2)[classes]


def cpa(forecasts: Forecasts, outcomes: ArrayLike) -> float:
    """The coefficient of predictive ability: 1 for a perfect order, 0.5 for none, 0 for inverse.

    It is (cov(class of y, mid rank of x) / cov(class of y, mid rank of y) + 1) / 2, computed in
    O(n log n). It is NaN when all outcomes are equal (Gneiting and Walz, 2022). For outcomes
    of 0 and 1 it is the area under the ROC curve.

    >>> cpa([1, 2, 3], [10, 30, 20])
    0.75
    """
    x, y = ranked_pairs(forecasts, outcomes)
    classes, outcome_ranks = classes_and_midranks(y)
    if not classes.any():
        return math.nan
    ratio = (classes * classes_and_midranks(x)[1]).sum() / (classes * outcome_ranks).sum()
    return float(ratio + 1) / 2


@kernel
def _rising_pairs(classes: Ints, tree: Ints) -> int:
    """Count the pairs whose later class is the higher, in a Fenwick tree of those seen."""
    total = 0
    for case in range(len(classes)):
        node = classes[case]
        while node > 0:
            total += tree[node]
            node -= node & -node
        node = classes[case] + 1
        while node < len(tree):
            tree[node] += 1
            node += node & -node
    return total


def _tied_pairs(classes: Ints) -> int:
    counts = np.unique(classes, return_counts=True)[1]
    return int(counts @ (counts - 1)) // 2


def c_index(forecasts: Forecasts, outcomes: ArrayLike) -> float:
    """The share of pairs with unequal outcomes that the forecasts put in the right order.

    Equal forecasts count a half. It takes O(n log n), and is NaN when all outcomes are equal.

    >>> c_index([1, 2, 2], [10, 30, 20])
    0.8333333333333334
    """
    x, y = (np.unique(v, return_inverse=True)[1] for v in ranked_pairs(forecasts, outcomes))
    n = len(y)
    comparable = n * (n - 1) // 2 - _tied_pairs(y)
    if not comparable:
        return math.nan
    # Forecasts fall within a run of equal outcomes, so that no pair inside it rises.
    concordant = int(_rising_pairs(x[np.lexsort((-x, y))], np.zeros(n + 1, np.int64)))
    return (concordant + (_tied_pairs(x) - _tied_pairs(x * n + y)) / 2) / comparable
