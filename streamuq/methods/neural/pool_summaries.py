"""A pool's running summaries: how its pairs come, how large its errors are, and where they go."""

import math

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.methods.neural import basis as b
from streamuq.methods.neural import pool_layout as p
from streamuq.methods.neural.basis import clipped

# The errors' common part is judged over so many steps, since it comes and goes in waves.
_COMMON_STEPS = 24


@step
def note_sizes(pool: Floats, basis: Floats, least: float) -> None:
    """Learn how large errors are at forecasts of some size. A stream's early pairs count most."""
    error, forecast = abs(basis[b.OUTCOME] - basis[b.ADJUSTED]), abs(basis[b.ADJUSTED])
    if not (error > 0 and forecast > 0):
        return
    weight = 1 / (1 + b.singles_of(basis)[b.PAIRS] / 20)
    level, size = math.log(forecast) - pool[p.MEAN_LEVEL], math.log(error) - pool[p.MEAN_SIZE]
    if pool[p.PRIOR_WEIGHT] > 3:
        reach = 6 + 2 * math.sqrt(pool[p.LEVEL_VARIANCE])
        size = (
            clipped(level, reach) + clipped(size - level, 4.0)
            if abs(level) > reach
            else clipped(size, abs(level) + 4)
        )
        level = clipped(level, reach)
    pool[p.PRIOR_WEIGHT] = (1 - least * weight) * pool[p.PRIOR_WEIGHT] + weight
    rate = weight / pool[p.PRIOR_WEIGHT]
    pool[p.MEAN_LEVEL] += rate * level
    pool[p.MEAN_SIZE] += rate * size
    pool[p.LEVEL_VARIANCE] = (1 - rate) * (pool[p.LEVEL_VARIANCE] + rate * level * level)
    pool[p.COVARIANCE] = (1 - rate) * (pool[p.COVARIANCE] + rate * level * size)


@step
def note_arrival(pool: Floats, basis: Floats) -> None:
    """Count a pair, and note how long it waited and whether its stream is another."""
    waited = max(pool[p.PAIRS] - basis[b.POOL_PAIRS], 0.0)
    pool[p.PAIRS] += 1
    rate = max(1 / pool[p.PAIRS], 0.1 / (10 + pool[p.WAITED]))
    pool[p.WAITED] += rate * (waited - pool[p.WAITED])
    pool[p.AHEAD] += rate * (min(basis[b.AHEAD], 1000.0) - pool[p.AHEAD])
    is_other = pool[p.PAIRS] > 1 and basis[b.STREAM] != pool[p.LAST_STREAM]
    pool[p.MIXED] += max(1 / pool[p.PAIRS], 0.001) * (is_other - pool[p.MIXED])
    pool[p.LAST_STREAM] = basis[b.STREAM]
    pool[p.NEGATIVES] += basis[b.OUTCOME] < 0
    pool[p.ZEROS] += ((basis[b.OUTCOME] == 0) - pool[p.ZEROS]) / (pool[p.PAIRS] + 300)


@step
def note_trends(pool: Floats, basis: Floats, residual: float, error: float) -> None:
    """Follow the latest step's errors and growth. `residual` and `error` are in scales."""
    rate = 1 / (4 + p.pairs_per_step(pool))
    apart = 1 - min(1.5 * pool[p.RECENT_ERROR] ** 2, 1.0)
    pool[p.APART] += max(rate / _COMMON_STEPS, 1 / pool[p.PAIRS]) * (apart - pool[p.APART])
    pool[p.RECENT_ERROR] += rate * (clipped(error, 3.0) - pool[p.RECENT_ERROR])
    pool[p.EARLIER_ERROR] += rate / 2 * (pool[p.RECENT_ERROR] - pool[p.EARLIER_ERROR])
    growth = clipped((residual - b.singles_of(basis)[b.LATEST]) / math.sqrt(basis[b.AHEAD]), 3.0)
    pool[p.RECENT_GROWTH] += rate * (growth - pool[p.RECENT_GROWTH])
    pool[p.EARLIER_GROWTH] += rate / 2 * (pool[p.RECENT_GROWTH] - pool[p.EARLIER_GROWTH])
    pool[p.RECENT_SIZE] += rate * (min(abs(residual), 5.0) - 1 - pool[p.RECENT_SIZE])
