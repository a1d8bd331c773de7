"""The row driver of the methods that have a compiled step.

A prediction depends only on its window's rows. So the forecasts are cut into ranges, and each
range is computed alone, on any thread.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.archive import chunks, sections
from streamuq.archive.band import ROWS, memory_needed
from streamuq.archive.flat import aligned_memory, in_lines
from streamuq.archive.window import FORECAST, OUTCOME
from streamuq.calibration.options import Options
from streamuq.calibration.pool.loans import Loans
from streamuq.calibration.support import COUNTS
from streamuq.distributions.parametric import normal_column
from streamuq.driver.figures import Wanted, write_normal_figures
from streamuq.driver.row_kernel import (
    CURSOR,
    END,
    FIRST,
    FORECAST_WORK,
    LIVE,
    METHOD_ROW,
    NEEDS_CHUNKS,
    NEEDS_MEMORY,
    NEEDS_SECTIONS,
    NEXT,
    STOP,
    Choices,
    Scratch,
    Task,
    row_kernel,
)
from streamuq.driver.threads import run_pieces
from streamuq.driver.tracks import Tracks
from streamuq.methods import registry
from streamuq.methods.compiled import STEP_ROWS

# In the kernel's units: some 20 ms for a call, and some 5 ms at least for a range.
_WORK_PER_CALL, _LEAST_WORK = 500_000, 100_000
# Several, so that the threads end together even if one gets less of its core.
_RANGES_PER_THREAD = 8
# The kernel loads a window by insertion. Beyond so many pairs, sorting them first is quicker.
_MOST_INSERTED = 50_000


def is_compiled(options: Options, pooled: bool) -> bool:
    """Whether `predict_tracks` can serve these options, with loans if they are `pooled`."""
    return registry.compiled(options, pooled) is not None


def predict_tracks(
    options: Options,
    tracks: Tracks,
    loans: Loans,
    wanted: Wanted,
    threads: int,
    report: Callable[[int], None],
) -> Floats:
    """A row of figures for each forecast, as a `Learner` with the same pairs would give.

    The calling thread tells `report` how many forecasts were done since its last call.
    """
    given_loans = Loans(*map(_plain, loans)) if (loans.places >= 0).any() else None
    method = registry.compiled(options, given_loans is not None)
    assert method is not None
    task = _task(tracks, options.window, wanted.width)
    if not len(task.forecasts):
        return task.figures
    wanted = Wanted(*map(_plain, wanted))
    limits = None if options.bounds == (None, None) else options.limits
    is_whole = options.support == COUNTS
    choices = Choices(method.bins, options.band, is_whole, method.reads_chunks, _WORK_PER_CALL)
    kernel = row_kernel(method.predict)

    def advance(scratch: Scratch) -> int:
        start = scratch.cursor[NEXT]
        status = kernel(task, given_loans, limits, wanted, choices, scratch)
        normal = start + task.scales[start : scratch.cursor[NEXT]].nonzero()[0]
        if len(normal):
            normals = normal_column(task.forecasts[normal], task.scales[normal])
            write_normal_figures(normals, task.outcomes[normal], wanted, task.figures, normal)
        return status

    # Compiling happens here, where Ctrl-C can stop it.
    advance(_scratch(np.zeros(CURSOR, np.int64), *chunks.allocate(1), 0))
    ranges = _ranges(task.ends - task.firsts, threads)
    pieces = [_run_range(advance, task, *each, method.reads_chunks) for each in ranges]
    run_pieces(pieces, min(threads, len(pieces)), report)
    return task.figures


def _plain(array: Any) -> Any:
    """The array as contiguous and writable, since any other kind would be compiled for anew."""
    return np.require(array, requirements=["C", "W"])


def _task(tracks: Tracks, window: int, width: int) -> Task:
    count = len(tracks.forecasts)
    earliest = np.repeat(tracks.pair_starts[:-1], np.diff(tracks.starts))
    firsts = np.maximum(earliest, tracks.known - window)
    given = map(_plain, (tracks.pairs, firsts, tracks.known, tracks.forecasts, tracks.outcomes))
    return Task._make((*given, np.empty((count, width)), np.empty(count)))


def _ranges(sizes: Ints, threads: int) -> list[tuple[int, int]]:
    """Ranges of about equal work, for forecasts whose windows have these sizes."""
    work = np.cumsum(sizes + FORECAST_WORK)
    # A range begins by loading a window, which costs as much as several forecasts.
    least = max(_LEAST_WORK, 10 * sizes.max())
    count = 1 if threads == 1 else min(threads * _RANGES_PER_THREAD, work[-1] // least)
    cuts = work.searchsorted(np.arange(1, count) * (work[-1] / max(count, 1)))
    return list(pairwise(sorted({0, *cuts.tolist(), len(sizes)})))


def _scratch(cursor: Ints, pairs: Floats, table: Ints, largest: int) -> Scratch:
    """One thread's memory, for a window of `largest` pairs that lies in these chunks."""
    row_length = in_lines(largest + 128)
    floats = (METHOD_ROW + STEP_ROWS + ROWS) * row_length + memory_needed(
        len(table) * chunks.CAPACITY
    )
    return Scratch(cursor, pairs, table, aligned_memory(floats), row_length)


def _run_range(
    advance: Callable[[Scratch], int], task: Task, start: int, stop: int, reads_chunks: bool
) -> Iterator[int]:
    """Call the kernel until the range is done, and yield the number of forecasts of each call."""
    cursor = np.zeros(CURSOR, np.int64)
    cursor[NEXT], cursor[STOP] = start, stop
    largest = int((task.ends[start:stop] - task.firsts[start:stop]).max())
    slots = largest // (chunks.CAPACITY // 2) + 2 if reads_chunks else 1
    scratch = _scratch(cursor, *chunks.allocate(slots), largest)
    while (index := int(cursor[NEXT])) < stop:
        first, end = task.firsts[index], task.ends[index]
        if reads_chunks and end - max(first, cursor[END]) > _MOST_INSERTED:
            pairs, table, live = chunks.build(*task.rows[first:end].T[[FORECAST, OUTCOME]])
            cursor[FIRST], cursor[END], cursor[LIVE] = first, end, live
            scratch, status = _scratch(cursor, pairs, table, largest), NEEDS_SECTIONS
        else:
            status = advance(scratch)
        yield int(cursor[NEXT]) - index
        if status == NEEDS_CHUNKS:
            scratch = _scratch(cursor, *chunks.enlarged(scratch.pairs, scratch.chunks), largest)
        elif status == NEEDS_MEMORY:
            scratch = scratch._replace(memory=aligned_memory(2 * len(scratch.memory)))
        elif status == NEEDS_SECTIONS:
            memory = np.empty(sections.MEMORY)
            while not sections.refresh(scratch.pairs, scratch.chunks, int(cursor[LIVE]), memory):
                yield 0
