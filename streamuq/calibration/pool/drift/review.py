"""Judging a pool's periods: whether the latest have moved, and whether they have come back.

A period is one observation, however many streams it has, since they share its shock.
"""

import math

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import step, subroutine
from streamuq.calibration.pool.drift import layout as at

# A run that has moved is at most so long, and needs so many periods before it.
_LONGEST_RUN, _FEWEST_BEFORE = 12, 6
# A change that has lasted so many periods is the new normal.
_LASTING = 24
# A recovery takes so many periods, in which the change would be so many standard errors.
_FEWEST_BACK, _CLEAR = 3, 6.0
# So many streams, and this share of the others, cannot raise an alert.
_FEW, _SMALL_SHARE = 3, 0.05
# The rows of `_series`: the mean score, the log of the scores' variance, and the capped means.
_SHIFT, _LOG_VARIANCE, _CAPPED, _CAPPED_SQUARE, _COUNT, _DRAG, _TIME, _ROWS = range(8)
_LEAST_VARIANCE = 0.1
# By chance alone, a period's shift and log variance have these variances, over its count.
_SHIFT_NOISE, _SPREAD_NOISE = 1.0, 2.0
# A young pool has had few chances to err, so it needs less evidence: this much for each factor e.
_YOUTH = 2.0


@subroutine
def _series(periods: Floats, end: int) -> Floats:
    """The figures of the periods up to `end` in which enough streams had a score."""
    series, size = np.empty((_ROWS, end + 1)), 0
    for index in range(end + 1):
        period = periods[index]
        count = period[at.SCORED]
        if count >= at.QUORUM:
            mean = period[at.SUM] / count
            variance = (period[at.SQUARES] - count * mean * mean) / (count - 1)
            series[_SHIFT, size] = mean
            series[_LOG_VARIANCE, size] = math.log(max(variance, _LEAST_VARIANCE))
            series[_CAPPED, size] = period[at.CAPPED_SUM] / count
            series[_CAPPED_SQUARE, size] = period[at.CAPPED_SQUARES] / count
            series[_COUNT, size], series[_TIME, size] = count, period[at.TIME]
            series[_DRAG, size] = period[at.DRAG] / count
            size += 1
    return series[:, :size]


@step
def _mean(values: Floats, start: int, end: int) -> float:
    total = 0.0
    for index in range(start, end):
        total += values[index]
    return total / (end - start)


@step
def _mean_without_peak(values: Floats, start: int, sign: float) -> float:
    """The signed mean of a run, with its largest value cut to its second.

    One odd period is no drift.
    """
    total, largest, second = 0.0, -math.inf, -math.inf
    for index in range(start, len(values)):
        value = sign * values[index]
        total += value
        second, largest = max(second, min(largest, value)), max(largest, value)
    return (total - largest + second) / (len(values) - start)


@step
def _is_broad(capped: Floats, counts: Floats, start: int, sign: float) -> bool:
    """Whether the capped scores have moved by clearly more than a few streams could move them."""
    end = len(capped)
    count = _mean(counts, start, end)
    moved = sign * (_mean(capped, start, end) - _mean(capped, start - _FEWEST_BEFORE, start))
    noise = math.sqrt(0.5 * (1 / (end - start) + 1 / _FEWEST_BEFORE) / count)
    return moved > _FEW / count + _SMALL_SHARE + 3 * noise


@step
def _usual_variance(values: Floats, counts: Floats, start: int, noise: float, run: int) -> float:
    """The variance of a mean over `run` periods, as those before `start` show it.

    Chance alone gives a period the variance `noise` over its count. The rest is the common shock.
    """
    squares = products = chance = window = windows = 0.0
    for index in range(start):
        squares += values[index] ** 2
        chance += noise / counts[index]
        window += values[index] - (values[index - run] if index >= run else 0.0)
        if index:
            products += values[index] * values[index - 1]
        if index >= run - 1:
            windows += (window / run) ** 2
    variance = max(squares - chance, 0.0) / start + noise / _mean(counts, start, len(counts))
    # Shocks may last. A short history shows that by neighbours, and a long one by its own runs.
    memory = max(products / squares, 0.0) if squares > chance else 0.0
    factor, power = 1.0, 1.0
    for lag in range(1, run):
        power *= memory
        factor += 2 * (1 - lag / run) * power
    shown = windows / (start - run + 1) if start >= 4 * run else 0.0
    return max(variance * factor / run, shown)


