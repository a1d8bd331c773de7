"""What covariates do to a forecast, and how the pool learns that.

A number has three terms: by its standing in the pool, by its standing in its own stream, and by
its range. A category has one. A member's row holds only its losses.
"""

import math

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.archive.pointers import at
from streamuq.methods.neural import basis as b
from streamuq.methods.neural import keyed, members, terms
from streamuq.methods.neural import pool_layout as p
from streamuq.methods.neural import stream_layout as s
from streamuq.methods.neural.basis import clipped, ratio
from streamuq.methods.neural.pool_layout import PoolArrays
from streamuq.methods.neural.vectors import WIDTH, Singles

# Keys that no name has: the term that every pair with covariates shares, and the members' spread.
_CONSTANT, SPREAD = 16.0, 32.0
# A name's further terms have keys after its own.
_WITHIN, _RANGES, _RANGE_COUNT = 1, 2, 9
# A row that was `prepared` has one more value: a number's standing in its own stream.
STANDING, PREPARED = b.GIVEN, b.GIVEN + 1
# So many squared standard errors are taken for noise, and for a range so many times more.
_NOISE, _RANGE_NOISE = 4.0, 1.5


@step
def _standard(means: Floats, count: float, value: float) -> float:
    """A value in standard deviations from the running mean."""
    return ratio(value - means[0], means[1], 6.0) if count > 2 else 0.0


@step
def _note_value(means: Floats, count: float, value: float, least: float) -> None:
    rate, distance = max(least, 1 / count), value - means[0]
    if count > 4 and means[1] > 0:
        distance = clipped(distance, 10 * means[1])
    means[0] += rate * distance
    means[1] = math.sqrt(1 - rate) * math.hypot(means[1], math.sqrt(rate) * distance)


@step
def prepare(names: Floats, given: Floats, count: int, spread: float, rows: Floats) -> int:
    """Copy what came with a forecast into `rows`, with the members' log spread if it is known."""
    for index in range(count + (spread == spread)):
        row = at(rows, index * PREPARED)
        row[b.NAME], row[b.CATEGORY], row[b.VALUE], row[STANDING] = SPREAD, b.NUMERIC, spread, 0.0
        for column in range(b.GIVEN if index < count else 0):
            row[column] = given[index * b.GIVEN + column]
        own = keyed.find(names, s.NAME_ROW, row[b.NAME]) if row[b.CATEGORY] == b.NUMERIC else 0
        if own:
            seen = names[own + s.SEEN]
            standing = _standard(at(names, own + s.FIRST_MEAN), seen, row[b.VALUE])
            row[STANDING] = clipped(standing, 3.0) * seen / (seen + 4)
    return count + (spread == spread)


@step
def note_in_stream(names: Floats, basis: Floats, rows: Floats, count: int) -> None:
    """Let a stream learn its own covariates' usual values, and its members' losses."""
    for index in range(count):
        row = at(rows, index * PREPARED)
        if row[b.CATEGORY] <= b.NUMERIC:
            own = at(names, keyed.enter(names, s.NAME_ROW, row[b.NAME], s.MOST_NAMES))
            own[s.SEEN] += 1
            if row[b.CATEGORY] == b.MEMBER:
                loss = members.loss_over_mix(basis, row[b.VALUE])
                members.note_loss(at(own, s.FIRST_MEAN), own[s.SEEN], loss, 1.0)
            else:
                _note_value(at(own, s.FIRST_MEAN), own[s.SEEN], row[b.VALUE], 0.002)


@step
def _term_of(table: Floats, row: Floats, part: int) -> tuple[float, float]:
    """The key and the value of one of a covariate's four terms. A value of 0 is no term."""
    name = row[b.NAME]
    if row[b.CATEGORY] != b.NUMERIC:
        return row[b.CATEGORY], 0.0 if part else 1.0
    if part == 1:
        return name + _WITHIN, row[STANDING]
    main = terms.find(table, name)
    if main < 0:
        return name, 0.0
    standard = _standard(
        at(table, main + terms.FIRST_MEAN), table[main + terms.COUNT], row[b.VALUE]
    )
    if not part:
        return name, standard
    # The two nearest of some points along the range share the value.
    along = (_RANGE_COUNT - 1) * (0.5 + 0.499 * standard / math.sqrt(standard * standard + 2))
    below = math.floor(along)
    share = along - below if part == 3 else 1 - (along - below)
    return name + _RANGES + below + (part == 3), share if table[main + terms.COUNT] > 60 else 0.0


@step
def _effect(table: Floats, basis: Floats, row: Floats) -> tuple[float, float]:
    """A covariate's shift of the forecast, and of the logarithm of the scale."""
    if row[b.CATEGORY] == b.MEMBER:
        return 0.0, 0.0
    shift = factor = 0.0
    for part in range(4):
        key, value = _term_of(table, row, part)
        start = terms.find(table, key) if value else -1
        if start >= 0:
            term = at(table, start)
            shift += value * (
                term[terms.BY_UNIT] * basis[b.UNIT] + term[terms.BY_LEVEL] * basis[b.LEVEL]
            )
            factor += value * term[terms.ON_SCALE]
    return shift, factor


