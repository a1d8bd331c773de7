"""Finding the step of a series' times, and the cycles in its errors."""

import math

import numpy as np

from streamuq._as_numpy import median, quantile
from streamuq._checks import Floats, Ints
from streamuq._jit import kernel
from streamuq.archive.pointers import at
from streamuq.archive.sums import pairwise_sum

DAY, WEEK, _MONTH = 86_400.0, 604_800.0, 2_629_746.0
# What the gaps between irregular times are rounded to.
_ROUND_STEPS = np.array([1, 2, 5, 10, 15, 30, *(60 * np.array([1, 2, 5, 10, 15, 30, 60, 120]))])
_ROUND_STEPS = np.append(_ROUND_STEPS, 3600 * np.array([3, 6, 12, 24, 168]))
LONGEST = 2100
_SPAN, _MULTIPLES = 4096, 8
# In standard errors. Hundreds of lengths are tried, at review after review.
_CLEAR = 6.0


def step_of(times: Floats) -> float:
    """The usual gap in seconds, or 0 if the times are mostly missing or all alike."""
    known = np.unique(times[~np.isnan(times)])
    if len(known) < 5 or np.isnan(times[-20:]).mean() > 0.5:
        return 0.0
    gaps = np.sort(np.diff(known))
    step = float(gaps[len(gaps) // 3])
    if (months := round(step / _MONTH)) and abs(step - months * _MONTH) < 3 * DAY and step % WEEK:
        return months * _MONTH
    if (np.abs(gaps - step) <= 1e-3 * step).mean() < 0.3 and 1 <= step <= WEEK:
        return float(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / step)).argmin()])
    return step if step > 1e-6 else 0.0


def _standardised(values: Floats) -> Floats:
    centred = values - median(values)
    size = np.abs(centred)
    mean = size.sum() / len(size)
    limit = 3 * min(mean, max(quantile(np.sort(size), 0.9), 1e-3 * mean))
    return (centred / limit).clip(-1, 1) if limit > 1e-100 else np.zeros(len(values))


def _scores(places: Ints, values: Floats) -> Floats:
    """How far each period's multiples stand out in the autocorrelation, from period 2 on."""
    size = int(places.max()) + 1
    longest, grid = min(size // 3, LONGEST), np.zeros(size)
    if longest < 2 or not values.any():
        return np.zeros(1)
    grid[places] = values - values.sum() / len(values)
    power = np.abs(np.fft.rfft(grid, 2 * size)) ** 2
    alike = np.fft.irfft(power)[:size]
    if alike[0] <= 0:
        return np.zeros(1)
    alike /= alike[0]
    return peak_scores(alike, alike.cumsum(), longest, len(values))


@kernel
def peak_scores(alike: Floats, sums: Floats, longest: int, pairs: int) -> Floats:
    """Score the periods from 2 to `longest`, given the autocorrelation and its running sums."""
    scores, peaks = np.empty(longest - 1), np.empty(_MULTIPLES)
    for period in range(2, longest + 1):
        reach, inside = min(period // 2, 12), 0
        for multiple in range(_MULTIPLES):
            lag, peaks[multiple] = period * (multiple + 1), 0.0
            if lag + period < len(alike):
                # Against the lags around it, so that errors which merely last are no cycle.
                around = sums[lag + reach] - sums[lag - reach] + alike[lag - reach] - alike[lag]
                peaks[multiple], inside = alike[lag] - around / reach / 2, inside + 1
        noise = math.sqrt((1 + 0.5 / reach) / pairs)
        scores[period - 2] = (
            pairwise_sum(at(peaks, 0), len(peaks)) / math.sqrt(max(inside, 1)) / noise
        )
    return scores


def _without(places: Ints, values: Floats, period: int) -> Floats:
    phases = places % period
    return np.asarray(values - (np.bincount(phases, values) / np.bincount(phases).clip(1))[phases])


def _clearest(places: Ints, values: Floats) -> int:
    """The period that stands out most, or 0 if none does."""
    scores = _scores(places, values)
    period = int(scores.argmax()) + 2
    if scores.max() < _CLEAR:
        return 0
    # Errors that last make every score noisier, as those without the period show.
    rest = _scores(places, _without(places, values, period))[period // 4 :]
    return period if scores.max() >= _CLEAR * 1.5 * median(np.abs(rest)) else 0


def cycles(places: Floats, errors: Floats, step: float) -> tuple[tuple[int, int], int]:
    """Two periods to follow, of which 1 means none; and the one that stands out, or 0.

    `places` count steps. A day and a week are followed even if they do not stand out yet.
    """
    latest = median(places[-5:])
    recent = (places > latest - _SPAN) & (places < latest + _SPAN)
    whole, errors = (places[recent] - places[recent].min()).astype(np.int64), errors[recent]
    location = _standardised(errors)
    found = _clearest(whole, location) or _clearest(whole, np.abs(location))
    natural = [
        round(length / step)
        for length in (DAY, WEEK, 12 * _MONTH)
        if step and 2 <= length / step <= LONGEST and (length / step % 1 < 1e-6 or step >= WEEK)
    ]
    if found and not any(length % found == 0 or found % length == 0 for length in natural):
        natural.insert(0, found)
    if len(natural) == 1 and found:
        second = _clearest(whole, _without(whole, location, natural[0]))
        weekly = 7 * natural[0] if natural[0] in (24, 48, 96) else 1
        natural.append(second if second not in (0, natural[0]) else weekly)
    first, second = [*natural, 1, 1][:2]
    return (first, second), found
