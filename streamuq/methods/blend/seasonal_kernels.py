"""Two online regressions, for the next error's location and its size, and what they read.

They learn from a forecast's features as they were at issue, so they are honest under any delay.
"""

import math

import numpy as np

from streamuq._as_numpy import median
from streamuq._checks import Floats
from streamuq._jit import kernel, step
from streamuq.methods.blend.experts import LEVELS

# A row of `trail`: the running figures after one pair. Errors here are less their season.
PLACE, _LAST, _SHORT, _LONG, LEVEL, _LAST_Y, MEAN_Y, MEAN_X, SPREAD_X = range(9)
FAST, MEDIUM, SLOW, FIGURES = range(9, 13)
TRAIL = 64
# A row of a cycle's table, for one phase. Forecasts and outcomes are less their running means.
_SEEN, _NEAR_ERROR, _FAR_ERROR, _SEEN_X, _SEEN_Y, _MEAN_GAP, _SIZE, COLUMNS = range(8)
# The location's features: recent errors, some faded by the lag; the errors of the forecast's two
# phases; and how far the forecast lies from recent values, and from those of its phases.
_LAST_NEAR, _LAST_FAR, _LAST_ERROR, _SHORT_FAR, _SHORT_ERROR, _LONG_ERROR = range(6)
_FIRST_NEAR, _FIRST_FAR, _SECOND_FAR, _FROM_LAST_Y, _FROM_MEAN_Y = range(6, 11)
_FROM_FIRST_X, _FROM_FIRST_Y, _FROM_FIRST_GAP, _FROM_SECOND_Y, LOCATION = range(11, 16)
# The scale's features, which follow the location's.
_CONSTANT, _FAST_SIZE, _SLOW_SIZE, _LAG, _FIRST_SIZE, _SECOND_SIZE = range(6)
_UNUSUAL, _UNUSUAL_SQUARED, _JUMP, _SHIFT, SCALE = range(6, 11)
# A forecast's features end with what the regressions made of them at issue.
_BASE, _UNIT, ISSUED_LOCATION, ISSUED_SCALE, FEATURES = range(
    LOCATION + SCALE, LOCATION + SCALE + 5
)
# Below its normal equations, a regression's array has these rows.
_TARGETS, _WEIGHTS, _USUAL, EXTRA_ROWS = range(4)
_MEMORY, _WIDEST, _TINY = 2000, 1.5, 1e-100


@step
def _solve(system: Floats, size: int, shrink: float, floor: float, work: Floats) -> None:
    """Solve by Cholesky, with a ridge. `work[size]` is the right side, and becomes the result."""
    for row in range(size):
        for column in range(row + 1):
            total = system[row, column]
            if row == column:
                total = total * (1 + shrink) + floor
            for k in range(column):
                total -= work[row, k] * work[column, k]
            work[row, column] = (
                math.sqrt(max(total, floor)) if row == column else total / work[column, column]
            )
    for row in range(size):
        for k in range(row):
            work[size, row] -= work[row, k] * work[size, k]
        work[size, row] /= work[row, row]
    for row in range(size - 1, -1, -1):
        for k in range(row + 1, size):
            work[size, row] -= work[k, row] * work[size, k]
        work[size, row] /= work[row, row]


@step
def _log_ratio(value: float, unit: float) -> float:
    return math.log(min(max(value / unit, 0.02), 50.0))


@step
def _phase(table: Floats, place: float) -> int:
    return int(place % len(table))


