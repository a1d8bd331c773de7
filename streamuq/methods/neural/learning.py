"""The steps that learn from a case and its outcome: first its stream, and then its pool."""

import math

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import step, subroutine
from streamuq.archive.pointers import at, small_array
from streamuq.distributions.tailed_steps import LEVELS
from streamuq.methods.neural import case as c
from streamuq.methods.neural import covariates, history, records, regression, samples, tilts
from streamuq.methods.neural import pool_layout as p
from streamuq.methods.neural import stream_layout as s
from streamuq.methods.neural.case import KEPT_KNOTS, clipped, ratio
from streamuq.methods.neural.issuing import age_group
from streamuq.methods.neural.pool_layout import PoolArrays
from streamuq.methods.neural.stream_layout import StreamArrays
from streamuq.methods.neural.vectors import as_singles

_KEPT_LEVELS = LEVELS[list(KEPT_KNOTS)]
# How much of the CRPS each of those levels stands for.
_KEPT_SHARES = np.array([0.03, 0.12, 0.225, 0.25, 0.225, 0.12, 0.03])


@step
def _standardised(case: Floats, value: float) -> float:
    return ratio(value - case[c.CENTRE], case[c.SCALE], 1e6)


@step
def _errors(case: Floats) -> tuple[float, float, float, float]:
    """In scales: the error of the centre, and of its start; a weight that makes
    regressions on them robust; and about the logarithm of the first one's size."""
    residual = clipped(_standardised(case, case[c.OUTCOME]), 30.0)
    error = residual - _standardised(case, case[c.START])
    size = 2 * (math.sqrt(min(abs(residual), 16.0)) / 0.88 - 1)
    return residual, error, 1 / max(1.0, abs(residual) / case[c.KNOB + 10]), size


@step
def _regress(both: Floats, case: Floats, count: float, memory: float, alike: float) -> None:
    """Add a case to a location regression and to the scale regression that follows it."""
    singles, (_, error, weight, size), kept = c.singles_of(case), _errors(case), 1 - 1 / memory
    location, scale = as_singles(both), at(as_singles(both), regression.SINGLES)
    regression.add(location, at(singles, c.LOCATION_TERMS), error, weight, kept)
    regression.add(scale, at(singles, c.SCALE_TERMS), singles[c.LOG_FACTOR] + size, 1.0, kept)
    if count < 256 or not int(count) & 3:
        regression.sweep(
            location, case[c.KNOB] * alike, case[c.KNOB + 16], as_singles(small_array())
        )
        regression.sweep(
            scale, case[c.KNOB + 1] * alike, case[c.KNOB + 17], as_singles(small_array())
        )


@step
def _track(widenings: Floats, case: Floats, pace: float) -> None:
    limits = _standardised(case, case[c.FLOOR]), _standardised(case, case[c.CEILING])
    issued = at(c.singles_of(case), c.ISSUED)
    records.track(widenings, issued, _standardised(case, case[c.OUTCOME]), limits, pace)


@subroutine
def teach_stream(
    memory: StreamArrays, case: Floats, given: tuple[Floats, int], rows: Floats
) -> int:
    """Let a stream learn a case. Returns how many `rows` of covariates it has left for the pool."""
    numbers, singles = memory.numbers, c.singles_of(case)
    count = covariates.prepare(memory.names, given[0], given[1], float(singles[c.SPREAD]), rows)
    covariates.note_in_stream(memory.names, case, rows, count)
    if numbers[s.ADDED] >= s.MATURE and case[c.SCALE]:
        repeats = numbers[s.PAIRS] / max(numbers[s.PLACES], 1.0)
        waiting = max(repeats, 1.0) * case[c.AHEAD]
        _, error, weight, _ = _errors(case)
        records.note_stack(
            at(numbers, s.STACK),
            (float(singles[c.POOL_SHIFT]), float(singles[c.OWN_SHIFT])),
            error,
            weight,
        )
        _track(at(numbers, s.WIDENINGS), case, min(case[c.KNOB + 4], case[c.KNOB + 5] / waiting))
        _regress(
            at(numbers, s.LOCATION_REGRESSION),
            case,
            numbers[s.ADDED],
            case[c.KNOB + 2] * max(repeats, 1.0),
            min(waiting, 64.0) ** 0.6,
        )
    row = at(memory.history, int(numbers[s.ADDED]) % s.HISTORY_ROWS * s.COLUMNS)
    row[s.HORIZON], row[s.TICKET], row[s.NUMBER] = case[c.HORIZON], case[c.TICKET], case[c.NUMBER]
    row[s.TIME], row[s.LEAD], row[s.OUTCOME] = case[c.TIME], singles[c.LEAD], case[c.OUTCOME]
    row[s.COMBINED], row[s.ADJUSTED], row[s.CENTRE] = (
        case[c.COMBINED],
        case[c.ADJUSTED],
        case[c.CENTRE],
    )
    history.take_newest(memory)
    return count


