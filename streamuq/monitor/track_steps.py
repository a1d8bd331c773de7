"""The compiled steps that watch one window, and the layout of their numbers."""

import sys
from typing import Any

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.archive.window import FORECAST
from streamuq.calibration.golden import GOLDEN
from streamuq.monitor import baseline, cusum
from streamuq.monitor.block_checks import BLOCK
from streamuq.monitor.signals import BLOCKS_DUE, CHANGES, ERRORS_DUE, EXTRAPOLATION, UNTOLD

CHECK_EVERY = 25
# An error is a difference of rounded numbers, and is only as exact as they are.
_ROUNDING = 4 * sys.float_info.epsilon
# Extrapolation begins above the one share of thick bands, and ends below the other.
_MANY_THICK, _FEW_THICK = 0.6, 0.1

# The counts of pairs, of forecasts whether alone or in pairs, and of live events.
PAIRS, ARRIVALS, EVENTS = range(3)
# The moving share of forecasts at the window's edge with a thick band, the ticket at which it left
# 0, and the ticket from which nothing was amiss.
THICK_SHARE, THICK_SINCE, CALM_SINCE = range(3, 6)
# What the steps must know of `Detectors`. FROZEN_AT is -1 unless a change is on trial.
IS_EXTRAPOLATING, IS_UNTOLD, FROZEN_AT = range(6, 9)
# The settings.
WINDOW, THICK, EVIDENCE, IS_BINARY, SIZE = range(9, 14)


@step
def share_below(rows: Floats, forecast: float) -> float:
    """The share of a window's forecasts that are lower, counting equal ones by half."""
    halves = 0
    for index in range(len(rows)):
        halves += int(rows[index, FORECAST] < forecast) + int(rows[index, FORECAST] <= forecast)
    return halves / (2 * len(rows))


@step
def watch_forecast(
    numbers: Floats, rows: Floats, forecast: float, thickness: float, is_new: bool
) -> int:
    """Note a forecast, and return signals. It `is_new` unless it replaces one that waits."""
    numbers[ARRIVALS] += is_new
    numbers[EVENTS] += 1
    signals = UNTOLD * int(numbers[IS_UNTOLD])
    # Without a band, the thickness is NaN.
    if not (thickness >= 0) & (numbers[PAIRS] >= min(BLOCK, numbers[WINDOW])):
        return signals
    # Precise forecasts have thick bands everywhere, so the edge must be the reason.
    is_thick = bool(thickness > numbers[THICK]) & (len(rows) > 0)
    if is_thick:
        is_thick = abs(share_below(rows, forecast) - 0.5) > 0.45
    if numbers[THICK_SHARE] < _FEW_THICK:
        numbers[THICK_SINCE] = numbers[PAIRS]
    share = numbers[THICK_SHARE] = numbers[THICK_SHARE] + (is_thick - numbers[THICK_SHARE]) / 30
    turns = share < _FEW_THICK if numbers[IS_EXTRAPOLATING] else share > _MANY_THICK
    return int(signals | EXTRAPOLATION * turns)


@step
def count_pair(numbers: Floats, issued_from: int, held: int) -> int:
    """Count a pair that has entered a window of `held`, and return signals.

    Its prediction was `issued_from` a window of so many pairs. That is -1 if it had none.
    """
    pairs = int(numbers[PAIRS]) + 1
    numbers[PAIRS] = pairs
    numbers[ARRIVALS if issued_from < 0 else EVENTS] += 1
    # Late outcomes score predictions that were made from a much younger window.
    if 0 <= issued_from < min(BLOCK, held // 2):
        numbers[CALM_SINCE] = pairs
    signals = BLOCKS_DUE * (pairs % CHECK_EVERY == 0) | ERRORS_DUE * baseline.is_due(pairs, held)
    return signals | UNTOLD * int(numbers[IS_UNTOLD])


@step
def probability_pit(forecast: Any, outcome: Any, ticket: Any) -> Any:
    """The randomised PIT of a probability, or of each of many. The ticket gives the draw."""
    draw = ticket * GOLDEN % 1
    return outcome * (1 - forecast * draw) + (1 - outcome) * (1 - forecast) * draw


@step
def watch_error(
    numbers: Floats, values: Floats, state: Floats, bank: Floats, forecast: float, outcome: float
) -> int:
    """Give a pair's error to the arrays of a `ChangeDetector`, and return signals."""
    is_on_trial, tolerance = numbers[FROZEN_AT] >= 0, _ROUNDING * (abs(forecast) + abs(outcome))
    age = int(state[cusum.SEEN] - numbers[FROZEN_AT]) * is_on_trial
    error = outcome - forecast
    if numbers[IS_BINARY]:
        # A probability's errors change with its size. Its PIT is uniform if it is calibrated.
        error = probability_pit(forecast, outcome, numbers[PAIRS])
    strongest = cusum.add_value(values, state, bank, error, tolerance, age)
    is_full = state[cusum.HELD] == len(values)
    return int(CHANGES * (is_on_trial | is_full | (strongest >= numbers[EVIDENCE])))
