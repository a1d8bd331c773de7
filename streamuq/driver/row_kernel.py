"""The kernel that takes a range of forecasts from their windows to their figures.

It is compiled for one method at a time. It returns after a bounded amount of work, or when it
needs something of Python, and the next call goes on from its cursor.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel, step, subroutine
from streamuq.archive.chunks import NO_PAIR, SIZE, Pair, refit, slide
from streamuq.archive.flat import Chunked, Room, after, row_of
from streamuq.archive.pointers import at
from streamuq.archive.sections import LEAST_CHUNKS
from streamuq.archive.window import FORECAST, OUTCOME
from streamuq.calibration.pool.loans import GROWN, Loans, blended
from streamuq.distributions.flat import (
    BandSteps,
    Steps,
    censor_band,
    censor_steps,
    quantile_at,
    round_band,
    round_steps,
)
from streamuq.driver.figures import N, Wanted, write_figures
from streamuq.methods.blend.experts import LEVELS
from streamuq.methods.compiled import FlatFit, Predict, Query, no_band, open_band, point_mass

# Places in the cursor. The forecasts from NEXT to STOP are still to do. The LIVE chunks hold the
# pairs from FIRST to END.
NEXT, STOP, FIRST, END, LIVE, CURSOR = range(6)
# Why the kernel has returned.
PAUSED, NEEDS_CHUNKS, NEEDS_SECTIONS, NEEDS_MEMORY, _READY = range(5)
# The room's rows: the blend with a loan, the censored CDF, the censored band, and the method's.
_BLENDED, _CENSORED, _CENSORED_BAND, METHOD_ROW = 0, 2, 4, 7
# Work is counted in pairs that a prediction reads, of which each takes up to about 50 ns.
FORECAST_WORK, _SLIDE_WORK = 60, 4


class Task(NamedTuple):
    """The forecasts that the kernel predicts, with their windows and the room for their figures.

    Forecast i is predicted from `rows[firsts[i]:ends[i]]`, and fills row i of `figures`.
    """

    rows: Floats
    firsts: Ints
    ends: Ints
    forecasts: Floats
    outcomes: Floats
    figures: Floats
    scales: Floats  # as in `FlatFit`


class Choices(NamedTuple):
    """The options that the kernel reads."""

    bins: int
    wants_band: bool
    is_whole: bool
    reads_chunks: bool
    work_per_call: int


class Scratch(NamedTuple):
    """One thread's memory."""

    cursor: Ints
    pairs: Floats
    chunks: Ints
    memory: Floats
    row_length: int


Limits = tuple[float, float]
RowKernel = Callable[[Task, Loans | None, Limits | None, Wanted, Choices, Scratch], int]


@step
def _pair(rows: Floats, index: int) -> Pair:
    return rows[index, FORECAST], rows[index, OUTCOME]


@step
def _move_window(
    rows: Floats, first: int, end: int, scratch: Scratch, work: int
) -> tuple[int, int]:
    """Make the chunks hold these rows. Returns _READY or why not yet, and the work that is left."""
    cursor, pairs, chunks = scratch.cursor, at(scratch.pairs, 0), scratch.chunks
    if first >= cursor[END] or end < cursor[END]:
        for index in range(cursor[LIVE]):
            chunks[index, SIZE] = 0
        cursor[FIRST], cursor[END], cursor[LIVE] = first, first, 0
    if cursor[END] == end:
        return _READY, work
    while cursor[END] < end:
        if cursor[LIVE] == len(chunks):
            return NEEDS_CHUNKS, work
        is_full = cursor[FIRST] < first
        leaving = _pair(rows, cursor[FIRST]) if is_full else NO_PAIR
        chunked = Chunked(pairs, chunks, cursor[LIVE])
        cursor[LIVE], _, _ = slide(chunked, _pair(rows, cursor[END]), leaving)
        cursor[FIRST] += is_full
        cursor[END] += 1
        work -= _SLIDE_WORK + cursor[LIVE] // 128
        if work < 0 and cursor[END] < end:
            return PAUSED, work
    refit(pairs, chunks, 0, cursor[LIVE])
    # Sections are slow to compile and few tables need them, so they stay a kernel of their own.
    return NEEDS_SECTIONS if cursor[LIVE] >= LEAST_CHUNKS else _READY, work


