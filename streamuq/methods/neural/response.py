"""A stream's response curve: the error that its forecast alone foretells, where that is gross.

Forecasts in another unit, or with a wrong slope, would need terms of many scales in a regression.
Most streams have no curve. One is taken only if each half of the history foretells the other.
"""

import math

import numpy as np

from streamuq._checks import LARGEST, Floats
from streamuq._jit import step, subroutine
from streamuq.archive.pointers import at, small_array
from streamuq.methods.neural import stream_layout as s
from streamuq.methods.neural.basis import clipped, ratio
from streamuq.methods.neural.selection import ranked
from streamuq.methods.neural.stream_layout import row_at

# It is straight between these knots, in spreads of the forecasts from their middle.
_KNOTS = np.array([-9, -4, -2.2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2.2, 4, 9])
# A curve is the forecasts' middle and spread, and its errors at the knots. All 0 is none.
_MIDDLE, _SPREAD, _VALUES = range(3)
_SIZE = s.CURVE_SIZE - _VALUES
# A change of slope costs as much as so many pairs. Forecasts beyond so many spreads are absurd.
_STIFFNESS, _FARTHEST = 0.3, 40.0
# A curve must leave less than this share of the errors' spread, and less still after few steps.
_MOST_LEFT, _FEW = 0.85, 24
# A new one upsets what the regressions have learned, so it must also beat their centres by so much.
_OVER_CENTRES = 0.85
# So many of the latest pairs can show that a curve no longer holds.
_LATEST = 32
# A stream with a greater share of its outcomes at the lowest has no curve.
_MOST_AT_LOWEST = 0.3
# A robust mean starts from the median of so many values.
_SOME = 15


@step
def _segment(curve: Floats, forecast: float) -> tuple[int, float]:
    """The knot before a forecast, and how far it is towards the next. The last ones go on."""
    z, knot = ratio(forecast - curve[_MIDDLE], curve[_SPREAD], 1e6), 0
    while knot < _SIZE - 2 and z > _KNOTS[knot + 1]:
        knot += 1
    return knot, (z - _KNOTS[knot]) / (_KNOTS[knot + 1] - _KNOTS[knot])


@step
def _error_at(curve: Floats, forecast: float) -> float:
    knot, along = _segment(curve, forecast)
    low, high = curve[_VALUES + knot], curve[_VALUES + knot + 1]
    return float(low + along * (high - low))


@step
def curved(numbers: Floats, forecast: float) -> float:
    """The forecast with the error that the stream's curve foretells."""
    if numbers[s.ADDED] <= s.YOUNG or not numbers[s.CURVE + _SPREAD]:
        return forecast
    return clipped(forecast + _error_at(at(numbers, s.CURVE), forecast), LARGEST)


