"""The exact conformal-IDR band of one forecast, at every outcome in the window.

Both bounds rise with the threshold. Solving at a middle threshold therefore confines each half
to a range of values, and that confines where the forecast's block can start and end. Ranges are
halved until few outcomes are left in reach of the block; those are stepped through one by one.
"""

from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel, lowest_bit, step
from streamuq.archive.candidates import (
    ALIVE,
    COUNT,
    HIGH,
    HIGH_COUNT,
    LOW,
    LOW_COUNT,
    POSITION,
    SLOPE_BITS,
    SLOT,
    START,
    Search,
    Span,
    at_low_threshold,
    solve,
    survivors,
)
from streamuq.archive.chunks import Chunks, bits_before, locate

# Rows of the result.
POINTS, LOWER, UPPER, CRISP = range(4)
# With this many outcomes left, stepping through them is cheaper than halving again.
FEW = 48


class Task(NamedTuple):
    """The outcomes between two thresholds, and what is known of the block in between."""

    rows: Span  # its pieces
    threshold: float  # the low one
    lower: float  # the bounds there
    upper: float
    ceiling: float  # the upper bound at the high threshold


class Steps(NamedTuple):
    """Scratch for stepping: outcomes with their positions, and the order that sorts them."""

    outcomes: Floats
    positions: Ints
    order: Ints


@step
def _slopes(task: Task, size: int) -> Span:
    # No block's value is within this margin of 0 or 1 without equalling it. Staying inside the
    # margin prunes the long flat runs that would otherwise all tie.
    one = 1 << SLOPE_BITS
    margin = one // (2 * size + 2)
    least, greatest = int(task.lower * one) - 1, int(task.ceiling * one) + 2
    return Span(min(max(least, margin), one - margin), min(max(greatest, margin), one - margin))


@step
def _outcomes_left(pieces: Ints, rows: Span) -> int:
    total = 0
    for row in range(rows.first, rows.last + 1):
        total += pieces[row, HIGH] - pieces[row, LOW]
    return total


@step
def _narrow(search: Search, rows: Span, last_candidate: int) -> Span:
    """Mark the listed candidates in their pieces, and drop the pieces that no longer matter."""
    pieces, table = search.pieces, search.candidates
    reach = Span(table[POSITION, 0], table[POSITION, last_candidate])
    kept, candidate = rows.first, 0
    for row in range(rows.first, rows.last + 1):
        start = pieces[row, START]
        end = start + search.chunks.sizes[pieces[row, SLOT]]
        alive = 0
        while candidate <= last_candidate and table[POSITION, candidate] <= end:
            alive |= 1 << (table[POSITION, candidate] - start)
            candidate += 1
        pieces[row, ALIVE] = alive
        for column in range(HIGH_COUNT + 1):
            pieces[kept, column] = pieces[row, column]
        in_reach = (end > reach.first) & (start < reach.last)
        kept += (alive != 0) | (in_reach & (pieces[row, LOW] < pieces[row, HIGH]))
    return Span(rows.first, kept - 1)


@step
def _outcome_near(search: Search, rows: Span, index: int) -> float:
    """The median outcome of the piece that holds the task's `index`-th outcome."""
    pieces, row = search.pieces, rows.first
    while index >= pieces[row, HIGH] - pieces[row, LOW]:
        index -= pieces[row, HIGH] - pieces[row, LOW]
        row += 1
    middle = (pieces[row, LOW] + pieces[row, HIGH]) >> 1
    return float(search.chunks.outcomes[pieces[row, SLOT], middle])