@subroutine
def _with_loan(own: Steps, query: Query, loans: Loans, place: int, room: Room) -> Steps:
    quantiles = np.empty(len(LEVELS))
    for index in range(len(LEVELS)):
        quantiles[index] = quantile_at(own, LEVELS[index])
    shape, terms = loans.shapes[loans.shape_of[place]], loans.terms[place]
    points, cdf = blended(quantiles, query.forecast, len(query.rows), shape, terms)
    steps = Steps(row_of(room, 0), row_of(room, 1), len(points))
    for index in range(steps.size):
        steps.points[index], steps.values[index] = points[index], cdf[index]
    return steps


@step
def _within_bounds(
    crisp: Steps, band: BandSteps, limits: Limits, room: Room
) -> tuple[Steps, BandSteps]:
    low, high = limits
    points, values = row_of(room, _CENSORED), row_of(room, _CENSORED + 1)
    crisp = Steps(points, values, censor_steps(crisp, low, high, points, values))
    if not band.size:
        return crisp, band
    into = open_band(low, after(room, _CENSORED_BAND))
    size, upper_below = censor_band(band, low, high, into)
    return crisp, BandSteps(into.points, into.lower, into.upper, size, upper_below)


@step
def _rounded(crisp: Steps, band: BandSteps) -> tuple[Steps, BandSteps]:
    points, lower, upper, _, upper_below = band
    steps = Steps(crisp.points, crisp.values, round_steps(crisp))
    return steps, BandSteps(points, lower, upper, round_band(band), upper_below)


@step
def _uninformed(forecast: float, room: Room) -> FlatFit:
    """The prediction of an empty window."""
    return FlatFit(point_mass(forecast, room), open_band(forecast, after(room, 2)), 0.0)


@cache
def row_kernel(predict: Predict) -> RowKernel:
    """The kernel for a method's step. Given None for loans or limits, it compiles none of that."""

    def run(
        task: Task,
        loans: Loans | None,
        limits: Limits | None,
        wanted: Wanted,
        choices: Choices,
        scratch: Scratch,
    ) -> int:
        cursor, work = scratch.cursor, choices.work_per_call
        room = Room(at(scratch.memory, 0), len(scratch.memory), scratch.row_length)
        own_room = after(room, METHOD_ROW)
        while cursor[NEXT] < cursor[STOP] and work >= 0:
            index = cursor[NEXT]
            forecast, first, end = task.forecasts[index], task.firsts[index], task.ends[index]
            if choices.reads_chunks:
                status, work = _move_window(task.rows, first, end, scratch, work)
                if status != _READY:
                    return status
            chunked = Chunked(at(scratch.pairs, 0), scratch.chunks, cursor[LIVE])
            query = Query(forecast, task.rows[first:end], chunked, choices.bins, choices.wants_band)
            fit = predict(query, own_room) if first < end else _uninformed(forecast, own_room)
            crisp, band = fit.crisp, fit.band if choices.wants_band else no_band(room)
            if not crisp.size:
                return NEEDS_MEMORY
            if loans is not None and loans.places[index] >= 0 and end - first < GROWN:
                crisp = _with_loan(crisp, query, loans, loans.places[index], after(room, _BLENDED))
            if limits is not None:
                crisp, band = _within_bounds(crisp, band, limits, room)
                if choices.is_whole:
                    crisp, band = _rounded(crisp, band)
            out = at(task.figures[index], 0)
            write_figures(crisp, band, task.outcomes[index], wanted, out)
            out[N], task.scales[index] = end - first, fit.scale
            cursor[NEXT] += 1
            work -= FORECAST_WORK + end - first + task.figures.shape[1] + choices.bins
        return PAUSED

    # The name keeps the methods' cached kernels apart.
    run.__qualname__ = f"row_kernel.{predict.__module__}.{predict.__qualname__}"
    return kernel(run)
