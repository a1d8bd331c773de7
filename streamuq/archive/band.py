"""The exact conformal-IDR band of one forecast, at every outcome in the window.

Both bounds rise with the threshold. Solving at sixteen thresholds therefore confines each slab
between two of them to a range of values, and that confines where the block can start and end.
A slab is split again until few of its outcomes are in reach of the block; each of those is solved.
"""

from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel, lowest_bit, step, subroutine
from streamuq.archive.chunks import (
    BOUNDARIES,
    CAPACITY,
    OFFSET,
    ROW,
    SECTION,
    SIZE,
    WIDE_BOUNDARIES,
    bits_before,
    locate,
    tied_span,
)
from streamuq.archive.flat import Chunked, Room, after, in_lines, row_of
from streamuq.archive.lanes import WIDTH, greater_bits, if_greater, load, splat, store
from streamuq.archive.pointers import as_ints, at, small_array
from streamuq.archive.sections import LEAST_CHUNKS
from streamuq.archive.solver import RUN, Slab, count, prune, solve
from streamuq.archive.sorting import sort_few
from streamuq.distributions.flat import BandSteps, Steps

# Rows of the result.
POINTS, LOWER, UPPER, CRISP, ROWS = range(5)
# With this many outcomes left, solving at each is cheaper than splitting again.
FEW = 96
# Filters test this many items into one word of bits, without a branch.
_WORD = 3 * WIDTH
_COUNTING = np.arange(1.0, WIDTH + 1)
_SAMPLE = 4 * (WIDTH - 1)
# A slab lies in a frame of the memory, with what its split finds. A smaller slab's frame follows.
# The frame begins with whole numbers: `_ROOM` is for how many candidates, `_LANE` is next to solve.
_PARENT, _ROOM, _SIZE, _LEFT, _CANDIDATES, _LANE = range(6)
# Then come the split's thresholds and the bounds at them; each has a spare lane after it.
_THRESHOLDS, _LOWERS, _UPPERS, _HEAD = range(WIDTH, 9 * WIDTH, 2 * WIDTH)


class Split(NamedTuple):
    """A slab, solved at sixteen thresholds of which the first and last are its own."""

    slab: Slab
    counts: Floats
    survivors: Ints  # by candidate: a bit for each smaller slab in which it can win
    edges: Floats
    length: int  # of its frame


class Limits(NamedTuple):
    """The bounds at a slab's two thresholds."""

    first_lower: float
    last_lower: float
    first_upper: float
    last_upper: float


class Scratch(NamedTuple):
    """The working memory of one band's solution."""

    running: Floats
    values: Floats
    ranks: Floats
    ordered: Floats
    band: Floats  # flat rows of point, lower and upper


@step
def _counts_at(size: int, room: int) -> int:
    return in_lines(_HEAD + 4 * room + 1 + size + _WORD)


@step
def _frame_length(size: int, room: int, candidates: int) -> int:
    return _counts_at(size, room) + (candidates + 1) * WIDTH


@step
def _split_in(frame: Floats) -> Split:
    head = as_ints(frame)
    room, size, candidates = head[_ROOM], head[_SIZE], head[_CANDIDATES]
    positions, bases, cuts = at(frame, _HEAD), at(frame, _HEAD + room), at(head, _HEAD + 3 * room)
    outcomes, counts = at(frame, _HEAD + 4 * room + 1), at(frame, _counts_at(size, room))
    slab = Slab(outcomes, positions, bases, cuts, size, head[_LEFT], candidates)
    length = _frame_length(size, room, candidates)
    return Split(slab, counts, at(head, _HEAD + 2 * room), frame, length)


@step
def _empty_slab_in(frame: Floats, room: int) -> Slab:
    head = as_ints(frame)
    head[_ROOM], head[_SIZE], head[_LEFT], head[_CANDIDATES], head[_LANE] = room, 0, 0, 0, -1
    return _split_in(frame).slab


@step
def _record(band: Floats, filled: int, points: Floats, bounds: Floats, size: int) -> int:
    """Add those of `size` points where a bound jumps. The upper ones are WIDTH after the lower."""
    # Kept aside, since reading back what was just written would make each point wait.
    last_lower, last_upper = band[3 * filled - 3 + LOWER], band[3 * filled - 3 + UPPER]
    for lane in range(size):
        row, lower, upper = 3 * filled, bounds[lane], bounds[WIDTH + lane]
        band[row + POINTS], band[row + LOWER], band[row + UPPER] = points[lane], lower, upper
        filled += (lower != last_lower) | (upper != last_upper)
        last_lower, last_upper = lower, upper
    return filled