@step
def is_worth_sharing(memory: StreamArrays, is_shared: bool, count: int) -> bool:
    """Whether a pool gets the case that a stream has just learned.

    A young window that is alone would teach its own pool too little to pay for the memory.
    """
    return bool(is_shared or count or memory.numbers[s.ADDED] > s.YOUNG)


@step
def _note_sizes(pool: Floats, case: Floats, least: float) -> None:
    """Learn how large errors are at forecasts of some size. A stream's early pairs count most."""
    error, forecast = abs(case[c.OUTCOME] - case[c.ADJUSTED]), abs(case[c.ADJUSTED])
    if not (error > 0 and forecast > 0):
        return
    weight = 1 / (1 + c.singles_of(case)[c.PAIRS] / 20)
    level, size = math.log(forecast) - pool[p.MEAN_LEVEL], math.log(error) - pool[p.MEAN_SIZE]
    if pool[p.PRIOR_WEIGHT] > 3:
        reach = 6 + 2 * math.sqrt(pool[p.LEVEL_VARIANCE])
        size = (
            clipped(level, reach) + clipped(size - level, 4.0)
            if abs(level) > reach
            else clipped(size, abs(level) + 4)
        )
        level = clipped(level, reach)
    pool[p.PRIOR_WEIGHT] = (1 - least * weight) * pool[p.PRIOR_WEIGHT] + weight
    rate = weight / pool[p.PRIOR_WEIGHT]
    pool[p.MEAN_LEVEL] += rate * level
    pool[p.MEAN_SIZE] += rate * size
    pool[p.LEVEL_VARIANCE] = (1 - rate) * (pool[p.LEVEL_VARIANCE] + rate * level * level)
    pool[p.COVARIANCE] = (1 - rate) * (pool[p.COVARIANCE] + rate * level * size)


@step
def _note_arrival(pool: Floats, case: Floats) -> float:
    """Count a case. Returns how many the pool gets in a step."""
    waited = max(pool[p.CASES] - case[c.POOL_CASES], 0.0)
    pool[p.CASES] += 1
    rate = max(1 / pool[p.CASES], 0.1 / (10 + pool[p.WAITED]))
    pool[p.WAITED] += rate * (waited - pool[p.WAITED])
    pool[p.AHEAD] += rate * (min(case[c.AHEAD], 1000.0) - pool[p.AHEAD])
    is_other = pool[p.CASES] > 1 and case[c.STREAM] != pool[p.LAST_STREAM]
    pool[p.MIXED] += max(1 / pool[p.CASES], 0.001) * (is_other - pool[p.MIXED])
    pool[p.LAST_STREAM] = case[c.STREAM]
    if case[c.TIME] > pool[p.LATEST_TIME] or (pool[p.CASES] == 1 and case[c.TIME] == case[c.TIME]):
        pool[p.LATEST_TIME] = case[c.TIME]
    pool[p.NEGATIVES] += case[c.OUTCOME] < 0
    pool[p.ZEROS] += ((case[c.OUTCOME] == 0) - pool[p.ZEROS]) / (pool[p.CASES] + 300)
    return p.crowd_of(pool)


@step
def _pinball(case: Floats, share: float, target: float) -> float:
    """The loss of the kept quantiles, if the learning network had this share in them."""
    singles, loss = c.singles_of(case), 0.0
    floor, ceiling = _standardised(case, case[c.FLOOR]), _standardised(case, case[c.CEILING])
    for k in range(len(KEPT_KNOTS)):
        trained = singles[c.TRAINED + k]
        quantile = min(max(trained + share * (singles[c.LEARNED + k] - trained), floor), ceiling)
        loss += _KEPT_SHARES[k] * ((target < quantile) - _KEPT_LEVELS[k]) * (quantile - target)
    return loss


