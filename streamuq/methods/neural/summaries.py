"""A stream's running summaries: what one pair does to them."""

import math

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.archive.pointers import at
from streamuq.methods.neural import keyed
from streamuq.methods.neural import stream_layout as s
from streamuq.methods.neural.basis import clipped, ratio
from streamuq.methods.neural.response import curved
from streamuq.methods.neural.stream_layout import RATES, StreamArrays

# An error counts as at most so many usual sizes.
_MOST_SIZES = 9.0


@step
def place_of(numbers: Floats, time: float, number: float) -> float:
    """Where a pair stands in its stream: at its time, or else at its number. It may be NaN."""
    return time if numbers[s.DATED] else number


@step
def phase_cell(numbers: Floats, cycle: int, place: float) -> int:
    """Where the cell of a place in the first or the second cycle begins, or 0 if there is none."""
    cells = int(numbers[s.CELL_COUNTS + cycle])
    if not cells:
        return 0
    turns = (place - numbers[s.ORIGIN]) / numbers[s.PERIODS + cycle]
    if not abs(turns) < 1e12:
        return 0
    cell = int((turns - math.floor(turns)) * cells + 0.5)
    return (s.SECOND_CELLS if cycle else s.FIRST_CELLS) + (cell if cell < cells else 0) * s.CELL


@step
def standing(summary: Floats, forecast: float) -> float:
    """How far a forecast is from the usual ones, in their spread."""
    spread = max(summary[s.FORECAST_SPREAD], 0.05 * summary[s.SIZES + s.OVER_400])
    return ratio(forecast - summary[s.FORECASTS + s.OVER_400], spread, 8.0)


@step
def rank_cell(summary: Floats, forecast: float) -> int:
    rank = min(max(math.floor(2.2 * standing(summary, forecast) + 4.5), 0), s.RANKS - 1)
    return s.RANK_CELLS + rank * s.CELL


@step
def offset(summary: Floats) -> float:
    """The part of the mean error that is far beyond the errors' spread, as with a wrong unit.

    It is taken off at once. The regressions would need terms of hundreds of scales for it.
    """
    if summary[s.PLACES] < 3:
        return 0.0
    mean = summary[s.ERRORS + s.OVER_12]
    return float(mean - clipped(mean, (3 + 30 / summary[s.PLACES]) * summary[s.ERROR_SPREAD]))


@step
def _moderated(summary: Floats, forecast: float, outcome: float) -> tuple[float, float]:
    """The pair, with an absurd forecast or outcome moved to where it is merely extreme."""
    pairs, middle = summary[s.PAIRS], summary[s.FORECASTS + s.OVER_12]
    size = max(
        summary[s.SIZES + s.OVER_3], summary[s.SIZES + s.OVER_60], summary[s.SIZES + s.OVER_400]
    )
    limit = _MOST_SIZES * size * (1 + 8 / (1 + pairs))
    if pairs < s.YOUNG and summary[s.FIRST_LIMIT]:
        limit = max(_MOST_SIZES * size, summary[s.FIRST_LIMIT])
    if 0 < limit < abs(outcome - forecast):
        error = clipped(outcome - forecast, limit)
        is_forecast = (
            abs(forecast - middle) > abs(outcome - middle)
            if pairs
            else abs(forecast) > abs(outcome)
        )
        forecast, outcome = (
            (outcome - error, outcome) if is_forecast else (forecast, forecast + error)
        )
    reach = 100 * (
        summary[s.FORECAST_SPREAD] + abs(summary[s.FORECASTS + s.OVER_1] - middle) + size
    )
    if pairs >= s.YOUNG and 0 < reach < abs(forecast - middle):
        moved = middle + clipped(forecast - middle, reach)
        forecast, outcome = moved, moved + (outcome - forecast)
    return forecast, outcome


