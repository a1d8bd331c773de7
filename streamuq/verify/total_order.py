"""The in-sample CRPS of IDR on one covariate, exact, in O(n log^2 n).

At a threshold, the isotonic fit is the least concave majorant of the running count of outcomes
at or below it, and its Brier score is that count less the sum of rise^2 / run over the majorant's
edges. A binary tree over the count's points keeps, at each split, the bridge that joins the
majorants of its halves. Raising the threshold past one outcome repairs one path of bridges.
"""

from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel, step


class _Tree(NamedTuple):
    """A binary tree of the majorants of ranges of points, each joined from its halves by a bridge.

    A node over points [start, end) is stored at its split, (start + end) // 2.
    """

    cases: Ints  # by point: how many cases come up to it
    ones: Ints  # by point: how many of its own cases are at or below the threshold
    left_ones: Ints  # by node: the same for its left half
    rise: Ints  # by node: its bridge's slope is rise / run
    run: Ints
    head: Floats  # by node: what to add to the right half's edge sum to get its own


@step
def _touch(tree: _Tree, start: int, end: int, rise: int, run: int) -> tuple[int, int, float]:
    """Where a line of this slope first touches a node's majorant, and the edge sum up to there."""
    ones, edges = 0, 0.0
    while end - start > 1:
        split = (start + end) >> 1
        if tree.rise[split] * run > rise * tree.run[split]:
            ones += tree.left_ones[split]
            edges += tree.head[split]
            start = split
        else:
            end = split
    return tree.cases[start], ones + tree.ones[start], edges


@step
def _repair(tree: _Tree, start: int, end: int) -> None:
    """Find a node's bridge by moving its ends in turn, starting from the old slope."""
    split = (start + end) >> 1
    rise, run = tree.rise[split], tree.run[split]
    left_x, left_y, _ = _touch(tree, start, split, rise, run)
    right_x, right_y, _ = _touch(tree, split, end, rise, run)
    while True:
        rise, run = tree.left_ones[split] + right_y - left_y, right_x - left_x
        x, y, right_edges = _touch(tree, split, end, rise, run)
        higher = (y - right_y) * run > rise * (x - right_x)
        right_x, right_y = x, y
        if higher:
            continue
        x, y, left_edges = _touch(tree, start, split, rise, run)
        higher = (y - left_y) * run > rise * (x - left_x)
        left_x, left_y = x, y
        if not higher:
            break
    rise, run = tree.left_ones[split] + right_y - left_y, right_x - left_x
    tree.rise[split], tree.run[split] = rise, run
    tree.head[split] = left_edges + rise * rise / run - right_edges


@kernel
def _integrated_brier(tree: _Tree, points: Ints, outcomes: Floats) -> float:
    """The isotonic fit's summed Brier score, integrated over the rising outcomes."""
    path = np.empty((64, 2), np.int64)
    total = 0.0
    for index in range(len(outcomes) - 1):
        point = points[index]
        tree.ones[point] += 1
        start, end, depth = 0, len(tree.cases), 0
        while end - start > 1:
            path[depth, 0], path[depth, 1] = start, end
            depth += 1
            split = (start + end) >> 1
            if point < split:
                tree.left_ones[split] += 1
                end = split
            else:
                start = split
        for level in range(depth - 1, -1, -1):
            _repair(tree, path[level, 0], path[level, 1])
        brier = index + 1 - _touch(tree, 0, len(tree.cases), -1, 1)[2]
        total += max(brier, 0.0) * (outcomes[index + 1] - outcomes[index])
    return total


def isotonic_crps(covariate: Floats, outcomes: Floats) -> float:
    _, groups, counts = np.unique(covariate, return_inverse=True, return_counts=True)
    cases = np.concatenate(([0], counts.cumsum()))
    ones, left_ones, rise = np.zeros((3, len(cases)), np.int64)
    tree = _Tree(cases, ones, left_ones, rise, np.ones_like(cases), np.zeros(len(cases)))
    order = np.argsort(outcomes, kind="stable")
    return float(_integrated_brier(tree, groups[order] + 1, outcomes[order])) / len(outcomes)
