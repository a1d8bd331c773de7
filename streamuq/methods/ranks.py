"""The conformal predictive system of outcomes that are exchangeable with the next one.

A method of this kind only finds the candidates: the outcomes at which the new pair's rank changes.
"""

from collections.abc import Callable
from functools import cache
from typing import ClassVar

import numpy as np

from streamuq._checks import LARGEST, Floats
from streamuq._jit import kernel, step, subroutine
from streamuq.archive.flat import Room, after, row_of
from streamuq.archive.pointers import at
from streamuq.archive.sorting import sort
from streamuq.archive.window import FORECAST
from streamuq.distributions import Band, unchecked
from streamuq.distributions.flat import BandSteps, Steps, quantile_at
from streamuq.distributions.step import steps_of
from streamuq.methods.base import Fit, Method, MethodOptions
from streamuq.methods.compiled import Compiled, FlatFit, Predict, Query, open_band

# A new array of candidates, and how many further pairs tie with the new one whatever its outcome.
Candidates = tuple[Floats, int]
# In place of that number, it marks guesses for an empty bin. Their band claims nothing.
UNSUPPORTED = -1
# From the window's rows, the forecast, the number of bins, and all forecasts in rising order. The
# new one is among those, and they are left out if there is one bin.
FindCandidates = Callable[[Floats, float, int, Floats], Candidates]
_POINTS, _CRISP, _LOWER, _UPPER, _ROWS = range(5)
_NO_FORECASTS = np.empty(0)


@subroutine
def column(rows: Floats, which: int) -> Floats:
    """A contiguous copy of one column of the rows."""
    values = np.empty(len(rows))
    for index in range(len(rows)):
        values[index] = rows[index, which]
    return values


@subroutine
def same_bin(edges: Floats, rows: Floats, values: Floats, forecast: float) -> Floats:
    """The values of the rows that share the forecast's bin. A bin includes its upper edge."""
    low, high = -np.inf, np.inf
    for edge in edges:
        low, high = (max(low, edge), high) if edge < forecast else (low, min(high, edge))
    inside, size = np.empty(len(rows)), 0
    for index in range(len(rows)):
        inside[np.uint64(size)] = values[index]
        size += (rows[index, FORECAST] > low) & (rows[index, FORECAST] <= high)
    return inside[:size]


@step
def _rank(
    ordered: Floats, count: int, undecided: int, wants_band: bool, room: Room
) -> tuple[Steps, BandSteps]:
    """The empirical CDF of sorted candidates, and the band of a new outcome's rank among them."""
    points, crisp = row_of(room, _POINTS), row_of(room, _CRISP)
    size, last = 0, -np.inf
    for index in range(count):
        # No outcome lies beyond, and a store would refuse such a point.
        point = min(max(ordered[index], -LARGEST), LARGEST)
        size += point > last
        points[size - 1], crisp[size - 1], last = point, index + 1.0, point
    lower, upper = row_of(room, _LOWER), row_of(room, _UPPER)
    free = max(undecided, 0) + 1
    band = BandSteps(points, lower, upper, size * wants_band, free / (count + free))
    for index in range(band.size):
        lower[index] = crisp[index] / (count + free)
        upper[index] = (crisp[index] + free) / (count + free)
    for index in range(size):
        crisp[index] /= count
    return Steps(points, crisp, size), band


@kernel
def _fill_table(
    ordered: Floats, undecided: int, wants_band: bool, table: Floats
) -> tuple[int, float]:
    room = Room(at(table, 0), len(table), len(ordered))
    crisp, band = _rank(at(ordered, 0), len(ordered), undecided, wants_band, room)
    return crisp.size, band.upper_below


def ranked(candidates: Floats, undecided: int, wants_band: bool) -> Fit:
    """The prediction from these candidates, which are sorted in place."""
    candidates.sort()
    count, has_ranks = len(candidates), wants_band and undecided != UNSUPPORTED
    table = np.empty((_ROWS if has_ranks else _LOWER, count))
    size, upper_below = _fill_table(candidates, undecided, has_ranks, table.ravel())
    if size < count:
        table = table[:, :size].copy()
    crisp = steps_of(table[_POINTS], table[_CRISP])
    if has_ranks:
        return Fit(crisp, Band(crisp.points, table[_LOWER], table[_UPPER], upper_below))
    if not wants_band:
        return Fit(crisp, None)
    median = unchecked.quantile(crisp, np.array([0.5]))
    return Fit(crisp, Band(median, np.zeros(1), np.ones(1), 1.0))


def ordered_forecasts(rows: Floats, forecast: float) -> Floats:
    """The window's forecasts and the new one, rising."""
    ordered = np.empty(len(rows) + 1)
    ordered[:-1], ordered[-1] = rows[:, FORECAST], forecast
    ordered.sort()
    return ordered


@subroutine
def _ordered_in_kernel(query: Query, spare: Floats) -> Floats:
    """The window's forecasts and the new one, rising, sorted without numpy's quicker sort."""
    size = len(query.rows) + 1 if query.bins > 1 else 0
    for index in range(size):
        spare[index] = query.rows[index - 1, FORECAST] if index else query.forecast
    sort(spare, size)
    ordered = np.empty(size)
    for index in range(size):
        ordered[index] = spare[index]
    return ordered


@cache
def _step_of(find: FindCandidates) -> Predict:
    """The compiled step of a method that finds its candidates by this kernel."""

    def predict(query: Query, room: Room) -> FlatFit:
        spare = row_of(room, _ROWS)
        ordered = _ordered_in_kernel(query, spare)
        candidates, undecided = find(query.rows, query.forecast, query.bins, ordered)
        for index in range(len(candidates)):
            spare[index] = candidates[index]
        sort(spare, len(candidates))
        crisp, band = _rank(spare, len(candidates), undecided, query.wants_band, room)
        if undecided == UNSUPPORTED:
            band = open_band(quantile_at(crisp, 0.5), after(room, _ROWS))
        return FlatFit(crisp, band, 0.0)

    # Machine code and cached files are told apart by name.
    predict.__qualname__ = f"predict.{find.__module__}"
    return subroutine(predict)


class Ranking(Method):
    """A method that ranks the new outcome among the candidates that its kernel finds."""

    repeatable = True
    find: ClassVar["staticmethod[[Floats, float, int, Floats], Candidates]"]
    default_bins = 1

    def predict(self, forecast: float) -> Fit:
        rows, bins = self.window.rows, int(self.options.bins or self.default_bins)
        ordered = ordered_forecasts(rows, forecast) if bins > 1 else _NO_FORECASTS
        return ranked(*self.find(rows, forecast, bins, ordered), self.options.band)

    @classmethod
    def compiled(cls, options: MethodOptions, pooled: bool) -> Compiled | None:
        if isinstance(options.bins, str):
            return None
        return Compiled(_step_of(cls.find), bins=options.bins or cls.default_bins)
