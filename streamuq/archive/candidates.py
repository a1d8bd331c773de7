"""Where the PAV block around a new forecast can start and end.

Let C(p) count the outcomes at most z among the first p pairs. The block that holds the new
forecast runs from a boundary p on its left to a boundary q on its right. If its value is v, then
p and q each maximise C - v * position on their side. Only a chunk's own block boundaries can.
"""

from typing import NamedTuple

from streamuq._checks import Ints
from streamuq._jit import count_bits, highest_bit, lowest_bit, step
from streamuq.archive.chunks import CAPACITY, Chunks, bits_before

# Columns of a piece: one chunk, seen between a low and a high threshold. ALIVE marks its
# boundaries that are still candidates. LOW and HIGH are its ranks at the two thresholds, each
# followed by the value of C at the chunk's start.
SLOT, START, ALIVE, LOW, LOW_COUNT, HIGH, HIGH_COUNT = range(7)
# Rows of the candidate table: a boundary, and C there at the low and the high threshold.
POSITION, COUNT, LATER_COUNT = range(3)
# Slopes are fixed-point numbers, rounded outwards, so that pruning is exact integer arithmetic.
SLOPE_BITS = 40
LEAST = -(1 << 62)


class Span(NamedTuple):
    """Boundaries, or rows of a table, from `first` to `last` inclusive."""

    first: int
    last: int


class Search(NamedTuple):
    """What stays the same while one forecast is solved."""

    chunks: Chunks
    left: Span  # pairs with this very forecast lie between the two sides, always in the block
    right: Span
    weight: int  # of the new point: 1 for a conformal band, 0 for the plain fit
    pieces: Ints
    candidates: Ints


@step
def _bits_between(first: int, last: int) -> int:
    first, last = max(first, 0), min(last, CAPACITY)
    return bits_before(last + 1) & ~bits_before(first) if first <= last else 0


@step
def _boundaries(search: Search, slot: int, start: int, low: int, high: int) -> int:
    """Every boundary that this chunk has at some rank from `low` to `high`."""
    chunks = search.chunks
    ever = always = chunks.blocks[slot, low]
    for rank in range(low + 1, high + 1):
        ever |= chunks.blocks[slot, rank]
        always &= chunks.blocks[slot, rank]
    for cut in (search.left.last - start, search.right.first - start):
        if 0 < cut < chunks.sizes[slot]:
            # The new forecast cuts a block, whose parts can break wherever a one meets a zero.
            before = bits_before(cut)
            block = _bits_between(highest_bit(always & before), lowest_bit(always & ~before))
            breaks = (chunks.below[slot, high] << 1) & ~chunks.below[slot, low]
            ever |= (breaks & block) | (1 << cut)
    return int(ever)


@step
def _gather(search: Search, rows: Span, side: Span, ranks: Span, filled: int) -> int:
    """Append one side's candidates between the thresholds in columns `ranks`; return the end."""
    pieces, table, below = search.pieces, search.candidates, search.chunks.below
    for row in range(rows.first, rows.last + 1):
        slot, start = pieces[row, SLOT], pieces[row, START]
        if start > side.last:
            break
        mask = pieces[row, ALIVE] & _bits_between(side.first - start, side.last - start)
        if not mask:
            continue
        low, high = pieces[row, ranks.first], pieces[row, ranks.last]
        mask &= _boundaries(search, slot, start, low, high)
        count, later_count = pieces[row, ranks.first + 1], pieces[row, ranks.last + 1]
        ones, later_ones = below[slot, low], below[slot, high]
        while mask:
            before = (mask & -mask) - 1
            table[POSITION, filled] = start + lowest_bit(mask)
            table[COUNT, filled] = count + count_bits(ones & before)
            table[LATER_COUNT, filled] = later_count + count_bits(later_ones & before)
            filled += 1
            mask &= mask - 1
    return filled


@step
def at_low_threshold(search: Search, rows: Span) -> Span:
    """List the candidates at the pieces' low threshold. Returns the right side's rows."""
    ranks = Span(LOW, LOW)
    middle = _gather(search, rows, search.left, ranks, 0)
    return Span(middle, _gather(search, rows, search.right, ranks, middle) - 1)


@step
def survivors(search: Search, rows: Span, slopes: Span) -> Span:
    """List the candidates that can win between the pieces' thresholds, as above."""
    table, ranks = search.candidates, Span(LOW, HIGH)
    middle = _prune(table, 0, _gather(search, rows, search.left, ranks, 0), slopes)
    end = _prune(table, middle, _gather(search, rows, search.right, ranks, middle), slopes)
    return Span(middle, end - 1)


@step
def _prune(table: Ints, first: int, end: int, slopes: Span) -> int:
    """Keep the candidates that are the first maximum for some threshold and slope in range.

    A candidate does best against earlier ones at the high threshold and the least slope, and
    against later ones at the low threshold and the greatest slope. Returns the new end.
    """
    best, kept = LEAST, first
    for index in range(first, end):
        position, count = table[POSITION, index], table[COUNT, index]
        height = (table[LATER_COUNT, index] << SLOPE_BITS) - slopes.first * position
        table[POSITION, kept], table[COUNT, kept] = position, count
        kept += height > best
        best = max(best, height)
    best, start = LEAST, kept
    for index in range(kept - 1, first - 1, -1):
        position, count = table[POSITION, index], table[COUNT, index]
        height = (count << SLOPE_BITS) - slopes.last * position
        table[POSITION, start - 1], table[COUNT, start - 1] = position, count
        start -= height >= best
        best = max(best, height)
    for index in range(kept - start):
        table[POSITION, first + index] = table[POSITION, start + index]
        table[COUNT, first + index] = table[COUNT, start + index]
    return first + kept - start


@step
def _best(table: Ints, first: int, end: int, rise: int, run: int, current: int) -> int:
    best = table[COUNT, current] * run - rise * table[POSITION, current]
    for index in range(first, end):
        height = table[COUNT, index] * run - rise * table[POSITION, index]
        current = index if height > best else current
        best = max(best, height)
    return current


@step
def solve(search: Search, right: Span, indicator: int, block: Span) -> tuple[float, Span]:
    """The fit at the new forecast, and its block, starting from the guess `block`.

    The rows before `right` hold the left side. The end moves until it is best for the start;
    each move of the start then lowers the value, so the loop ends.
    """
    table = search.candidates
    start, end = block
    while True:
        rise = table[COUNT, end] - table[COUNT, start] + indicator
        run = table[POSITION, end] - table[POSITION, start] + search.weight
        better_end = _best(table, right.first, right.last + 1, rise, run, end)
        better_start = _best(table, 0, right.first, rise, run, start)
        if better_end != end:
            end = better_end
        elif better_start != start:
            start = better_start
        else:
            return rise / run, Span(start, end)
