"""The step that makes a prediction. It changes neither the stream nor the pool."""

import math

from streamuq._checks import LARGEST, Floats
from streamuq._jit import step, subroutine
from streamuq.archive.pointers import at, small_array
from streamuq.distributions import tailed_steps as t
from streamuq.methods.neural import basis as b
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
from streamuq.methods.neural.basis import clipped, ratio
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
    basis: Floats,
    setting: Setting,
    given: tuple[Floats, int],
    spread: float,
    rows: Floats,
) -> int:
    """Apply the covariates and members' distances, which are left in `rows`. Returns how many."""
    summary, singles, forecast = setting.summary, b.singles_of(basis), basis[b.COMBINED]
    basis[b.ADJUSTED], singles[b.SPREAD] = forecast, math.nan
    if not given[1]:
        return 0
    prior = index.prior_size(pool.numbers, forecast) if pool.is_shared else 0.0
    share = 10 / (10 + summary[s.PLACES]) if prior > 0 else 0.0
    size = summary[s.RAW_SIZE]
    basis[b.UNIT] = size + share * (min(prior, 10 * size or prior) - size)
    basis[b.LEVEL] = max(forecast - setting.origin, 0.0) if setting.has_origin else 0.0
    if spread >= 0 and basis[b.UNIT] > 0:
        singles[b.SPREAD] = index.log_ratio(4 * spread, basis[b.UNIT])
    count = covariates.prepare(memory.names, given[0], given[1], float(singles[b.SPREAD]), rows)
    shift, singles[b.COVARIATE_FACTOR] = covariates.effects(pool, basis, rows, count)
    singles[b.EFFECT] = ratio(shift, basis[b.UNIT], 1e3)
    tilts.write_tilt(pool.numbers, basis, rows, count)
    shift *= records.gain(at(pool.numbers, p.EFFECT_RECORD), 1.0, 20.0)
    shift += singles[b.TILT] * basis[b.UNIT]
    basis[b.ADJUSTED] = min(
        max(forecast + shift, min(basis[b.FLOOR], forecast), -LARGEST),
        max(basis[b.CEILING], forecast),
        LARGEST,
    )
    return count


@subroutine
def issue(
    memory: StreamArrays,
    pool: PoolArrays,
    basis: Floats,
    given: tuple[Floats, int],
    row: Floats,
    is_late: bool,
    work: Floats,
) -> None:
    """Complete a basis, and write its distribution into `row`, which has its bounds already.

    `given` are the rows of what came with the forecast, and their number.
    """
    singles, room = b.singles_of(basis), small_array()
    for place in range(b.COMBINED, b.FLOATS):
        basis[place] = 0.0
    basis[b.COMBINED], spread = members.combine(
        pool, memory.names, given[0], given[1], basis[b.FORECAST], room
    )
    floor, ceiling = situation.limits(memory.numbers, pool, (row[t.LOW], row[t.HIGH]))
    row[t.FLOOR], row[t.CEILING] = floor, ceiling
    # A bound that outcomes have passed by far says nothing about them, and only censors the result.
    is_passed = memory.numbers[s.HIGHEST] - ceiling > 2 * memory.numbers[s.SIZES + s.OVER_400] > 0
    basis[b.FLOOR], basis[b.CEILING] = floor, math.inf if is_passed else ceiling
    basis[b.POOL_PAIRS] = pool.numbers[p.PAIRS]
    own = keyed.find(memory.horizons, s.HORIZON_ROW, basis[b.HORIZON])
    singles[b.PAIRS] = memory.horizons[own + s.HORIZON_CELL + s.COUNT] if own else 0.0
    for column in range(s.CELL):
        room[column] = 0.0
    setting = situation.setting_of(memory, pool, basis, is_late, room)
    count = _adjust(memory, pool, basis, setting, given, spread, work)
    expected = curved(memory.numbers, basis[b.ADJUSTED])
    locate(memory.numbers, pool, basis, situation.moved(setting, memory.numbers, expected))
    centre, scale = basis[b.CENTRE], basis[b.SCALE]
    if scale:
        inputs = as_singles(at(work, PREPARED_FLOATS))
        write_inputs(pool, basis, work, count, inputs)
        write_knots(memory.numbers, pool, basis, inputs, row)
    for k in range(t.KNOTS):
        row[k] = clipped(centre + scale * row[k] if scale else centre, LARGEST)