@step
def _middle_and_spread(values: Floats) -> tuple[float, float]:
    """A mean and a mean distance from it, in which no value counts beyond six spreads."""
    some = small_array()
    for index in range(_SOME):
        some[index] = values[index * len(values) // _SOME]
    middle = ranked(some, _SOME, _SOME // 2)
    for index in range(_SOME):
        some[index] = abs(some[index] - middle)
    spread = ranked(some, _SOME, 3 * _SOME // 4)
    for _ in range(2):
        moved = distance = 0.0
        for value in values:
            moved += clipped(value - middle, 6 * spread)
            distance += min(abs(value - middle), 6 * spread)
        middle, spread = middle + moved / len(values), distance / len(values)
    return middle, spread


@step
def _solve(system: Floats, curve: Floats) -> None:
    """The values at the knots, from the sums of `_fit`. No row reaches beyond two neighbours."""
    for knot in range(1, _SIZE - 1):
        before, after = 1 / (_KNOTS[knot] - _KNOTS[knot - 1]), 1 / (_KNOTS[knot + 1] - _KNOTS[knot])
        bend = before, -before - after, after
        for row in range(3):
            for column in range(3):
                system[knot - 1 + row, knot - 1 + column] += _STIFFNESS * bend[row] * bend[column]
    for knot in range(_SIZE):
        system[knot, knot] += 1e-9
        for row in range(knot + 1, min(knot + 3, _SIZE)):
            share = system[row, knot] / system[knot, knot]
            for column in range(knot, _SIZE + 1):
                system[row, column] -= share * system[knot, column]
    for knot in range(_SIZE - 1, -1, -1):
        left = system[knot, _SIZE]
        for column in range(knot + 1, min(knot + 3, _SIZE)):
            left -= system[knot, column] * curve[_VALUES + column]
        curve[_VALUES + knot] = left / system[knot, knot]


@subroutine
def _fit(curve: Floats, x: Floats, errors: Floats, usual: tuple[float, float], rounds: int) -> None:
    """Huber's regression of the errors, whose middle and spread are the `usual` ones."""
    (middle, reach), system = usual, np.empty((_SIZE, _SIZE + 1))
    for knot in range(_SIZE):
        curve[_VALUES + knot] = middle
    for _ in range(rounds):
        system[:] = 0.0
        size = 0.0
        for index in range(len(x)):
            knot, along = _segment(curve, x[index])
            distance = abs(errors[index] - _error_at(curve, x[index]))
            size += min(distance, 2 * reach) / len(x)
            weight = 1.0 if distance <= 2 * reach else 2 * reach / distance
            weight *= abs(x[index] - curve[_MIDDLE]) <= _FARTHEST * curve[_SPREAD]
            for row, share in ((knot, weight * (1 - along)), (knot + 1, weight * along)):
                system[row, knot] += share * (1 - along)
                system[row, knot + 1] += share * along
                system[row, _SIZE] += share * errors[index]
        _solve(system, curve)
        reach = size


@subroutine
def _spreads(curve: Floats, x: Floats, errors: Floats) -> tuple[float, float]:
    """The spread of the errors, and that of what the curve leaves of them."""
    left = np.empty(len(x))
    for index in range(len(x)):
        left[index] = errors[index] - _error_at(curve, x[index])
    return _middle_and_spread(errors)[1], _middle_and_spread(left)[1]


@subroutine
def _pairs(numbers: Floats, history: Floats, first: int, rows: int) -> tuple[Floats, Floats]:
    """The forecasts and the errors of these rows of the history, but for retracted ones."""
    x, errors, count = np.empty(rows), np.empty(rows), 0
    for index in range(first, rows):
        row = row_at(numbers, history, index)
        x[count], errors[count] = row[s.ADJUSTED], row[s.OUTCOME] - row[s.ADJUSTED]
        count += row[s.OUTCOME] == row[s.OUTCOME]
    return x[:count], errors[:count]


@subroutine
def _pays(curve: Floats, x: Floats, errors: Floats, most: tuple[float, float]) -> bool:
    """Whether a curve foretells enough. If so, it is left fitted to all the pairs.

    It may leave at `most` a share of the errors' spread, and so much spread in the later half.
    """
    curve[_MIDDLE], curve[_SPREAD] = _middle_and_spread(x)
    usual, half = _middle_and_spread(errors), len(x) // 2
    if not (curve[_SPREAD] > 0 and usual[1] > 0):
        return False
    _fit(curve, x[:half], errors[:half], usual, 3)
    later = _spreads(curve, x[half:], errors[half:])
    if not later[1] < min(later[0], most[1]):
        return False
    _fit(curve, x[half:], errors[half:], usual, 3)
    earlier = _spreads(curve, x[:half], errors[:half])
    if not earlier[1] + later[1] < most[0] * (earlier[0] + later[0]):
        return False
    _fit(curve, x, errors, usual, 5)
    return True


@step
def _clear(curve: Floats) -> None:
    for index in range(s.CURVE_SIZE):
        curve[index] = 0.0


@subroutine
def choose_curve(numbers: Floats, history: Floats, rows: int) -> bool:
    """Fit the curve anew, or do without. Returns whether the summaries must follow."""
    curve, places = at(numbers, s.CURVE), numbers[s.PLACES]
    had_one = curve[_SPREAD] > 0
    x, errors = _pairs(numbers, history, 0, rows)
    # Where many outcomes are 0, a curve would take all forecasts there, and lose their order.
    if min(places, len(x)) < _FEW or numbers[s.AT_LOWEST] > _MOST_AT_LOWEST * places:
        _clear(curve)
        return bool(had_one)
    issued = math.inf if had_one else _OVER_CENTRES * numbers[s.RESIDUAL_SIZES + s.OVER_60]
    if not _pays(curve, x, errors, (_MOST_LEFT * places / (places + _FEW), issued)):
        _clear(curve)
        return bool(had_one)
    # The centres that were issued without it say nothing about the errors to come.
    for index in range(0 if had_one else rows):
        row = row_at(numbers, history, index)
        row[s.CENTRE] = curved(numbers, row[s.ADJUSTED])
    return True


@subroutine
def drop_if_outdated(numbers: Floats, history: Floats, rows: int) -> bool:
    """Do without the curve if it has lately done harm. Returns whether it was dropped."""
    curve = at(numbers, s.CURVE)
    if not curve[_SPREAD] or int(numbers[s.ADDED]) % _LATEST:
        return False
    x, errors = _pairs(numbers, history, rows - _LATEST, rows)
    if len(x) < _FEW:
        return False
    whole, left = _spreads(curve, x, errors)
    if left > 2 * whole:
        _clear(curve)
    return left > 2 * whole
