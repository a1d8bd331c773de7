"""Conformal IDR and plain IDR with recency weights.

Weights can span hundreds of binary orders, where the differences of running sums that the band
kernel uses would cancel. So this sweeps the thresholds with PAV, which only ever adds. The pairs on
each side of the new forecast keep their own fit, and a raised threshold refits one block of one.
"""

from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel, step
from streamuq.archive.sorted_pairs import moved
from streamuq.archive.window import FORECAST, OUTCOME, TICKET, Window
from streamuq.distributions import Band, StepDistribution
from streamuq.distributions.step import steps_of

_LOWER, _UPPER, _AT_LEFT, _AT_RIGHT = range(4)
# Products of two such weights are still normal floats.
_OLDEST = 480


class _Blocks(NamedTuple):
    """A block's sums and links are kept at its first group. A group is one distinct forecast."""

    group_ones: Floats
    group_weights: Floats
    ones: Floats
    weights: Floats
    end: Ints  # 0 where no block starts
    previous: Ints  # by a block's end: its start


@step
def _refit(blocks: _Blocks, group: int, side_start: int) -> None:
    start = group
    while blocks.end[start] == 0:
        start -= 1
    block_end = blocks.end[start]
    ones = weight = 0.0
    for index in range(start, group):
        ones += blocks.group_ones[np.uint64(index)]
        weight += blocks.group_weights[np.uint64(index)]
    # Everything up to the raised group stays pooled; the rest of the block is fitted again.
    for index in range(group, block_end):
        ones += blocks.group_ones[index]
        weight += blocks.group_weights[index]
        if index + 1 < block_end and blocks.group_ones[index] == 0:
            continue
        while start > side_start:
            before = blocks.previous[start]
            if blocks.ones[before] * weight > ones * blocks.weights[before]:
                break
            ones, weight = ones + blocks.ones[before], weight + blocks.weights[before]
            blocks.end[start], start = 0, before
        blocks.ones[start], blocks.weights[start] = ones, weight
        blocks.end[start], blocks.previous[index + 1] = index + 1, start
        start, ones, weight = index + 1, 0.0, 0.0


@step
def _pooled(blocks: _Blocks, left: int, right: int, ones: float, weight: float) -> float:
    """The fit of a seed between `left` and `right`, once it has absorbed what violates it."""
    while True:
        # Of two violators the worse goes first, or the other might be absorbed for nothing.
        mean, before = ones / weight, blocks.previous[left]
        under = mean - blocks.ones[before] / blocks.weights[before] if left > 0 else 0.0
        over = blocks.ones[right] / blocks.weights[right] - mean if blocks.end[right] else 0.0
        if max(under, over) <= 0:
            return mean
        block = before if under > over else right
        left, right = (before, right) if under > over else (left, blocks.end[right])
        ones, weight = ones + blocks.ones[block], weight + blocks.weights[block]


@kernel
def _sweep(groups: Ints, weights: Floats, outcomes: Floats, left: int, right: int) -> Floats:
    """The four fits below all outcomes and after each. Groups `left` to `right` are tied."""
    size = groups.max() + 1
    sums, links = np.zeros((4, size + 1)), np.zeros((2, size + 1), np.int64)
    blocks = _Blocks(sums[0], sums[1], sums[2], sums[3], links[0], links[1])
    for index in range(len(groups)):
        blocks.group_weights[groups[index]] += weights[index]
    for start, end in ((0, left), (right, size)):
        if start < end:
            blocks.end[start], blocks.previous[end] = end, start
            blocks.weights[start] = blocks.group_weights[start:end].sum()
    fits = np.zeros((4, len(groups) + 1))
    for done in range(len(groups) + 1):
        if done:
            group = groups[done - 1]
            blocks.group_ones[group] += weights[done - 1]
            if not left <= group < right:
                _refit(blocks, group, 0 if group < left else right)
        if 0 < done < len(groups) and outcomes[done] == outcomes[done - 1]:
            continue
        ones, weight = (
            (blocks.group_ones[left], blocks.group_weights[left]) if left < right else (0.0, 0.0)
        )
        fits[_LOWER, done] = _pooled(blocks, left, right, ones, weight + 1)
        fits[_UPPER, done] = _pooled(blocks, left, right, ones + 1, weight + 1)
        if left < right:
            fits[_AT_LEFT, done] = fits[_AT_RIGHT, done] = _pooled(
                blocks, left, right, ones, weight
            )
            continue
        if left > 0:
            last = blocks.previous[left]
            fits[_AT_LEFT, done] = _pooled(
                blocks, last, right, blocks.ones[last], blocks.weights[last]
            )
        if right < size:
            after = blocks.end[right]
            fits[_AT_RIGHT, done] = _pooled(
                blocks, left, after, blocks.ones[right], blocks.weights[right]
            )
    return fits


def weighted_fits(
    window: Window, half_life: float, forecast: float
) -> tuple[StepDistribution, Band, StepDistribution]:
    """The crisp CDF, the band and plain IDR. The new point has weight 1, and the newest age 1."""
    outcomes = window.rows[:, OUTCOME] - window.slope * window.rows[:, FORECAST]
    order = outcomes.argsort(kind="stable")
    rows, outcomes = window.rows[order], outcomes[order]
    # From ages, not from a running product, so that nothing drifts or overflows with time.
    weights = np.exp2(-np.minimum((window.added - rows[:, TICKET]) / half_life, _OLDEST))
    forecasts, groups = np.unique(rows[:, FORECAST], return_inverse=True)
    left, right = (
        int(forecasts.searchsorted(forecast)),
        int(forecasts.searchsorted(forecast, "right")),
    )
    fits = np.maximum.accumulate(_sweep(groups, weights, outcomes, left, right), axis=1).clip(0, 1)
    distinct = np.append(outcomes[1:] != outcomes[:-1], True)
    upper_below, points, fits = float(fits[_UPPER, 0]), outcomes[distinct], fits[:, 1:][:, distinct]
    jumps = np.diff(fits, prepend=-1).max(axis=0) > 0
    jumps[-1] = True
    points, (lower, upper, at_left, at_right) = points[jumps], np.ascontiguousarray(fits[:, jumps])

    share = float(left == 0)
    if 0 < left == right < len(forecasts):
        share = (forecast - forecasts[left - 1]) / (forecasts[left] - forecasts[left - 1])
    fitted = (1 - share) * at_left + share * at_right
    crisp = np.maximum.accumulate(upper - (upper - lower) * (upper + lower) / 2)
    fitted[-1] = crisp[-1] = 1.0
    shift = window.slope * forecast
    points, lower, upper, crisp, fitted = moved(shift, points, lower, upper, crisp, fitted)
    band = Band(points, lower, upper, upper_below)
    return steps_of(points, crisp), band, steps_of(points, fitted)