@step
def _update_cell(
    cell: Floats,
    errors: tuple[float, float, float, float],
    outcome: float,
    rates: tuple[float, float],
) -> None:
    """Move one cell's running means towards a pair.

    `errors` are the error, its excess over the usual, its residual's relative size, and the offset.
    """
    (error, excess, size, start), (fast, slow) = errors, rates
    if not cell[s.COUNT]:
        cell[s.FAST] = start
    count = cell[s.COUNT] = cell[s.COUNT] + 1
    cell[s.FAST] += max(fast, 1 / (count + 1)) * (error - cell[s.FAST])
    cell[s.SLOW] += max(slow, 1 / (count + 3)) * (excess - cell[s.SLOW])
    cell[s.SIZE] += max(slow, 1 / (count + 3)) * (size - 1 - cell[s.SIZE])
    cell[s.CELL_OUTCOME] += max(fast, 1 / count) * (outcome - cell[s.CELL_OUTCOME])
    cell[s.LAST] = error


@step
def _note_extremes(summary: Floats, forecast: float, outcome: float, is_new: bool) -> None:
    if not summary[s.PAIRS]:
        summary[s.LOWEST] = summary[s.HIGHEST] = summary[s.LEAST] = outcome
    if outcome < summary[s.LOWEST]:
        summary[s.LOWEST], summary[s.AT_LOWEST] = outcome, 0.0
    if outcome > summary[s.HIGHEST]:
        summary[s.HIGHEST], summary[s.AT_HIGHEST] = outcome, 0.0
    # One outcome comes once for each horizon.
    if is_new or outcome != summary[s.LAST_OUTCOME] or not summary[s.DATED]:
        summary[s.AT_LOWEST] += outcome == summary[s.LOWEST]
        summary[s.AT_HIGHEST] += outcome == summary[s.HIGHEST]
    summary[s.LEAST] = min(summary[s.LEAST], outcome, forecast)


@step
def _update_cells(
    memory: StreamArrays, row: Floats, pair: tuple[float, float], size: float, repeats: float
) -> float:
    """Add a pair to the cells of its horizon, its forecast's rank and its phases.

    Returns the error's distance from what its phase would have led one to expect.
    """
    numbers, (forecast, outcome) = memory.numbers, pair
    error, expected = outcome - forecast, offset(numbers)
    errors = error, error - numbers[s.ERRORS + s.OVER_60], size, expected
    own = at(memory.horizons, keyed.enter(memory.horizons, s.HORIZON_ROW, row[s.HORIZON], 1 << 30))
    _update_cell(at(own, s.HORIZON_CELL), errors, outcome, (0.25, 0.03))
    own[s.LAST_NUMBER] = row[s.NUMBER]
    if numbers[s.ADDED] > s.YOUNG:
        by_rank = error, error - numbers[s.ERRORS + s.OVER_400], size, expected
        ranked, is_lowest = at(numbers, rank_cell(numbers, forecast)), outcome == numbers[s.LOWEST]
        _update_cell(ranked, by_rank, 1.0 * is_lowest, (0.05 / repeats, 0.006 / repeats))
        for cycle in range(2):
            cell = phase_cell(numbers, cycle, place_of(numbers, row[s.TIME], row[s.NUMBER]))
            if cell:
                if not cycle and numbers[cell + s.COUNT]:
                    expected = numbers[cell + s.FAST]
                _update_cell(at(numbers, cell), errors, outcome, (0.3 / repeats, 0.035 / repeats))
    return float(error - expected)


