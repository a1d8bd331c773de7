"""Errors, less what their own past predicts of their location and their size.

Each past error is predicted only from what was known `delay` pairs before it, so that the
residuals are as large as the next one will be.
"""

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import kernel, subroutine

_LAST_ERROR, _MEAN_ERROR, _FROM_LAST, _FROM_MEAN, _SEASONAL, _FEATURES = range(6)
# A recent size of zero, as in small counts, would blow the next residual up.
_FLOOR = 0.1


@subroutine
def _smooth(
    values: Floats, size: int, memory: float, start: float, delay: int, out: Floats
) -> None:
    """Exponential averages: out[i] of what was known at pair i, and out[size] of everything."""
    for index in range(min(delay, size)):
        out[index] = start
    average, rate = start, 1 / memory
    keep, late = 1 - rate, out[min(delay, size) :]
    known = len(late) - 1
    # Two values a turn, which halves the wait for the last average.
    for pair in range(known // 2):
        first, second = rate * values[2 * pair], rate * values[2 * pair + 1]
        late[2 * pair], late[2 * pair + 1] = average, keep * average + first
        average = keep * keep * average + (keep * first + second)
    late[known - known % 2] = average
    for index in range(known - known % 2, size):
        average = keep * average + rate * values[index]
    out[size] = average


@subroutine
def _sizes(values: Floats, size: int, delay: int) -> Floats:
    """The recent absolute size, kept off zero."""
    magnitudes, sizes, mean = np.empty(size), np.empty(size + 1), 1e-100
    for index in range(size):
        magnitudes[index] = abs(values[index])
        mean += magnitudes[index] / size
    _smooth(magnitudes, size, 20.0, mean, delay, sizes)
    for index in range(size + 1):
        sizes[index] = (1 - _FLOOR) * sizes[index] + _FLOOR * mean
    return sizes


@subroutine
def _features(forecasts: Floats, errors: Floats, delay: int, season: int) -> Floats:
    """A row per feature, and a column per pair and for the new forecast."""
    size = len(errors)
    features, outcomes = np.zeros((_FEATURES, size + 1)), np.empty(size)
    for index in range(size):
        outcomes[index] = forecasts[index] + errors[index]
    for row, memory in ((_LAST_ERROR, 1.0), (_MEAN_ERROR, 8.0)):
        _smooth(errors, size, memory, 0.0, delay, features[row])
    for row, memory in ((_FROM_LAST, 1.0), (_FROM_MEAN, 7.0)):
        _smooth(outcomes, size, memory, outcomes[0], delay, features[row])
        for index in range(size + 1):
            features[row, index] = forecasts[index] - features[row, index]
    if delay < season <= size:
        seasonal = features[_SEASONAL]
        for index in range(season, size):
            seasonal[index] = 0.6 * seasonal[index - season] + 0.4 * errors[index - season]
        same_phase = size + delay - season
        seasonal[size] = 0.6 * seasonal[same_phase] + 0.4 * errors[same_phase]
    return features


@subroutine
def _location(features: Floats, errors: Floats, delay: int) -> Floats:
    """A ridge regression, weighted so that it is robust and follows the errors' changing size."""
    size = len(errors)
    weights = _sizes(errors, size, delay)
    for index in range(size):
        weights[index] = 1 / (weights[index] * max(abs(errors[index]), 0.7 * weights[index]))
    system = np.empty((_FEATURES, _FEATURES + 1))
    for row in range(_FEATURES):
        # One sum for each feature, all in one loop, so that none waits for its last addition.
        a = b = c = d = e = right = 0.0
        for index in range(size):
            own = weights[index] * features[row, index]
            a, b = a + own * features[0, index], b + own * features[1, index]
            c, d = c + own * features[2, index], d + own * features[3, index]
            e, right = e + own * features[4, index], right + own * errors[index]
        for column in range(row + 1):
            system[row, column] = system[column, row] = (a, b, c, d, e)[column]
        system[row, row] = system[row, row] * (1 + 30 * (1 + delay / 4) / size) + 1e-100
        system[row, _FEATURES] = right
    for pivot in range(_FEATURES):
        for row in range(_FEATURES):
            factor = (row != pivot) * system[row, pivot] / system[pivot, pivot]
            for column in range(_FEATURES + 1):
                system[row, column] -= factor * system[pivot, column]
    location = np.zeros(size + 1)
    for row in range(_FEATURES):
        coefficient = system[row, _FEATURES] / system[row, row]
        for index in range(size + 1):
            location[index] += coefficient * features[row, index]
    return location


@subroutine
def _widen_for_jumps(scales: Floats, residuals: Floats, jumps: Floats, delay: int) -> None:
    """Widen the scales of forecasts far from recent outcomes, by as much as the past bears out."""
    size = len(residuals)
    unusual, relative = _sizes(jumps, size, delay), np.empty(size)
    mean_unusual = mean_relative = 0.0
    for index in range(size + 1):
        unusual[index] = abs(jumps[index]) / unusual[index]
    for index in range(size):
        relative[index] = abs(residuals[index]) / scales[index]
        mean_unusual += unusual[index] / size
        mean_relative += relative[index] / size
    for index in range(size + 1):
        unusual[index] -= mean_unusual
    together = squares = 0.0
    for index in range(size):
        together += unusual[index] * relative[index]
        squares += unusual[index] * unusual[index]
    slope = max(together / (squares + 20), 0.0)
    for index in range(size + 1):
        scales[index] *= max(1 + slope * unusual[index] / (mean_relative + 1e-100), 0.3)


@kernel
def standardised(
    forecasts: Floats, errors: Floats, forecast: float, delay: int, exact: bool, season: int
) -> tuple[Floats, float, float]:
    """Standardised residuals, and the location and the scale of the next error.

    Unless the delay is `exact`, only the recent size is used: it alone ages slowly.
    """
    size = len(errors)
    mean = unit = 0.0
    for index in range(size):
        mean += errors[index] / size
    for index in range(size):
        unit += abs(errors[index] - mean) / size
    if unit < 1e-100:
        return np.zeros(size), mean, 0.0
    residuals, levels = np.empty(size), np.zeros(size + 1)
    for index in range(size):
        residuals[index] = (errors[index] - mean) / unit
        levels[index] = min(max((forecasts[index] - forecast) / unit, -1e50), 1e50)
    if not exact:
        scales = _sizes(residuals, size, delay)
    else:
        features = _features(levels, residuals, delay, season)
        location = _location(features, residuals, delay)
        for index in range(size):
            residuals[index] -= location[index]
        mean += unit * location[size]
        scales = _sizes(residuals, size, delay)
        _widen_for_jumps(scales, residuals, features[_FROM_MEAN], delay)
    for index in range(size):
        residuals[index] /= scales[index]
    return residuals, mean, unit * scales[size]


def strongest_season(errors: Floats, delay: int) -> int:
    """The lag beyond the delay at which errors are most alike, or 0 if none stands out."""
    size, longest = len(errors), min(len(errors) // 3, 400)
    centred = errors - errors.mean()
    limit = 2 * centred.std()
    if longest < delay + 3 or limit < 1e-100:
        return 0
    spectrum = np.fft.rfft((centred / limit).clip(-1, 1), 2 * size)
    alike = np.fft.irfft(np.abs(spectrum) ** 2)[:longest]
    lag = delay + 2 + int(alike[delay + 2 :].argmax())
    return lag if alike[lag] > 3 * alike[0] / np.sqrt(size) else 0
