"""The quantiles of the experts that `adaptive` blends."""

import math
from collections.abc import Callable

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel, step, subroutine
from streamuq.archive.window import FORECAST, OUTCOME
from streamuq.distributions import Distribution, unchecked
from streamuq.methods.blend.dynamic import standardised

NAMES = ("conformal-idr", "all-errors", "near", "near-and-recent", "latest", "dynamic")
_IDR, _ALL, _NEAR, _NEAR_RECENT, _LATEST, _DYNAMIC = range(len(NAMES))
# The residual experts read so many of the newest pairs; conformal IDR reads the whole window.
MEMORY, _RECENT_DYNAMIC = 2000, 300
# Each level stands for the probability around it, so that round levels are met exactly.
LEVELS = np.concatenate(([0.001, 0.005], np.arange(1, 100) / 100, [0.995, 0.999]))
_AGES = np.arange(MEMORY)[::-1]
_RECENT, _NEWEST = np.exp2(-_AGES / 150), np.exp2(-_AGES / 17)


@step
def _quantiles(
    values: Floats, order: Ints, weights: Floats, shift: float, scale: float, out: Floats
) -> None:
    total = 0.0
    for index in range(len(weights)):
        total += weights[index]
    passed, level, wanted = 0.0, 0, LEVELS[0] * total
    for index in order:
        passed += weights[np.uint64(index)]
        while passed >= wanted and level < len(LEVELS):
            out[level] = shift + scale * values[index]
            level += 1
            wanted = LEVELS[min(level, len(LEVELS) - 1)] * total


@subroutine
def _local_line(
    errors: Floats, offsets: Floats, weights: Floats, order: Ints, forecast: float, out: Floats
) -> None:
    """The neighbours' errors, moved along their own trend to the new forecast."""
    values, kept = np.empty(len(order) + 1), np.empty(len(order) + 1, np.int64)
    size = 0
    for index in order:
        kept[size] = index
        size += weights[index] > 0
    total = centre = covariance = variance = 0.0
    for index in kept[:size]:
        total += weights[index]
        centre += weights[index] * offsets[index]
    for index in kept[:size]:
        lever = offsets[index] - centre / total
        covariance += weights[index] * lever * (errors[index] - errors[kept[size // 2]])
        variance += weights[index] * lever * lever
    slope = min(max(covariance / (1.02 * variance + 1e-200), -1.0), 1.0)
    # They are in order of error already, which is nearly the order wanted.
    for place in range(size):
        index = kept[place]
        values[index] = errors[index] - slope * offsets[index]
        while place and values[kept[place - 1]] > values[index]:
            kept[place] = kept[place - 1]
            place -= 1
        kept[place] = index
    _quantiles(values, kept[:size], weights, forecast, 1.0, out)


@kernel
def _residual_experts(
    errors: Floats, order: Ints, offsets: Floats, reach: Floats, forecast: float, out: Floats
) -> Floats:
    """Fill in the experts on raw errors. Returns the wider neighbourhood's weights."""
    size = len(errors)
    weights = np.empty((_DYNAMIC + 1, size))
    near, wide = 1 / (1.001 * reach[0] + 1e-200), 1 / (1.001 * reach[1] + 1e-200)
    for index in range(size):
        weights[_NEAR, index] = 1 - min(abs(offsets[index]) * near, 1.0) ** 2
        weights[_DYNAMIC, index] = 1 - min(abs(offsets[index]) * wide, 1.0) ** 2
    for index in range(size):
        age = np.uint64(MEMORY - size + index)
        weights[_NEAR_RECENT, index] = weights[_DYNAMIC, index] * _RECENT[age]
        weights[_LATEST, index] = _NEWEST[age]
    for level in range(len(LEVELS)):
        out[_ALL, level] = forecast + errors[order[math.ceil(LEVELS[level] * size) - 1]]
    for expert in (_NEAR_RECENT, _LATEST):
        _quantiles(errors, order, weights[expert], forecast, 1.0, out[expert])
    _local_line(errors, offsets, weights[_NEAR], order, forecast, out[_NEAR])
    wider: Floats = weights[_DYNAMIC]
    return wider


@kernel
def _finish(
    residuals: Floats, order: Ints, weights: Floats, shift: float, scale: float, out: Floats
) -> None:
    _quantiles(residuals, order, weights, shift, scale, out[_DYNAMIC])


@kernel
def _confine(out: Floats) -> None:
    """After a run of errors of zero, the scale of `dynamic` can be anything."""
    low, high = out[_ALL, 0], out[_ALL, -1]
    for level in range(len(LEVELS)):
        out[_DYNAMIC, level] = min(max(out[_DYNAMIC, level], 2 * low - high), 2 * high - low)


@kernel
def atoms(rows: Floats) -> tuple[float, float]:
    """The least and the greatest outcome where they recur, as dry days do; otherwise infinite."""
    least = greatest = rows[0, OUTCOME]
    at_least = at_greatest = 0
    for index in range(len(rows)):
        outcome = rows[index, OUTCOME]
        if outcome <= least:
            least, at_least = outcome, at_least * (outcome == least) + 1
        if outcome >= greatest:
            greatest, at_greatest = outcome, at_greatest * (outcome == greatest) + 1
    often = max(0.02 * len(rows), 5.0) if least < greatest else np.inf
    return least if at_least >= often else -np.inf, greatest if at_greatest >= often else np.inf


def on_errors(
    rows: Floats,
    forecast: float,
    idr: Distribution,
    out: Floats,
    ordered: Callable[[Floats], Ints] = np.ndarray.argsort,
) -> tuple[Floats, ...]:
    """Fill the rows of the experts before `dynamic`, and return what that one reads."""
    forecasts = rows[:, FORECAST].copy()
    errors, offsets = rows[:, OUTCOME] - forecasts, forecasts - forecast
    last, nearest = len(rows) - 1, int(1.5 * len(rows) ** (2 / 3))
    near, wide, distances = min(nearest, last), min(2 * nearest, last), np.abs(offsets)
    distances.partition(wide)
    distances[: wide + 1].sort()
    reach = distances.take((near, wide))
    out[_IDR] = unchecked.quantile(idr, LEVELS)
    return (
        forecasts,
        errors,
        _residual_experts(errors, ordered(errors), offsets, reach, forecast, out),
    )


def recent_dynamic(
    read: tuple[Floats, ...], forecast: float, delay: int, exact: bool, out: Floats
) -> None:
    """Fill the row of `dynamic` from the newest pairs alone, within reach of the other experts."""
    forecasts, errors, weights = (column[-_RECENT_DYNAMIC:] for column in read)
    residuals, shift, scale = standardised(forecasts, errors, forecast, delay, exact, 0)
    _finish(residuals, residuals.argsort(), weights + 0.1, forecast + shift, scale, out)
    _confine(out)


def quantiles(
    rows: Floats, forecast: float, idr: Distribution, delay: int, exact: bool, season: int
) -> Floats:
    """A row of quantiles for each expert."""
    out = np.empty((len(NAMES), len(LEVELS)))
    forecasts, errors, weights = on_errors(rows, forecast, idr, out)
    residuals, shift, scale = standardised(forecasts, errors, forecast, delay, exact, season)
    near = weights.nonzero()[0]
    _finish(residuals, near[residuals[near].argsort()], weights, forecast + shift, scale, out)
    return out
