"""The step that makes a prediction. It changes neither the stream nor the pool."""

import math

from streamuq._checks import LARGEST, Floats
from streamuq._jit import step, subroutine
from streamuq.archive.pointers import at, small_array
from streamuq.distributions import tailed_steps as t
from streamuq.methods.neural import case as c
from streamuq.methods.neural import covariates, index, keyed, members, network, records, regression, tilts
from streamuq.methods.neural import pool_layout as p
from streamuq.methods.neural import stream_layout as s
from streamuq.methods.neural.case import KEPT_KNOTS, clipped, ratio
from streamuq.methods.neural.index import Setting
from streamuq.methods.neural.pool_layout import PoolArrays
from streamuq.methods.neural.stream_layout import StreamArrays
from streamuq.methods.neural.summaries import offset, phase_cell, place_of, rank_cell
from streamuq.methods.neural.vectors import (
    WIDTH,
    Singles,
    as_singles,
    load,
    magnitude,
    root,
    splat,
    store,
)

# A forecast has at most so many members and covariates, with itself and the members' spread.
MOST_GIVEN = 130
PREPARED_FLOATS = MOST_GIVEN * covariates.PREPARED
WORK = PREPARED_FLOATS + (network.INPUTS + network.PREDICT_WORK) // 2
# Scales below this would lose their digits, and count as none.
_LEAST_SCALE = 1e-290
TRAINED_INPUTS = 3 * WIDTH


@step
def _limits(summary: Floats, pool: PoolArrays, bounds: tuple[float, float]) -> tuple[float, float]:
    """The bounds, or within them an extreme outcome that keeps recurring."""
    (low, high), numbers = bounds, pool.numbers
    often = max(4.0, 0.04 * summary[s.PLACES])
    varies = summary[s.LOWEST] < summary[s.HIGHEST]
    floor = summary[s.LOWEST] if varies and summary[s.AT_LOWEST] >= often else -math.inf
    ceiling = summary[s.HIGHEST] if varies and summary[s.AT_HIGHEST] >= 2 * often else math.inf
    has_zeros = pool.is_shared and numbers[p.ZEROS] > 0.004 and not numbers[p.NEGATIVES]
    if has_zeros and summary[s.LOWEST] >= 0:
        floor = 0.0
    return min(max(floor, low), high), max(min(ceiling, high), low)


@step
def _steps_ahead(memory: StreamArrays, summary: Floats, case: Floats, own: int) -> float:
    numbers, ahead = memory.numbers, case[c.AHEAD]
    if ahead != ahead and numbers[s.DATED] and numbers[s.STEP] > 0:
        ahead = (case[c.TIME] - summary[s.LAST_PLACE]) / numbers[s.STEP]
    if ahead != ahead:
        ahead = case[c.NUMBER] - (memory.horizons[own + s.LAST_NUMBER] if own else -1.0)
        ahead = max(ahead + numbers[s.PLACES] - summary[s.PLACES], case[c.HORIZON])
    return float(min(max(ahead, 1.0), 1e4))


