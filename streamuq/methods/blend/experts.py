"""The quantiles of the experts that `adaptive` blends."""

import math
from collections.abc import Callable

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel, step, subroutine
from streamuq.archive.window import FORECAST, OUTCOME
from streamuq.distributions import Distribution, StepDistribution
from streamuq.distributions.step import REACH
from streamuq.methods.blend.dynamic import standardised

NAMES = ("conformal-idr", "all-errors", "near", "near-and-recent", "latest", "dynamic")
_IDR, _ALL, _NEAR, _NEAR_RECENT, _LATEST, _DYNAMIC = range(len(NAMES))
_FORECASTS, ERRORS, _OFFSETS, _DISTANCES = range(4)
# The residual experts read so many of the newest pairs; conformal IDR reads the whole window.
MEMORY, _RECENT_DYNAMIC = 2000, 300
# Each level stands for the probability around it, so that round levels are met exactly.
LEVELS = np.concatenate(([0.001, 0.005], np.arange(1, 100) / 100, [0.995, 0.999]))
_AGES = np.arange(MEMORY)[::-1]
_RECENT, _NEWEST = np.exp2(-_AGES / 150), np.exp2(-_AGES / 17)


@step
def _total(weights: Floats) -> float:
    total = 0.0
    for index in range(len(weights)):
        total += weights[index]
    return total


@step
def _quantiles(
    values: Floats,
    order: Ints,
    weights: Floats,
    total: float,
    shift: float,
    scale: float,
    out: Floats,
) -> None:
    """Write the weighted quantiles of values that rise in this `order`, scaled and shifted."""
    passed, level, wanted = 0.0, 0, LEVELS[0] * total
    for index in order:
        passed += weights[np.uint64(index)]
        while passed >= wanted and level < len(LEVELS):
            out[level] = shift + scale * values[index]
            level += 1
            wanted = LEVELS[min(level, len(LEVELS) - 1)] * total


