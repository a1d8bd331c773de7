"""Conformal IDR and plain IDR with recency weights.

Weights can span hundreds of binary orders, where the differences of running sums that the band
kernel uses would cancel. So this sums outwards from the new forecast, and sweeps the thresholds.
The pairs on each side keep their own fit, and a raised threshold mends one block of one.
"""

from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel, step
from streamuq.archive.band import CRISP, LOWER, POINTS, UPPER
from streamuq.archive.lanes import WIDTH
from streamuq.archive.majorant import Majorant, add_to, lifted
from streamuq.archive.pointers import as_ints, at
from streamuq.archive.sliding_order import SlidingOrder
from streamuq.archive.sorted_pairs import as_values
from streamuq.archive.window import FORECAST, OUTCOME, TICKET, Window
from streamuq.distributions import Band, StepDistribution

# After a band's rows come those of the plain fit at the neighbouring forecasts.
_AT_LEFT, _AT_RIGHT = CRISP + 1, CRISP + 2
# Products of two such weights are still normal floats.
_OLDEST = 480


class _Pairs(NamedTuple):
    """A window's pairs with their weights, and their orders by forecast and by outcome."""

    forecasts: Floats
    outcomes: Floats
    weights: Floats
    by_forecast: Ints
    by_outcome: Ints


class _Choice(NamedTuple):
    """The corners at which a block may start, on the left, and end, on the right."""

    left: Majorant
    right: Majorant
    starts: int
    first_end: int
    ends: int


class _Block(NamedTuple):
    """The PAV block that holds the forecast: its mean, and where it starts and ends."""

    mean: float
    start: int
    end: int
    corner: int  # the place of `start` among the corners, as it was


@step
def _fit(choice: _Choice, ones: float, weight: float, hint: int) -> _Block:
    """The forecast's block: its mean is the least, over the starts, of the greatest over the ends.

    It compares means of whole blocks. Rounding can give a light edge any slope, so walking from
    edge to edge would not do. With the right corner as `hint`, it takes one pass over each side.
    """
    (left_x, left_y, lefts, _), (right_x, right_y, rights, _) = choice.left, choice.right
    least, best, best_end, end, start = np.inf, 0, 0, 0, min(hint, choice.starts - 1)
    for turn in range(choice.starts):
        rise, run = ones - left_y[lefts[start]], weight - left_x[lefts[start]]
        if turn == 0 or (rise + right_y[end]) / (run + right_x[end]) < least:
            greatest = -1.0
            for corner in range(choice.first_end, choice.ends):
                mean = (rise + right_y[rights[corner]]) / (run + right_x[rights[corner]])
                end, greatest = rights[corner] if mean > greatest else end, max(mean, greatest)
            if greatest < least:
                least, best, best_end = greatest, start, end
        start = start + 1 if start + 1 < choice.starts else 0
    return _Block(min(least, 1.0), lefts[best], best_end, best)


@step
def _may_rise(block: _Block, right: Majorant, ends: int, first: int) -> bool:
    """Whether the block's mean may rise, now that the right side's points from `first` on have."""
    x, y, corners, _ = right
    rises = first <= block.end
    while not rises and corners[ends - 1] >= first:
        ends -= 1
        point = corners[ends]
        rises = y[point] - y[block.end] > block.mean * (x[point] - x[block.end])
    return rises


@step
def _segments(pairs: _Pairs, forecast: float, sums: Floats, segment_of: Ints) -> tuple[int, int]:
    """Cut the pairs wherever a block could end, and sum the weights of each segment.

    Returns their number, and the one that holds the pairs with this very forecast, or none.
    """
    order, size, done = at(pairs.by_forecast, 0), len(pairs.weights), 0
    forecasts, outcomes = at(pairs.forecasts, 0), at(pairs.outcomes, 0)
    segments, tied, least = 0, -1, -np.inf
    while done < size:
        end, own, before = done, forecasts[order[done]], least
        least, greatest = np.inf, -np.inf
        while end < size and forecasts[order[end]] == own:
            least, greatest = min(least, outcomes[order[end]]), max(greatest, outcomes[order[end]])
            end += 1
        if tied < 0 and own >= forecast:
            tied, segments, before = segments, segments + (own > forecast), -np.inf
        # Pairs with no greater outcome than those before them are pooled at every threshold.
        segments += greatest > before
        for place in range(done, end):
            sums[segments - 1] += pairs.weights[order[place]]
            segment_of[order[place]] = segments - 1
        done, least = end, -np.inf if own == forecast else least
    return (segments + 1, segments) if tied < 0 else (segments, tied)


