"""A forecast's scale and centre, from the regressions of its pool and of its stream."""

import math

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.archive.pointers import at
from streamuq.methods.neural import basis as b
from streamuq.methods.neural import index, records, regression
from streamuq.methods.neural import pool_layout as p
from streamuq.methods.neural import stream_layout as s
from streamuq.methods.neural.basis import clipped, ratio
from streamuq.methods.neural.index import Setting
from streamuq.methods.neural.pool_layout import PoolArrays
from streamuq.methods.neural.summaries import offset, place_of
from streamuq.methods.neural.vectors import (
    Singles,
    as_singles,
)

# Scales below this would lose their digits, and count as none.
_LEAST_SCALE = 1e-290
# After so many steps, a stream with errors of its own no longer needs the pool's.
_SELF_RELIANT = 100
_MOST_SHIFT, _MOST_LOG_FACTOR = 20.0, 3.0


@step
def _fitted(numbers: Floats, start: int, terms: Singles) -> float:
    return regression.fitted(as_singles(at(numbers, start)), terms)


@step
def _maturity(numbers: Floats) -> float:
    """How far a stream's own regressions can be trusted, from 0 to 1."""
    return float(max(numbers[s.ADDED] - s.MATURE, 0.0) / (numbers[s.ADDED] + s.MATURE))


@step
def _write_scale(numbers: Floats, pool: PoolArrays, basis: Floats, setting: Setting) -> None:
    """Write the basis's scale and its terms, unless nothing says what it could be."""
    singles, summary, shared = b.singles_of(basis), setting.summary, pool.numbers
    borrows = pool.is_shared and (
        summary[s.PLACES] < _SELF_RELIANT or not summary[s.SIZES + s.OVER_400]
    )
    prior = index.prior_size(shared, setting.forecast) if borrows else 0.0
    plain = index.plain_scale(setting, prior)
    if not plain > _LEAST_SCALE:
        return
    terms, place = at(singles, b.SCALE_TERMS), place_of(numbers, basis[b.TIME], basis[b.NUMBER])
    index.write_calendar(numbers, shared, place, at(singles, b.LOCATION_TERMS), terms)
    index.write_scale_terms(setting, shared, plain, prior, terms)
    factor, maturity = _fitted(shared, p.SCALE_REGRESSION, terms), _maturity(numbers)
    if maturity:
        factor += 0.5 * maturity * (_fitted(numbers, s.SCALE_REGRESSION, terms) - factor)
    singles[b.LOG_FACTOR] = clipped(factor, _MOST_LOG_FACTOR)
    basis[b.SCALE] = plain * math.exp(singles[b.LOG_FACTOR] + singles[b.COVARIATE_FACTOR])


@step
def _shift(numbers: Floats, pool: Floats, singles: Singles) -> tuple[float, float]:
    """The mix of the two regressions' shifts that has paid, and the sum of their shares in it."""
    terms, maturity = at(singles, b.LOCATION_TERMS), _maturity(numbers)
    pooled, own = clipped(_fitted(pool, p.LOCATION_REGRESSION, terms), _MOST_SHIFT), 0.0
    shares = records.gain(at(pool, p.SHIFT_RECORD), 0.5, 10.0), 0.0
    if maturity:
        own = clipped(_fitted(numbers, s.LOCATION_REGRESSION, terms), _MOST_SHIFT)
        priors = shares[0] * (1 - 0.5 * maturity), 0.5 * maturity * shares[0]
        shares = records.stacked(at(numbers, s.STACK), priors, 20.0)
    singles[b.POOL_SHIFT], singles[b.OWN_SHIFT] = pooled, own
    return shares[0] * pooled + shares[1] * own, shares[0] + shares[1]


@step
def locate(numbers: Floats, pool: PoolArrays, basis: Floats, setting: Setting) -> None:
    """Write the basis's terms, scale and centre. The scale is 0 if nothing says what it is."""
    singles, summary, shared = b.singles_of(basis), setting.summary, pool.numbers
    lowest, highest = min(basis[b.FLOOR], setting.forecast), max(basis[b.CEILING], setting.forecast)
    start = min(max(setting.forecast + offset(summary), lowest), highest)
    basis[b.START] = basis[b.CENTRE] = start
    _write_scale(numbers, pool, basis, setting)
    scale = basis[b.SCALE]
    if not scale:
        return
    index.write_location_terms(setting, shared, scale, at(singles, b.LOCATION_TERMS))
    shift, trust = _shift(numbers, shared, singles)
    centre = basis[b.CENTRE] = min(max(start + shift * scale, lowest), highest)

    context, dissent = at(singles, b.CONTEXT), singles[b.POOL_SHIFT] - singles[b.OWN_SHIFT]
    index.write_context(setting, centre, scale, (basis[b.FLOOR], basis[b.CEILING]), context)
    context[26] = index.squashed((centre - start) / scale)
    context[27], context[28] = index.squashed(float(dissent)) * _maturity(numbers), trust
    context[29], context[30] = singles[b.LOG_FACTOR], min(math.log1p(shared[p.PAIRS]) / 5 - 1, 1.0)
    context[31] = p.mixing(shared)
    index.write_trends(summary, shared, scale, at(singles, b.TRENDS))
    latest = ratio(summary[s.LAST_OUTCOME] - centre, scale, 1e6)
    singles[b.LATEST] = latest if summary[s.PAIRS] else math.nan