@step
def _strongest_run(series: Floats, drift: int, least: float) -> tuple[float, int]:
    """The evidence of the best run of latest periods that has moved by `least`, and its start."""
    if drift == at.TOO_NARROW:
        values, capped, noise = series[_LOG_VARIANCE], series[_CAPPED_SQUARE], _SPREAD_NOISE
    else:
        values, capped, noise = series[_SHIFT], series[_CAPPED], _SHIFT_NOISE
    sign = -1.0 if drift == at.TOO_HIGH else 1.0
    counts, end, best, best_start = series[_COUNT], len(values), -math.inf, 0
    if sign * values[end - 1] < least / 2:
        return best, best_start
    for start in range(max(end - _LONGEST_RUN, _FEWEST_BEFORE), end - 1):
        size = _mean_without_peak(values, start, sign)
        if size >= least and _is_broad(capped, counts, start, sign):
            ratio = size * size / _usual_variance(values, counts, start, noise, end - start)
            # Student's log likelihood ratio, since few periods show the variance only roughly.
            evidence = (start + 1) / 2 * math.log1p(ratio / start)
            evidence += _YOUTH * math.log(at.MOST_PERIODS / start)
            if evidence > best:
                best, best_start = evidence, start
    return best, best_start


@step
def _note_episode(series: Floats, start: int, drift: int, numbers: Floats) -> None:
    """Write the figures of a new episode, whose run begins at `start`, into `numbers`."""
    end, counts = series.shape[1], series[_COUNT]
    numbers[at.DRIFT], numbers[at.RUN] = drift, end - start
    numbers[at.ONSET], numbers[at.CHANGED] = series[_TIME, start], series[_TIME, end - 1]
    numbers[at.SHIFT] = _mean(series[_SHIFT], start, end)
    numbers[at.LOG_VARIANCE] = _mean(series[_LOG_VARIANCE], start, end)
    usual = _usual_variance(series[_SHIFT], counts, start, _SHIFT_NOISE, 1)
    numbers[at.USUAL_SHIFT] = math.sqrt(usual)
    usual = _usual_variance(series[_LOG_VARIANCE], counts, start, _SPREAD_NOISE, 1)
    numbers[at.USUAL_LOG_VARIANCE], numbers[at.DRAGGED] = math.sqrt(usual), 0.0
    # The newest two errors of each stream are not in its mean yet.
    for index in range(start, end - 2):
        numbers[at.DRAGGED] += series[_DRAG, index]


@step
def _is_back(series: Floats, numbers: Floats, least_shift: float, least_log: float) -> bool:
    """Whether the latest periods are where those before the episode were, in place and spread."""
    end, is_spread = series.shape[1], numbers[at.DRIFT] == at.TOO_NARROW
    # It takes so many scores that chance could not hide the change.
    size = numbers[at.LOG_VARIANCE] / math.sqrt(_SPREAD_NOISE) if is_spread else numbers[at.SHIFT]
    needed = min((_CLEAR / size) ** 2 / series[_COUNT, end - 1], float(_LASTING))
    run = max(int(numbers[at.RUN]), _FEWEST_BACK, math.ceil(needed))
    if end < run or series[_TIME, end - run] <= numbers[at.CHANGED]:
        return False
    shift = max(least_shift / 2, 2 * numbers[at.USUAL_SHIFT] / math.sqrt(run))
    log_variance = max(least_log / 2, 2 * numbers[at.USUAL_LOG_VARIANCE] / math.sqrt(run))
    if is_spread:
        log_variance = min(log_variance, numbers[at.LOG_VARIANCE] / 4)
    else:
        shift = min(shift, abs(numbers[at.SHIFT]) / 4)
    is_in_place = abs(_mean(series[_SHIFT], end - run, end) + numbers[at.DRAGGED]) < shift
    return is_in_place and _mean(series[_LOG_VARIANCE], end - run, end) < log_variance


@step
def _has_lasted(periods: Floats, end: int, onset: float) -> bool:
    """Whether so many periods have passed since the `onset` that the change is the new normal."""
    since = 0
    for index in range(end + 1):
        since += periods[index, at.TIME] >= onset and periods[index, at.SEEN] >= at.QUORUM
    return since >= _LASTING


@subroutine
def review(periods: Floats, end: int, numbers: Floats, pair: Floats) -> int:
    """Judge the periods up to `end`, under the settings that came with `pair`. Returns a signal."""
    series, is_scored = _series(periods, end), periods[end, at.SCORED] >= at.QUORUM
    # Half of what matters in one stream matters in all of them.
    least_shift, least_log = pair[at.MIN_SHIFT] / 2, math.log(pair[at.MIN_SPREAD])
    if numbers[at.DRIFT]:
        if is_scored and _is_back(series, numbers, least_shift, least_log):
            return at.RECOVERED
        return at.ADAPTED if _has_lasted(periods, end, numbers[at.ONSET]) else at.LASTS
    if not is_scored:
        return at.QUIET
    for drift in range(at.TOO_LOW, at.TOO_NARROW + 1):
        least = least_log if drift == at.TOO_NARROW else least_shift
        evidence, start = _strongest_run(series, drift, least)
        if evidence >= pair[at.EVIDENCE] and series[_TIME, start] > numbers[at.CHANGED]:
            _note_episode(series, start, drift, numbers)
            return at.FOUND
    return at.QUIET