@kernel
def issue(
    now: Floats,
    tables: tuple[Floats, Floats],
    location: Floats,
    scale: Floats,
    x: float,
    place: float,
    lag: int,
) -> Floats:
    """The features of the forecast `x`. A `lag` replaces the one that its place implies."""
    first, second = tables[0][_phase(tables[0], place)], tables[1][_phase(tables[1], place)]
    features, ahead = np.zeros(FEATURES), float(lag) if lag else max(place - now[PLACE], 1.0)
    # The latest errors say less, the more steps ahead a forecast is.
    near, far = math.exp((1 - ahead) / 2), math.exp((1 - ahead) / 10)
    features[_LAST_NEAR], features[_LAST_FAR] = now[_LAST] * near, now[_LAST] * far
    features[_LAST_ERROR], features[_SHORT_FAR] = now[_LAST], now[_SHORT] * far
    features[_SHORT_ERROR], features[_LONG_ERROR] = now[_SHORT], now[_LONG]
    features[_FIRST_NEAR], features[_FIRST_FAR] = first[_NEAR_ERROR], first[_FAR_ERROR]
    features[_SECOND_FAR] = second[_FAR_ERROR]
    features[_FROM_LAST_Y], features[_FROM_MEAN_Y] = (x - now[_LAST_Y]) * near, x - now[MEAN_Y]
    if first[_SEEN] > 0:
        features[_FROM_FIRST_X], features[_FROM_FIRST_Y] = x - first[_SEEN_X], x - first[_SEEN_Y]
        features[_FROM_FIRST_GAP] = x - now[MEAN_X] - first[_MEAN_GAP]
    if second[_SEEN] > 0:
        features[_FROM_SECOND_Y] = x - second[_SEEN_Y]
    shift = 0.0
    for k in range(LOCATION):
        # One wild forecast must not own the regression.
        limit = 10 * location[LOCATION + _USUAL, k]
        features[k] = min(max(features[k], -limit), limit) if limit else features[k]
        shift += location[LOCATION + _WEIGHTS, k] * features[k]

    unit = max(0.85 * now[MEDIUM] + 0.15 * now[SLOW], _TINY)
    unusual = min(max((x - now[MEAN_X]) / max(now[SPREAD_X], _TINY), -4.0), 4.0)
    jump = _FROM_FIRST_Y if first[_SEEN] > 0 else _FROM_MEAN_Y
    jumped = abs(features[jump]) / max(location[LOCATION + _USUAL, jump], _TINY)
    sizes = features[LOCATION : LOCATION + SCALE]
    sizes[_CONSTANT], sizes[_FAST_SIZE] = 1.0, _log_ratio(now[FAST], unit) * (0.3 + 0.7 * far)
    sizes[_SLOW_SIZE], sizes[_LAG] = _log_ratio(now[SLOW], unit), math.log(min(ahead, 100.0)) / 2
    sizes[_FIRST_SIZE] = _log_ratio(first[_SIZE], 1.0) if first[_SEEN] > 0 else 0.0
    sizes[_SECOND_SIZE] = _log_ratio(second[_SIZE], 1.0) if second[_SEEN] > 0 else 0.0
    sizes[_UNUSUAL], sizes[_UNUSUAL_SQUARED] = unusual / 2, min(unusual * unusual, 6.0) / 4
    sizes[_JUMP] = min(math.log1p(jumped + 1e-9), 2.5) - 0.6
    sizes[_SHIFT] = min(math.log1p(abs(shift) / unit), 2.5)
    exponent = 0.0
    for k in range(SCALE):
        exponent += scale[SCALE + _WEIGHTS, k] * sizes[k]
    features[_BASE], features[_UNIT] = now[LEVEL], unit
    features[ISSUED_LOCATION] = now[LEVEL] + shift
    features[ISSUED_SCALE] = unit * math.exp(min(max(exponent, -4.0), 4.0))
    return features


