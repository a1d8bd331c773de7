"""A stream's latest pairs, from which its summaries can be made again."""

from streamuq._checks import Floats
from streamuq._jit import step, subroutine
from streamuq.archive.pointers import small_array
from streamuq.methods.neural import cycles, response
from streamuq.methods.neural import stream_layout as s
from streamuq.methods.neural.selection import ranked
from streamuq.methods.neural.stream_layout import StreamArrays, row_at
from streamuq.methods.neural.summaries import absorb

# The older summary is renewed after runs of 1 to 64 pairs: where this has a bit, and every 64.
_RENEWED = 0x0001_0101_1155_5FFF


@step
def held_rows(numbers: Floats) -> int:
    return min(int(numbers[s.ADDED]), s.HISTORY_ROWS)


@step
def _first_limit(numbers: Floats, history: Floats, sizes: Floats) -> float:
    """Fifteen times the median size of the first errors that are not 0, if there are three."""
    count = 0
    for index in range(min(held_rows(numbers), s.YOUNG)):
        row = row_at(numbers, history, index)
        sizes[count] = abs(row[s.OUTCOME] - row[s.COMBINED])
        count += sizes[count] > 0
    return 15 * ranked(sizes, count, count // 2) if count > 2 else 0.0


@step
def _renew_older(numbers: Floats) -> None:
    for index in range(s.SUMMARY):
        numbers[s.OLDER + index] = numbers[index]


@subroutine
def _absorb_from(memory: StreamArrays, first: int) -> None:
    for index in range(first, held_rows(memory.numbers)):
        row = row_at(memory.numbers, memory.history, index)
        if row[s.OUTCOME] == row[s.OUTCOME]:
            absorb(memory, row)


@subroutine
def rebuild(memory: StreamArrays) -> None:
    """Make the summary and all cells anew from the history."""
    numbers = memory.numbers
    if numbers[s.ADDED] <= s.YOUNG:
        cycles.find_step(numbers, memory.history, held_rows(numbers), small_array())
    else:
        for index in range(s.RANK_CELLS, s.FIRST_CELLS + int(numbers[s.CELL_COUNTS]) * s.CELL):
            numbers[index] = 0.0
        for index in range(int(numbers[s.CELL_COUNTS + 1]) * s.CELL):
            numbers[s.SECOND_CELLS + index] = 0.0
    for index in range(s.SUMMARY):
        numbers[index] = 0.0
    memory.horizons[0] = 0.0
    numbers[s.FIRST_LIMIT] = _first_limit(numbers, memory.history, small_array())
    _absorb_from(memory, 0)
    if numbers[s.ADDED] > s.YOUNG:
        _renew_older(numbers)


@subroutine
def review(memory: StreamArrays) -> bool:
    """Find the step, the curve and the cycles anew. Returns whether the summaries must follow."""
    numbers, rows = memory.numbers, held_rows(memory.numbers)
    dated, gap, origin = numbers[s.DATED], numbers[s.STEP], numbers[s.ORIGIN]
    cycles.find_step(numbers, memory.history, rows, small_array())
    moved = numbers[s.DATED] != dated or abs(numbers[s.STEP] - gap) > 0.15 * gap
    if moved:
        numbers[s.FOUND] = 0.0
    else:
        numbers[s.STEP], numbers[s.ORIGIN] = gap, origin
    is_curved = response.choose_curve(numbers, memory.history, rows)
    return cycles.choose_cycles(numbers, memory.history, rows, not moved) or moved or is_curved


@step
def take_newest(memory: StreamArrays) -> None:
    """Count the row that was just written after the last one, and sum it up."""
    numbers = memory.numbers
    numbers[s.ADDED] += 1
    added = int(numbers[s.ADDED])
    is_due = added == s.YOUNG + 1 or not added & (added - 1) or not added % s.HISTORY_ROWS
    if added <= s.YOUNG or (is_due and (review(memory) or added == s.YOUNG + 1)):
        rebuild(memory)
        return
    if response.drop_if_outdated(numbers, memory.history, held_rows(numbers)):
        rebuild(memory)
        return
    _absorb_from(memory, held_rows(numbers) - 1)
    if not added % 64 or (not added & 64 and _RENEWED >> (added & 63) & 1):
        _renew_older(numbers)


@step
def revise(memory: StreamArrays, horizon: float, ticket: float, outcome: float) -> bool:
    """Change a pair's outcome, or with NaN retract it. Returns whether it is held.

    The summaries follow once they are rebuilt.
    """
    for index in range(held_rows(memory.numbers) - 1, -1, -1):
        row = row_at(memory.numbers, memory.history, index)
        if row[s.HORIZON] == horizon and row[s.TICKET] == ticket:
            row[s.OUTCOME] = outcome
            return True
    return False