@step
def effects(pool: PoolArrays, basis: Floats, rows: Floats, count: int) -> tuple[float, float]:
    """All terms' shift of the forecast, and of the logarithm of the scale."""
    start = terms.find(pool.terms, _CONSTANT) if count and pool.numbers[p.HAS_TERMS] else -1
    if start < 0:
        return 0.0, 0.0
    shift = factor = 0.0
    for index in range(count):
        own_shift, own_factor = _effect(pool.terms, basis, at(rows, index * PREPARED))
        shift, factor = shift + own_shift, factor + own_factor
    term = at(pool.terms, start)
    shift += term[terms.BY_UNIT] * basis[b.UNIT] + term[terms.BY_LEVEL] * basis[b.LEVEL]
    return shift, clipped(factor, 2.0)


@step
def encode(pool: PoolArrays, rows: Floats, count: int, inputs: Singles) -> None:
    """Add the covariates to a vector of the network's inputs, in places that their keys give."""
    for index in range(count if pool.numbers[p.HAS_TERMS] else 0):
        row = at(rows, index * PREPARED)
        main = terms.find(pool.terms, row[b.NAME]) if row[b.CATEGORY] != b.MEMBER else -1
        if main >= 0:
            key, value = _term_of(pool.terms, row, 0)
            # What has shown no effect alone is nearly left out, since it would only add noise.
            size = pool.terms[main + terms.SHIFT_SIZE] + pool.terms[main + terms.SCALE_SIZE]
            value *= min(0.03 + 15 * size, 1.0)
            code = int(key) >> 11
            inputs[code % WIDTH] += 0.7 * value
            inputs[(code >> 5) % WIDTH] += 0.7 * value * (1 - (code >> 9 & 2))


@step
def learn(
    pool: PoolArrays,
    basis: Floats,
    rows: Floats,
    count: int,
    left: tuple[float, float],
    rates: tuple[float, float, float],
) -> None:
    """Teach the terms a pair. `left` is its standardised error and log size, as issued.

    `rates`: the least rate of forgetting, the pool's pairs in a step, and how alike those are.
    """
    table, scale, (least, per_step, alike) = pool.terms, basis[b.SCALE], rates
    pool.numbers[p.HAS_TERMS] = 1.0
    shift, factor = effects(pool, basis, rows, count)
    # The terms may have moved since the prediction was issued.
    tilt = b.singles_of(basis)[b.TILT] * basis[b.UNIT]
    error = left[0] + ratio(basis[b.ADJUSTED] - basis[b.COMBINED] - tilt - shift, scale, 20.0)
    left = clipped(error, 30.0), left[1] + b.singles_of(basis)[b.COVARIATE_FACTOR] - factor
    # The more terms there are, the further some of them stand out by chance.
    weight, noise = 1 / max(1.0, abs(error) / 2), alike * (_NOISE + 2 * math.log(count))
    unit, level = ratio(basis[b.UNIT], scale, 10.0), ratio(basis[b.LEVEL], scale, 300.0)
    for index in range(count):
        row = at(rows, index * PREPARED)
        main = terms.enter(table, row[b.NAME])
        if row[b.CATEGORY] == b.MEMBER:
            main[terms.COUNT] += 1
            loss = members.loss_over_mix(basis, row[b.VALUE])
            members.note_loss(at(main, terms.FIRST_MEAN), main[terms.COUNT], loss, per_step)
            continue
        own_shift, own_factor = _effect(table, basis, row)
        for part in range(4):
            key, value = _term_of(table, row, part)
            if value or key == row[b.NAME]:
                fitting = weight, least, noise * (_RANGE_NOISE if part > 1 else 1.0)
                values = value * unit, value * level, value
                left = terms.fit(terms.enter(table, key), values, left, fitting)
        main = terms.enter(table, row[b.NAME])
        if row[b.CATEGORY] == b.NUMERIC:
            _note_value(
                at(main, terms.FIRST_MEAN), max(main[terms.COUNT], 1.0), row[b.VALUE], least / 4
            )
        else:
            main[terms.COUNT] += 1
        rate = max(4 * least, 3 / (main[terms.COUNT] + 3))
        main[terms.SHIFT_SIZE] += rate * (
            ratio(abs(own_shift), scale, 10.0) - main[terms.SHIFT_SIZE]
        )
        main[terms.SCALE_SIZE] += rate * (abs(own_factor) - main[terms.SCALE_SIZE])
    terms.fit(terms.enter(table, _CONSTANT), (unit, level, 0.0), left, (weight, least, noise))
