"""The exact conformal-IDR band of one forecast, at every outcome in the window.

Both bounds rise with the threshold. Solving at sixteen thresholds therefore confines each slab
between two of them to a range of values, and that confines where the block can start and end.
A slab is split again until few of its outcomes are in reach of the block; each of those is solved.
"""

from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel, lowest_bit, step
from streamuq.archive.chunks import (
    BOUNDARIES,
    OFFSET,
    ROW,
    SIZE,
    bits_before,
    count_ranks,
    tied_span,
)
from streamuq.archive.lanes import WIDTH, greater_bits, if_greater, load, splat, store
from streamuq.archive.solver import RUN, Slab, count, prune, solve

# Rows of the result.
POINTS, LOWER, UPPER, CRISP = range(4)
# With this many outcomes left, solving at each is cheaper than splitting again.
FEW = 96
# Filters test this many items into one word of bits, without a branch.
_WORD = 3 * WIDTH
_SAMPLE = 4 * (WIDTH - 1)
# Where a split keeps its thresholds and the bounds at them; each has a spare lane after it.
_THRESHOLDS, _LOWERS, _UPPERS, _EDGES = range(0, 8 * WIDTH, 2 * WIDTH)


class Split(NamedTuple):
    """A slab, solved at sixteen thresholds of which the first and last are its own."""

    slab: Slab
    counts: Floats
    survivors: Ints  # by candidate: a bit for each smaller slab in which it can win
    edges: Floats


class Limits(NamedTuple):
    """The bounds at a slab's two thresholds."""

    first_lower: float
    last_lower: float
    first_upper: float
    last_upper: float


class Scratch(NamedTuple):
    running: Floats
    values: Floats
    ranks: Floats
    ordered: Floats
    counts: Floats
    band: Floats  # flat rows of point, lower and upper