@step
def _setting(
    memory: StreamArrays, pool: PoolArrays, case: Floats, is_late: bool, zeros: Floats
) -> Setting:
    """Also writes how far ahead the case is. One that `is_late` comes with its outcome."""
    numbers, forecast = memory.numbers, case[c.COMBINED]
    is_grown = numbers[s.ADDED] > s.YOUNG
    summary = at(numbers, s.OLDER if is_late and is_grown else 0)
    own = keyed.find(memory.horizons, s.HORIZON_ROW, case[c.HORIZON])
    is_told = case[c.AHEAD] == case[c.AHEAD]
    ahead = case[c.AHEAD] = _steps_ahead(memory, summary, case, own)
    lead = (
        math.log1p(case[c.HORIZON])
        if case[c.HORIZON] > 0
        else math.nan
        if is_late or is_told
        else math.log(ahead)
    )
    c.singles_of(case)[c.LEAD] = lead
    place = place_of(numbers, case[c.TIME], case[c.NUMBER])
    first, second = phase_cell(numbers, 0, place), phase_cell(numbers, 1, place)
    origin = case[c.FLOOR]
    if origin == -math.inf and pool.is_shared and min(summary[s.LEAST], forecast) >= 0:
        origin = 0.0
    return Setting(
        summary,
        at(numbers, first) if first else zeros,
        at(numbers, second) if second else zeros,
        zeros,
        at(memory.horizons, own + s.HORIZON_CELL) if own and memory.horizons[0] > 1 else zeros,
        forecast,
        ahead,
        clipped(lead - summary[s.MEAN_LEAD], 2.5) if summary[s.LEADS] else 0.0,
        origin if origin > -math.inf else summary[s.LEAST],
        origin > -math.inf,
    )


@step
def _moved(setting: Setting, numbers: Floats, forecast: float) -> Setting:
    """The setting of the forecast once its covariates have had their effect."""
    summary, first, second, rank, horizon, _, ahead, lead, origin, has_origin = setting
    if numbers[s.ADDED] > s.YOUNG:
        rank = at(numbers, rank_cell(summary, forecast))
    return Setting(summary, first, second, rank, horizon, forecast, ahead, lead, origin, has_origin)


@step
def _adjust(
    memory: StreamArrays,
    pool: PoolArrays,
    case: Floats,
    setting: Setting,
    given: tuple[Floats, int],
    spread: float,
    rows: Floats,
) -> int:
    """Apply the covariates, which are left in `rows`. Returns their number."""
    summary, singles, forecast = setting.summary, c.singles_of(case), case[c.COMBINED]
    case[c.ADJUSTED], singles[c.SPREAD] = forecast, math.nan
    if not given[1]:
        return 0
    prior = index.prior_size(pool.numbers, forecast) if pool.is_shared else 0.0
    share = 10 / (10 + summary[s.PLACES]) if prior > 0 else 0.0
    case[c.UNIT] = summary[s.RAW_SIZE] + share * (
        min(prior, 10 * summary[s.RAW_SIZE] or prior) - summary[s.RAW_SIZE]
    )
    case[c.LEVEL] = max(forecast - setting.origin, 0.0) if setting.has_origin else 0.0
    if spread >= 0 and case[c.UNIT] > 0:
        singles[c.SPREAD] = index.log_ratio(4 * spread, case[c.UNIT])
    count = covariates.prepare(memory.names, given[0], given[1], float(singles[c.SPREAD]), rows)
    shift, singles[c.COVARIATE_FACTOR] = covariates.effects(pool, case, rows, count)
    singles[c.EFFECT] = ratio(shift, case[c.UNIT], 1e3)
    tilts.write_tilt(pool.numbers, case, rows, count)
    shift *= records.gain(at(pool.numbers, p.EFFECT_RECORD), 1.0, 20.0)
    shift += singles[c.TILT] * case[c.UNIT]
    case[c.ADJUSTED] = min(
        max(forecast + shift, min(case[c.FLOOR], forecast), -LARGEST),
        max(case[c.CEILING], forecast),
        LARGEST,
    )
    return count


