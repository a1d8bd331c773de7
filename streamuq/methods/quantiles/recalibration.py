"""Mending given quantiles. Nothing is applied to them before it has paid."""

import math

import numpy as np

from streamuq._checks import LARGEST, Floats
from streamuq._jit import kernel, step
from streamuq._stored import table
from streamuq._undo import Undo
from streamuq.distributions.tailed_steps import KNOTS
from streamuq.methods.quantiles import centring, shaping
from streamuq.methods.quantiles import layout as at

# What is learned is a running mean. It starts as if from so many pairs, and keeps so many, or so
# many waits for an outcome.
_FIRST_PAIRS, _MEMORY, _WAITS = 10.0, 1000.0, 10.0
_RECENT_PAIRS = 10.0
# The logarithm of the recent errors' size over their usual one is held in this range.
_CALMEST, _WILDEST = -0.4, 1.5
# At first, a stretch follows the square root of that ratio.
_UNTAUGHT = np.zeros(at.STATE)
_UNTAUGHT[[at.STRETCHES + 2, at.STRETCHES + at.TERMS + 2]] = 0.5


@kernel
def _apply(state: Floats, basis: Floats, knots: Floats) -> None:
    """Complete a basis from the state, and write its mended knots."""
    basis[at.PAIRS_BEFORE], basis[at.UNREST] = state[at.PAIRS], 0.0
    if state[at.USUAL_SIZE] > 0:
        ratio = (state[at.RECENT_SIZE] / state[at.USUAL_SIZE] + 0.1) / 1.1
        basis[at.UNREST] = min(max(math.log(ratio), _CALMEST), _WILDEST)
    for k in range(KNOTS):
        basis[at.STRETCHED + k] = shaping.stretched(state, basis, k)
    basis[at.SHIFT] = state[at.BIAS] * shaping.spread_of(basis, at.GIVEN)
    basis[at.CENTRE] = centring.centre_of(state, basis)
    shares = shaping.earned_shares(state)
    for k in range(KNOTS):
        knot = min(max(shaping.mixed(basis, shares, k), -LARGEST), LARGEST)
        knots[k] = max(knot, knots[k - 1]) if k else knot


@step
def _note_size(state: Floats, size: float, waited: float, rate: float) -> None:
    usual = state[at.USUAL_SIZE]
    size = min(size, 6 * max(usual, 1.0))
    state[at.USUAL_SIZE] += (size - usual) * rate
    recent = min(max(waited / 2, _RECENT_PAIRS), state[at.PAIRS])
    state[at.RECENT_SIZE] += (size - state[at.RECENT_SIZE]) / recent


@kernel
def _learn(state: Floats, basis: Floats) -> None:
    """Update the state from a basis that has its outcome."""
    # The pairs that came while this one waited may all have erred alike.
    waited = max(state[at.PAIRS] - basis[at.PAIRS_BEFORE], 0.0) + 1
    state[at.PAIRS] += 1
    state[at.WAITED] = max(state[at.WAITED] * (1 - 1 / _MEMORY), waited - 1)
    remembered = min(state[at.PAIRS], max(_MEMORY, _WAITS * waited))
    rate = 1 / (remembered + _FIRST_PAIRS * math.sqrt(waited))
    shaping.note_mixtures(state, basis, waited, rate)
    spread = shaping.spread_of(basis, at.GIVEN)
    if spread > 0:
        # A passing bias of many streams must not pass for a skew.
        shaping.descend(state, basis, rate, waited**-0.25)
        centring.note_centres(state, basis, spread, waited, rate)
        _note_size(
            state, abs(basis[at.OUTCOME] - basis[at.CENTRE]) / spread, waited, 1 / remembered
        )


class Recalibration:
    """What a window or a pool has learned about the quantiles that it is given."""

    __slots__ = ("_state",)

    def __init__(self, stored: Floats | None = None) -> None:
        rows = _UNTAUGHT if stored is None else table(stored, at.STATE, at.STATE)
        self._state = rows.reshape(at.STATE).copy()

    def apply(
        self, given: Floats, own: Floats, limits: tuple[float, float]
    ) -> tuple[Floats, Floats]:
        """Mend the given knots with the method's own. Returns them and the basis to learn from."""
        basis, knots = np.zeros(at.BASIS), np.empty(KNOTS)
        basis[at.GIVEN : at.OWN], basis[at.OWN : at.STRETCHED] = given, own
        basis[at.LOW], basis[at.HIGH] = limits
        _apply(self._state, basis, knots)
        return knots, basis

    def learn(self, lesson: list[float], undo: Undo) -> None:
        """Learn a basis with its outcome, as `lesson_of` joins them."""
        undo.arrays(self._state)
        _learn(self._state, np.array(lesson, np.float64).reshape(at.BASIS))

    def state(self) -> Floats:
        return self._state.reshape(1, at.STATE).copy()


def lesson_of(basis: Floats, outcome: float) -> list[float]:
    return [*basis[: at.OUTCOME].tolist(), outcome]
