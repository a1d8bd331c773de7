"""The terms of the two regressions, which give a forecast its scale and its centre.

All are free of units, so that the streams of a pool can share their coefficients.
"""

import math
from typing import NamedTuple

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.archive.pointers import at
from streamuq.methods.neural import pool_layout as p
from streamuq.methods.neural import stream_layout as s
from streamuq.methods.neural.basis import clipped, ratio
from streamuq.methods.neural.cycles import DAY, YEAR
from streamuq.methods.neural.summaries import offset, standing
from streamuq.methods.neural.vectors import Singles, load, splat, store

# Where the terms that follow the calendar begin. The trained network reads none of them.
YEAR_TERMS, PHASE_TERMS = 28, 24
# Beyond so many steps ahead, the latest pairs are forgotten, and one lead is like another.
FAR = 64.0


class Setting(NamedTuple):
    """The stream's summary and cells that apply to one forecast, and how far ahead it is.

    The cells are all zero if there are none.
    """

    summary: Floats
    first: Floats
    second: Floats
    rank: Floats
    horizon: Floats
    forecast: float
    # Steps since the latest pair, and the logarithm of the lead over the usual one.
    ahead: float
    lead: float
    # Levels are counted from here.
    origin: float
    has_origin: bool


@step
def squashed(value: float) -> float:
    """The value itself near 0, and far from it like its root."""
    return value / math.sqrt(1 + abs(value))


@step
def log_ratio(value: float, unit: float) -> float:
    """About the logarithm of a size in some unit. It is 0 at 1, and bounded."""
    return math.log(0.09 + 0.91 * ratio(abs(value), unit, 100.0))


@step
def level_over(setting: Setting, span: int) -> float:
    """The forecast's level, over that of the forecasts' running mean over this `span`."""
    summary = setting.summary
    size = min(summary[s.SIZES + s.OVER_12], summary[s.SIZES + s.OVER_400])
    margin = 0.5 * size * (1.0 if setting.has_origin else 6.0)
    usual = max(summary[s.FORECASTS + span] - setting.origin, 0.0) + margin
    own = max(setting.forecast - setting.origin, 0.0) + margin
    return min(max(own / usual, 0.02), 50.0) if usual > 0 else 1.0


@step
def prior_size(pool: Floats, forecast: float) -> float:
    """The size of error that the pool has seen at forecasts of this size, or 0 if it has none."""
    if pool[p.PRIOR_WEIGHT] < 1:
        return 0.0
    slope = min(max((pool[p.COVARIANCE] + 0.03) / (pool[p.LEVEL_VARIANCE] + 0.03), 0.0), 1.0)
    usual_low = -2 * math.sqrt(pool[p.LEVEL_VARIANCE])
    level = math.log(abs(forecast)) - pool[p.MEAN_LEVEL] if forecast else usual_low
    return math.exp(min(pool[p.MEAN_SIZE] + slope * level + 0.35, 230.0))


@step
def plain_scale(setting: Setting, prior: float) -> float:
    """The running sizes of the residuals, moved a little with the level; at first, the pool's."""
    summary = setting.summary
    sizes, places = at(summary, s.RESIDUAL_SIZES), summary[s.PLACES]
    # The further ahead, the less the latest sizes say.
    quick, middle = 0.45 / (1 + setting.ahead / 100), 0.35 / (1 + setting.ahead / 400)
    slow = min(sizes[s.OVER_400], 4 * sizes[s.OVER_12] + 0.02 * sizes[s.OVER_400])
    own = quick * sizes[s.OVER_12] + middle * sizes[s.OVER_60] + (1 - quick - middle) * slow
    if not own > 0:
        return float(prior / (1 + places))
    if setting.has_origin:
        latest, usual = level_over(setting, s.OVER_12), level_over(setting, s.OVER_400)
        own *= math.sqrt(1 / (1 / usual + (1 / latest - 1 / usual) / (1 + setting.ahead / 100)))
    if not prior > 0:
        return float(own)
    share = 1.5 / (1.5 + places)
    return float(own + share * (min(max(prior, own / 4), own * (1 + 30 * share * share)) - own))


