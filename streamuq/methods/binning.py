"""Conformal binning: the outcomes of the pairs whose forecasts share a bin with the new one."""

import math

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel, step, subroutine
from streamuq.archive.window import FORECAST, OUTCOME, TICKET
from streamuq.distributions.flat import count_below
from streamuq.methods.base import Fit
from streamuq.methods.ranks import (
    UNSUPPORTED,
    Candidates,
    Ranking,
    column,
    ordered_forecasts,
    ranked,
    same_bin,
)

# Any number of rounds keeps the guarantee, and later ones move the edges little.
_ROUNDS = 8


@step
def _count_up_to(values: Floats, limit: float) -> int:
    return count_below(values, len(values), np.nextafter(limit, np.inf))


@step
def _lloyd_round(centred: Floats, sums: Floats, cuts: Ints, bins: int, means: Floats) -> int:
    """Drop the empty bins, and cut midway between the others' means. Returns their number."""
    filled = 0
    for index in range(bins):
        start, end = cuts[index], cuts[index + 1]
        if start < end:
            means[filled] = (sums[end] - sums[start]) / (end - start)
            filled += 1
    for index in range(1, filled):
        cut, place = _count_up_to(centred, (means[index] + means[index - 1]) / 2), index
        # Rounding can put two means out of order.
        while cuts[place - 1] > cut:
            cuts[place], place = cuts[place - 1], place - 1
        cuts[place] = cut
    cuts[filled] = len(centred)
    return filled


@subroutine
def _k_means_edges(ordered: Floats, bins: int) -> Floats:
    """Lloyd's rounds over rising forecasts, from bins of equal counts."""
    size = len(ordered)
    centred, sums, total = np.empty(size), np.empty(size + 1), 0.0
    for index in range(size):
        centred[index], sums[index] = ordered[index] - ordered[size // 2], total
        total += centred[index]
    sums[size] = total
    # Bin k has the forecasts from `cuts[k]` to `cuts[k + 1]`.
    cuts, means = np.empty(bins + 1, np.int64), np.empty(bins)
    cuts[0] = 0
    for index in range(1, bins + 1):
        cuts[index] = _count_up_to(centred, centred[index * (size - 1) // bins])
    for _ in range(_ROUNDS):
        bins = _lloyd_round(centred, sums, cuts, bins, means)
    edges = np.empty(bins - 1)
    for index in range(bins - 1):
        edges[index] = ordered[max(cuts[index + 1] - 1, 0)]
    return edges


@kernel
def _nearest_outcomes(rows: Floats, forecast: float, ordered: Floats) -> Floats:
    """The outcomes of the nearest forecasts, as many as the root of all.

    The older pair wins a tie.
    """
    outcomes = np.empty(int(math.sqrt(len(rows)) + 0.5))
    left = right = count_below(ordered, len(ordered), forecast)
    reach, at_reach = 0.0, 0
    for _ in range(len(outcomes)):
        to_left = forecast - ordered[left - 1] if left else np.inf
        to_right = ordered[right + 1] - forecast if right < len(rows) else np.inf
        left, right = (left - 1, right) if to_left < to_right else (left, right + 1)
        at_reach = at_reach + 1 if min(to_left, to_right) == reach else 1
        reach = min(to_left, to_right)
    found = 0
    for index in range(len(rows)):
        distance = abs(rows[index, FORECAST] - forecast)
        if distance < reach or (distance == reach and at_reach):
            at_reach -= distance == reach
            outcomes[found] = rows[index, OUTCOME]
            found += 1
    return outcomes


@kernel
def _outcomes_in_bin(edges: Floats, rows: Floats, forecast: float) -> Floats:
    return same_bin(edges, rows, column(rows, OUTCOME), forecast)


@kernel
def _candidates(rows: Floats, forecast: float, bins: int, ordered: Floats) -> Candidates:
    edges = _k_means_edges(ordered, bins) if bins > 1 else np.empty(0)
    inside = _outcomes_in_bin(edges, rows, forecast)
    return (inside, 0) if len(inside) else (_nearest_outcomes(rows, forecast, ordered), UNSUPPORTED)


def isotonic_edges(forecasts: Floats, outcomes: Floats) -> Floats:
    """Bin edges midway between the flat pieces of the isotonic regression of the outcome's mean."""
    from scipy.optimize import isotonic_regression

    if not len(forecasts):
        return forecasts
    distinct, group, counts = np.unique(forecasts, return_inverse=True, return_counts=True)
    means = np.bincount(group, outcomes - outcomes[0]) / counts
    starts = isotonic_regression(means, weights=counts).blocks[1:-1]
    return np.asarray((distinct[starts - 1] + distinct[starts]) / 2)


class Binning(Ranking):
    """Ranks the new outcome among those of its bin.

    Its band holds an auto-calibrated CDF, because the bins treat the new pair like the old.
    k-means bins come from the window's forecasts and the new one. Isotonic bins need outcomes,
    so every other pair chooses them and the rest fill them.
    """

    find = staticmethod(_candidates)
    default_bins = 10

    def predict(self, forecast: float) -> Fit:
        if self.options.bins != "isotonic":
            return super().predict(forecast)
        rows = self.window.rows
        chooses = rows[:, TICKET].astype(np.int64) % 2 == 1
        edges = isotonic_edges(rows[:, FORECAST][chooses], rows[:, OUTCOME][chooses])
        inside = _outcomes_in_bin(edges, rows.compress(~chooses, axis=0), forecast)
        if len(inside):
            return ranked(inside, 0, self.options.band)
        guesses = _nearest_outcomes(rows, forecast, ordered_forecasts(rows, forecast))
        return ranked(guesses, UNSUPPORTED, self.options.band)
