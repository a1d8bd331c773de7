"""The CRPS that is left when each threshold, or each quantile level, is recalibrated alone."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel, step
from streamuq.verify.forms import Cases, Distributions, Steps

_THRESHOLDS = 2000
_LEVELS = 256


class _Pools(NamedTuple):
    """A stack of the blocks of pool-adjacent-violators."""

    ones: Ints
    cases: Ints


@step
def _pool(pools: _Pools, depth: int, ones: int, cases: int) -> int:
    """Push a group, pooling until the means rise. Returns the stack's new depth."""
    while depth and pools.ones[depth - 1] * cases >= ones * pools.cases[depth - 1]:
        depth -= 1
        ones, cases = ones + pools.ones[depth], cases + pools.cases[depth]
    pools.ones[depth], pools.cases[depth] = ones, cases
    return depth + 1


@kernel
def _over_thresholds(z: Floats, owners: Ints, levels: Floats, y: Floats, pools: _Pools) -> float:
    """The summed Brier score of the isotonic fits, integrated over the thresholds.

    At z[k] the CDF of case owners[k] becomes levels[k]; an owner of -1 marks an outcome.
    """
    n = len(y)
    cdf, ranked, total = np.zeros(n), np.arange(n), 0.0
    for event in range(len(z) - 1):
        if owners[event] >= 0:
            cdf[owners[event]] = levels[event]
        if z[event + 1] == z[event]:
            continue
        # The order changes little between thresholds, which suits an insertion sort.
        for index in range(1, n):
            case, place = ranked[index], index
            while place and cdf[ranked[place - 1]] > cdf[case]:
                ranked[place] = ranked[place - 1]
                place -= 1
            ranked[place] = case
        depth = ones = cases = 0
        for index in range(n):
            ones, cases = ones + (y[ranked[index]] <= z[event]), cases + 1
            if index == n - 1 or cdf[ranked[index + 1]] != cdf[ranked[index]]:
                depth = _pool(pools, depth, ones, cases)
                ones = cases = 0
        for block in range(depth):
            brier = pools.ones[block] * (1 - pools.ones[block] / pools.cases[block])
            total += brier * (z[event + 1] - z[event])
    return total


@kernel
def _over_levels(groups: _Pools, ranks: Ints, y: Floats, span: Floats, pools: _Pools) -> float:
    """Twice the quantile score of the isotonic fit, integrated over a span of levels.

    The fit's quantiles are those of IDR. At a threshold where a block's CDF is p, a level a below
    p costs a for each outcome above the threshold, and one above p costs 1 - a for each other.
    """
    low, high, total = span[0], span[1], 0.0
    for case in range(len(y) - 1):
        groups.ones[ranks[case]] += 1
        if y[case + 1] == y[case]:
            continue
        depth = 0
        for group in range(len(groups.ones)):
            depth = _pool(pools, depth, groups.ones[group], groups.cases[group])
        for block in range(depth):
            ones, cases = pools.ones[block], pools.cases[block]
            p = min(max(ones / cases, low), high)
            cost = (cases - ones) * (p * p - low * low) + ones * ((1 - p) ** 2 - (1 - high) ** 2)
            total += cost * (y[case + 1] - y[case])
    return total


def brier_recalibrated(cases: Cases, y: Floats) -> float:
    """The mean CRPS that is left after an isotonic fit at each threshold."""
    steps = cases.steps()
    if steps is None:
        assert isinstance(cases, Distributions)
        edges = np.union1d(np.linspace(y.min(), y.max(), _THRESHOLDS), y)
        if len(edges) == 1:
            return 0.0
        steps = Steps.of_table(edges[:-1], cases.cdf_table((edges[:-1] + edges[1:]) / 2))
    # Outside the outcomes' range all indicators agree, and the fit is perfect.
    z = np.append(steps.points.clip(y.min(), y.max()), y)
    rising = np.argsort(z, kind="stable")
    owners = np.append(steps.owners(), np.full(len(y), -1))[rising]
    levels = np.append(steps.levels, np.zeros(len(y)))[rising]
    pools = _Pools(*np.zeros((2, len(y)), np.int64))
    return float(_over_thresholds(z[rising], owners, levels, y, pools)) / len(y)


def quantile_recalibrated(cases: Cases, y: Floats) -> float:
    """The mean CRPS that is left after an isotonic fit at each quantile level."""
    steps = cases.steps()
    edges = np.linspace(0, 1, _LEVELS + 1)
    if steps is not None:
        own = np.union1d(0.0, steps.levels)
        if len(own) <= max(_LEVELS, np.diff(steps.starts).min()) + 1:
            edges = own
    rising = np.argsort(y)
    quantiles = cases.quantiles((edges[:-1] + edges[1:]) / 2)[rising]
    ranks = np.array([np.unique(-column, return_inverse=True)[1] for column in quantiles.T])
    # Neighbouring levels that rank the cases alike share one fit.
    changes = np.flatnonzero((ranks[1:] != ranks[:-1]).any(axis=1)) + 1
    pools, total = _Pools(*np.zeros((2, len(y)), np.int64)), 0.0
    for start, end in pairwise([0, *changes, len(ranks)]):
        counts = np.bincount(ranks[start])
        groups = _Pools(0 * counts, counts)
        total += _over_levels(groups, ranks[start], y[rising], edges[[start, end]], pools)
    return float(total) / len(y)
