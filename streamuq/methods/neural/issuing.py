"""The step that makes a prediction. It changes neither the stream nor the pool."""

import math

from streamuq._checks import LARGEST, Floats
from streamuq._jit import step, subroutine
from streamuq.archive.pointers import at, small_array
from streamuq.distributions import tailed_steps as t
from streamuq.methods.neural import case as c
from streamuq.methods.neural import (
    covariates,
    index,
    keyed,
    members,
    network,
    records,
    situation,
    tilts,
)
from streamuq.methods.neural import pool_layout as p
from streamuq.methods.neural import stream_layout as s
from streamuq.methods.neural.case import clipped, ratio
from streamuq.methods.neural.index import Setting
from streamuq.methods.neural.knots import write_inputs, write_knots
from streamuq.methods.neural.locating import locate
from streamuq.methods.neural.pool_layout import PoolArrays
from streamuq.methods.neural.response import curved
from streamuq.methods.neural.stream_layout import StreamArrays
from streamuq.methods.neural.vectors import (
    as_singles,
)

# A forecast has at most so many members and covariates, with itself and the members' spread.
MOST_GIVEN = 130
PREPARED_FLOATS = MOST_GIVEN * covariates.PREPARED
WORK = PREPARED_FLOATS + (network.INPUTS + network.PREDICT_WORK) // 2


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
    """Apply the covariates and members' distances, which are left in `rows`. Returns how many."""
    summary, singles, forecast = setting.summary, c.singles_of(case), case[c.COMBINED]
    case[c.ADJUSTED], singles[c.SPREAD] = forecast, math.nan
    if not given[1]:
        return 0
    prior = index.prior_size(pool.numbers, forecast) if pool.is_shared else 0.0
    share = 10 / (10 + summary[s.PLACES]) if prior > 0 else 0.0
    size = summary[s.RAW_SIZE]
    case[c.UNIT] = size + share * (min(prior, 10 * size or prior) - size)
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
    case[c.COMBINED], spread = members.combine(
        pool, memory.names, given[0], given[1], case[c.FORECAST], room
    )
    floor, ceiling = situation.limits(memory.numbers, pool, (row[t.LOW], row[t.HIGH]))
    row[t.FLOOR], row[t.CEILING] = floor, ceiling
    # A bound that outcomes have passed by far says nothing about them, and only censors the result.
    is_passed = memory.numbers[s.HIGHEST] - ceiling > 2 * memory.numbers[s.SIZES + 4] > 0
    case[c.FLOOR], case[c.CEILING] = floor, math.inf if is_passed else ceiling
    case[c.POOL_CASES] = pool.numbers[p.CASES]
    own = keyed.find(memory.horizons, s.HORIZON_ROW, case[c.HORIZON])
    singles[c.PAIRS] = memory.horizons[own + s.HORIZON_CELL + s.COUNT] if own else 0.0
    for column in range(s.CELL):
        room[column] = 0.0
    setting = situation.setting_of(memory, pool, case, is_late, room)
    count = _adjust(memory, pool, case, setting, given, spread, work)
    expected = curved(memory.numbers, case[c.ADJUSTED])
    locate(memory.numbers, pool, case, situation.moved(setting, memory.numbers, expected))
    centre, scale = case[c.CENTRE], case[c.SCALE]
    if scale:
        inputs = as_singles(at(work, PREPARED_FLOATS))
        write_inputs(pool, case, work, count, inputs)
        write_knots(memory.numbers, pool, case, inputs, row)
    for k in range(t.KNOTS):
        row[k] = clipped(centre + scale * row[k] if scale else centre, LARGEST)