@kernel
def _aligned(memory: Floats) -> Floats:
    """Skip to the next cache line, so that no load of lanes straddles two."""
    return memory[-np.int64(memory.ctypes.data) // 8 % 8 :]


@kernel
def _rows_of_lanes(rows: int) -> Floats:
    return _aligned(np.empty((rows + 1) * WIDTH))


@step
def _sort(values: Floats, size: int, scratch: Scratch) -> None:
    count_ranks(values, 0, size, scratch.ranks)
    ordered = scratch.ordered
    for index in range(size):
        ordered[index] = -np.inf
    for index in range(size):
        ordered[np.uint64(scratch.ranks[index])] = values[index]
    # Equal values share their first place, and leave the others open.
    highest = -np.inf
    for index in range(size):
        highest = ordered[index] = max(ordered[index], highest)


@step
def _record(band: Floats, filled: int, point: float, lower: float, upper: float) -> int:
    """Add a point if a bound jumps there."""
    row = 3 * filled
    band[row + POINTS], band[row + LOWER], band[row + UPPER] = point, lower, upper
    return int(filled + ((lower != band[row + LOWER - 3]) | (upper != band[row + UPPER - 3])))


@step
def _solve_each(slab: Slab, weight: float, limits: Limits, scratch: Scratch, filled: int) -> int:
    _sort(slab.outcomes, slab.size, scratch)
    thresholds, bounds, distinct = scratch.ordered, scratch.values, 1
    for index in range(1, slab.size):
        thresholds[distinct] = thresholds[index]
        distinct += thresholds[distinct] != thresholds[distinct - 1]
    store(thresholds, distinct, splat(thresholds[distinct - 1]))
    guess = limits.first_lower
    for group in range(0, distinct, WIDTH):
        count(slab, load(thresholds, group), scratch.counts, scratch.running)
        lower, upper = splat(limits.last_lower), splat(limits.last_upper)
        if limits.first_lower < limits.last_lower:
            lower = solve(slab, scratch.counts, 0.0, weight, splat(guess), 1)
        if not weight:
            upper = lower
        elif limits.first_upper < limits.last_upper:
            upper = solve(slab, scratch.counts, weight, weight, lower, 1)
        store(bounds, 0, lower)
        store(bounds, WIDTH, upper)
        for lane in range(min(WIDTH, distinct - group)):
            point = thresholds[group + lane]
            filled = _record(scratch.band, filled, point, bounds[lane], bounds[WIDTH + lane])
        guess = bounds[WIDTH - 1]
    return filled


@step
def _choose_thresholds(slab: Slab, scratch: Scratch, edges: Floats) -> None:
    for index in range(_SAMPLE):
        scratch.values[index] = slab.outcomes[(2 * index + 1) * slab.size // (2 * _SAMPLE)]
    _sort(scratch.values, _SAMPLE, scratch)
    edges[_THRESHOLDS], edges[_THRESHOLDS + WIDTH - 1] = -np.inf, np.inf
    for lane in range(1, WIDTH - 1):
        threshold = scratch.ordered[4 * lane]
        # A common outcome gets a slab of its own, or splitting might never get past it.
        common = lane < WIDTH - 2 and threshold == scratch.ordered[4 * lane + 4]
        edges[_THRESHOLDS + lane] = np.nextafter(threshold, -np.inf) if common else threshold


@kernel
def _split(
    slab: Slab, counts: Floats, weight: float, guess: float, margin: float, scratch: Scratch
) -> Split:
    edges = np.zeros(_EDGES)
    _choose_thresholds(slab, scratch, edges)
    count(slab, load(edges, _THRESHOLDS), counts, scratch.running)
    counts[slab.candidates * WIDTH] = 0.0
    lower = solve(slab, counts, 0.0, weight, splat(guess), 1 + slab.candidates // 64)
    lower = solve(slab, counts, 0.0, weight, lower, 1)
    store(edges, _LOWERS, lower)
    store(edges, _UPPERS, solve(slab, counts, weight, weight, lower, 1))
    survivors = np.empty(slab.candidates, np.int64)
    prune(slab, counts, lower, load(edges, _UPPERS + 1), margin, survivors)
    return Split(slab, counts, survivors, edges)


@step
def _narrowed(split: Split, lane: int, into: Slab) -> tuple[int, int, int]:
    """Write the slab between thresholds `lane` and `lane + 1` into `into`; return its sizes."""
    slab, counts, chosen = split.slab, split.counts, into.cuts
    kept = left = 0
    for start in range(0, slab.candidates, _WORD):
        bits = 0
        for offset in range(min(_WORD, slab.candidates - start)):
            bits |= ((split.survivors[start + offset] >> lane) & 1) << offset
        while bits:
            chosen[np.uint64(kept)] = start + lowest_bit(bits)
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
            into.outcomes[np.uint64(size)] = slab.outcomes[np.uint64(start + lowest_bit(bits))]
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
    return size, left, kept


@step
def _advance(
    split: Split, lane: int, into: Slab, weight: float, scratch: Scratch, filled: int
) -> tuple[int, int, tuple[int, int, int]]:
    """Solve a split's slabs from `lane` on, up to one that is too large and is left in `into`.

    Returns that slab's lane, the number of points so far, and the slab's sizes.
    """
    edges = split.edges
    for at in range(lane, WIDTH - 1):
        low, high = edges[_THRESHOLDS + at], edges[_THRESHOLDS + at + 1]
        lowers, uppers = _LOWERS + at, _UPPERS + at
        limits = Limits(edges[lowers], edges[lowers + 1], edges[uppers], edges[uppers + 1])
        if limits.first_lower == limits.last_lower and limits.first_upper == limits.last_upper:
            continue
        if high < np.inf and low == np.nextafter(high, -np.inf):
            filled = _record(scratch.band, filled, high, limits.last_lower, limits.last_upper)
            continue
        size, left, candidates = _narrowed(split, at, into)
        if size > FEW:
            return at, filled, (size, left, candidates)
        slab = Slab(into.outcomes, into.positions, into.bases, into.cuts, size, left, candidates)
        filled = _solve_each(slab, weight, limits, scratch, filled)
    return WIDTH - 1, filled, (0, 0, 0)


@kernel
def _slab_in(memory: Floats, size: int, candidates: int) -> Slab:
    """An empty slab with room for this many outcomes and candidates."""
    positions, bases = memory[:candidates], memory[candidates : 2 * candidates]
    cuts = memory[2 * candidates : 3 * candidates + 1].view(np.int64)
    outcomes = memory[3 * candidates + 1 : _slab_floats(size, candidates)]
    return Slab(outcomes, positions, bases, cuts, 0, 0, 0)


@step
def _slab_floats(size: int, candidates: int) -> int:
    return 3 * candidates + 1 + size + _WORD


def memory_needed(size: int) -> int:
    """How many floats `fit_band` wants for a window of this size."""
    return (2 * WIDTH + 11) * (size + 4 * WIDTH)


@step
def _ascents(pairs: Floats, offset: int, size: int) -> int:
    """Where a block could end in any part of a chunk: before a greater outcome."""
    bits = 1 << size
    for position in range(1, size):
        bits |= int(pairs[offset + ROW + position - 1] < pairs[offset + ROW + position]) << position
    return bits


@kernel
def _whole_window(pairs: Floats, chunks: Ints, live: int, forecast: float, memory: Floats) -> Slab:
    """All outcomes, and as candidates the chunks' PAV boundaries on both sides of the forecast."""
    first, last, size = tied_span(pairs, chunks, live, forecast)
    outcomes, positions, bases, cuts, _, _, _ = _slab_in(memory, size, size + 4)
    cuts[0] = start = 0
    found, left = int(first > 0), 0
    for index in range(live):
        offset, length = chunks[index, OFFSET], chunks[index, SIZE]
        for position in range(0, length, WIDTH):
            store(outcomes, start + position, load(pairs, offset + ROW + position))
        # The new forecast cuts a chunk in two, whose parts have boundaries of their own.
        is_cut = (start < first < start + length) or (start < last < start + length)
        bits = _ascents(pairs, offset, length) if is_cut else chunks[index, BOUNDARIES] & ~1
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
    return Slab(outcomes, positions, bases, cuts, size, left, found)


@kernel
def _finish(band: Floats, filled: int, outcomes: Floats, size: int) -> Floats:
    """Add the crisp CDF, which jumps at the least and the greatest outcome if the band does not."""
    least = greatest = splat(outcomes[0])
    store(outcomes, size, least)
    for index in range(0, size, WIDTH):
        some = load(outcomes, index)
        least = if_greater(least, some, some, least)
        greatest = if_greater(some, greatest, some, greatest)
    extremes = np.empty(2 * WIDTH)
    store(extremes, 0, least)
    store(extremes, WIDTH, greatest)
    band[POINTS] = extremes.min()
    first = int(filled > 1 and band[3 + POINTS] == band[POINTS])
    points = filled - first + (band[3 * filled - 3 + POINTS] < extremes.max())
    result = np.empty((CRISP + 1, points))
    for index in range(points):
        row = 3 * min(first + index, filled - 1)
        lower, upper = band[row + LOWER], band[row + UPPER]
        result[POINTS, index] = band[row + POINTS]
        result[LOWER, index], result[UPPER, index] = lower, upper
        result[CRISP, index] = upper - (upper - lower) * (upper + lower) / 2
    result[POINTS, points - 1], result[CRISP, points - 1] = extremes.max(), 1.0
    return result


@kernel
def fit_band(
    pairs: Floats, chunks: Ints, live: int, forecast: float, weight: float, memory: Floats
) -> tuple[Floats, float]:
    """The band and its crisp CDF where they jump, and the upper bound left of all outcomes.

    `weight` is the new point's. At 0 the forecast must be in the window, and both bounds are the
    plain fit there. `memory` is scratch for the large arrays, which would cost page faults if new.
    """
    window = _whole_window(pairs, chunks, live, forecast, memory)
    spare_at = _slab_floats(window.size, window.size + 4)
    band_at = spare_at + _slab_floats(window.size, window.candidates)
    counts = _aligned(memory[band_at + 3 * (window.size + 2) :])
    margin = 1 / (2 * window.size + 2)
    room = FEW + 2 * WIDTH
    scratch = Scratch(
        _rows_of_lanes(RUN),
        np.zeros(room),
        np.empty(room),
        np.empty(room),
        counts[(window.candidates + 1) * WIDTH :],
        memory[band_at:],
    )
    upper_below = weight / (window.positions[window.left] + 1)
    scratch.band[LOWER], scratch.band[UPPER] = 0.0, upper_below
    filled = 1

    # Depth first, so that points come in rising order. Each depth has a slab to write into.
    splits, lanes = [_split(window, counts, weight, 0.5, margin, scratch)], [0]
    spare = [_slab_in(memory[spare_at:], window.size, window.candidates)]
    while splits:
        split, into = splits[-1], spare[-1]
        lane, filled, sizes = _advance(split, lanes[-1], into, weight, scratch, filled)
        if lane == WIDTH - 1:
            splits.pop(), lanes.pop(), spare.pop()
            continue
        size, left, candidates = sizes
        slab = Slab(into.outcomes, into.positions, into.bases, into.cuts, size, left, candidates)
        guess = split.edges[_LOWERS + lane]
        lanes[-1] = lane + 1
        lanes.append(0)
        splits.append(_split(slab, _rows_of_lanes(candidates), weight, guess, margin, scratch))
        spare.append(_slab_in(np.empty(_slab_floats(size, candidates)), size, candidates))
    return _finish(scratch.band, filled, window.outcomes, window.size), upper_below


@kernel
def fit_bands(
    pairs: Floats, chunks: Ints, live: int, forecasts: Floats, memory: Floats
) -> list[tuple[Floats, float]]:
    """Many bands in one call, so that threads do not queue for the GIL between them."""
    return [fit_band(pairs, chunks, live, forecast, 1.0, memory) for forecast in forecasts]