@step
def _pivot(search: Search, rows: Span, total: int) -> float:
    # One probe per third, so that neither a trend nor a U shape makes the halves lopsided.
    a = _outcome_near(search, rows, total // 6)
    b = _outcome_near(search, rows, total // 2)
    c = _outcome_near(search, rows, total * 5 // 6)
    return max(min(a, b), min(max(a, b), c))


@step
def _halve(search: Search, task: Task, rows: Span, threshold: float) -> tuple[Task, Task]:
    """Solve at a threshold. The upper half keeps the task's rows; the lower gets new ones."""
    pieces, outcomes = search.pieces, search.chunks.outcomes
    shift = rows.last + 1 - rows.first
    passed_below = passed = 0
    for row in range(rows.first, rows.last + 1):
        slot, low = pieces[row, SLOT], pieces[row, LOW]
        rank_below = rank = low
        for index in range(low, pieces[row, HIGH]):
            rank_below += outcomes[slot, index] < threshold
            rank += outcomes[slot, index] <= threshold
        for column in range(HIGH):
            pieces[row + shift, column] = pieces[row, column]
        pieces[row + shift, HIGH] = rank_below
        pieces[row + shift, HIGH_COUNT] = pieces[row, LOW_COUNT] + passed_below
        pieces[row, LOW] = rank
        pieces[row, LOW_COUNT] += passed
        passed_below += rank_below - low
        passed += rank - low
    right = at_low_threshold(search, rows)
    guess = Span(right.first >> 1, (right.first + right.last) >> 1)
    lower, block = solve(search, right, 0, guess)
    upper = solve(search, right, 1, block)[0] if search.weight else lower
    new_rows = Span(rows.first + shift, rows.last + shift)
    return (
        Task(new_rows, -np.inf, task.lower, task.upper, upper),
        Task(rows, threshold, lower, upper, task.ceiling),
    )


@step
def _record(band: Floats, filled: int, point: float, lower: float, upper: float) -> int:
    """Add a point if a bound jumps there. A repeat of the last point replaces it."""
    last = filled - 1
    jumps = (lower != band[LOWER, last]) | (upper != band[UPPER, last])
    repeat = point == band[POINTS, last]
    index = filled - repeat
    band[POINTS, index], band[LOWER, index], band[UPPER, index] = point, lower, upper
    return int(index + (jumps | repeat))


@step
def _sort_outcomes(search: Search, rows: Span, reach: Span, steps: Steps) -> int:
    """Collect the task's outcomes that lie in reach of the block, and return their number."""
    pieces, chunks = search.pieces, search.chunks
    total = 0
    for row in range(rows.first, rows.last + 1):
        slot = pieces[row, SLOT]
        for rank in range(pieces[row, LOW], pieces[row, HIGH]):
            bit = chunks.below[slot, rank + 1] ^ chunks.below[slot, rank]
            position = pieces[row, START] + lowest_bit(bit)
            steps.outcomes[total], steps.positions[total] = chunks.outcomes[slot, rank], position
            total += (position >= reach.first) & (position < reach.last)
    # Counting smaller values has no branch to mispredict, and beats a real sort at this size.
    for index in range(total):
        steps.order[index] = -1
    for index in range(total):
        smaller = 0
        for other in range(total):
            smaller += steps.outcomes[other] < steps.outcomes[index]
        while steps.order[smaller] >= 0:
            smaller += 1
        steps.order[smaller] = index
    return total


@step
def _step_through(
    search: Search, rows: Span, right: Span, steps: Steps, band: Floats, filled: int
) -> int:
    table = search.candidates
    total = _sort_outcomes(
        search, rows, Span(table[POSITION, 0], table[POSITION, right.last]), steps
    )
    lower_block = upper_block = Span(right.first - 1, right.first)
    for index in range(total):
        outcome, position = steps.outcomes[steps.order[index]], steps.positions[steps.order[index]]
        for candidate in range(right.last + 1):
            table[COUNT, candidate] += table[POSITION, candidate] > position
        if index + 1 < total and steps.outcomes[steps.order[index + 1]] == outcome:
            continue
        lower, lower_block = solve(search, right, 0, lower_block)
        upper = lower
        if search.weight:
            upper, upper_block = solve(search, right, 1, upper_block)
        filled = _record(band, filled, outcome, lower, upper)
    return filled


@step
def _lay_out(chunks: Chunks, live: int, pieces: Ints) -> tuple[int, float, float]:
    """Make each chunk a piece over all thresholds. Returns the size and the outcomes' range."""
    start, least, greatest = 0, np.inf, -np.inf
    for row in range(live):
        slot = chunks.order[row]
        size = chunks.sizes[slot]
        pieces[row, SLOT], pieces[row, START] = slot, start
        # A chunk's start is the previous chunk's end, and is a candidate there.
        pieces[row, ALIVE] = bits_before(size + 1) & ~min(row, 1)
        pieces[row, LOW], pieces[row, LOW_COUNT] = 0, 0
        pieces[row, HIGH], pieces[row, HIGH_COUNT] = size, start
        least = min(least, chunks.outcomes[slot, 0])
        greatest = max(greatest, chunks.outcomes[slot, size - 1])
        start += size
    return start, least, greatest


@kernel
def fit_band(chunks: Chunks, live: int, forecast: float, weight: int) -> tuple[Floats, float]:
    """The band and its crisp CDF where they jump, and the upper bound left of all outcomes.

    With weight 0 the forecast must be in the window, and both bounds are the plain fit there.
    """
    pieces = np.empty((4 * live + 8, HIGH_COUNT + 1), np.int64)
    size, least, greatest = _lay_out(chunks, live, pieces)
    first_chunk, first_position = locate(chunks, live, forecast, np.inf)
    last_chunk, last_position = locate(chunks, live, forecast, -np.inf)
    left = Span(0, pieces[first_chunk, START] + first_position)
    right = Span(pieces[last_chunk, START] + last_position, size)
    table = np.empty((3, size + 4), np.int64)
    steps = Steps(np.empty(FEW + 1), np.empty(FEW + 1, np.int64), np.empty(FEW + 1, np.int64))
    band = np.empty((CRISP, size + 2))
    upper_below = weight / (right.first + 1)
    band[POINTS, 0], band[LOWER, 0], band[UPPER, 0] = least, 0.0, upper_below
    filled = 1

    tasks = [Task(Span(0, live - 1), -np.inf, 0.0, upper_below, 1.0)]
    while tasks:
        task = tasks.pop()
        if task.threshold > -np.inf:
            filled = _record(band, filled, task.threshold, task.lower, task.upper)
        if 2 * task.rows.last + 2 - task.rows.first > len(pieces):
            pieces = _doubled(pieces)
        if not _outcomes_left(pieces, task.rows):
            continue
        search = Search(chunks, left, right, weight, pieces, table)
        ends = survivors(search, task.rows, _slopes(task, size))
        rows = _narrow(search, task.rows, ends.last)
        total = _outcomes_left(pieces, rows)
        if total > FEW:
            lower_half, upper_half = _halve(search, task, rows, _pivot(search, rows, total))
            tasks.append(upper_half)
            tasks.append(lower_half)
        else:
            filled = _step_through(search, rows, ends, steps, band, filled)
    return _finish(band, filled, greatest), upper_below


@kernel
def _doubled(pieces: Ints) -> Ints:
    larger = np.empty((2 * len(pieces), HIGH_COUNT + 1), np.int64)
    for row in range(len(pieces)):
        for column in range(HIGH_COUNT + 1):
            larger[row, column] = pieces[row, column]
    return larger


@kernel
def _finish(band: Floats, filled: int, greatest: float) -> Floats:
    """Add the crisp CDF, which reaches 1 at the greatest outcome whether or not the band jumps."""
    count = filled + (band[POINTS, filled - 1] < greatest)
    result = np.empty((CRISP + 1, count))
    for index in range(count):
        source = min(index, filled - 1)
        lower, upper = band[LOWER, source], band[UPPER, source]
        result[POINTS, index] = band[POINTS, source]
        result[LOWER, index], result[UPPER, index] = lower, upper
        result[CRISP, index] = upper - (upper - lower) * (upper + lower) / 2
    result[POINTS, count - 1], result[CRISP, count - 1] = greatest, 1.0
    return result
