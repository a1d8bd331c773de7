"""Where a forecast stands in its stream: its limits, how far ahead it is, and its cells."""

import math

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.archive.pointers import at
from streamuq.methods.neural import basis as b
from streamuq.methods.neural import keyed
from streamuq.methods.neural import pool_layout as p
from streamuq.methods.neural import stream_layout as s
from streamuq.methods.neural.basis import clipped
from streamuq.methods.neural.index import FAR, Setting
from streamuq.methods.neural.pool_layout import PoolArrays
from streamuq.methods.neural.stream_layout import StreamArrays
from streamuq.methods.neural.summaries import phase_cell, place_of, rank_cell


@step
def limits(summary: Floats, pool: PoolArrays, bounds: tuple[float, float]) -> tuple[float, float]:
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
def _steps_ahead(memory: StreamArrays, summary: Floats, basis: Floats, own: int) -> float:
    numbers, ahead = memory.numbers, basis[b.AHEAD]
    if ahead != ahead and numbers[s.DATED] and numbers[s.STEP] > 0:
        ahead = (basis[b.TIME] - summary[s.LAST_PLACE]) / numbers[s.STEP]
    if ahead != ahead:
        ahead = basis[b.NUMBER] - (memory.horizons[own + s.LAST_NUMBER] if own else -1.0)
        ahead = max(ahead + numbers[s.PLACES] - summary[s.PLACES], basis[b.HORIZON])
    return float(min(max(ahead, 1.0), 1e4))


@step
def setting_of(
    memory: StreamArrays, pool: PoolArrays, basis: Floats, is_late: bool, zeros: Floats
) -> Setting:
    """The setting of a forecast. It writes into the basis how far ahead that is.

    One that `is_late` comes with its outcome, and sees a summary that is some pairs old.
    """
    numbers, forecast = memory.numbers, basis[b.COMBINED]
    is_grown = numbers[s.ADDED] > s.YOUNG
    summary = at(numbers, s.OLDER if is_late and is_grown else 0)
    own = keyed.find(memory.horizons, s.HORIZON_ROW, basis[b.HORIZON])
    is_told = basis[b.AHEAD] == basis[b.AHEAD]
    ahead = basis[b.AHEAD] = _steps_ahead(memory, summary, basis, own)
    lead = math.nan if is_late or is_told else math.log(min(ahead, FAR))
    if basis[b.HORIZON] > 0:
        lead = math.log1p(basis[b.HORIZON])
    b.singles_of(basis)[b.LEAD] = lead
    place = place_of(numbers, basis[b.TIME], basis[b.NUMBER])
    first, second = phase_cell(numbers, 0, place), phase_cell(numbers, 1, place)
    origin = basis[b.FLOOR]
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
def moved(setting: Setting, numbers: Floats, forecast: float) -> Setting:
    """The setting of the forecast once its covariates have had their effect."""
    summary, first, second, rank, horizon, _, ahead, lead, origin, has_origin = setting
    if numbers[s.ADDED] > s.YOUNG:
        rank = at(numbers, rank_cell(summary, forecast))
    return Setting(summary, first, second, rank, horizon, forecast, ahead, lead, origin, has_origin)
