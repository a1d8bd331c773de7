"""The window, sorted and cut into chunks that each keep their own PAV block boundaries.

Pairs are ordered by forecast, and equal forecasts by outcome, descending. No PAV block can end
inside such a group, so ties need no further care. A boundary of the whole window's fit is also
one of its chunk's own fit, so an update refits one chunk and a prediction looks only at these.
"""

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import count_bits, highest_bit, kernel, lowest_bit, step
from streamuq.archive.flat import Chunked
from streamuq.archive.pointers import as_ints, at, small_array
from streamuq.archive.sorting import count_ranks

# A chunk of 62 pairs has 63 boundaries, which fit the non-negative bits of an int64.
CAPACITY = 62
# Chunks are bulk-loaded to this size, and neighbours merge when they fit in it together.
ROOMY = 48
# `pairs` is flat. A chunk's forecasts start at its offset, and its outcomes one row later.
ROW = 64
# Columns of `chunks`, whose rows are in order of forecast, the free ones last. Bit p of BOUNDARIES
# is set if, at any threshold, a PAV block of the chunk ends after its first p pairs.
# The last two belong to `sections`; a chunk that changes leaves its section.
OFFSET, SIZE, BOUNDARIES, SECTION, WIDE_BOUNDARIES, _COLUMNS = range(6)
# How many chunks are live, and the range of those that must be refitted.
_Changed = tuple[int, int, int]
# The boundaries of a chunk that has changed and is not refitted yet.
_UNFITTED = 0
# A forecast and its outcome.
Pair = tuple[float, float]
NO_PAIR = np.nan, np.nan


def allocate(slots: int) -> tuple[Floats, Ints]:
    """The pairs' memory and the table of chunks, for so many empty chunks."""
    chunks = np.zeros((slots, _COLUMNS), np.int64)
    chunks[:, OFFSET] = np.arange(0, 2 * ROW * slots, 2 * ROW)
    return np.zeros(2 * ROW * slots), chunks


