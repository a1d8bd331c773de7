"""The kernel that seeks segments whose errors have changed while the others' have not.

It keeps nothing between calls. For each category and each range that has new pairs:

1. A cheap screen on the errors' moments rules out nearly all.
2. A rank test holds its latest errors, and their sizes, against its own earlier ones.
3. The evidence is discounted for dependence, and for what the other pairs did meanwhile.
4. The predictions must have suffered.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel, step, subroutine
from streamuq.calibration.golden import GOLDEN
from streamuq.monitor.segments import rows as r
from streamuq.monitor.segments import shifts

# A segment is judged by this many of its latest pairs at most, and the others by fewer.
MOST_OWN, _MOST_OTHERS = 480, 200
LEAST_OWN = shifts.LEAST_BEFORE + shifts.LENGTHS[0]
# Ranges are cut from a sample, once finely and once coarsely. In the fine ones, a number that is
# there so often is a range of its own.
_SAMPLE, _FINE, _COARSE, _COMMON = 192, 10, 5, 3
_SAMPLED = np.arange(_SAMPLE) * GOLDEN % 1
# If more of the changed pairs came in a row, it may be that stretch of time and not the segment.
_MOST_IN_A_ROW = 0.6
# The screen is a weaker test, and passes this share of the evidence.
_SCREENED = 0.7
_MOST_FOUND = 32
# An open end of a range. Stored numbers must be finite.
OPEN = sys.float_info.max
# The columns of what is found. Its pairs have from LOW to below HIGH at PLACE in their rows, and
# have changed from the row FIRST on. SIDE is 1 or -1 for a shift, and 0 for a wider spread.
# SIZE is the shift or the harm over its limit, whichever is less.
EVIDENCE, PLACE, LOW, HIGH, FIRST, SIDE, SIZE, INFLATION, FOUND = range(9)


class Limits(NamedTuple):
    """What a change needs. The shifts are those of normal scores, of errors and of their sizes."""

    evidence: float
    shift: float
    spread_shift: float
    harm: float


def sampled(size: int) -> Ints:
    """An even sample of the places in so many rows, which follows no cycle."""
    return (_SAMPLED * size).astype(np.int64)


@subroutine
def _cuts(sample: Floats, parts: int, isolates: bool) -> Floats:
    """Where each range begins, but the first. `sample` is sorted, with any NaN last."""
    size = 0
    while size < len(sample) and not math.isnan(sample[size]):
        size += 1
    cuts, made, start, held, follows_common = np.empty(2 * size), 0, 0, 0, False
    while start < size:
        end = start + 1
        while end < size and sample[end] == sample[start]:
            end += 1
        is_common = isolates and end - start >= _COMMON
        if start and (is_common or follows_common or held * parts >= size):
            value = np.nextafter(sample[start - 1], np.inf) if follows_common else sample[start]
            cuts[made], made, held = value, made + 1, 0
            if follows_common and is_common and value < sample[start]:
                cuts[made], made = sample[start], made + 1
        held, start, follows_common = held + end - start, end, is_common
    return cuts[:made]


@kernel
def fine_cuts(sample: Floats) -> Floats:
    return _cuts(sample, _FINE, True)


@step
def _range_of(value: float, cuts: Floats) -> int:
    cell = 0
    for index in range(len(cuts)):
        cell += cuts[index] <= value
    return cell


@step
def _may_have_changed(squashed: Floats, own: Ints, evidence: float, scratch: Floats) -> bool:
    values = scratch[: len(own)]
    for index in range(len(own)):
        values[index] = squashed[own[index]]
    if shifts.strongest_split(values)[0] > _SCREENED * evidence:
        return True
    mean = shifts.moments(values)[0]
    for index in range(len(own)):
        values[index] = abs(values[index] - mean)
    return shifts.strongest_split(values)[0] > _SCREENED * evidence


@subroutine
def _scores(values: Floats, of_sizes: bool) -> Floats:
    scores = shifts.normal_scores(values)
    return shifts.normal_scores(shifts.distances(values, scores)) if of_sizes else scores


@step
def _sample_others(errors: Floats, cells: Ints, cell: int, sample: Floats) -> int:
    """Fill a sample evenly with errors outside a cell, as far as they go. Returns how many."""
    others = 0
    for row in range(len(errors)):
        others += cells[row] != cell and not math.isnan(errors[row])
    size, taken, credit = min(others, len(sample)), 0, 0
    for row in range(len(errors)):
        if cells[row] != cell and not math.isnan(errors[row]):
            credit += size
            if credit >= others:
                sample[taken], taken, credit = errors[row], taken + 1, credit - others
    return size


@subroutine
def _others_shift(errors: Floats, cells: Ints, start: int, first: int, of_sizes: bool) -> float:
    """The shift of the pairs outside the cell of the row `start`.

    Those since `first` are held against those between the two rows. It is NaN if they are too few.
    """
    values, cell = np.empty(2 * _MOST_OTHERS), cells[start]
    before = _sample_others(errors[start:first], cells[start:first], cell, values[:_MOST_OTHERS])
    since = _sample_others(errors[first:], cells[first:], cell, values[before:][:_MOST_OTHERS])
    if since < shifts.LENGTHS[0] or before < shifts.LEAST_BEFORE // 2:
        return math.nan
    return shifts.shift_of(_scores(values[: before + since], of_sizes), since)


@step
def _longest_run(rows: Ints) -> int:
    longest = run = 1
    for index in range(1, len(rows)):
        run = run + 1 if rows[index] == rows[index - 1] + 1 else 1
        longest = max(longest, run)
    return longest


@step
def _harm(rows: Floats, changed: Ints, side: float) -> float:
    """How much these pairs' predictions have suffered, where 1 matters. Infinite if they had none.

    Their PITs must lie in the outer tenth twice too often, or else lean far to the `side`.
    """
    scored = leaning = outer = 0.0
    for row in changed:
        pit = rows[row, r.PIT]
        if not math.isnan(pit):
            scored, leaning = scored + 1, leaning + side * (pit - 0.5)
            outer += abs(pit - 0.5) > 0.45
    if not scored:
        return math.inf
    by_outer, leaning = 10 * outer / scored - 1, leaning / scored
    return max(min(by_outer, leaning / 0.1), leaning / 0.25) if side else by_outer


@subroutine
def _test(
    rows: Floats, errors: Floats, cells: Ints, own: Ints, limits: Limits, found: Floats
) -> bool:
    """Whether the pairs of one cell have changed. If so, `found` says how."""
    values = np.empty(len(own))
    for index in range(len(own)):
        values[index] = errors[own[index]]
    scores, sizes = _scores(values, False), _scores(values, True)
    evidence, length = shifts.strongest_split(scores)
    size_evidence, size_length = shifts.strongest_split(sizes)
    # A large shift makes the errors larger too.
    of_sizes = size_evidence > 1.5 * evidence and shifts.shift_of(sizes, size_length) > 0
    if of_sizes:
        scores, evidence, length = sizes, size_evidence, size_length
    if evidence < limits.evidence:
        return False
    changed, shift = own[len(own) - length :], shifts.shift_of(scores, length)
    side = 0.0 if of_sizes else math.copysign(1.0, shift)
    size = abs(shift) / (limits.spread_shift if of_sizes else limits.shift)
    size = min(size, _harm(rows, changed, side) / limits.harm)
    inflation = shifts.inflation_of(scores[: len(own) - length])
    if not (
        evidence / inflation >= limits.evidence
        and size >= 1
        and _longest_run(changed) <= _MOST_IN_A_ROW * length
    ):
        return False
    shared = _others_shift(errors, cells, own[0], changed[0], of_sizes) / shift
    found[EVIDENCE] = evidence / inflation * (1 - max(shared, 0.0)) ** 2
    found[FIRST], found[SIDE], found[SIZE], found[INFLATION] = changed[0], side, size, inflation
    return bool(shared < 0.5 and found[EVIDENCE] >= limits.evidence)


@subroutine
def _grouped(cells: Ints, size: int) -> tuple[Ints, Ints]:
    """The rows of each of so many cells, one cell after another, and where each cell's end."""
    ends, order = np.zeros(size + 1, np.int64), np.empty(len(cells), np.int64)
    for cell in cells:
        if cell >= 0:
            ends[cell + 1] += 1
    for cell in range(size):
        ends[cell + 1] += ends[cell]
    for row in range(len(cells)):
        if cells[row] >= 0:
            order[ends[cells[row]]] = row
            ends[cells[row]] += 1
    return order, ends[:size]


