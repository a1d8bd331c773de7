"""The steps that stretch given quantiles around their centre, and mix in the method's own shape.

Each mixture's record is its pinball loss as issued. The given shape stays until another leads it.
"""

import math

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.distributions.tailed_steps import KNOTS, LEVELS, MEDIAN
from streamuq.methods.quantiles import layout as at
from streamuq.methods.quantiles.given import KNOT_SCORES
from streamuq.methods.quantiles.layout import MIXTURES

# The prior weight of the given shape, and of each other mixture.
_GIVEN_PRIOR = 0.9
_PRIOR = (1 - _GIVEN_PRIOR) / (len(MIXTURES) - 1)
# With this factor a loss in spreads counts as a log-likelihood.
_EVIDENCE = 3.0
# No lead is beyond these, so that any mixture can catch up after a change.
_LEAST_LEAD, _MOST_LEAD = -4.0, 30.0
# The logarithm of a narrowing is less by this for each e-fold of pairs that wait at once.
_CAUTION = 0.08
# A stretch's terms are a constant, how far out a knot is, and how unusual recent errors were.
_TAILWARD = np.abs(KNOT_SCORES) - 1.2
_PACES, _LIMITS = np.array([16.0, 20.0, 30.0]), np.array([20.0, 0.5, 1.0])
# The given shape regains its lost share this much more slowly than the stretches are learned.
_REGAINING = 0.1


@step
def spread_of(basis: Floats, first: int) -> float:
    """The mean distance of the knots that start at `first` from their median."""
    total = 0.0
    for k in range(KNOTS):
        total += abs(basis[first + k] - basis[first + MEDIAN])
    return total / KNOTS


@step
def stretched(state: Floats, basis: Floats, k: int) -> float:
    """A given knot's distance from the median, stretched as the state says."""
    own = at.STRETCHES + at.TERMS * int(k > MEDIAN)
    log = state[own] + state[own + 1] * _TAILWARD[k] + state[own + 2] * basis[at.UNREST]
    if log < 0:
        # Many streams that are calm at once say little, and narrowing on that costs most.
        log = min(log + _CAUTION * math.log(1 + state[at.WAITED]), 0.0)
    return float((basis[at.GIVEN + k] - basis[at.GIVEN + MEDIAN]) * math.exp(log))


@step
def mixed(basis: Floats, shares: tuple[float, float], k: int) -> float:
    """A knot of a mixture. With no shares and no move of the centre, it is the given one."""
    median = basis[at.GIVEN + MEDIAN]
    given, own = basis[at.GIVEN + k] - median, basis[at.OWN + k] - basis[at.OWN + MEDIAN]
    change = shares[0] * (basis[at.STRETCHED + k] - given) + shares[1] * (own - given)
    return float(basis[at.GIVEN + k] + (basis[at.CENTRE] - median) + change)


@step
def earned_shares(state: Floats) -> tuple[float, float]:
    """The mixtures' mean, by how far their posterior weights exceed their prior ones."""
    total, first, second = _GIVEN_PRIOR, 0.0, 0.0
    for index in range(1, len(MIXTURES)):
        weight = _PRIOR * math.exp(state[at.LEADS + index])
        earned = max(weight - _PRIOR, 0.0)
        total += weight
        first, second = first + earned * MIXTURES[index, 0], second + earned * MIXTURES[index, 1]
    # Quantiles that have failed before are not trusted again after a few good steps.
    return max(first / total, state[at.YIELDED] - second / total), second / total


@step
def _within(basis: Floats, value: float) -> float:
    return float(min(max(value, basis[at.LOW]), basis[at.HIGH]))


@step
def note_mixtures(state: Floats, basis: Floats, waited: float, rate: float) -> None:
    """Add a pair to the leads. It says the less, the more pairs came while it `waited`."""
    # The unit grows with the widest shape, so that no pair can decide by itself.
    others = max(spread_of(basis, at.OWN), spread_of(basis, at.GIVEN))
    unit, first, best = max(spread_of(basis, at.STRETCHED), 0.5 * others), 0.0, 0.0
    if not unit > 0:
        return
    # Further out, all mixtures would lose the same more.
    outcome = min(
        max(basis[at.OUTCOME], basis[at.CENTRE] - 1e3 * unit), basis[at.CENTRE] + 1e3 * unit
    )
    for index in range(len(MIXTURES)):
        loss, shares = 0.0, (MIXTURES[index, 0], MIXTURES[index, 1])
        for k in range(KNOTS):
            knot = _within(basis, mixed(basis, shares, k))
            loss += ((outcome < knot) - LEVELS[k]) * (knot - outcome)
        first = first if index else loss
        state[at.LEADS + index] += _EVIDENCE * (first - loss) / (KNOTS * unit * math.sqrt(waited))
        best = max(best, state[at.LEADS + index])
    excess = max(best - _MOST_LEAD, 0.0)
    for index in range(1, len(MIXTURES)):
        state[at.LEADS + index] = max(state[at.LEADS + index] - excess, _LEAST_LEAD)
    state[at.YIELDED] *= 1 - rate * _REGAINING
    first, second = earned_shares(state)
    state[at.YIELDED] = first + second


@step
def descend(state: Floats, basis: Floats, rate: float, skew: float) -> None:
    """Move the stretches down the pinball loss that they have as they now stand.

    With no `skew`, both halves take the same step; with 1, each takes its own.
    """
    for half in range(2):
        width = along = tailward = 0.0
        for k in range((MEDIAN + 1) * half, MEDIAN + (MEDIAN + 1) * half):
            distance = stretched(state, basis, k)
            knot, width = basis[at.CENTRE] + distance, width + abs(distance)
            if _within(basis, knot) != _within(basis, basis[at.OUTCOME]):
                slope = ((basis[at.OUTCOME] < knot) - LEVELS[k]) * distance
                along, tailward = along + slope, tailward + slope * _TAILWARD[k]
        for term in range(at.TERMS * (width > 0)):
            slope = tailward if term == 1 else along * basis[at.UNREST] if term else along
            for moved in range(2):
                share = 0.5 + skew * (int(moved == half) - 0.5)
                place = at.STRETCHES + at.TERMS * moved + term
                value = state[place] - share * rate * _PACES[term] * slope / (2 * width)
                state[place] = min(max(value, -_LIMITS[term]), _LIMITS[term])