@kernel
def _sweep(pairs: _Pairs, forecast: float, fits: Floats, zeros: Floats) -> tuple[int, float]:
    """Fill `fits` where they jump. Returns at how many points, and the upper bound before them."""
    size, room = len(pairs.weights), len(zeros) // 7
    x, y, sums = at(zeros, 0), at(zeros, room), at(zeros, 2 * room)
    places = segment_of = as_ints(at(zeros, 3 * room))
    segments, tied = _segments(pairs, forecast, sums, segment_of)
    for point in range(tied - 1, -1, -1):
        x[point] = x[point + 1] - sums[point]
    for point in range(tied + 1, segments):
        x[point + 1] = x[point] + sums[point]
    spare = at(places, 3 * room)
    left = Majorant(x, y, at(places, room), spare)
    right = Majorant(at(x, tied + 1), at(y, tied + 1), at(places, 2 * room), spare)
    left.corners[1], right.corners[1] = tied, segments - tied - 1
    starts, ends = 1 + (tied > 0), 1 + (tied < segments - 1)
    ones, weight, filled, choice = 0.0, sums[tied], 0, _Choice(left, right, starts, 0, ends)
    low, high = _fit(choice, 0.0, weight + 1, 0), _fit(choice, 1.0, weight + 1, 0)
    lower, upper, upper_below, at_left, at_right = 0.0, high.mean, high.mean, 0.0, 0.0
    low_moves = high_moves = False
    for rank in range(size):
        index = pairs.by_outcome[rank]
        segment, outcome = segment_of[index], pairs.outcomes[index]
        if segment < tied:
            add_to(y, 0, segment + 1, -pairs.weights[index])
            starts = lifted(left, starts, segment + 1)
            low_moves |= segment >= low.start
            high_moves |= segment >= high.start
        elif segment > tied:
            add_to(y, segment + 1, segments + 1, pairs.weights[index])
            ends = lifted(right, ends, segment - tied)
            low_moves |= _may_rise(low, right, ends, segment - tied)
            high_moves |= _may_rise(high, right, ends, segment - tied)
        else:
            ones, low_moves, high_moves = ones + pairs.weights[index], True, True
        if rank < size - 1 and pairs.outcomes[pairs.by_outcome[rank + 1]] == outcome:
            continue
        choice, before = _Choice(left, right, starts, 0, ends), (lower, upper, at_left, at_right)
        if low_moves:
            low = _fit(choice, ones, weight + 1, low.corner)
        if high_moves:
            high = _fit(choice, ones + 1, weight + 1, high.corner)
        lower, upper = max(lower, low.mean), max(upper, high.mean)
        low_moves = high_moves = False
        if len(fits) > _AT_LEFT:
            # Without a tie, the block must take in the neighbour.
            if weight or starts > 1:
                choice = _Choice(left, right, starts - (not weight), 0, ends)
                at_left = max(at_left, _fit(choice, ones, weight, low.corner).mean)
            if weight or ends > 1:
                choice = _Choice(left, right, starts, int(not weight), ends)
                at_right = max(at_right, _fit(choice, ones, weight, low.corner).mean)
            fits[_AT_LEFT, filled], fits[_AT_RIGHT, filled] = at_left, at_right
        crisp = upper - (upper - lower) * (upper + lower) / 2
        fits[POINTS, filled], fits[LOWER, filled], fits[UPPER, filled] = outcome, lower, upper
        fits[CRISP, filled] = max(crisp, fits[CRISP, filled - 1]) if filled else crisp
        filled += filled == 0 or rank == size - 1 or (lower, upper, at_left, at_right) != before
    fits[CRISP, filled - 1] = 1.0
    return filled, upper_below


class WeightedFits:
    """IDR on a window whose pairs lose half their weight every `half_life` pairs.

    The new point has weight 1, and the newest pair has age 1.
    """

    __slots__ = ("_by_forecast", "_by_outcome", "_half_life", "_window")

    def __init__(self, window: Window, half_life: float) -> None:
        self._window, self._half_life = window, half_life
        self._by_forecast, self._by_outcome = SlidingOrder(), SlidingOrder()

    def conformal(self, forecast: float) -> tuple[StepDistribution, Band]:
        return as_values(*self._fits(forecast, _AT_LEFT), self._window.slope * forecast)

    def fitted(self, forecast: float) -> tuple[StepDistribution, Band]:
        """Plain IDR, interpolated between the neighbouring forecasts, and the conformal band."""
        fits, upper_below = self._fits(forecast, _AT_RIGHT + 1)
        forecasts = self._window.rows[:, FORECAST]
        left = forecasts.max(where=forecasts <= forecast, initial=-np.inf)
        right = forecasts.min(where=forecasts >= forecast, initial=np.inf)
        share = float(left == -np.inf)
        if -np.inf < left < right < np.inf:
            share = (forecast - left) / (right - left)
        fits[CRISP] = (1 - share) * fits[_AT_LEFT] + share * fits[_AT_RIGHT]
        fits[CRISP, -1] = 1.0
        return as_values(fits[:_AT_LEFT].copy(), upper_below, self._window.slope * forecast)

    def _fits(self, forecast: float, count: int) -> tuple[Floats, float]:
        """The fits' table of `count` rows at a forecast, and the upper bound left of it."""
        window, rows = self._window, self._window.rows
        forecasts = rows[:, FORECAST].copy()
        outcomes = rows[:, OUTCOME] - window.slope * forecasts
        # From ages, not from a running product, so that nothing drifts or overflows with time.
        weights = np.exp2(np.maximum((rows[:, TICKET] - window.added) / self._half_life, -_OLDEST))
        orders = self._by_forecast.of(forecasts), self._by_outcome.of(outcomes)
        pairs = _Pairs(forecasts, outcomes, weights, *orders)
        fits, zeros = np.empty((count, len(rows))), np.zeros(7 * (len(rows) + 2 + WIDTH))
        filled, upper_below = _sweep(pairs, forecast, fits, zeros)
        return fits[:, :filled].copy(), upper_below