@step
def _locate(memory: StreamArrays, pool: PoolArrays, case: Floats, setting: Setting) -> None:
    """Write the case's terms, scale and centre. The scale is 0 if nothing says what it could be."""
    numbers, shared, singles = memory.numbers, pool.numbers, c.singles_of(case)
    location, sizes, context = (
        at(singles, c.LOCATION_TERMS),
        at(singles, c.SCALE_TERMS),
        at(singles, c.CONTEXT),
    )
    prior = (
        index.prior_size(shared, setting.forecast)
        if pool.is_shared and (setting.summary[s.PLACES] < 100 or not setting.summary[s.SIZES + 4])
        else 0.0
    )
    lowest, highest = min(case[c.FLOOR], setting.forecast), max(case[c.CEILING], setting.forecast)
    start = min(max(setting.forecast + offset(setting.summary), lowest), highest)
    plain, case[c.START], case[c.CENTRE] = index.plain_scale(setting, prior), start, start
    if not plain > _LEAST_SCALE:
        return
    index.write_calendar(numbers, shared, place_of(numbers, case[c.TIME], case[c.NUMBER]), location, sizes)
    index.write_scale_terms(setting, shared, plain, prior, sizes)
    factor = regression.fitted(as_singles(at(shared, p.SCALE_REGRESSION)), sizes)
    maturity = max(numbers[s.ADDED] - s.MATURE, 0.0) / (numbers[s.ADDED] + s.MATURE)
    if maturity:
        own = regression.fitted(as_singles(at(numbers, s.SCALE_REGRESSION)), sizes)
        factor += 0.5 * maturity * (own - factor)
    singles[c.LOG_FACTOR] = clipped(factor, 3.0)
    scale = case[c.SCALE] = plain * math.exp(singles[c.LOG_FACTOR] + singles[c.COVARIATE_FACTOR])

    index.write_location_terms(setting, shared, scale, location)
    pooled = clipped(
        regression.fitted(as_singles(at(shared, p.LOCATION_REGRESSION)), location), 20.0
    )
    shares, own = (records.gain(at(shared, p.SHIFT_RECORD), 0.5, 10.0), 0.0), 0.0
    if maturity:
        own = clipped(
            regression.fitted(as_singles(at(numbers, s.LOCATION_REGRESSION)), location), 20.0
        )
        shares = records.stacked(
            at(numbers, s.STACK),
            (shares[0] * (1 - 0.5 * maturity), 0.5 * maturity * shares[0]),
            20.0,
        )
    singles[c.POOL_SHIFT], singles[c.OWN_SHIFT] = pooled, own
    shift = shares[0] * pooled + shares[1] * own
    centre = case[c.CENTRE] = min(max(start + shift * scale, lowest), highest)

    index.write_context(setting, centre, scale, (case[c.FLOOR], case[c.CEILING]), context)
    context[26] = index.squashed((centre - start) / scale)
    context[27], context[28] = index.squashed(pooled - own) * maturity, shares[0] + shares[1]
    context[29], context[30] = singles[c.LOG_FACTOR], min(math.log1p(shared[p.CASES]) / 5 - 1, 1.0)
    context[31] = p.mixing(shared)
    index.write_trends(setting.summary, shared, scale, at(singles, c.TRENDS))
    latest = setting.summary[s.LAST_OUTCOME] if setting.summary[s.PAIRS] else math.nan
    singles[c.LATEST] = (latest - centre) / scale