@step
def _note_records(pool: Floats, case: Floats, crowd: float) -> None:
    singles, (residual, error, weight, _) = c.singles_of(case), _errors(case)
    kept, share = 1 - 1 / max(case[c.KNOB + 11], case[c.KNOB + 12] * crowd), 1 / math.sqrt(crowd)
    records.note_gain(
        at(pool, p.SHIFT_RECORD), float(singles[c.POOL_SHIFT]), error, weight * share, kept
    )
    losses = (
        _pinball(case, 0.0, residual) * share,
        _pinball(case, 0.5, residual) * share,
        _pinball(case, 1.0, residual) * share,
    )
    records.note_losses(at(pool, p.LEARNING_RECORD), losses, kept)
    shift = singles[c.MEDIAN_SHIFT]
    losses = abs(error) * share, abs(error - 0.5 * shift) * share, abs(error - shift) * share
    records.note_losses(at(pool, p.MEDIAN_RECORD), losses, kept)
    unit = ratio(case[c.UNIT], case[c.SCALE], 1e3)
    issued = ratio(case[c.ADJUSTED] - case[c.COMBINED], case[c.SCALE], 20.0) - unit * singles[c.TILT]
    effect = clipped(unit * singles[c.EFFECT], 20.0)
    records.note_gain(at(pool, p.EFFECT_RECORD), effect, residual + issued, weight, kept)


@subroutine
def teach_pool(pool: PoolArrays, case: Floats, rows: Floats, count: int) -> None:
    """Let a pool learn a case, with the rows of covariates that `teach_stream` has left."""
    numbers = pool.numbers
    crowd = _note_arrival(numbers, case)
    memory = min(max(case[c.KNOB + 3], 100 * crowd), 2e5)
    _note_sizes(numbers, case, 1 / memory)
    if not case[c.SCALE]:
        return
    residual, error, _, size = _errors(case)
    rate = 1 / (4 + crowd)
    common = min(case[c.KNOB + 31] * numbers[p.RECENT_ERROR] ** 2, 1.0)
    numbers[p.APART] += max(rate / case[c.KNOB + 28] / 8, 1 / numbers[p.CASES]) * (1 - common - numbers[p.APART])
    numbers[p.RECENT_ERROR] += rate * (clipped(error, 3.0) - numbers[p.RECENT_ERROR])
    numbers[p.EARLIER_ERROR] += rate / 2 * (numbers[p.RECENT_ERROR] - numbers[p.EARLIER_ERROR])
    growth = clipped((residual - c.singles_of(case)[c.LATEST]) / math.sqrt(case[c.AHEAD]), 3.0)
    numbers[p.RECENT_GROWTH] += rate * (growth - numbers[p.RECENT_GROWTH])
    numbers[p.EARLIER_GROWTH] += rate / 2 * (numbers[p.RECENT_GROWTH] - numbers[p.EARLIER_GROWTH])
    numbers[p.RECENT_SIZE] += rate * (min(abs(residual), 5.0) - 1 - numbers[p.RECENT_SIZE])
    _note_records(numbers, case, crowd)
    waited = max(numbers[p.WAITED], numbers[p.CASES] - case[c.POOL_CASES])
    _track(
        at(numbers, age_group(c.singles_of(case)[c.PAIRS])),
        case,
        min(case[c.KNOB + 4], case[c.KNOB + 5] / waited),
    )
    alike = min(numbers[p.AHEAD], 64.0) ** 0.6
    _regress(
        at(numbers, p.LOCATION_REGRESSION),
        case,
        numbers[p.CASES],
        memory,
        alike * crowd ** case[c.KNOB + 13],
    )
    if count:
        tilts.learn(numbers, case, rows, count, residual, crowd)
        covariates.learn(
            pool, case, rows, count, (residual, size), (1 / memory, crowd, min(2 * numbers[p.AHEAD] - 1, 5.0))
        )
    samples.offer(pool, case, rows, count, crowd)
