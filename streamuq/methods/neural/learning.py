"""The steps that learn from a case and its outcome: first its stream, and then its pool."""

import math

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import step, subroutine
from streamuq.archive.pointers import at, small_array
from streamuq.distributions.tailed_steps import LEVELS
from streamuq.methods.neural import case as c
from streamuq.methods.neural import (
    covariates,
    history,
    pool_summaries,
    records,
    regression,
    samples,
    tilts,
)
from streamuq.methods.neural import pool_layout as p
from streamuq.methods.neural import stream_layout as s
from streamuq.methods.neural.case import KEPT_KNOTS, clipped, ratio
from streamuq.methods.neural.knots import age_group
from streamuq.methods.neural.pool_layout import PoolArrays
from streamuq.methods.neural.stream_layout import StreamArrays
from streamuq.methods.neural.vectors import as_singles

_KEPT_LEVELS = LEVELS[list(KEPT_KNOTS)]
# How much of the CRPS each of those levels stands for.
_KEPT_SHARES = np.array([0.03, 0.12, 0.225, 0.25, 0.225, 0.12, 0.03])
# The regressions' penalty in cases, and the error, in scales, beyond which a case weighs less.
_RIDGE, _ROBUST = 25.0, 1.5
# A stream's regressions remember so many steps, and a pool's so many cases, or else 100 steps.
_STREAM_MEMORY, _POOL_MEMORY = 4000.0, 8000.0
# A pool's records remember so many cases, or else so many steps.
_RECORD_CASES, _RECORD_STEPS = 2000.0, 60.0
# The pace of tracking for one case, and for all that wait at once, which would else overshoot.
_PACE, _JOINT_PACE = 0.0015, 0.35


@step
def _standardised(case: Floats, value: float) -> float:
    return ratio(value - case[c.CENTRE], case[c.SCALE], 1e6)


@step
def _errors(case: Floats) -> tuple[float, float, float, float]:
    """The errors of the centre and of the start, in scales; a robust weight; and a log size."""
    residual = clipped(_standardised(case, case[c.OUTCOME]), 30.0)
    error = residual - _standardised(case, case[c.START])
    size = 2 * (math.sqrt(min(abs(residual), 16.0)) / 0.88 - 1)
    return residual, error, 1 / max(1.0, abs(residual) / _ROBUST), size


@step
def _regress(both: Floats, case: Floats, count: float, memory: float, alike: float) -> None:
    """Add a case to a location regression and to the scale regression that follows it.

    About `alike` neighbouring cases say no more than one would.
    """
    singles, (_, error, weight, size), kept = c.singles_of(case), _errors(case), 1 - 1 / memory
    location, scale = as_singles(both), at(as_singles(both), regression.SINGLES)
    regression.add(location, at(singles, c.LOCATION_TERMS), error, weight, kept)
    regression.add(scale, at(singles, c.SCALE_TERMS), singles[c.LOG_FACTOR] + size, 1.0, kept)
    if count < 256 or not int(count) & 3:
        room = as_singles(small_array())
        regression.sweep(location, _RIDGE * alike, room)
        regression.sweep(scale, _RIDGE * alike, room)


@step
def _track(widenings: Floats, case: Floats, waiting: float) -> None:
    limits = _standardised(case, case[c.FLOOR]), _standardised(case, case[c.CEILING])
    issued, pace = at(c.singles_of(case), c.ISSUED), min(_PACE, _JOINT_PACE / waiting)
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
        repeats = max(numbers[s.PAIRS] / max(numbers[s.PLACES], 1.0), 1.0)
        waiting, (_, error, weight, _) = repeats * case[c.AHEAD], _errors(case)
        shifts = float(singles[c.POOL_SHIFT]), float(singles[c.OWN_SHIFT])
        records.note_stack(at(numbers, s.STACK), shifts, error, weight)
        _track(at(numbers, s.WIDENINGS), case, waiting)
        both, alike = at(numbers, s.LOCATION_REGRESSION), min(waiting, 64.0) ** 0.6
        _regress(both, case, numbers[s.ADDED], _STREAM_MEMORY * repeats, alike)
    row = at(memory.history, int(numbers[s.ADDED]) % s.HISTORY_ROWS * s.COLUMNS)
    row[s.HORIZON], row[s.TICKET], row[s.NUMBER] = case[c.HORIZON], case[c.TICKET], case[c.NUMBER]
    row[s.TIME], row[s.LEAD], row[s.OUTCOME] = case[c.TIME], singles[c.LEAD], case[c.OUTCOME]
    row[s.COMBINED], row[s.ADJUSTED] = case[c.COMBINED], case[c.ADJUSTED]
    row[s.CENTRE] = case[c.CENTRE]
    history.take_newest(memory)
    return count


@step
def is_worth_sharing(memory: StreamArrays, is_shared: bool, count: int) -> bool:
    """Whether a pool gets the case that a stream has just learned.

    A young window that is alone would teach its own pool too little to pay for the memory.
    """
    return bool(is_shared or count or memory.numbers[s.ADDED] > s.YOUNG)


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
    """Note what each optional part of the prediction has gained."""
    singles, (residual, error, weight, _) = c.singles_of(case), _errors(case)
    kept, share = 1 - 1 / max(_RECORD_CASES, _RECORD_STEPS * crowd), 1 / math.sqrt(crowd)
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
    issued = (
        ratio(case[c.ADJUSTED] - case[c.COMBINED], case[c.SCALE], 20.0) - unit * singles[c.TILT]
    )
    effect = clipped(unit * singles[c.EFFECT], 20.0)
    records.note_gain(at(pool, p.EFFECT_RECORD), effect, residual + issued, weight, kept)


@subroutine
def teach_pool(pool: PoolArrays, case: Floats, rows: Floats, count: int) -> None:
    """Let a pool learn a case, with the rows of covariates that `teach_stream` has left."""
    numbers = pool.numbers
    pool_summaries.note_arrival(numbers, case)
    crowd = p.crowd_of(numbers)
    memory = min(max(_POOL_MEMORY, 100 * crowd), 2e5)
    pool_summaries.note_sizes(numbers, case, 1 / memory)
    if not case[c.SCALE]:
        return
    residual, error, _, size = _errors(case)
    pool_summaries.note_trends(numbers, case, residual, error)
    _note_records(numbers, case, crowd)
    waited = max(numbers[p.WAITED], numbers[p.CASES] - case[c.POOL_CASES])
    _track(at(numbers, age_group(c.singles_of(case)[c.PAIRS])), case, waited)
    alike = min(numbers[p.AHEAD], 64.0) ** 0.6 * math.sqrt(crowd)
    _regress(at(numbers, p.LOCATION_REGRESSION), case, numbers[p.CASES], memory, alike)
    if count:
        tilts.learn(numbers, case, rows, count, residual, crowd)
        # One outcome comes once for each horizon.
        rates = 1 / memory, crowd, min(2 * numbers[p.AHEAD] - 1, 5.0)
        covariates.learn(pool, case, rows, count, (residual, size), rates)
    samples.offer(pool, case, rows, count, crowd)
