"""The steps that learn from a basis and its outcome: first its stream, and then its pool."""

import math

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import step, subroutine
from streamuq.archive.pointers import at, small_array
from streamuq.distributions.tailed_steps import LEVELS
from streamuq.methods.neural import basis as b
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
from streamuq.methods.neural.basis import KEPT_KNOTS, clipped, ratio
from streamuq.methods.neural.knots import age_group
from streamuq.methods.neural.pool_layout import PoolArrays
from streamuq.methods.neural.stream_layout import StreamArrays
from streamuq.methods.neural.vectors import as_singles

_KEPT_LEVELS = LEVELS[list(KEPT_KNOTS)]
# How much of the CRPS each of those levels stands for.
_KEPT_SHARES = np.array([0.03, 0.12, 0.225, 0.25, 0.225, 0.12, 0.03])
# The regressions' penalty in pairs, and the error, in scales, beyond which a pair weighs less.
_RIDGE, _ROBUST = 25.0, 1.5
# A stream's regressions remember so many steps, and a pool's so many pairs, or else 100 steps.
_STREAM_MEMORY, _POOL_MEMORY = 4000.0, 8000.0
# A pool's records remember so many pairs, or else so many steps.
_RECORD_PAIRS, _RECORD_STEPS = 2000.0, 60.0
# The pace of tracking for one pair, and for all that wait at once, which would else overshoot.
_PACE, _JOINT_PACE = 0.0015, 0.35


@step
def _standardised(basis: Floats, value: float) -> float:
    return ratio(value - basis[b.CENTRE], basis[b.SCALE], 1e6)


@step
def _errors(basis: Floats) -> tuple[float, float, float, float]:
    """The errors of the centre and of the start, in scales; a robust weight; and a log size."""
    residual = clipped(_standardised(basis, basis[b.OUTCOME]), 30.0)
    error = residual - _standardised(basis, basis[b.START])
    size = 2 * (math.sqrt(min(abs(residual), 16.0)) / 0.88 - 1)
    return residual, error, 1 / max(1.0, abs(residual) / _ROBUST), size


@step
def _regress(both: Floats, basis: Floats, count: float, memory: float, alike: float) -> None:
    """Add a pair to a location regression and to the scale regression that follows it.

    About `alike` neighbouring pairs say no more than one would.
    """
    singles, (_, error, weight, size), kept = b.singles_of(basis), _errors(basis), 1 - 1 / memory
    location, scale = as_singles(both), at(as_singles(both), regression.SINGLES)
    regression.add(location, at(singles, b.LOCATION_TERMS), error, weight, kept)
    regression.add(scale, at(singles, b.SCALE_TERMS), singles[b.LOG_FACTOR] + size, 1.0, kept)
    if count < 256 or not int(count) & 3:
        room = as_singles(small_array())
        regression.sweep(location, _RIDGE * alike, room)
        regression.sweep(scale, _RIDGE * alike, room)


@step
def _track(widenings: Floats, basis: Floats, waiting: float) -> None:
    limits = _standardised(basis, basis[b.FLOOR]), _standardised(basis, basis[b.CEILING])
    issued, pace = at(b.singles_of(basis), b.ISSUED), min(_PACE, _JOINT_PACE / waiting)
    records.track(widenings, issued, _standardised(basis, basis[b.OUTCOME]), limits, pace)


@subroutine
def teach_stream(
    memory: StreamArrays, basis: Floats, given: tuple[Floats, int], rows: Floats
) -> int:
    """Let a stream learn a pair. Returns how many `rows` of covariates it has left for the pool."""
    numbers, singles = memory.numbers, b.singles_of(basis)
    count = covariates.prepare(memory.names, given[0], given[1], float(singles[b.SPREAD]), rows)
    covariates.note_in_stream(memory.names, basis, rows, count)
    if numbers[s.ADDED] >= s.MATURE and basis[b.SCALE]:
        repeats = max(numbers[s.PAIRS] / max(numbers[s.PLACES], 1.0), 1.0)
        waiting, (_, error, weight, _) = repeats * basis[b.AHEAD], _errors(basis)
        shifts = float(singles[b.POOL_SHIFT]), float(singles[b.OWN_SHIFT])
        records.note_stack(at(numbers, s.STACK), shifts, error, weight)
        _track(at(numbers, s.WIDENINGS), basis, waiting)
        both, alike = at(numbers, s.LOCATION_REGRESSION), min(waiting, 64.0) ** 0.6
        _regress(both, basis, numbers[s.ADDED], _STREAM_MEMORY * repeats, alike)
    row = at(memory.history, int(numbers[s.ADDED]) % s.HISTORY_ROWS * s.COLUMNS)
    row[s.HORIZON], row[s.TICKET], row[s.NUMBER] = (
        basis[b.HORIZON],
        basis[b.TICKET],
        basis[b.NUMBER],
    )
    row[s.TIME], row[s.LEAD], row[s.OUTCOME] = basis[b.TIME], singles[b.LEAD], basis[b.OUTCOME]
    row[s.COMBINED], row[s.ADJUSTED] = basis[b.COMBINED], basis[b.ADJUSTED]
    row[s.CENTRE] = basis[b.CENTRE]
    history.take_newest(memory)
    return count


