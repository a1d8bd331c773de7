"""A forecast's scale and centre, from the regressions of its pool and of its stream."""

import math

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.archive.pointers import at
from streamuq.methods.neural import case as c
from streamuq.methods.neural import index, records, regression
from streamuq.methods.neural import pool_layout as p
from streamuq.methods.neural import stream_layout as s
from streamuq.methods.neural.case import clipped, ratio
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
def _write_scale(numbers: Floats, pool: PoolArrays, case: Floats, setting: Setting) -> None:
    """Write the case's scale and its terms, unless nothing says what it could be."""
    singles, summary, shared = c.singles_of(case), setting.summary, pool.numbers
    borrows = pool.is_shared and (summary[s.PLACES] < _SELF_RELIANT or not summary[s.SIZES + 4])
    prior = index.prior_size(shared, setting.forecast) if borrows else 0.0
    plain = index.plain_scale(setting, prior)
    if not plain > _LEAST_SCALE:
        return
    terms, place = at(singles, c.SCALE_TERMS), place_of(numbers, case[c.TIME], case[c.NUMBER])
    index.write_calendar(numbers, shared, place, at(singles, c.LOCATION_TERMS), terms)
    index.write_scale_terms(setting, shared, plain, prior, terms)
    factor, maturity = _fitted(shared, p.SCALE_REGRESSION, terms), _maturity(numbers)
    if maturity:
        factor += 0.5 * maturity * (_fitted(numbers, s.SCALE_REGRESSION, terms) - factor)
    singles[c.LOG_FACTOR] = clipped(factor, _MOST_LOG_FACTOR)
    case[c.SCALE] = plain * math.exp(singles[c.LOG_FACTOR] + singles[c.COVARIATE_FACTOR])


@step
def _shift(numbers: Floats, pool: Floats, singles: Singles) -> tuple[float, float]:
    """The mix of the two regressions' shifts that has paid, and the sum of their shares in it."""
    terms, maturity = at(singles, c.LOCATION_TERMS), _maturity(numbers)
    pooled, own = clipped(_fitted(pool, p.LOCATION_REGRESSION, terms), _MOST_SHIFT), 0.0
    shares = records.gain(at(pool, p.SHIFT_RECORD), 0.5, 10.0), 0.0
    if maturity:
        own = clipped(_fitted(numbers, s.LOCATION_REGRESSION, terms), _MOST_SHIFT)
        priors = shares[0] * (1 - 0.5 * maturity), 0.5 * maturity * shares[0]
        shares = records.stacked(at(numbers, s.STACK), priors, 20.0)
    singles[c.POOL_SHIFT], singles[c.OWN_SHIFT] = pooled, own
    return shares[0] * pooled + shares[1] * own, shares[0] + shares[1]


@step
def locate(numbers: Floats, pool: PoolArrays, case: Floats, setting: Setting) -> None:
    """Write the case's terms, scale and centre. The scale is 0 if nothing says what it could be."""
    singles, summary, shared = c.singles_of(case), setting.summary, pool.numbers
    lowest, highest = min(case[c.FLOOR], setting.forecast), max(case[c.CEILING], setting.forecast)
    start = min(max(setting.forecast + offset(summary), lowest), highest)
    case[c.START] = case[c.CENTRE] = start
    _write_scale(numbers, pool, case, setting)
    scale = case[c.SCALE]
    if not scale:
        return
    index.write_location_terms(setting, shared, scale, at(singles, c.LOCATION_TERMS))
    shift, trust = _shift(numbers, shared, singles)
    centre = case[c.CENTRE] = min(max(start + shift * scale, lowest), highest)

    context, dissent = at(singles, c.CONTEXT), singles[c.POOL_SHIFT] - singles[c.OWN_SHIFT]
    index.write_context(setting, centre, scale, (case[c.FLOOR], case[c.CEILING]), context)
    context[26] = index.squashed((centre - start) / scale)
    context[27], context[28] = index.squashed(float(dissent)) * _maturity(numbers), trust
    context[29], context[30] = singles[c.LOG_FACTOR], min(math.log1p(shared[p.CASES]) / 5 - 1, 1.0)
    context[31] = p.mixing(shared)
    index.write_trends(summary, shared, scale, at(singles, c.TRENDS))
    latest = ratio(summary[s.LAST_OUTCOME] - centre, scale, 1e6)
    singles[c.LATEST] = latest if summary[s.PAIRS] else math.nan