@step
def _solve_each(leaf: Split, weight: float, limits: Limits, scratch: Scratch, filled: int) -> int:
    """Solve a small slab at each of its outcomes. Returns how many points the band then has."""
    slab, counts = leaf.slab, leaf.counts
    sort_few(slab.outcomes, slab.size, scratch.ranks, scratch.ordered)
    thresholds, bounds, distinct = scratch.ordered, scratch.values, 1
    previous = thresholds[0]
    for index in range(1, slab.size):
        threshold = thresholds[distinct] = thresholds[index]
        distinct, previous = distinct + (threshold != previous), threshold
    store(thresholds, distinct, splat(thresholds[distinct - 1]))
    guess = limits.first_lower
    for group in range(0, distinct, WIDTH):
        count(slab, load(thresholds, group), counts, scratch.running)
        lower, upper = splat(limits.last_lower), splat(limits.last_upper)
        gap = upper - lower
        if limits.first_lower < limits.last_lower:
            rise = splat((limits.last_lower - guess) / (distinct - group))
            guesses = splat(guess) + rise * load(at(_COUNTING, 0), 0)
            lower, length = solve(slab, counts, 0.0, weight, guesses, 1)
            gap = splat(weight) / length
        if not weight:
            upper = lower
        elif limits.first_upper < limits.last_upper:
            upper = solve(slab, counts, weight, weight, lower + gap, 1)[0]
        store(bounds, 0, lower)
        store(bounds, WIDTH, upper)
        lanes = min(WIDTH, distinct - group)
        filled = _record(scratch.band, filled, at(thresholds, group), bounds, lanes)
        guess = bounds[WIDTH - 1]
    return filled


