"""The steps that move a given median, once that has paid for a long time.

A bias often reverses, as after an epidemic's peak. So a centre's gains are summed over batches that
outlast the wait for an outcome, and only many batches that agree earn it a share.
"""

import math

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.distributions.tailed_steps import MEDIAN
from streamuq.methods.quantiles import layout as at

# A centre's share rises from 0 to 1 as its gains' sum passes so many of their standard errors.
_DOUBTED, _PROVEN = 2.75, 3.5
_LEAST_BATCH, _KEPT = 4.0, 0.99
_BIAS_PACE = 1.4


@step
def _move(basis: Floats, which: int) -> float:
    return float(basis[at.OWN + MEDIAN] - basis[at.GIVEN + MEDIAN] if which else basis[at.SHIFT])


@step
def centre_of(state: Floats, basis: Floats) -> float:
    """The given median, moved towards the centre with the surest gain."""
    surest, move = _DOUBTED, 0.0
    for which in range(at.CENTRES):
        place = at.GAINS + 3 * which
        sureness = state[place + 1] / math.sqrt(state[place + 2] + 1e-300)
        if sureness > surest:
            surest, move = sureness, _move(basis, which)
    share = min((surest - _DOUBTED) / (_PROVEN - _DOUBTED), 1.0)
    return float(basis[at.GIVEN + MEDIAN] + share * move)


@step
def note_centres(state: Floats, basis: Floats, spread: float, waited: float, rate: float) -> None:
    """Add each centre's gain to its batch, and move the bias towards the outcome."""
    error = basis[at.OUTCOME] - basis[at.GIVEN + MEDIAN]
    state[at.BATCH] += 1
    ends = state[at.BATCH] >= max(2 * waited, _LEAST_BATCH)
    for which in range(at.CENTRES):
        move, place = _move(basis, which), at.GAINS + 3 * which
        near = min(max(error, -abs(move)), abs(move))
        state[place] += (abs(near) - abs(near - move)) / (spread + abs(move))
        if ends:
            gain, state[place] = state[place] / state[at.BATCH], 0.0
            state[place + 1] = _KEPT * state[place + 1] + gain
            state[place + 2] = _KEPT * _KEPT * state[place + 2] + gain * gain
    state[at.BATCH] *= not ends
    miss = error - spread * state[at.BIAS]
    state[at.BIAS] += rate * _BIAS_PACE * (int(miss > 0) - int(miss < 0))