@step
def is_worth_sharing(memory: StreamArrays, is_shared: bool, count: int) -> bool:
    """Whether a pool gets the pair that a stream has just learned.

    A young window that is alone would teach its own pool too little to pay for the memory.
    """
    return bool(is_shared or count or memory.numbers[s.ADDED] > s.YOUNG)


@step
def _pinball(basis: Floats, share: float, target: float) -> float:
    """The loss of the kept quantiles, if the learning network had this share in them."""
    singles, loss = b.singles_of(basis), 0.0
    floor, ceiling = _standardised(basis, basis[b.FLOOR]), _standardised(basis, basis[b.CEILING])
    for k in range(len(KEPT_KNOTS)):
        trained = singles[b.TRAINED + k]
        quantile = min(max(trained + share * (singles[b.LEARNED + k] - trained), floor), ceiling)
        loss += _KEPT_SHARES[k] * ((target < quantile) - _KEPT_LEVELS[k]) * (quantile - target)
    return loss


@step
def _note_records(pool: Floats, basis: Floats, per_step: float) -> None:
    """Note what each optional part of the prediction has gained."""
    singles, (residual, error, weight, _) = b.singles_of(basis), _errors(basis)
    kept, share = 1 - 1 / max(_RECORD_PAIRS, _RECORD_STEPS * per_step), 1 / math.sqrt(per_step)
    records.note_gain(
        at(pool, p.SHIFT_RECORD), float(singles[b.POOL_SHIFT]), error, weight * share, kept
    )
    losses = (
        _pinball(basis, 0.0, residual) * share,
        _pinball(basis, 0.5, residual) * share,
        _pinball(basis, 1.0, residual) * share,
    )
    records.note_losses(at(pool, p.LEARNING_RECORD), losses, kept)
    shift = singles[b.MEDIAN_SHIFT]
    losses = abs(error) * share, abs(error - 0.5 * shift) * share, abs(error - shift) * share
    records.note_losses(at(pool, p.MEDIAN_RECORD), losses, kept)
    unit = ratio(basis[b.UNIT], basis[b.SCALE], 1e3)
    issued = (
        ratio(basis[b.ADJUSTED] - basis[b.COMBINED], basis[b.SCALE], 20.0) - unit * singles[b.TILT]
    )
    effect = clipped(unit * singles[b.EFFECT], 20.0)
    records.note_gain(at(pool, p.EFFECT_RECORD), effect, residual + issued, weight, kept)


@subroutine
def teach_pool(pool: PoolArrays, basis: Floats, rows: Floats, count: int) -> None:
    """Let a pool learn a pair, with the rows of covariates that `teach_stream` has left."""
    numbers = pool.numbers
    pool_summaries.note_arrival(numbers, basis)
    per_step = p.pairs_per_step(numbers)
    memory = min(max(_POOL_MEMORY, 100 * per_step), 2e5)
    pool_summaries.note_sizes(numbers, basis, 1 / memory)
    if not basis[b.SCALE]:
        return
    residual, error, _, size = _errors(basis)
    pool_summaries.note_trends(numbers, basis, residual, error)
    _note_records(numbers, basis, per_step)
    waited = max(numbers[p.WAITED], numbers[p.PAIRS] - basis[b.POOL_PAIRS])
    _track(at(numbers, age_group(b.singles_of(basis)[b.PAIRS])), basis, waited)
    alike = min(numbers[p.AHEAD], 64.0) ** 0.6 * math.sqrt(per_step)
    _regress(at(numbers, p.LOCATION_REGRESSION), basis, numbers[p.PAIRS], memory, alike)
    if count:
        tilts.learn(numbers, basis, rows, count, residual, per_step)
        # One outcome comes once for each horizon.
        rates = 1 / memory, per_step, min(2 * numbers[p.AHEAD] - 1, 5.0)
        covariates.learn(pool, basis, rows, count, (residual, size), rates)
    samples.offer(pool, basis, rows, count, per_step)