@step
def write_inputs(pool: PoolArrays, case: Floats, rows: Floats, count: int, inputs: Singles) -> None:
    """What the network reads of a case."""
    singles = c.singles_of(case)
    terms = load(singles, c.LOCATION_TERMS)
    store(inputs, 0, load(singles, c.CONTEXT))
    store(inputs, WIDTH, terms / root(splat(1.0) + magnitude(terms)))
    # The year's terms come again with those of the scale.
    for k in range(4):
        inputs[WIDTH + index.YEAR_TERMS + k] = singles[c.TRENDS + k]
    store(inputs, 2 * WIDTH, load(singles, c.SCALE_TERMS))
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
def _write_knots(
    memory: StreamArrays, pool: PoolArrays, case: Floats, inputs: Singles, knots: Floats
) -> None:
    """The standardised quantiles: the two networks' mix, moved and widened as has paid."""
    singles, shared, work = c.singles_of(case), pool.numbers, at(inputs, network.INPUTS)
    network.predict(pool.trained, inputs, TRAINED_INPUTS, work, knots)
    _keep(knots, at(singles, c.TRAINED))
    _keep(knots, at(singles, c.LEARNED))
    if shared[p.STEPS]:
        learned, share = (
            small_array(),
            records.gain(at(shared, p.LEARNING_RECORD), 0.5, shared[p.KNOB + 6]),
        )
        network.predict(
            at(pool.learning, network.AVERAGE), inputs, inputs_used(pool), work, learned
        )
        _keep(learned, at(singles, c.LEARNED))
        for k in range(t.KNOTS):
            knots[k] += share * (learned[k] - knots[k])
    median = min(
        max(case[c.CENTRE] + case[c.SCALE] * knots[t.MEDIAN], case[c.FLOOR]), case[c.CEILING]
    )
    shift = singles[c.MEDIAN_SHIFT] = ratio(median - case[c.START], case[c.SCALE], 1e3)
    crowd = p.crowd_of(shared)
    debt = min(shared[p.KNOB + 22] * (1 - shared[p.APART]) ** 2, shared[p.KNOB + 24]) * (crowd - 1) / math.sqrt(crowd)
    withheld = 1 - records.gain_beyond(at(shared, p.MEDIAN_RECORD), debt, shared[p.KNOB + 7])
    beyond = knots[t.MEDIAN] - (median - case[c.CENTRE]) / case[c.SCALE] if median == case[c.FLOOR] or median == case[c.CEILING] else 0.0
    records.move_median(knots, -withheld * (shift + withheld**3 * beyond), shared[p.KNOB + 23], shared[p.KNOB + 32])
    by_age = at(shared, age_group(singles[c.PAIRS]))
    widenings = by_age[0], by_age[1], by_age[2]
    if memory.numbers[s.ADDED] >= s.MATURE:
        own = at(memory.numbers, s.WIDENINGS)
        widenings = widenings[0] + own[0], widenings[1] + own[1], widenings[2] + own[2]
    records.widen(knots, widenings)
    _keep(knots, at(singles, c.ISSUED))


@subroutine
def issue(
    memory: StreamArrays,
    pool: PoolArrays,
    case: Floats,
    given: tuple[Floats, int],
    row: Floats,
    is_late: bool,
    work: Floats,
) -> None:
    """Complete a case, and write its distribution into `row`, which has its bounds already.

    `given` are the rows of what came with the forecast, and their number.
    """
    singles, room = c.singles_of(case), small_array()
    for place in range(c.COMBINED, c.FLOATS):
        case[place] = 0.0
    for k in range(40):
        case[c.KNOB + k] = pool.numbers[p.KNOB + k]
    case[c.COMBINED], spread = members.combine(
        pool, memory.names, given[0], given[1], case[c.FORECAST], room
    )
    case[c.FLOOR], case[c.CEILING] = _limits(memory.numbers, pool, (row[t.LOW], row[t.HIGH]))
    case[c.POOL_CASES], own = (
        pool.numbers[p.CASES],
        keyed.find(memory.horizons, s.HORIZON_ROW, case[c.HORIZON]),
    )
    singles[c.PAIRS] = memory.horizons[own + s.HORIZON_CELL + s.COUNT] if own else 0.0
    for column in range(s.CELL):
        room[column] = 0.0
    setting = _setting(memory, pool, case, is_late, room)
    count = _adjust(memory, pool, case, setting, given, spread, work)
    _locate(memory, pool, case, _moved(setting, memory.numbers, case[c.ADJUSTED]))
    row[t.FLOOR], row[t.CEILING] = case[c.FLOOR], case[c.CEILING]
    if case[c.SCALE]:
        inputs = as_singles(at(work, PREPARED_FLOATS))
        write_inputs(pool, case, work, count, inputs)
        _write_knots(memory, pool, case, inputs, row)
    for k in range(t.KNOTS):
        row[k] = clipped(
            case[c.CENTRE] + case[c.SCALE] * row[k] if case[c.SCALE] else case[c.CENTRE], LARGEST
        )