@subroutine
def _local_line(
    errors: Floats,
    offsets: Floats,
    weights: Floats,
    total_in_order: float,
    order: Ints,
    forecast: float,
    out: Floats,
) -> None:
    """The neighbours' errors, moved along their own trend to the new forecast."""
    values, kept = np.empty(len(order) + 1), np.empty(len(order) + 1, np.int64)
    size = 0
    for index in order:
        kept[np.uint64(size)] = index
        size += weights[np.uint64(index)] > 0
    total = centre = covariance = variance = 0.0
    for place in range(size):
        at = np.uint64(kept[place])
        total += weights[at]
        centre += weights[at] * offsets[at]
    centre, middle = centre / total, errors[kept[size // 2]]
    for place in range(size):
        at = np.uint64(kept[place])
        lever = offsets[at] - centre
        covariance += weights[at] * lever * (errors[at] - middle)
        variance += weights[at] * lever * lever
    slope = min(max(covariance / (1.02 * variance + 1e-200), -1.0), 1.0)
    # They are in order of error already, which is nearly the order wanted.
    for place in range(size):
        index = kept[place]
        value = values[index] = errors[index] - slope * offsets[index]
        while place and values[np.uint64(kept[np.uint64(place - 1)])] > value:
            kept[np.uint64(place)] = kept[np.uint64(place - 1)]
            place -= 1
        kept[place] = index
    _quantiles(values, kept[:size], weights, total_in_order, forecast, 1.0, out)


@kernel
def _columns(rows: Floats, forecast: float) -> Floats:
    columns = np.empty((_DISTANCES + 1, len(rows)))
    for index in range(len(rows)):
        own = columns[_FORECASTS, index] = rows[index, FORECAST]
        columns[ERRORS, index] = rows[index, OUTCOME] - own
        columns[_OFFSETS, index], columns[_DISTANCES, index] = own - forecast, abs(own - forecast)
    return columns


@kernel
def _residual_experts(
    columns: Floats,
    order: Ints,
    reach: tuple[int, int],
    forecast: float,
    points: Floats,
    cdf: Floats,
    out: Floats,
) -> None:
    """Fill in conformal IDR, from its steps, and the experts on raw errors.

    `reach` has the places of the near and the wide kernel's radius in the row of distances.
    That row is then overwritten with the wide kernel's weights.
    """
    errors, offsets, wider = columns[ERRORS], columns[_OFFSETS], columns[_DISTANCES]
    size, place = len(errors), 0
    nearer, recent, newest = np.empty(size), np.empty(size), _NEWEST[MEMORY - size :]
    near, wide = 1 / (1.001 * wider[reach[0]] + 1e-200), 1 / (1.001 * wider[reach[1]] + 1e-200)
    for index in range(size):
        nearer[index] = 1 - min(abs(offsets[index]) * near, 1.0) ** 2
        wider[index] = 1 - min(abs(offsets[index]) * wide, 1.0) ** 2
        recent[index] = wider[index] * _RECENT[np.uint64(MEMORY - size + index)]
    # Apart from the loop above, which sums in a fixed order would keep from being vectorised.
    near_total = recent_total = latest_total = 0.0
    for index in range(size):
        near_total += nearer[index]
        recent_total += recent[index]
        latest_total += newest[index]
    for level in range(len(LEVELS)):
        out[_ALL, level] = forecast + errors[order[math.ceil(LEVELS[level] * size) - 1]]
        while place < len(cdf) - 1 and cdf[place] < LEVELS[level] * REACH:
            place += 1
        out[_IDR, level] = points[place]
    _quantiles(errors, order, recent, recent_total, forecast, 1.0, out[_NEAR_RECENT])
    _quantiles(errors, order, newest, latest_total, forecast, 1.0, out[_LATEST])
    _local_line(errors, offsets, nearer, near_total, order, forecast, out[_NEAR])


@kernel
def _dynamic(
    residuals: Floats, order: Ints, weights: Floats, shift: float, scale: float, out: Floats
) -> None:
    _quantiles(residuals, order, weights, _total(weights), shift, scale, out[_DYNAMIC])


@kernel
def _confined_dynamic(
    residuals: Floats, order: Ints, columns: Floats, shift: float, scale: float, out: Floats
) -> None:
    """Fill in `dynamic`, near the range of all errors: after zeros its scale can be anything."""
    weights = np.empty(len(residuals))
    for index in range(len(weights)):
        weights[index] = columns[_DISTANCES, index - len(weights)] + 0.1
    _quantiles(residuals, order, weights, _total(weights), shift, scale, out[_DYNAMIC])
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
) -> tuple[Floats, Ints]:
    """Fill the rows of the experts before `dynamic`. Return the columns, and the errors' order."""
    assert isinstance(idr, StepDistribution)
    columns = _columns(rows, forecast)
    last, nearest = len(rows) - 1, int(1.5 * len(rows) ** (2 / 3))
    reach, distances = (min(nearest, last), min(2 * nearest, last)), columns[_DISTANCES]
    distances.partition(reach[1])
    if reach[0] < reach[1]:
        distances[: reach[1]].partition(reach[0])
    order = ordered(columns[ERRORS])
    _residual_experts(columns, order, reach, forecast, idr.points, idr.values, out)
    return columns, order


def recent_dynamic(columns: Floats, forecast: float, delay: int, exact: bool, out: Floats) -> None:
    """Fill the row of `dynamic` from the newest pairs alone, within reach of the other experts."""
    forecasts, errors = columns[_FORECASTS, -_RECENT_DYNAMIC:], columns[ERRORS, -_RECENT_DYNAMIC:]
    residuals, shift, scale = standardised(forecasts, errors, forecast, delay, exact, 0)
    _confined_dynamic(residuals, residuals.argsort(), columns, forecast + shift, scale, out)


def quantiles(
    rows: Floats, forecast: float, idr: Distribution, delay: int, exact: bool, season: int
) -> Floats:
    """A row of quantiles for each expert. `idr` is a step CDF."""
    out = np.empty((len(NAMES), len(LEVELS)))
    (forecasts, errors, _, weights), _ = on_errors(rows, forecast, idr, out)
    residuals, shift, scale = standardised(forecasts, errors, forecast, delay, exact, season)
    near = weights.nonzero()[0]
    _dynamic(residuals, near[residuals[near].argsort()], weights, forecast + shift, scale, out)
    return out
