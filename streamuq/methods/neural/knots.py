"""A forecast's quantiles, in scales from the centre that `locating` has found."""

import math

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.archive.pointers import at, small_array
from streamuq.distributions import tailed_steps as t
from streamuq.methods.neural import basis as b
from streamuq.methods.neural import covariates, index, network, records
from streamuq.methods.neural import pool_layout as p
from streamuq.methods.neural import stream_layout as s
from streamuq.methods.neural.basis import KEPT_KNOTS, clipped
from streamuq.methods.neural.pool_layout import PoolArrays
from streamuq.methods.neural.vectors import (
    WIDTH,
    Singles,
    load,
    magnitude,
    root,
    splat,
    store,
)

# The trained network reads no covariates.
TRAINED_INPUTS = 3 * WIDTH
# The inputs from the latest errors and trends, which far ahead are only noise.
_FLEETING = (20, *(WIDTH + term for term in (1, 2, 3, 6, 7, 8, 12, 24, 28, 29, 30, 31)))
# The learning network starts with half the weight, on the strength of so much evidence.
_LEARNING_EVIDENCE = 4.0
# Streams that err together can all be right about a shift for some steps, and then all be wrong.
# So in their pool the median's shift must first gain up to so many steps' errors.
_MOST_DEBT, _DEBT_GROWTH, _MEDIAN_EVIDENCE = 2.0, 10.0, 2.0


@step
def write_inputs(
    pool: PoolArrays, basis: Floats, rows: Floats, count: int, inputs: Singles
) -> None:
    """Write what the network reads of a basis."""
    singles = b.singles_of(basis)
    terms = load(singles, b.LOCATION_TERMS)
    store(inputs, 0, load(singles, b.CONTEXT))
    store(inputs, WIDTH, terms / root(splat(1.0) + magnitude(terms)))
    # The year's terms come again with those of the scale.
    for k in range(4):
        inputs[WIDTH + index.YEAR_TERMS + k] = singles[b.TRENDS + k]
    if basis[b.AHEAD] > index.FAR:
        for k in _FLEETING:
            inputs[k] *= (index.FAR / basis[b.AHEAD]) ** 2
    store(inputs, 2 * WIDTH, load(singles, b.SCALE_TERMS))
    store(inputs, TRAINED_INPUTS, splat(0.0))
    covariates.encode(pool, rows, count, at(inputs, TRAINED_INPUTS))


@step
def inputs_used(pool: PoolArrays) -> int:
    return network.INPUTS if pool.numbers[p.HAS_TERMS] else TRAINED_INPUTS


@step
def age_group(pairs: float) -> int:
    """Where the pool keeps the widenings for a window of so many pairs."""
    return p.WIDENINGS + 4 * ((pairs >= 2) + (pairs >= 10))


@step
def _keep(knots: Floats, into: Singles) -> None:
    for k in range(len(KEPT_KNOTS)):
        into[k] = knots[KEPT_KNOTS[k]]


@step
def _predict(pool: PoolArrays, basis: Floats, inputs: Singles, knots: Floats) -> None:
    """Write the mix of the trained and the learning network's quantiles that has paid."""
    singles, work = b.singles_of(basis), at(inputs, network.INPUTS)
    network.predict(pool.trained, inputs, TRAINED_INPUTS, work, knots)
    _keep(knots, at(singles, b.TRAINED))
    _keep(knots, at(singles, b.LEARNED))
    if pool.numbers[p.STEPS]:
        learned, weights = small_array(), at(pool.learning, network.AVERAGE)
        network.predict(weights, inputs, inputs_used(pool), work, learned)
        _keep(learned, at(singles, b.LEARNED))
        share = records.gain(at(pool.numbers, p.LEARNING_RECORD), 0.5, _LEARNING_EVIDENCE)
        share *= math.sqrt(p.familiarity(pool.numbers, basis[b.AHEAD]))
        for k in range(t.KNOTS):
            knots[k] += share * (learned[k] - knots[k])


@step
def _withhold_shift(pool: Floats, basis: Floats, knots: Floats) -> None:
    """Move the median back towards the forecast, as far as its shift has not paid."""
    centre, scale, per_step = basis[b.CENTRE], basis[b.SCALE], p.pairs_per_step(pool)
    floor, ceiling = (basis[b.FLOOR] - centre) / scale, (basis[b.CEILING] - centre) / scale
    median = min(max(knots[t.MEDIAN], floor), ceiling)
    shift = clipped(median + (centre - basis[b.START]) / scale, 1e3)
    b.singles_of(basis)[b.MEDIAN_SHIFT] = shift
    steps = min(_DEBT_GROWTH * (1 - pool[p.APART]) ** 2, _MOST_DEBT)
    debt = steps * (per_step - 1) / math.sqrt(per_step)
    withheld = 1 - records.gain_beyond(at(pool, p.MEDIAN_RECORD), debt, _MEDIAN_EVIDENCE)
    # A median beyond a limit is an atom there, which stays unless nearly all is withheld.
    beyond = withheld**3 * clipped(knots[t.MEDIAN] - median, 1e3)
    records.move_median(knots, -withheld * (shift + beyond))


@step
def write_knots(
    numbers: Floats, pool: PoolArrays, basis: Floats, inputs: Singles, knots: Floats
) -> None:
    """Write the networks' quantiles, moved and widened by the pool's and the stream's records."""
    singles = b.singles_of(basis)
    _predict(pool, basis, inputs, knots)
    _withhold_shift(pool.numbers, basis, knots)
    by_age = at(pool.numbers, age_group(singles[b.PAIRS]))
    widenings = by_age[0], by_age[1], by_age[2]
    if numbers[s.ADDED] >= s.MATURE:
        own = at(numbers, s.WIDENINGS)
        widenings = widenings[0] + own[0], widenings[1] + own[1], widenings[2] + own[2]
    records.widen(knots, widenings)
    _keep(knots, at(singles, b.ISSUED))
