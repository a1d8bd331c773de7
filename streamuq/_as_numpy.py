"""Statistics with numpy's rounding, bit for bit, for arrays that are small.

numpy's own median and quantile spend far longer on their arguments than on a few dozen values.
"""

import math

import numpy as np

from streamuq._checks import Floats, Ints


def median(values: Floats) -> float:
    """The median of at least one value. It is NaN if any value is."""
    ordered, middle = np.sort(values), len(values) // 2
    if math.isnan(ordered.item(-1)):
        return math.nan
    upper = ordered.item(middle) + 0.0
    return upper if len(values) % 2 else (ordered.item(middle - 1) + upper) / 2


def quantile(ordered: Floats, level: float) -> float:
    """The quantile of sorted finite values, interpolated linearly from the nearer neighbour."""
    last = len(ordered) - 1
    below, share = divmod(last * level, 1)
    low, high = ordered.item(int(below)), ordered.item(min(int(below) + 1, last))
    return low + (high - low) * share if share < 0.5 else high - (high - low) * (1 - share)


def stable_order(values: Floats) -> Ints:
    """The order of a stable sort. Without ties, numpy's quicker sort finds the same."""
    order = values.argsort()
    ordered = values[order]
    return order if (ordered[1:] > ordered[:-1]).all() else values.argsort(kind="stable")
