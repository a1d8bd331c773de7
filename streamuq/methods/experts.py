"""The quantiles of the experts that `adaptive` blends."""

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel, step
from streamuq.archive.window import FORECAST, OUTCOME
from streamuq.distributions import Band
from streamuq.methods.dynamic import standardised

NAMES = ("conformal-idr", "all-errors", "near", "near-and-recent", "latest", "dynamic")
_IDR, _ALL, _NEAR, _NEAR_RECENT, _LATEST, _DYNAMIC = range(len(NAMES))
# The residual experts read so many of the newest pairs; conformal IDR reads the whole window.
MEMORY = 2000
# Each level stands for the probability around it, so that round levels are met exactly.
LEVELS = np.concatenate(([0.001, 0.005], np.arange(1, 100) / 100, [0.995, 0.999]))
_AGES = np.arange(MEMORY)[::-1]
_RECENT, _NEWEST = np.exp2(-_AGES / 150), np.exp2(-_AGES / 17)


@step
def _quantiles(
    values: Floats, order: Ints, weights: Floats, shift: float, scale: float, out: Floats
) -> None:
    total = 0.0
    for index in range(len(order)):
        total += weights[index]
    place, passed = 0, weights[order[0]]
    for level in range(len(LEVELS)):
        while passed < LEVELS[level] * total and place < len(order) - 1:
            place += 1
            passed += weights[np.uint64(order[np.uint64(place)])]
        out[level] = shift + scale * values[order[place]]


@kernel
def _band_expert(
    points: Floats, lower: Floats, upper: Floats, forecast: float, out: Floats
) -> None:
    """Quantiles of L / (1 - U + L), a CDF inside the band.

    The crisp CDF spreads a thick band's doubt to the window's extremes, which ruins an average
    of quantiles. Where the band is all of [0, 1], this one steps up at the forecast.
    """
    level = 0
    for index in range(len(points) - 1):
        sure = 1 - upper[index] + lower[index]
        cdf = lower[index] / sure if sure > 0 else 1.0 * (points[index] >= forecast)
        while level < len(LEVELS) and LEVELS[level] <= cdf:
            out[level] = points[index]
            level += 1
    for rest in range(level, len(LEVELS)):
        out[rest] = points[-1]


@kernel
def _residual_experts(
    errors: Floats, order: Ints, distances: Floats, reach: Floats, forecast: float, out: Floats
) -> Floats:
    """Fill in the experts on raw errors. Returns the wider neighbourhood's weights."""
    size = len(errors)
    weights = np.ones((_DYNAMIC + 1, size))
    near, wide = 1 / (1.001 * reach[0] + 1e-200), 1 / (1.001 * reach[1] + 1e-200)
    for index in range(size):
        weights[_NEAR, index] = 1 - min(distances[index] * near, 1.0) ** 2
        weights[_DYNAMIC, index] = 1 - min(distances[index] * wide, 1.0) ** 2
    for index in range(size):
        age = np.uint64(MEMORY - size + index)
        weights[_NEAR_RECENT, index] = weights[_DYNAMIC, index] * _RECENT[age]
        weights[_LATEST, index] = _NEWEST[age]
    for expert in range(_ALL, _DYNAMIC):
        _quantiles(errors, order, weights[expert], forecast, 1.0, out[expert])
    wider: Floats = weights[_DYNAMIC]
    return wider


@kernel
def _finish(
    residuals: Floats, order: Ints, weights: Floats, shift: float, scale: float, out: Floats
) -> None:
    _quantiles(residuals, order, weights, shift, scale, out[_DYNAMIC])


@kernel
def atoms(rows: Floats) -> tuple[float, float]:
    """The least and the greatest outcome where they recur, as dry days do; otherwise infinite."""
    least = greatest = rows[0, OUTCOME]
    for index in range(len(rows)):
        least, greatest = min(least, rows[index, OUTCOME]), max(greatest, rows[index, OUTCOME])
    at_least = at_greatest = 0
    for index in range(len(rows)):
        at_least += rows[index, OUTCOME] == least
        at_greatest += rows[index, OUTCOME] == greatest
    often = max(0.02 * len(rows), 5.0) if least < greatest else np.inf
    return least if at_least >= often else -np.inf, greatest if at_greatest >= often else np.inf


def quantiles(
    rows: Floats, forecast: float, band: Band, delay: int, exact: bool, season: int
) -> Floats:
    """A row of quantiles for each expert."""
    forecasts = rows[:, FORECAST].copy()
    errors, distances = rows[:, OUTCOME] - forecasts, np.abs(forecasts - forecast)
    last, nearest = len(rows) - 1, int(1.5 * len(rows) ** (2 / 3))
    reach = np.sort(distances).take((min(nearest, last), min(2 * nearest, last)))
    out = np.empty((len(NAMES), len(LEVELS)))
    _band_expert(band.points, band._lower, band._upper, forecast, out[_IDR])
    weights = _residual_experts(errors, errors.argsort(), distances, reach, forecast, out)
    residuals, shift, scale = standardised(forecasts, errors, forecast, delay, exact, season)
    _finish(residuals, residuals.argsort(), weights, forecast + shift, scale, out)
    return out