@kernel
def changed_segments(
    rows: Floats,
    errors: Floats,
    squashed: Floats,
    samples: Floats,
    is_text: Ints,
    first_new: int,
    settings: Floats,
) -> Floats:
    """A row for each segment that has changed, among those with a pair from `first_new` on.

    Pairs whose error is NaN are left out. `squashed` are the errors on a bounded scale, `samples`
    has a sorted row for each feature, and `settings` are the `Limits`.
    """
    limits = Limits(settings[0], settings[1], settings[2], settings[3])
    found, count = np.empty((_MOST_FOUND, FOUND)), 0
    cells, scratch = np.empty(len(rows), np.int64), np.empty(MOST_OWN)
    for turn in range(2 * len(is_text)):
        feature, is_coarse = turn >> 1, turn & 1 == 1
        place, is_coded = r.FEATURES + feature, is_text[feature] != 0
        if is_coded and is_coarse:
            continue
        cuts = _cuts(samples[feature], _COARSE if is_coarse else _FINE, not is_coarse)
        size = 0
        for row in range(len(rows)):
            value = rows[row, place]
            if math.isnan(value + errors[row]):
                cells[row] = -1
            else:
                cells[row] = int(value) if is_coded else _range_of(value, cuts)
                size = max(size, cells[row] + 1)
        order, ends = _grouped(cells, size)
        for cell in range(size):
            own = order[max(ends[cell - 1] if cell else 0, ends[cell] - MOST_OWN) : ends[cell]]
            if (
                len(own) >= LEAST_OWN
                and own[-1] >= first_new
                and count < _MOST_FOUND
                and _may_have_changed(squashed, own, limits.evidence, scratch)
                and _test(rows, errors, cells, own, limits, found[count])
            ):
                found[count, PLACE], found[count, LOW], found[count, HIGH] = place, cell, cell + 1
                if not is_coded:
                    found[count, LOW] = cuts[cell - 1] if cell else -OPEN
                    found[count, HIGH] = cuts[cell] if cell < len(cuts) else OPEN
                count += 1
    return found[:count]