@step
def _choose_thresholds(slab: Slab, scratch: Scratch, edges: Floats) -> None:
    for index in range(_SAMPLE):
        scratch.values[index] = slab.outcomes[(2 * index + 1) * slab.size // (2 * _SAMPLE)]
    sort_few(scratch.values, _SAMPLE, scratch.ranks, scratch.ordered)
    edges[_THRESHOLDS], edges[_THRESHOLDS + WIDTH - 1] = -np.inf, np.inf
    for lane in range(1, WIDTH - 1):
        threshold = scratch.ordered[4 * lane]
        # A common outcome gets a slab of its own, or splitting might never get past it.
        common = lane < WIDTH - 2 and threshold == scratch.ordered[4 * lane + 4]
        edges[_THRESHOLDS + lane] = np.nextafter(threshold, -np.inf) if common else threshold


@step
def _split(split: Split, weight: float, guess: float, margin: float, scratch: Scratch) -> None:
    """Choose a slab's sixteen thresholds, solve it at them, and prune its candidates."""
    slab, counts, edges = split.slab, split.counts, split.edges
    _choose_thresholds(slab, scratch, edges)
    count(slab, load(edges, _THRESHOLDS), counts, scratch.running)
    counts[slab.candidates * WIDTH] = edges[_UPPERS + WIDTH] = 0.0
    lower, length, stride = splat(guess), splat(1.0), 1 + slab.candidates // 64
    # A round over some of the candidates gives a better guess.
    for _ in range(1 + (stride > 1)):
        lower, length = solve(slab, counts, 0.0, weight, lower, stride)
        stride = 1
    store(edges, _LOWERS, lower)
    store(edges, _UPPERS, solve(slab, counts, weight, weight, lower + splat(weight) / length, 1)[0])
    prune(slab, counts, lower, load(edges, _UPPERS + 1), margin, split.survivors)


@step
def _narrow(split: Split, lane: int, frame: Floats) -> None:
    """Write the slab between thresholds `lane` and `lane + 1` into a frame."""
    into = _empty_slab_in(frame, split.slab.candidates)
    slab, counts, chosen = split.slab, split.counts, into.cuts
    kept = left = 0
    for start in range(0, slab.candidates, _WORD):
        bits = 0
        for offset in range(min(_WORD, slab.candidates - start)):
            bits |= ((split.survivors[start + offset] >> lane) & 1) << offset
        while bits:
            chosen[kept] = start + lowest_bit(bits)
            kept += 1
            bits &= bits - 1
    low = splat(split.edges[_THRESHOLDS + lane])
    high = splat(split.edges[_THRESHOLDS + lane + 1])
    size, end = 0, slab.cuts[chosen[kept - 1]]
    for start in range(slab.cuts[chosen[0]], end, _WORD):
        bits = 0
        for offset in range(0, _WORD, WIDTH):
            some = load(slab.outcomes, start + offset)
            bits |= (greater_bits(some, low) & ~greater_bits(some, high)) << offset
        bits &= bits_before(min(end - start, _WORD))
        while bits:
            into.outcomes[size] = slab.outcomes[start + lowest_bit(bits)]
            size += 1
            bits &= bits - 1
    row = chosen[0] * WIDTH + lane
    out_of_reach = counts[row + 1] - counts[row]
    for index in range(kept):
        candidate = chosen[index]
        row = candidate * WIDTH + lane
        left += candidate < slab.left
        into.positions[index], into.bases[index] = slab.positions[candidate], counts[row]
        into.cuts[index] = int(counts[row + 1] - counts[row] - out_of_reach)
    head = as_ints(frame)
    head[_SIZE], head[_LEFT], head[_CANDIDATES] = size, left, kept


@step
def _ascents(pairs: Floats, offset: int, size: int) -> int:
    """Where a block could end in any part of a chunk: before a greater outcome."""
    bits = 1 << size
    for position in range(1, size):
        bits |= int(pairs[offset + ROW + position - 1] < pairs[offset + ROW + position]) << position
    return bits


@step
def _whole_window(pairs: Floats, chunks: Ints, live: int, forecast: float, frame: Floats) -> None:
    """All outcomes, and as candidates the PAV boundaries on both sides of the forecast."""
    first, last, size = tied_span(pairs, chunks, live, forecast)
    outcomes, positions, bases, cuts, _, _, _ = _empty_slab_in(frame, size + 4)
    # The new forecast cuts a section and a chunk in two, whose parts have boundaries of their own.
    first_section = chunks[locate(pairs, chunks, live, forecast, np.inf)[0], SECTION]
    last_section = chunks[locate(pairs, chunks, live, forecast, -np.inf)[0], SECTION]
    cuts[0] = start = 0
    found, left = int(first > 0), 0
    for index in range(live):
        offset, length, section = chunks[index, OFFSET], chunks[index, SIZE], chunks[index, SECTION]
        for position in range(0, length, WIDTH):
            store(outcomes, start + position, load(pairs, offset + ROW + position))
        if (start < first < start + length) or (start < last < start + length):
            bits = _ascents(pairs, offset, length)
        elif live < LEAST_CHUNKS or section in (first_section, last_section):
            bits = chunks[index, BOUNDARIES] & ~1
        else:
            bits = chunks[index, WIDE_BOUNDARIES]
        while bits:
            cut = start + lowest_bit(bits)
            bits &= bits - 1
            if cut >= first and not left:
                # Pairs with this very forecast lie between these two, always in the block.
                cuts[found], cuts[found + 1] = first, last
                left, found = found + 1, found + 2
            cuts[found] = cut
            found += (cut < first) | (cut > last)
        start += length
    for index in range(found):
        positions[index], bases[index] = cuts[index], 0.0
    head = as_ints(frame)
    head[_SIZE], head[_LEFT], head[_CANDIDATES] = size, left, found


@step
def _descend(frames: Floats, room: int, weight: float, scratch: Scratch) -> int:
    """Solve the slabs depth first, so that points rise. Returns how many; 0 for lack of room."""
    margin = 1 / (2 * as_ints(frames)[_SIZE] + 2)
    # The slab in the frame at `inner` is new, and was cut from the one at `here`.
    here, inner, is_new, filled = -1, 0, True, 1
    limits = Limits(0.0, 1.0, scratch.band[UPPER], 1.0)
    while True:
        if is_new:
            split = _split_in(at(frames, inner))
            size, candidates = split.slab.size, split.slab.candidates
            if size <= FEW:
                filled = _solve_each(split, weight, limits, scratch, filled)
            elif inner + split.length + _frame_length(size, candidates, candidates) > room:
                return 0
            else:
                _split(split, weight, limits.first_lower if inner else 0.5, margin, scratch)
                as_ints(frames)[inner + _PARENT], here = here, inner
        if here < 0:
            return filled
        split = _split_in(at(frames, here))
        edges, inner, is_new = split.edges, here + split.length, False
        head = as_ints(edges)
        lane = head[_LANE] = head[_LANE] + 1
        if lane == WIDTH - 1:
            here = head[_PARENT]
            continue
        low, high = edges[_THRESHOLDS + lane], edges[_THRESHOLDS + lane + 1]
        lowers, uppers = _LOWERS + lane, _UPPERS + lane
        limits = Limits(edges[lowers], edges[lowers + 1], edges[uppers], edges[uppers + 1])
        if limits.first_lower == limits.last_lower and limits.first_upper == limits.last_upper:
            continue
        if high < np.inf and low == np.nextafter(high, -np.inf):
            scratch.values[0], scratch.values[WIDTH] = limits.last_lower, limits.last_upper
            point = at(edges, _THRESHOLDS + lane + 1)
            filled = _record(scratch.band, filled, point, scratch.values, 1)
            continue
        _narrow(split, lane, at(frames, inner))
        is_new = True


@step
def _extremes(outcomes: Floats, size: int) -> tuple[float, float]:
    least = greatest = splat(outcomes[0])
    store(outcomes, size, least)
    for index in range(0, size, WIDTH):
        some = load(outcomes, index)
        least = if_greater(least, some, some, least)
        greatest = if_greater(some, greatest, some, greatest)
    lanes = small_array()
    store(lanes, 0, least)
    store(lanes, WIDTH, greatest)
    low = high = outcomes[0]
    for lane in range(WIDTH):
        low, high = min(low, lanes[lane]), max(high, lanes[WIDTH + lane])
    return low, high


def memory_needed(size: int) -> int:
    """How many floats are nearly always enough for `solve_band` with a window of this size."""
    return (2 * WIDTH + ROWS) * size + 4096


@subroutine
def solve_band(
    chunked: Chunked, forecast: float, weight: float, room: Room
) -> tuple[Steps, BandSteps]:
    """The crisp CDF and the band where they jump, in the first ROWS rows of the room.

    `weight` is the new point's. At 0 the forecast must be in the window, and both bounds are the
    plain fit there. If the room is too small, the result has no points.
    """
    pairs, chunks, live = chunked
    memory, length, _ = after(room, ROWS)
    band_at = (RUN + 1) * WIDTH
    frames_at = band_at + in_lines(3 * (live * CAPACITY + 2))
    band, frames = at(memory, band_at), at(memory, frames_at)
    scratch = Scratch(memory, small_array(), small_array(), small_array(), band)
    _whole_window(pairs, chunks, live, forecast, frames)
    window = _split_in(frames).slab
    upper_below = weight / (window.positions[window.left] + 1)
    band[LOWER], band[UPPER] = 0.0, upper_below
    filled = _descend(frames, length - frames_at, weight, scratch)
    # The crisp CDF jumps at the least and the greatest outcome, even if the band does not.
    band[POINTS], greatest = _extremes(window.outcomes, window.size)
    first = int(filled > 1 and band[3 + POINTS] == band[POINTS])
    size = filled and filled - first + int(band[3 * filled - 3 + POINTS] < greatest)
    points, crisp = row_of(room, POINTS), row_of(room, CRISP)
    lowers, uppers = row_of(room, LOWER), row_of(room, UPPER)
    for index in range(size):
        row, is_last = 3 * min(first + index, filled - 1), index == size - 1
        lower, upper = band[row + LOWER], band[row + UPPER]
        points[index] = greatest if is_last else band[row + POINTS]
        lowers[index], uppers[index] = lower, upper
        crisp[index] = 1.0 if is_last else upper - (upper - lower) * (upper + lower) / 2
    return Steps(points, crisp, size), BandSteps(points, lowers, uppers, size, upper_below)


@kernel
def fit_band(
    pairs: Floats, chunks: Ints, live: int, forecast: float, weight: float, memory: Floats
) -> tuple[Floats, float]:
    """What `solve_band` finds, as a table, and the upper bound left of all outcomes."""
    room = Room(at(memory, 0), len(memory), in_lines(live * CAPACITY))
    _, band = solve_band(Chunked(at(pairs, 0), chunks, live), forecast, weight, room)
    table = np.empty((ROWS, band.size))
    for row in range(ROWS):
        for index in range(band.size):
            table[row, index] = row_of(room, row)[index]
    return table, band.upper_below


@kernel
def fit_bands(
    pairs: Floats, chunks: Ints, live: int, forecasts: Floats, memory: Floats
) -> list[tuple[Floats, float]]:
    """Many bands in one call, so that threads do not queue for the GIL between them."""
    return [fit_band(pairs, chunks, live, forecast, 1.0, memory) for forecast in forecasts]
