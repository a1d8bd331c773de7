"""The window, sorted and cut into chunks that each keep their own PAV blocks.

Pairs are ordered by forecast, and equal forecasts by outcome, descending. No PAV block can end
inside such a group, so ties need no further care. An update rebuilds one chunk.
"""

from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import count_bits, highest_bit, kernel, lowest_bit, step

# A chunk of 62 points has 63 boundaries, which fit the non-negative bits of an int64.
CAPACITY = 62
# Chunks are bulk-loaded to this size, and neighbours merge when they fit in it together.
ROOMY = 48
ALL_BITS = (1 << 63) - 1


class Chunks(NamedTuple):
    """Row `slot` of each table belongs to one chunk. A rank counts outcomes up to a threshold."""

    forecasts: Floats  # by position
    outcomes: Floats  # ascending
    below: Ints  # by rank: bit p is set if the outcome at position p is at most the threshold
    blocks: Ints  # by rank: bit p is set if a PAV block starts or ends just before position p
    sizes: Ints
    order: Ints  # slots by forecast; the free ones follow the live ones


def allocate(slots: int) -> Chunks:
    shape = (slots, CAPACITY + 1)
    return Chunks(
        np.zeros(shape),
        np.zeros(shape),
        np.zeros(shape, np.int64),
        np.zeros(shape, np.int64),
        np.zeros(slots, np.int64),
        np.arange(slots, dtype=np.int64),
    )


