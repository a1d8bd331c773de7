"""Statistics with numpy's rounding, bit for bit, for kernels and for arrays that are small.

numpy's own median and quantile spend far longer on their arguments than on a few dozen values.
"""

import math

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import step

_LANES, _BLOCK = 8, 128


@step
def block_sum(values: Floats, start: int, stop: int) -> float:
    """Sum up to 128 values as numpy does: in eight lanes, and then those left over."""
    rest = stop - (stop - start) % _LANES
    a = b = c = d = e = f = g = h = 0.0
    for at in range(start, rest, _LANES):
        a, b, c, d = a + values[at], b + values[at + 1], c + values[at + 2], d + values[at + 3]
        e, f, g, h = e + values[at + 4], f + values[at + 5], g + values[at + 6], h + values[at + 7]
    total = ((a + b) + (c + d)) + ((e + f) + (g + h))
    for at in range(rest, stop):
        total += values[at]
    return total


@step
def pairwise_sum(values: Floats) -> float:
    """Sum up to 240 values as numpy does. It would split more into over two blocks."""
    half = len(values) // (2 * _LANES) * _LANES if len(values) > _BLOCK else 0
    return block_sum(values, 0, half) + block_sum(values, half, len(values))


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