@step
def _write_year(time: float, gap: float, strength: float, into: Singles) -> None:
    """The year's first two harmonics. They are weak for short steps, which see few years."""
    size = 0.0 if not (gap > 0 and time == time) else 1.0 if gap > 0.6 * DAY else 0.25
    size *= strength
    angle = (
        2 * math.pi * (time / YEAR - math.floor(time / YEAR)) if size and abs(time) < 1e18 else 0.0
    )
    sine, cosine = math.sin(angle), math.cos(angle)
    into[0], into[1] = 1.4 * size * sine, 1.4 * size * cosine
    into[2], into[3] = 2 * size * sine * cosine, size * (cosine * cosine - sine * sine)


@step
def write_calendar(
    numbers: Floats, pool: Floats, place: float, location: Singles, scale: Singles
) -> None:
    """The terms of the year, and for the scale those of the two cycles."""
    gap = numbers[s.STEP] * numbers[s.DATED]
    # Streams whose errors go together are one witness of the year, and not many.
    _write_year(place, gap, 1 / math.sqrt(p.alike_in_a_step(pool)), at(location, YEAR_TERMS))
    for k in range(4):
        scale[YEAR_TERMS + k] = 0.5 * location[YEAR_TERMS + k]
    for cycle in range(2):
        sine = cosine = 0.0
        if numbers[s.CELL_COUNTS + cycle] and abs(place) < 1e18:
            turns = place / numbers[s.PERIODS + cycle]
            angle = 2 * math.pi * (turns - math.floor(turns))
            sine, cosine = math.sin(angle), math.cos(angle)
        scale[PHASE_TERMS + 2 * cycle], scale[PHASE_TERMS + 2 * cycle + 1] = (
            0.5 * sine,
            0.5 * cosine,
        )


@step
def write_scale_terms(
    setting: Setting, pool: Floats, plain: float, prior: float, into: Singles
) -> None:
    """Write the terms that may stretch the scale beyond its `plain` estimate."""
    summary, x = setting.summary, setting.forecast
    known, near = summary[s.PAIRS] > 0, 1 / math.sqrt(setting.ahead)
    sizes, young = at(summary, s.RESIDUAL_SIZES), 3 / (3 + summary[s.PLACES])
    into[0] = 1.0
    for k in range(5):
        into[1 + k] = known * log_ratio(sizes[k], plain)
    into[6], into[7] = near * into[1], near * into[2]
    into[8], into[9], into[10] = (
        math.log(level_over(setting, s.OVER_3)),
        math.log(level_over(setting, s.OVER_12)),
        math.log(level_over(setting, s.OVER_400)),
    )
    into[11], into[12] = setting.lead, setting.lead * young * 2
    into[13], into[14] = (
        1.5 * log_ratio(1 + setting.first[s.SIZE], 1.0),
        1.5 * log_ratio(1 + setting.second[s.SIZE], 1.0),
    )
    into[15], into[16] = (
        1.5 * log_ratio(1 + setting.rank[s.SIZE], 1.0),
        1.5 * log_ratio(1 + setting.horizon[s.SIZE], 1.0),
    )
    into[17] = known * 0.5 * log_ratio(x - summary[s.LAST_OUTCOME], plain)
    into[18] = 2 * young * log_ratio(prior, plain) if prior > 0 else 0.0
    into[19] = p.mixing(pool) * log_ratio(1 + pool[p.RECENT_SIZE], 1.0)
    into[20] = squashed(standing(summary, x)) * 0.7
    into[21] = abs(into[20]) - 0.4
    usual = (
        setting.first[s.CELL_OUTCOME] if setting.first[s.COUNT] else summary[s.OUTCOMES + s.OVER_12]
    )
    into[22] = known * 0.5 * log_ratio(x - usual, plain)
    above = summary[s.FORECASTS + s.OVER_400] - setting.origin
    into[23] = (
        setting.has_origin
        * known
        * 0.4
        * math.log(0.01 + max(ratio(x - setting.origin, above, 20.0), 0.0))
    )


