"""Weights for several models' forecasts, from how much more each has lost than their mix."""

import math

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.archive.pointers import at
from streamuq.methods.neural import basis as b
from streamuq.methods.neural import keyed, terms
from streamuq.methods.neural import pool_layout as p
from streamuq.methods.neural import stream_layout as s
from streamuq.methods.neural.basis import ratio
from streamuq.methods.neural.pool_layout import PoolArrays

# A member that loses an eighth of a usual error more than another has 1/e of its weight.
_SHARPNESS = 8.0
# The rates, for one step, of the slow and the fast running mean of a loss.
_SLOW, _FAST = 0.01, 0.1
# A stranger starts as if it lost so much more, and the latest losses count beyond so much.
_STRANGER, _SUDDEN = 0.25, 0.5


@step
def excess_loss(pool: PoolArrays, names: Floats, key: float) -> float:
    """A member's loss over the mix's, by the pool's record and then the stream's own."""
    start = terms.find(pool.terms, key) if pool.numbers[p.HAS_TERMS] else -1
    slow = fast = _STRANGER
    if start >= 0:
        row = at(pool.terms, start)
        slow = row[terms.FIRST_MEAN] + _STRANGER * 2 / (2 + row[terms.COUNT])
        fast = row[terms.SECOND_MEAN]
    own = keyed.find(names, s.NAME_ROW, key)
    if own:
        trust = names[own + s.SEEN] / (names[own + s.SEEN] + 100)
        slow += trust * (names[own + s.FIRST_MEAN] - slow)
        fast = max(
            fast, names[own + s.SECOND_MEAN] * names[own + s.SEEN] / (names[own + s.SEEN] + 3)
        )
    return max(slow, fast - _SUDDEN)


@step
def combine(
    pool: PoolArrays, names: Floats, given: Floats, count: int, forecast: float, weights: Floats
) -> tuple[float, float]:
    """The members' weighted mean and their spread about it, which is -1 if there are none."""
    least, first = math.inf, forecast
    for index in range(count):
        if given[index * b.GIVEN + b.CATEGORY] == b.MEMBER:
            weights[index] = excess_loss(pool, names, given[index * b.GIVEN + b.NAME])
            first = given[index * b.GIVEN + b.VALUE] if weights[index] < least else first
            least = min(least, weights[index])
    if least == math.inf:
        return forecast, -1.0
    total = mean = spread = 0.0
    for index in range(count):
        is_member = given[index * b.GIVEN + b.CATEGORY] == b.MEMBER
        weights[index] = math.exp(_SHARPNESS * (least - weights[index])) if is_member else 0.0
        total += weights[index]
        mean += weights[index] * (given[index * b.GIVEN + b.VALUE] - first)
    mean = first + mean / total
    for index in range(count):
        spread += weights[index] * abs(given[index * b.GIVEN + b.VALUE] - mean)
    return mean, spread / total


@step
def loss_over_mix(basis: Floats, value: float) -> float:
    """How much more a member has lost than the mix, once both are shifted as the mix was.

    That leaves out the tilt, which would count against every member that it moved towards.
    """
    error = basis[b.OUTCOME] - basis[b.CENTRE] + b.singles_of(basis)[b.TILT] * basis[b.UNIT]
    own = error - (value - basis[b.COMBINED])
    return ratio(abs(own) - abs(error), basis[b.SCALE], 4.0)


@step
def note_loss(slow_and_fast: Floats, count: float, loss: float, per_step: float) -> None:
    """Add a loss to a member's two running means, which get `per_step` losses in a step."""
    slow_and_fast[0] += max(_SLOW / per_step, 1 / (count + 2)) * (loss - slow_and_fast[0])
    slow_and_fast[1] += max(_FAST / per_step, 1 / (count + 2)) * (loss - slow_and_fast[1])