@kernel
def quantiles(shape: Floats, x: float, features: Floats, experts: Floats) -> None:
    """Fill the last two rows of `experts`: from all residuals, and from those of like forecasts.

    `shape` has the sorted residuals, their forecasts' ranks, their weights; and sorted forecasts.
    """
    residuals, ranks, ages, forecasts = shape[0], shape[1], shape[2], shape[3]
    out = experts[-2:]
    size, location, scale = len(residuals), x + features[ISSUED_LOCATION], features[ISSUED_SCALE]
    for level in range(len(LEVELS)):
        out[0, level] = location + scale * residuals[int(LEVELS[level] * size)]
    # Ranks are halves, and whole numbers take far less time to compare.
    doubled, least = 0, 2 * size
    for index in range(size):
        doubled += (forecasts[index] < x) + (forecasts[index] <= x)
    for index in range(size):
        least = min(least, abs(int(2 * ranks[index]) - doubled))
    rank, nearest = doubled / 2, least / 2
    weights, total, reach = np.empty(size), 0.0, 1 / (nearest + 3 * size ** (2 / 3))
    for index in range(size):
        weights[index] = ages[index] * (1 - min(abs(ranks[index] - rank) * reach, 1.0) ** 2)
        total += weights[index]
    passed, level = 0.0, 0
    for index in range(size):
        passed += weights[index]
        while level < len(LEVELS) and passed >= LEVELS[level] * total:
            out[1, level] = location + scale * residuals[index]
            level += 1
    # Several reasons for doubt multiply, and after a spike they would run away.
    widest = 0.0
    for other in range(len(experts) - 3):
        widest = max(widest, experts[other, -7] - experts[other, 6])
    for own in range(2):
        width, middle = out[own, -7] - out[own, 6], out[own, len(LEVELS) // 2]
        if widest > 0 and width > _WIDEST * widest:
            for level in range(len(LEVELS)):
                out[own, level] = middle + (out[own, level] - middle) * (_WIDEST * widest / width)


@kernel
def regress(
    features: Floats, error: float, location: Floats, scale: Floats, count: int, delay: float
) -> None:
    """Learn from the features of the `count`-th pair."""
    work, keep = np.empty((LOCATION + 1, LOCATION)), 1 - 1 / _MEMORY
    # Forecasts that wait together are alike, and count for less.
    ridge = 10 * (1 + delay / 16)
    residual, size = error - features[ISSUED_LOCATION], features[ISSUED_SCALE]
    # In units of the issued scale, and weighted as for the median.
    weight = 1 / max(abs(residual) / size, 0.7)
    root = math.sqrt(weight) / size
    fitted = (features[ISSUED_LOCATION] - features[_BASE]) * root
    target = min(max(fitted + min(max(residual * root, -4.0), 4.0), -1e4), 1e4)
    for row in range(LOCATION):
        own = min(max(features[row] * root, -1e30), 1e30)
        for column in range(row + 1):
            other = min(max(features[column] * root, -1e30), 1e30)
            location[row, column] = keep * location[row, column] + own * other
        work[LOCATION, row] = keep * location[LOCATION + _TARGETS, row] + own * target
        location[LOCATION + _TARGETS, row] = work[LOCATION, row]
        usual = location[LOCATION + _USUAL, row]
        if usual or features[row]:
            rate = 1 / min(count + 1, 200) if usual else 1.0
            location[LOCATION + _USUAL, row] = usual + rate * (abs(features[row]) - usual)
    _solve(location, LOCATION, ridge / min(count + 1, _MEMORY), 1e-3, work)
    for k in range(LOCATION):
        location[LOCATION + _WEIGHTS, k] = work[LOCATION, k]

    # A Newton step on the log of the mean absolute residual.
    sizes, exponent = features[LOCATION : LOCATION + SCALE], 0.0
    for k in range(SCALE):
        exponent += scale[SCALE + _WEIGHTS, k] * sizes[k]
    surprise = (
        min(abs(residual) / (features[_UNIT] * math.exp(min(max(exponent, -4.0), 4.0))), 5.0) - 1
    )
    for row in range(SCALE):
        for column in range(row + 1):
            scale[row, column] = keep * scale[row, column] + sizes[row] * sizes[column]
        work[SCALE, row] = surprise * sizes[row]
    _solve(scale, SCALE, 0.0, ridge, work)
    for k in range(SCALE):
        scale[SCALE + _WEIGHTS, k] += work[SCALE, k]


@step
def _towards(row: Floats, column: int, value: float, memory: float) -> None:
    row[column] += (value - row[column]) / memory


@kernel
def advance(
    now: Floats,
    tables: tuple[Floats, Floats],
    place: float,
    x: float,
    y: float,
    residual: float,
    count: int,
) -> None:
    """Move the running figures, and the tables' rows for its phases, by one pair."""
    first, second = tables[0][_phase(tables[0], place)], tables[1][_phase(tables[1], place)]
    now[PLACE] = place
    limit = 6 * max(now[FAST], now[MEDIUM], now[SLOW], _TINY)
    size, slow = min(abs(residual), limit), max(now[SLOW], _TINY)
    excess = residual - min(max(residual, -limit), limit)
    y, error = y - excess, y - x - excess - now[LEVEL]
    own = error - first[_FAR_ERROR]
    now[_LAST], now[_LAST_Y] = own - second[_FAR_ERROR], y
    _towards(now, _SHORT, now[_LAST], 8.0)
    _towards(now, _LONG, now[_LAST], 50.0)
    spread = now[SPREAD_X]
    gap = min(max(x - now[MEAN_X], -20 * spread), 20 * spread) if spread else x - now[MEAN_X]
    relative = min(size / max(0.5 * now[MEDIUM] + 0.5 * slow, _TINY), 4.0)
    for row, value, memory in ((first, error, 20.0), (second, own, 8.0)):
        if row[_SEEN] >= 0:
            row[_SEEN] += 1
            if row[_SEEN] == 1:
                row[_SIZE] = 1.0
            _towards(row, _NEAR_ERROR, value, min(row[_SEEN] + 1, 4.0))
            _towards(row, _FAR_ERROR, value, min(row[_SEEN] + 2, memory))
            _towards(row, _MEAN_GAP, gap, min(row[_SEEN], 7.0))
            _towards(row, _SIZE, relative, min(row[_SEEN] + 3, 20.0))
            row[_SEEN_X], row[_SEEN_Y] = x, y
    memory = min(count + 10, 400)
    now[LEVEL] += error / min(count + 10, 1000)
    now[MEAN_X] += gap / memory
    _towards(now, SPREAD_X, abs(gap), memory)
    _towards(now, MEAN_Y, y, 7.0)
    _towards(now, FAST, size, 5.0)
    _towards(now, MEDIUM, size, 30.0)
    _towards(now, SLOW, size, memory)


@kernel
def refill(now: Floats, tables: tuple[Floats, Floats], places: Floats, pairs: Floats) -> None:
    """Fill new tables from the past: rows of forecast, outcome and residual. `now` is used up."""
    for k in range(len(pairs)):
        advance(now, tables, places[k], pairs[k, 0], pairs[k, 1], pairs[k, 2], k)


def new_table(period: int) -> Floats:
    """A cycle's table, with a row for each phase. That of no cycle has one, which never changes."""
    table = np.zeros((period, COLUMNS))
    table[:, _SEEN] = -(period == 1)
    return table


def first_figures(forecasts: Floats, outcomes: Floats) -> Floats:
    """The running figures to start from: medians, so that an early wild value does not linger."""
    now, errors = np.zeros(FIGURES), outcomes - forecasts

    def spread(values: Floats) -> float:
        sizes = np.sort(np.abs(values - median(values)))
        return float(np.minimum(sizes, 3 * sizes[len(sizes) * 4 // 5] or np.inf).sum()) / len(sizes)

    now[LEVEL], now[MEAN_X] = median(errors), median(forecasts)
    now[MEAN_Y] = now[_LAST_Y] = median(outcomes)
    now[SPREAD_X], now[FAST:FIGURES] = spread(forecasts), spread(errors)
    return now


def new_regressions() -> tuple[Floats, Floats]:
    location, scale = (np.zeros((size + EXTRA_ROWS, size)) for size in (LOCATION, SCALE))
    scale[SCALE + _WEIGHTS, [_FIRST_SIZE, _SECOND_SIZE]] = 0.7, 0.3
    return location, scale