@step
def absorb(memory: StreamArrays, row: Floats) -> None:
    """Add a row of the history to the summary and the cells."""
    summary = memory.numbers
    expected = curved(summary, row[s.ADJUSTED])
    forecast, outcome = _moderated(summary, expected, row[s.OUTCOME])
    error, size = outcome - forecast, summary[s.SIZES + s.OVER_60]
    residual = error - clipped(row[s.CENTRE] - expected, _MOST_SIZES * max(size, abs(error)))
    place, last = place_of(summary, row[s.TIME], row[s.NUMBER]), summary[s.LAST_PLACE]
    # A place far behind the latest shows that the latest was wrong.
    is_new = not (summary[s.PAIRS] and last - 1000 * summary[s.STEP] <= place <= last)
    _note_extremes(summary, forecast, outcome, is_new)
    if is_new:
        summary[s.EARLIER_OUTCOME] = summary[s.LAST_OUTCOME] if summary[s.PAIRS] else outcome
    summary[s.PAIRS] += 1
    summary[s.PLACES] += is_new
    pairs = summary[s.PAIRS]
    repeats = pairs / summary[s.PLACES]

    usual = 0.5 * (summary[s.RESIDUAL_SIZES + s.OVER_60] + summary[s.RESIDUAL_SIZES + s.OVER_400])
    relative = ratio(abs(residual), usual, 8.0) if pairs > 2 and usual > 0 else 1.0
    anomaly = _update_cells(memory, row, (forecast, outcome), relative, repeats)
    slow, standard = max(RATES[s.OVER_400] / repeats, 1 / pairs), ratio(error, size, 8.0)
    summary[s.TAIL] += slow * (math.sqrt(relative) - 0.87 - summary[s.TAIL])
    summary[s.SKEW] += slow * (
        math.copysign(min(relative * relative / 8, 1.0), residual) - summary[s.SKEW]
    )
    summary[s.SLOPE] += slow * (
        clipped(standard * standing(summary, forecast), 6.0) - summary[s.SLOPE]
    )
    raw = min(abs(error + row[s.ADJUSTED] - row[s.COMBINED]), abs(error) + 3 * _MOST_SIZES * size)
    summary[s.RAW_SIZE] += slow * (raw - summary[s.RAW_SIZE])
    if pairs > 1:
        distance = abs(error - summary[s.ERRORS + s.OVER_12]) - summary[s.ERROR_SPREAD]
        summary[s.ERROR_SPREAD] += max(RATES[s.OVER_12] / repeats, 1 / (pairs - 1)) * distance
    for k in range(len(RATES)):
        rate = max(RATES[k] / repeats, 1 / pairs)
        summary[s.ERRORS + k] += rate * (error - summary[s.ERRORS + k])
        summary[s.SIZES + k] += rate * (abs(error) - summary[s.SIZES + k])
        summary[s.RESIDUALS + k] += rate * (residual - summary[s.RESIDUALS + k])
        summary[s.RESIDUAL_SIZES + k] += rate * (abs(residual) - summary[s.RESIDUAL_SIZES + k])
        summary[s.OUTCOMES + k] += rate * (outcome - summary[s.OUTCOMES + k])
        summary[s.FORECASTS + k] += rate * (forecast - summary[s.FORECASTS + k])
    spread = abs(forecast - summary[s.FORECASTS + s.OVER_400])
    summary[s.FORECAST_SPREAD] += slow * (spread - summary[s.FORECAST_SPREAD])

    lead = row[s.LEAD] if row[s.LEAD] == row[s.LEAD] else summary[s.MEAN_LEAD]
    if row[s.LEAD] == row[s.LEAD]:
        summary[s.LEADS] += 1
        rate = max(RATES[s.OVER_60] / repeats, 1 / summary[s.LEADS])
        summary[s.MEAN_LEAD] += rate * (lead - summary[s.MEAN_LEAD])
    if is_new and pairs > 1:
        rate = max(RATES[s.OVER_60], 1 / (summary[s.PLACES] - 1))
        summary[s.CHANGE] += rate * (abs(outcome - summary[s.LAST_OUTCOME]) - summary[s.CHANGE])
        alike = clipped(standard * ratio(summary[s.LAST_ERROR], size, 8.0), 3.0)
        summary[s.MEMORY] += rate * (alike - summary[s.MEMORY])
    if is_new or (place == last and lead <= summary[s.LAST_LEAD]):
        summary[s.LAST_PLACE] = place if place == place else last + summary[s.STEP]
        summary[s.LAST_LEAD], summary[s.LAST_ERROR], summary[s.LAST_ANOMALY] = lead, error, anomaly
        summary[s.LAST_OUTCOME], summary[s.LAST_FORECAST] = outcome, forecast