def enlarged(pairs: Floats, chunks: Ints) -> tuple[Floats, Ints]:
    """Copies of the pairs and the chunks, with about an eighth more chunks."""
    more_pairs, more_chunks = allocate(len(chunks) + len(chunks) // 8 + 1)
    more_pairs[: len(pairs)], more_chunks[: len(chunks)] = pairs, chunks
    return more_pairs, more_chunks


@step
def bits_before(position: int) -> int:
    return ((1 << 63) - 1) >> (63 - position)


@step
def _refit_block(blocks: int, ones: int, position: int) -> int:
    """The PAV boundaries after the indicator at `position` has turned to one."""
    settled = bits_before(position + 1)
    later = blocks & ~settled
    block_end = later & -later
    # A block can end only where a one is followed by a zero.
    ends = ((ones << 1) & ~ones & ~settled & (block_end - 1)) | block_end
    blocks &= settled
    while ends:
        end = lowest_bit(ends)
        ends &= ends - 1
        count = count_bits(ones & bits_before(end))
        while blocks != 1:
            middle = highest_bit(blocks)
            start = highest_bit(blocks ^ (1 << middle))
            middle_count = count_bits(ones & bits_before(middle))
            rise = middle_count - count_bits(ones & bits_before(start))
            if rise * (end - middle) > (count - middle_count) * (middle - start):
                break
            blocks ^= 1 << middle
        blocks |= 1 << end
    return blocks | later


@step
def _refit(pairs: Floats, chunks: Ints, index: int) -> None:
    """Raise the threshold through the chunk's outcomes, refitting only the block that each hits."""
    size = chunks[index, SIZE]
    ranks, by_rank = small_array(), as_ints(small_array())
    count_ranks(at(pairs, chunks[index, OFFSET] + ROW), size, ranks)
    for rank in range(ROW):
        by_rank[rank] = 0
    for position in range(size):
        by_rank[int(ranks[position])] |= 1 << position
    ones, blocks = 0, 1 | (1 << size)
    boundaries = blocks
    for rank in range(size):
        turning = by_rank[rank]
        while turning:
            ones |= turning & -turning
            blocks = _refit_block(blocks, ones, lowest_bit(turning))
            turning &= turning - 1
        boundaries |= blocks
    chunks[index, BOUNDARIES], chunks[index, SECTION] = boundaries, 0


@step
def _precedes(pairs: Floats, place: int, forecast: float, outcome: float) -> bool:
    tied = (pairs[place] == forecast) & (pairs[place + ROW] > outcome)
    return bool((pairs[place] < forecast) | tied)


@step
def locate(
    pairs: Floats, chunks: Ints, live: int, forecast: float, outcome: float
) -> tuple[int, int]:
    """The chunk, and the position in it, of the first pair that is not before this one."""
    index, last = 0, live - 1
    while index < last:
        middle = (index + last) >> 1
        if _precedes(pairs, chunks[middle, OFFSET] + chunks[middle, SIZE] - 1, forecast, outcome):
            index = middle + 1
        else:
            last = middle
    position = 0
    for other in range(chunks[index, SIZE]):
        position += _precedes(pairs, chunks[index, OFFSET] + other, forecast, outcome)
    return index, position


@step
def _copy(pairs: Floats, source: int, target: int, count: int) -> None:
    for done in range(count):
        index = count - 1 - done if target > source else done
        pairs[target + index] = pairs[source + index]
        pairs[target + index + ROW] = pairs[source + index + ROW]


@step
def _move_chunk(chunks: Ints, source: int, target: int) -> None:
    direction = 1 if target > source else -1
    for column in range(_COLUMNS):
        moved = chunks[source, column]
        for index in range(source, target, direction):
            chunks[index, column] = chunks[index + direction, column]
        chunks[target, column] = moved


@step
def _hand_over(pairs: Floats, chunks: Ints, source: int, target: int, count: int) -> None:
    """Move the last `count` pairs of one chunk to the end of another."""
    chunks[source, SIZE] -= count
    start = chunks[source, OFFSET] + chunks[source, SIZE]
    _copy(pairs, start, chunks[target, OFFSET] + chunks[target, SIZE], count)
    chunks[target, SIZE] += count


@step
def _inserted(pairs: Floats, chunks: Ints, live: int, forecast: float, outcome: float) -> _Changed:
    """Insert a pair, splitting a chunk that fills. Returns the live count and the changed range."""
    live = max(live, 1)
    index, position = locate(pairs, chunks, live, forecast, outcome)
    place = chunks[index, OFFSET] + position
    _copy(pairs, place, place + 1, chunks[index, SIZE] - position)
    pairs[place], pairs[place + ROW] = forecast, outcome
    chunks[index, SIZE] += 1
    if chunks[index, SIZE] < CAPACITY:
        return live, index, index + 1
    _move_chunk(chunks, live, index + 1)
    _hand_over(pairs, chunks, index, index + 1, CAPACITY // 2)
    return live + 1, index, index + 2


@step
def _removed(pairs: Floats, chunks: Ints, live: int, forecast: float, outcome: float) -> _Changed:
    """Remove a pair, merging small chunks. Returns the live count and the changed range."""
    index, position = locate(pairs, chunks, live, forecast, outcome)
    place = chunks[index, OFFSET] + position
    chunks[index, SIZE] -= 1
    _copy(pairs, place + 1, place, chunks[index, SIZE] - position)
    if chunks[index, SIZE] == 0:
        _move_chunk(chunks, index, live - 1)
        return live - 1, index, index
    for left in range(max(index - 1, 0), min(index + 1, live - 1)):
        if chunks[left, SIZE] + chunks[left + 1, SIZE] <= ROOMY:
            _hand_over(pairs, chunks, left + 1, left, chunks[left + 1, SIZE])
            _move_chunk(chunks, left + 1, live - 1)
            return live - 1, left, left + 1
    return live, index, index + 1


@step
def slide(chunked: Chunked, entering: Pair, leaving: Pair) -> _Changed:
    """Add one pair and drop another; either may be NO_PAIR. One chunk must be free.

    `refit` must follow before the next prediction, and can wait for many slides.
    """
    pairs, chunks, live = chunked
    lowest, highest = live, 0
    for turn in range(2):
        forecast, outcome = leaving if turn else entering
        if np.isnan(forecast):
            continue
        if turn:
            live, first, end = _removed(pairs, chunks, live, forecast, outcome)
        else:
            live, first, end = _inserted(pairs, chunks, live, forecast, outcome)
        for index in range(first, end):
            chunks[index, BOUNDARIES] = _UNFITTED
        lowest, highest = min(lowest, first), max(highest, end)
    # A removal may have moved the insertion's chunks down by one.
    return live, max(lowest - 1, 0), min(highest, live)


@step
def refit(pairs: Floats, chunks: Ints, first: int, end: int) -> None:
    """Find the boundaries of those chunks in this range that have changed."""
    for index in range(first, end):
        if chunks[index, BOUNDARIES] == _UNFITTED:
            _refit(pairs, chunks, index)


@kernel
def change(
    pairs: Floats, chunks: Ints, live: int, x: float, y: float, old_x: float, old_y: float
) -> int:
    """Let one pair in and an old one out, and refit. Returns how many chunks are live."""
    live, first, end = slide(Chunked(at(pairs, 0), chunks, live), (x, y), (old_x, old_y))
    refit(at(pairs, 0), chunks, first, end)
    return live


@step
def nearest_forecasts(chunked: Chunked, forecast: float) -> tuple[float, float]:
    """The window's nearest forecasts on each side; the same one twice at a tie or an edge."""
    pairs, chunks, live = chunked
    index, position = locate(pairs, chunks, live, forecast, np.inf)
    right = pairs[chunks[index, OFFSET] + min(position, chunks[index, SIZE] - 1)]
    if right <= forecast or index + position == 0:
        return right, right
    if position == 0:
        index, position = index - 1, chunks[index - 1, SIZE]
    return pairs[chunks[index, OFFSET] + position - 1], right


@kernel
def neighbours(pairs: Floats, chunks: Ints, live: int, forecast: float) -> tuple[float, float]:
    return nearest_forecasts(Chunked(at(pairs, 0), chunks, live), forecast)


@step
def tied_span(pairs: Floats, chunks: Ints, live: int, forecast: float) -> tuple[int, int, int]:
    """How many pairs have a lower forecast, how many have at most this one, and how many in all."""
    first_chunk, first = locate(pairs, chunks, live, forecast, np.inf)
    last_chunk, last = locate(pairs, chunks, live, forecast, -np.inf)
    size = 0
    for index in range(live):
        first += chunks[index, SIZE] * (index < first_chunk)
        last += chunks[index, SIZE] * (index < last_chunk)
        size += chunks[index, SIZE]
    return first, last, size


@kernel
def _fill(pairs: Floats, chunks: Ints, forecasts: Floats, outcomes: Floats) -> None:
    """Load sorted pairs into empty chunks, leaving room in each, and fit them."""
    for number in range(len(forecasts)):
        index, position = divmod(number, ROOMY)
        place = chunks[index, OFFSET] + position
        pairs[place], pairs[place + ROW] = forecasts[number], outcomes[number]
        chunks[index, SIZE] += 1
        if position == ROOMY - 1 or number == len(forecasts) - 1:
            _refit(at(pairs, 0), chunks, index)


def build(forecasts: Floats, outcomes: Floats) -> tuple[Floats, Ints, int]:
    """Load many pairs at once. Returns the pairs, the chunks and how many are live."""
    live = -(-len(forecasts) // ROOMY)
    pairs, chunks = allocate(live + 1)
    if live:
        order = np.lexsort((-outcomes, forecasts))
        _fill(pairs, chunks, forecasts[order], outcomes[order])
    return pairs, chunks, live
