"""The step of a stream's times, and the two cycles that it follows."""

import math

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import step, subroutine
from streamuq.archive.pointers import at
from streamuq.methods.neural import stream_layout as s
from streamuq.methods.neural.response import curved
from streamuq.methods.neural.selection import ranked
from streamuq.methods.neural.stream_layout import row_at
from streamuq.methods.neural.summaries import place_of
from streamuq.methods.neural.vectors import WIDTH, load, multiply_add, splat, store

DAY, WEEK, YEAR = 86_400.0, 604_800.0, 31_556_952.0
# A search takes the latest steps, and needs four turns. A peak must be so many standard errors.
_SPAN, _LONGEST, _FEWEST, _CLEAR = 2048, 400, 48, 6.0


@step
def find_step(numbers: Floats, history: Floats, rows: int, gaps: Floats) -> None:
    """Settle whether places are times, and their usual gap. `gaps` is room for 48 floats."""
    timed = count = 0
    latest = math.inf
    for index in range(rows - 1, -1, -1):
        time = row_at(numbers, history, index)[s.TIME]
        timed += time == time and index >= rows - 8
        if time < latest and count < 48:
            gaps[count] = latest - time
            count, latest = count + (latest < math.inf), time
    # Times that never change say nothing.
    numbers[s.DATED] = 2 * timed > min(rows, 8) and (count > 0 or rows < s.YOUNG)
    numbers[s.STEP] = ranked(gaps, count, count // 3) if numbers[s.DATED] else 1.0
    numbers[s.ORIGIN] = latest if numbers[s.DATED] else 0.0


@subroutine
def _clearest(series: Floats, pairs: int) -> int:
    """The period whose multiples stand out most in the autocorrelation, or 0 if none does."""
    size = len(series)
    longest = min(size // 4, _LONGEST)
    lags = min(4 * longest + 12, size)
    padded, alike = np.zeros(size + lags + WIDTH, np.float32), np.zeros(lags + WIDTH, np.float32)
    for index in range(size):
        padded[index] = series[index]
    for lag in range(0, lags, WIDTH):
        total = splat(0.0)
        for index in range(size - lag):
            total = multiply_add(splat(padded[index]), load(at(padded, 0), index + lag), total)
        store(at(alike, 0), lag, total)
    best, found = _CLEAR, 0
    for period in range(2, longest + 1 if alike[0] > 0 else 0):
        reach, peaks, multiples = min(period // 2, 6), 0.0, 0
        for lag in range(period, min(4 * period + 1, lags - reach), period):
            # Against the lags on each side, so that errors which merely last are no cycle.
            before = after = 0.0
            for offset in range(1, reach + 1):
                before, after = before + alike[lag - offset], after + alike[lag + offset]
            peaks, multiples = peaks + alike[lag] - max(before, after) / reach, multiples + 1
        score = peaks / alike[0] * math.sqrt(pairs / max(multiples, 1) / (1 + 0.5 / reach))
        # A multiple of the best period so far must do much better than it.
        if score > best * (1.5 if found and period % found == 0 else 1.0):
            best, found = score, period
    # A cycle with two humps, as a day's load has, stands out most at half its length.
    if found and 2 * found <= longest:
        even, odd = alike[2 * found] + alike[4 * found], alike[found] + alike[3 * found]
        if (even - odd) / alike[0] * math.sqrt(pairs) > _CLEAR:
            found *= 2
    return found


@subroutine
def _search(numbers: Floats, history: Floats, rows: int) -> int:
    """The period, in steps, that the errors or else their sizes show; or 0."""
    last, usual = numbers[s.LAST_PLACE], numbers[s.SIZES + s.OVER_400]
    if not (usual > 0 and numbers[s.STEP] > 0):
        return 0
    errors, sizes, size, pairs = np.zeros(_SPAN), np.zeros(_SPAN), 0, 0
    for index in range(rows):
        row = row_at(numbers, history, index)
        back = (last - place_of(numbers, row[s.TIME], row[s.NUMBER])) / numbers[s.STEP] + 0.5
        error = (
            row[s.OUTCOME] - curved(numbers, row[s.ADJUSTED]) - numbers[s.ERRORS + s.OVER_400]
        ) / usual
        if 0 <= back < _SPAN and error == error:
            pairs, size = pairs + (errors[int(back)] == 0), max(size, int(back) + 1)
            errors[int(back)], sizes[int(back)] = min(max(error, -3.0), 3.0), min(abs(error), 3.0)
    if pairs < _FEWEST:
        return 0
    found = 0
    for series in (errors, sizes):
        mean = 0.0
        for index in range(size):
            mean += series[index] / pairs
        for index in range(size):
            series[index] -= mean if series[index] else 0.0
        found = found or _clearest(series[:size], pairs)
    return found


@step
def _calendar_periods(gap: float) -> tuple[float, float]:
    """The cycles that times with this gap can show. 0 is none."""
    if gap < 0.6 * DAY:
        return DAY, WEEK
    if gap < 0.6 * WEEK:
        return WEEK, YEAR
    return YEAR if gap < 0.6 * YEAR else 0.0, 0.0


@step
def _set_cycle(numbers: Floats, cycle: int, period: float) -> bool:
    """Set a cycle's period and its number of cells. Returns whether that is a change."""
    most = s.MOST_CELLS if numbers[s.ADDED] >= s.MATURE else 0 if cycle else s.GROWN_CELLS
    cells = (
        math.floor(min(period / numbers[s.STEP], 1e6) + 0.5)
        if period and numbers[s.STEP] > 0
        else 0
    )
    if cells > most:
        cells = min(
            24 if period == YEAR or most < s.MOST_CELLS else 168 if period == WEEK else 96, most
        )
    changed = numbers[s.PERIODS + cycle] != period or numbers[s.CELL_COUNTS + cycle] != cells
    numbers[s.PERIODS + cycle], numbers[s.CELL_COUNTS + cycle] = period, cells
    return bool(changed)


@subroutine
def choose_cycles(numbers: Floats, history: Floats, rows: int, searches: bool) -> bool:
    """Follow the calendar's cycles, and one that the errors show. Returns whether that is news."""
    gap = numbers[s.STEP]
    first, second = _calendar_periods(gap) if numbers[s.DATED] else (0.0, 0.0)
    if searches and numbers[s.PLACES] >= _FEWEST:
        numbers[s.FOUND] = _search(numbers, history, rows) or numbers[s.FOUND]
    found = numbers[s.FOUND] * gap
    for natural in (first, second):
        turns = natural / found if found else 0.0
        is_covered = abs(turns - math.floor(turns + 0.5)) < 0.03 and 0.5 < turns < 12.5
        found = 0.0 if is_covered else found
    if found:
        is_hourly = not first and numbers[s.FOUND] in (24, 48, 96)
        first, second = found, 7 * found if is_hourly else first
    return _set_cycle(numbers, 0, first) | _set_cycle(numbers, 1, second)
