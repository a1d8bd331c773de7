"""Where a stream's memory keeps what. It grows in three stages, each of which extends the last."""

from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.archive.pointers import at
from streamuq.methods.neural import regression

# Up to `YOUNG` pairs, all follows from the history. From `MATURE` on, it has its own regressions.
YOUNG, MATURE, HISTORY_ROWS = 16, 128, 2048
# A row of the history. Its outcome is NaN once it is retracted, and its LEAD if that is unknown.
HORIZON, TICKET, NUMBER, TIME, LEAD, COMBINED, ADJUSTED, CENTRE, OUTCOME, COLUMNS = range(10)

# The summary. Running means come in fives, at these half-lives in steps.
RATES = 1 - 0.5 ** (1 / np.array([0.7, 3, 12, 60, 400]))
# The place of each among its five, named for its rounded half-life.
OVER_1, OVER_3, OVER_12, OVER_60, OVER_400 = range(len(RATES))
ERRORS, SIZES, RESIDUAL_SIZES, RESIDUALS, OUTCOMES, FORECASTS = range(0, 30, 5)
# How many pairs, and different times or numbers; the latest of those; and what was seen there.
PAIRS, PLACES, LAST_PLACE, LAST_LEAD, LAST_ERROR, LAST_ANOMALY, LAST_OUTCOME, LAST_FORECAST = range(
    30, 38
)
# The extreme outcomes, how often each came, and the least of all values.
LOWEST, HIGHEST, AT_LOWEST, AT_HIGHEST, LEAST = range(38, 43)
# Further running means: of the forecasts' and the outcomes' movements, of the errors' shape, ...
FORECAST_SPREAD, CHANGE, TAIL, SKEW, MEMORY, SLOPE, RAW_SIZE, MEAN_LEAD, LEADS = range(43, 52)
# The largest error that is believed at the start; the errors' running distance from their mean;
# and the outcome before the latest.
FIRST_LIMIT, ERROR_SPREAD, EARLIER_OUTCOME, SUMMARY = range(52, 56)
# The pairs that were ever added; whether places are times; their step; and two cycles.
ADDED, DATED, STEP, ORIGIN, FOUND = range(SUMMARY, SUMMARY + 5)
PERIODS, CELL_COUNTS, _YOUNG_END = range(SUMMARY + 5, SUMMARY + 11, 2)

# An older copy of the summary, for pairs that come without their prediction.
OLDER = _YOUNG_END
# The record of the stream's own predictions: its widenings, and what its shifts have earned.
WIDENINGS = OLDER + SUMMARY
STACK = WIDENINGS + 4
# The response curve, which `response` describes.
CURVE, CURVE_SIZE = STACK + 8, 15
# A cell sums up the pairs of one rank of forecast, of one phase of a cycle, or of one horizon.
# A rank's CELL_OUTCOME is the share of its outcomes that were the lowest, such as 0.
COUNT, FAST, SLOW, SIZE, LAST, CELL_OUTCOME, CELL = range(7)
RANKS, GROWN_CELLS, MOST_CELLS = 9, 53, 168
RANK_CELLS = CURVE + CURVE_SIZE
FIRST_CELLS = RANK_CELLS + RANKS * CELL
SECOND_CELLS = FIRST_CELLS + MOST_CELLS * CELL
LOCATION_REGRESSION = SECOND_CELLS + MOST_CELLS * CELL
SCALE_REGRESSION = LOCATION_REGRESSION + regression.SINGLES // 2
_MATURE_END = SCALE_REGRESSION + regression.SINGLES // 2

# A keyed table is its number of rows, and then rows that begin with their key.
# A horizon's row holds a cell, and the number of its latest pair.
HORIZON_CELL, LAST_NUMBER, HORIZON_ROW = 1, 1 + CELL, 2 + CELL
# A name's row: a covariate's running mean and spread, or a member's slow and fast excess loss.
SEEN, FIRST_MEAN, SECOND_MEAN, NAME_ROW = range(1, 5)
MOST_NAMES = 192


class StreamArrays(NamedTuple):
    """A stream's memory. The history is a ring, in which pair number i has row i."""

    numbers: Floats
    history: Floats
    horizons: Floats
    names: Floats


@step
def row_at(numbers: Floats, history: Floats, index: int) -> Floats:
    """A row of the history, counted from the oldest that it holds."""
    added = int(numbers[ADDED])
    return at(history, (max(added - HISTORY_ROWS, 0) + index) % HISTORY_ROWS * COLUMNS)


def numbers_for(added: int | np.ndarray) -> np.ndarray:
    """How long `numbers` must be once so many pairs were added."""
    grown = FIRST_CELLS + GROWN_CELLS * CELL
    return np.where(added <= YOUNG, _YOUNG_END, np.where(added < MATURE, grown, _MATURE_END))