@step
def _distance(value: float, forecast: float, scale: float) -> float:
    return 1.5 * squashed(ratio(value - forecast, 3 * scale, 30.0))


@step
def _cell_error(cell: Floats, column: int, start: float, unit: float) -> float:
    return clipped((cell[column] - start) * unit, 8.0) if cell[s.COUNT] else 0.0


@step
def foreseen(summary: Floats) -> float:
    """How many times the errors' spread exceeds what is usual beside the residuals', at least 1."""
    usual = summary[s.RESIDUAL_SIZES + s.OVER_12]
    return max(ratio(summary[s.ERROR_SPREAD], usual, 20.0), 1.0)


@step
def write_location_terms(setting: Setting, pool: Floats, scale: float, into: Singles) -> None:
    """Write the terms that may move the centre. Those of the year must be there already."""
    summary, ahead, start = setting.summary, setting.ahead, offset(setting.summary)
    # Where most of the error can be foreseen, the terms stay linear over more scales.
    stretch = foreseen(summary)
    scale *= stretch
    first, second, rank, horizon = setting.first, setting.second, setting.rank, setting.horizon
    x, known, unit = setting.forecast + start, summary[s.PAIRS] > 0, 1 / scale
    near, slow = 1 / ahead**0.7, 12 / (11 + ahead)
    # An error that was made at a far higher level says little in its own units.
    carried = unit * min(level_over(setting, s.OVER_3), 1.0) if setting.has_origin else unit
    lasting = (
        unit * math.sqrt(min(level_over(setting, s.OVER_60), 1.0)) if setting.has_origin else unit
    )
    usual = min(summary[s.RESIDUAL_SIZES + s.OVER_400] * lasting, 2.0) if known else 1.0
    into[0] = usual
    into[1] = clipped((summary[s.LAST_ERROR] - start) * carried, 8.0)
    into[2] = clipped((summary[s.ERRORS + s.OVER_3] - start) * carried, 8.0)
    for k in range(2, 5):
        into[1 + k] = clipped((summary[s.ERRORS + k] - start) * lasting, 8.0)
    into[6], into[7] = 2 * near * into[1], 2 * slow * into[2]
    into[8] = 2 * near * clipped(summary[s.LAST_ANOMALY] * carried, 8.0)
    into[9] = squashed(standing(summary, setting.forecast)) * usual
    into[10] = known * _distance(summary[s.LAST_OUTCOME], x, scale)
    into[11] = known * _distance(summary[s.OUTCOMES + s.OVER_12], x, scale)
    into[12] = _distance(summary[s.OUTCOMES + s.OVER_1], summary[s.OUTCOMES + s.OVER_3], scale)
    into[13] = _cell_error(first, s.FAST, start, unit)
    into[14] = clipped(2 * first[s.SLOW] * unit, 8.0)
    into[15] = _cell_error(first, s.LAST, start, unit)
    into[16] = (first[s.COUNT] > 0) * _distance(first[s.CELL_OUTCOME], x, scale)
    into[17] = _cell_error(second, s.FAST, start, unit)
    into[18] = clipped(2 * second[s.SLOW] * unit, 8.0)
    into[19] = (second[s.COUNT] > 0) * _distance(second[s.CELL_OUTCOME], x, scale)
    into[20] = clipped(2 * rank[s.SLOW] * unit, 8.0)
    into[21] = _cell_error(rank, s.FAST, start, unit)
    into[22] = _cell_error(horizon, s.FAST, start, carried)
    into[23] = clipped(2 * horizon[s.SLOW] * lasting, 8.0)
    into[24] = p.mixing(pool) * 2 * pool[p.RECENT_ERROR]
    into[25] = setting.has_origin * 0.5 * squashed(ratio(x - setting.origin, scale, 30.0))
    into[26] = known * _distance(summary[s.FORECASTS + s.OVER_3], setting.forecast, scale)
    into[27] = setting.lead * usual
    # The coefficients of what passes quickly hold only about as far ahead as they were learned.
    familiarity = p.familiarity(pool, ahead)
    for k in (1, 2, 3, 10, 12):
        into[k] *= familiarity
    for k in range(4):
        into[YEAR_TERMS + k] *= usual
    if stretch > 1:
        store(into, 0, load(into, 0) * splat(stretch))


