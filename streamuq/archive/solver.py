"""The isotonic fit at a new forecast, for sixteen thresholds at once.

Let C(p) count the outcomes at most z among the first p pairs. The PAV block that holds the new
forecast runs from a boundary p on its left to a boundary q on its right, and has the value

    v = (C(q) - C(p) + indicator) / (q - p + weight).

It is the right block exactly when p and q each maximise C - v * position on their own side.
"""

from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import step
from streamuq.archive.lanes import WIDTH, Lanes, greater_bits, if_greater, load, splat, store

# Outcomes are counted this many at a time, so that their running counts stay in the cache.
RUN = 64
# Far below the distance between two different block values, and above rounding.
_SETTLED = 1e-15
# Far above the rounding of a height, so that pruning errs on the safe side.
_SLACK = 1e-9
# A sum with this has no digits left for a fraction.
_WHOLE = 1.5 * 2.0**52


class Slab(NamedTuple):
    """The outcomes between two thresholds, and the boundaries where the block may start or end."""

    outcomes: Floats  # in order of forecast
    positions: Floats  # by candidate boundary, the left side first
    bases: Floats  # C there at the lower threshold
    cuts: Ints  # how many of these outcomes come before it
    size: int  # of `outcomes`
    left: int  # candidates on the left
    candidates: int


@step
def count(slab: Slab, thresholds: Lanes, counts: Floats, running: Floats) -> None:
    """Fill `counts` with a row of lanes per candidate: C there at each threshold."""
    total, candidate = splat(0.0), 0
    for start in range(0, slab.size + 1, RUN):
        for offset in range(min(RUN, slab.size + 1 - start)):
            store(running, offset * WIDTH, total)
            outcome = splat(slab.outcomes[start + offset])
            # So that each outcome waits for one addition only, and not for a choice too.
            total = total + if_greater(outcome, thresholds, splat(0.0), splat(1.0))
        while candidate < slab.candidates and slab.cuts[candidate] < start + RUN:
            passed = load(running, (slab.cuts[candidate] - start) * WIDTH)
            store(counts, candidate * WIDTH, passed + splat(slab.bases[candidate]))
            candidate += 1


@step
def _highest(
    slab: Slab, counts: Floats, first: int, end: int, stride: int, slope: Lanes
) -> tuple[Lanes, Lanes]:
    """C and the position at the candidate that maximises C - slope * position."""
    best = best_position = splat(-np.inf)
    candidate = first
    while candidate < end:
        position = splat(slab.positions[candidate])
        height = load(counts, candidate * WIDTH) - slope * position
        best_position = if_greater(height, best, position, best_position)
        # Compared the other way round, this becomes one max and does not wait for the mask.
        best = if_greater(best, height, best, height)
        candidate += stride
    # Carrying C along would take more registers than there are. It is whole, so rounding finds it.
    return best + slope * best_position + splat(_WHOLE) - splat(_WHOLE), best_position


@step
def _moved(value: Lanes, old: Lanes) -> int:
    return greater_bits(value, old + splat(_SETTLED)) | greater_bits(old - splat(_SETTLED), value)


@step
def solve(
    slab: Slab, counts: Floats, indicator: float, weight: float, value: Lanes, stride: int
) -> tuple[Lanes, Lanes]:
    """The fit and its block's weight, from the guess `value`. A `stride` skips candidates.

    Moving both ends at once is Newton's method: quick, but it can cycle. After a few rounds the
    start therefore moves only once the end has settled, which lowers the value each time.
    """
    rounds, end_moved = 0, 0
    start_count = start = value
    while True:
        careful = rounds >= 8
        if not (careful and end_moved):
            start_count, start = _highest(slab, counts, 0, slab.left, stride, value)
        end_count, end = _highest(slab, counts, slab.left, slab.candidates, stride, value)
        old, length = value, end - start + splat(weight)
        value = (end_count - start_count + splat(indicator)) / length
        moved = _moved(value, old)
        if not moved and not (careful and end_moved):
            return value, length
        end_moved = moved
        rounds += 1


@step
def _clamped(slope: Lanes, margin: float) -> Lanes:
    slope = if_greater(slope, splat(margin), slope, splat(margin))
    return if_greater(slope, splat(1 - margin), splat(1 - margin), slope)


@step
def prune(slab: Slab, counts: Floats, least: Lanes, most: Lanes, margin: float, bits: Ints) -> None:
    """Set bit i of each candidate that can win between thresholds i and i + 1.

    There the fit is between `least` and `most`. A candidate does best against earlier ones at the
    higher threshold and the least slope, and against later ones at the lower threshold and the
    greatest slope. No block's value is within `margin` of 0 or 1 without equalling it; staying
    inside the margin prunes the long flat runs that would otherwise all tie.
    """
    least, most = _clamped(least - splat(_SLACK), margin), _clamped(most + splat(_SLACK), margin)
    for first, end in ((0, slab.left), (slab.left, slab.candidates)):
        best = splat(-np.inf)
        for candidate in range(first, end):
            position = splat(slab.positions[candidate])
            height = load(counts, candidate * WIDTH + 1) - least * position
            bits[candidate] = ~greater_bits(best, height)
            best = if_greater(height, best, height, best)
        best = splat(-np.inf)
        for candidate in range(end - 1, first - 1, -1):
            position = splat(slab.positions[candidate])
            height = load(counts, candidate * WIDTH) - most * position
            bits[candidate] &= ~greater_bits(best, height)
            best = if_greater(height, best, height, best)