def enlarged(chunks: Chunks) -> Chunks:
    slots = len(chunks.order)
    larger = allocate(slots + slots // 4 + 1)
    for old, new in zip(chunks, larger, strict=True):
        new[:slots] = old
    return larger


@step
def bits_before(position: int) -> int:
    return ALL_BITS >> (63 - position)


@step
def _rebuild_blocks(chunks: Chunks, slot: int) -> None:
    """Raise the threshold one outcome at a time, and refit only the block that it touches."""
    size = chunks.sizes[slot]
    blocks = 1 | (1 << size)
    chunks.blocks[slot, 0] = blocks
    for rank in range(1, size + 1):
        ones = chunks.below[slot, rank]
        settled = bits_before(lowest_bit(ones ^ chunks.below[slot, rank - 1]) + 1)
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
        blocks |= later
        chunks.blocks[slot, rank] = blocks


@step
def _rank_at(chunks: Chunks, slot: int, position: int) -> int:
    rank = 0
    for above in range(1, chunks.sizes[slot] + 1):
        rank += 1 - ((chunks.below[slot, above] >> position) & 1)
    return rank


@step
def _precedes(chunks: Chunks, slot: int, position: int, forecast: float, outcome: float) -> bool:
    if chunks.forecasts[slot, position] != forecast:
        return bool(chunks.forecasts[slot, position] < forecast)
    return bool(chunks.outcomes[slot, _rank_at(chunks, slot, position)] > outcome)


@step
def locate(chunks: Chunks, live: int, forecast: float, outcome: float) -> tuple[int, int]:
    """The chunk's index and the position in it of the first pair not before this one."""
    index, last = 0, live - 1
    while index < last:
        middle = (index + last) >> 1
        slot = chunks.order[middle]
        if _precedes(chunks, slot, chunks.sizes[slot] - 1, forecast, outcome):
            index = middle + 1
        else:
            last = middle
    slot = chunks.order[index]
    position, end = 0, chunks.sizes[slot]
    while position < end:
        middle = (position + end) >> 1
        if _precedes(chunks, slot, middle, forecast, outcome):
            position = middle + 1
        else:
            end = middle
    return index, position


@step
def _put(chunks: Chunks, slot: int, position: int, forecast: float, outcome: float) -> None:
    size = chunks.sizes[slot]
    for moved in range(size, position, -1):
        chunks.forecasts[slot, moved] = chunks.forecasts[slot, moved - 1]
    chunks.forecasts[slot, position] = forecast
    kept = bits_before(position)
    for rank in range(size + 1):
        ones = chunks.below[slot, rank]
        chunks.below[slot, rank] = (ones & kept) | ((ones & ~kept) << 1)
    rank = size
    while rank > 0 and chunks.outcomes[slot, rank - 1] > outcome:
        chunks.outcomes[slot, rank] = chunks.outcomes[slot, rank - 1]
        chunks.below[slot, rank + 1] = chunks.below[slot, rank] | (1 << position)
        rank -= 1
    chunks.outcomes[slot, rank] = outcome
    chunks.below[slot, rank + 1] = chunks.below[slot, rank] | (1 << position)
    chunks.sizes[slot] = size + 1


@step
def _take(chunks: Chunks, slot: int, position: int) -> None:
    size = chunks.sizes[slot] - 1
    for rank in range(_rank_at(chunks, slot, position), size):
        chunks.outcomes[slot, rank] = chunks.outcomes[slot, rank + 1]
        chunks.below[slot, rank + 1] = chunks.below[slot, rank + 2]
    for moved in range(position, size):
        chunks.forecasts[slot, moved] = chunks.forecasts[slot, moved + 1]
    kept = bits_before(position)
    for rank in range(size + 1):
        ones = chunks.below[slot, rank]
        chunks.below[slot, rank] = (ones & kept) | ((ones >> 1) & ~kept)
    chunks.sizes[slot] = size


@step
def _hand_over(chunks: Chunks, source: int, target: int, count: int) -> None:
    """Move the last `count` pairs of a chunk to the front of the next one."""
    for _ in range(count):
        last = chunks.sizes[source] - 1
        outcome = chunks.outcomes[source, _rank_at(chunks, source, last)]
        _put(chunks, target, 0, chunks.forecasts[source, last], outcome)
        _take(chunks, source, last)


@step
def _move_slot(order: Ints, source: int, target: int) -> None:
    slot = order[source]
    direction = 1 if target > source else -1
    for index in range(source, target, direction):
        order[index] = order[index + direction]
    order[target] = slot


@kernel
def insert(chunks: Chunks, live: int, forecast: float, outcome: float) -> int:
    """Add a pair and return the number of live chunks. One slot must be free."""
    live = max(live, 1)
    index, position = locate(chunks, live, forecast, outcome)
    slot = chunks.order[index]
    _put(chunks, slot, position, forecast, outcome)
    if chunks.sizes[slot] == CAPACITY:
        _move_slot(chunks.order, live, index + 1)
        _hand_over(chunks, slot, chunks.order[index + 1], CAPACITY // 2)
        _rebuild_blocks(chunks, chunks.order[index + 1])
        live += 1
    _rebuild_blocks(chunks, slot)
    return live


@kernel
def remove(chunks: Chunks, live: int, forecast: float, outcome: float) -> int:
    """Drop a pair that is in the window, and return the number of live chunks."""
    index, position = locate(chunks, live, forecast, outcome)
    slot = chunks.order[index]
    _take(chunks, slot, position)
    if chunks.sizes[slot] == 0:
        _move_slot(chunks.order, index, live - 1)
        return live - 1
    for left in range(max(index - 1, 0), min(index + 1, live - 1)):
        source, target = chunks.order[left], chunks.order[left + 1]
        if chunks.sizes[source] + chunks.sizes[target] <= ROOMY:
            _hand_over(chunks, source, target, chunks.sizes[source])
            _move_slot(chunks.order, left, live - 1)
            slot = target
            live -= 1
            break
    _rebuild_blocks(chunks, slot)
    return live


@kernel
def neighbours(chunks: Chunks, live: int, forecast: float) -> tuple[float, float]:
    """The window's nearest forecasts on each side; the same one twice at a tie or an edge."""
    index, position = locate(chunks, live, forecast, np.inf)
    slot = chunks.order[index]
    right = chunks.forecasts[slot, min(position, chunks.sizes[slot] - 1)]
    if right <= forecast or index + position == 0:
        return right, right
    if position == 0:
        slot = chunks.order[index - 1]
        position = chunks.sizes[slot]
    return chunks.forecasts[slot, position - 1], right


@kernel
def _fill(chunks: Chunks, forecasts: Floats, outcomes: Floats) -> None:
    for index in range(len(forecasts)):
        slot, position = divmod(index, ROOMY)
        _put(chunks, slot, position, forecasts[index], outcomes[index])
        if position == ROOMY - 1 or index == len(forecasts) - 1:
            _rebuild_blocks(chunks, slot)


def build(forecasts: Floats, outcomes: Floats) -> tuple[Chunks, int]:
    """Load many pairs at once. Returns the chunks and how many are live."""
    live = -(-len(forecasts) // ROOMY)
    chunks = allocate(live + 1)
    if live:
        order = np.lexsort((-outcomes, forecasts))
        _fill(chunks, forecasts[order], outcomes[order])
    return chunks, live