@step
def write_trends(summary: Floats, pool: Floats, scale: float, into: Singles) -> None:
    """Write how the stream's and the pool's outcomes move, from which a turn can be told."""
    mixing = p.mixing(pool)
    into[0] = _distance(summary[s.LAST_OUTCOME], summary[s.EARLIER_OUTCOME], scale)
    into[1] = mixing * 2 * pool[p.EARLIER_ERROR]
    into[2], into[3] = mixing * 2 * pool[p.RECENT_GROWTH], mixing * 2 * pool[p.EARLIER_GROWTH]


@step
def write_context(
    setting: Setting, centre: float, scale: float, limits: tuple[float, float], into: Singles
) -> None:
    """Write what else the network reads. The caller fills the last six."""
    summary, (floor, ceiling) = setting.summary, limits
    known, places = summary[s.PAIRS] > 0, max(summary[s.PLACES], 1.0)
    into[0] = 1.0
    into[1], into[2] = math.log1p(summary[s.PLACES]) / 4 - 1, 3 / (1 + summary[s.PLACES])
    into[3], into[4] = min(math.log(setting.ahead) / 2, 3.5), 1 / setting.ahead
    into[5] = min(math.log(max(summary[s.PAIRS] / places, 1.0)), 3.0) / 2
    into[6] = setting.has_origin * 2 / (1 + max(ratio(centre - setting.origin, scale, 1e3), 0.0))
    into[7] = clipped(ratio(floor - centre, scale, 4.0) / 2 + 2, 3.0)
    into[8] = clipped(2 - ratio(ceiling - centre, scale, 4.0) / 2, 3.0)
    into[9] = known * 3 / (2 + max(ratio(centre - summary[s.LOWEST], scale, 1e3), -1.0))
    into[10] = known * 3 / (2 + max(ratio(summary[s.HIGHEST] - centre, scale, 1e3), -1.0))
    into[11] = 2 * math.sqrt(min(max(summary[s.AT_LOWEST] - 1, 0.0) / places, 1.0))
    into[12] = 2 * math.sqrt(min(max(summary[s.AT_HIGHEST] - 1, 0.0) / places, 1.0))
    into[13], into[14] = 6 * summary[s.TAIL], 8 * summary[s.SKEW]
    into[15], into[16] = summary[s.MEMORY], summary[s.SLOPE]
    into[17] = known * 0.5 * log_ratio(summary[s.FORECAST_SPREAD], scale)
    into[18] = (places > 1) * 0.7 * log_ratio(summary[s.CHANGE], scale)
    into[19] = known * log_ratio(summary[s.SIZES + s.OVER_12], scale)
    into[20] = squashed(ratio(summary[s.RESIDUALS + s.OVER_3], scale, 10.0))
    into[21] = 2 * squashed(ratio(summary[s.RESIDUALS + s.OVER_60], scale, 10.0))
    into[22] = min(setting.first[s.COUNT], 20.0) / 20
    into[23] = min(setting.second[s.COUNT], 20.0) / 20
    usual, trust = into[11] * into[11] / 4, setting.rank[s.COUNT] / (setting.rank[s.COUNT] + 4)
    into[24] = 2 * (usual + trust * (setting.rank[s.CELL_OUTCOME] - usual)) if usual else 0.0
    into[25] = setting.has_origin * 0.3 * log_ratio(centre - setting.origin, 2 * scale)
