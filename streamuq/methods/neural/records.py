"""What past predictions have earned: weights for parts of a prediction, and its widening."""

import math

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.archive.pointers import at
from streamuq.distributions.tailed_steps import KNOTS, LEVELS, MEDIAN
from streamuq.methods.neural.vectors import Singles

# A record holds two fading sums: of a part times its target, and of the part's square. A stack
# holds the records of two parts, and then the sum of the one part times the other.
_PRODUCTS, _SQUARES, _SECOND, _JOINT = 0, 1, 2, 4
# The central intervals that are tracked: their misses, and their ends among the kept knots.
_MISSES, _ENDS = np.array([0.5, 0.1, 0.02]), np.array([2, 1, 0])
# A miss says more where misses are rare.
_GAINS = np.array([0.6, 2.9, 8.0])
_NARROWEST, _WIDEST = -0.35, 12.0
# For each knot below the median, how far it lies along the tracked intervals.
_ALONG = np.interp(np.log(LEVELS[:MEDIAN]), np.log(_MISSES[::-1] / 2), [2.0, 1.0, 0.0])


@step
def note_gain(record: Floats, part: float, target: float, weight: float, kept: float) -> None:
    """Add a pair to the regression of a target on the part of a prediction that aimed at it."""
    record[_PRODUCTS] = kept * record[_PRODUCTS] + weight * part * target
    record[_SQUARES] = kept * record[_SQUARES] + weight * part * part


@step
def gain(record: Floats, prior: float, evidence: float) -> float:
    """The share of that part that would have done best, from 0 to 1."""
    return float(
        min(max((record[_PRODUCTS] + prior * evidence) / (record[_SQUARES] + evidence), 0.0), 1.0)
    )


@step
def gain_beyond(record: Floats, debt: float, evidence: float) -> float:
    """The share of a part that would have done best, from a prior of 1, once it has paid a debt.

    Until then it is 0, and afterwards the debt counts less and less.
    """
    paid = record[_PRODUCTS] + evidence
    if not paid > debt:
        return 0.0
    return float(min((paid - debt * debt / paid) / (record[_SQUARES] + evidence), 1.0))


@step
def note_stack(record: Floats, parts: tuple[float, float], target: float, weight: float) -> None:
    """Add a pair to the joint regression of a target on two parts that aimed at it."""
    first, second = parts
    note_gain(record, first, target, weight, 0.999)
    note_gain(at(record, _SECOND), second, target, weight, 0.999)
    record[_JOINT] = 0.999 * record[_JOINT] + weight * first * second


@step
def stacked(record: Floats, priors: tuple[float, float], evidence: float) -> tuple[float, float]:
    """The shares of two parts that would have done best together."""
    aim, other_aim = (
        record[_PRODUCTS] + priors[0] * evidence,
        record[_SECOND + _PRODUCTS] + priors[1] * evidence,
    )
    own, other, both = (
        record[_SQUARES] + evidence,
        record[_SECOND + _SQUARES] + evidence,
        record[_JOINT],
    )
    first = min(max((aim * other - other_aim * both) / (own * other - both * both), 0.0), 1.0)
    second = min(max((other_aim - first * both) / other, 0.0), 1.0)
    return min(max((aim - second * both) / own, 0.0), 1.0), second


@step
def note_losses(record: Floats, losses: tuple[float, float, float], kept: float) -> None:
    """Add the losses of a prediction without a part, with half of it, and with all of it."""
    none, half, whole = losses
    curvature = 2 * (none + whole - 2 * half)
    record[_PRODUCTS] = kept * record[_PRODUCTS] + 0.5 * (curvature + none - whole)
    record[_SQUARES] = kept * record[_SQUARES] + curvature


@step
def track(
    widenings: Floats, issued: Singles, target: float, limits: tuple[float, float], pace: float
) -> None:
    """Move each interval's widening against its misses. An end that lay on a limit says nothing."""
    floor, ceiling = limits
    for index in range(len(_MISSES)):
        low, high, due = issued[_ENDS[index]], issued[6 - _ENDS[index]], _MISSES[index] / 2
        excess = ((target < low) - due) * (floor < low < ceiling) + ((target > high) - due) * (
            floor < high < ceiling
        )
        widenings[index] = min(
            max(widenings[index] + pace * _GAINS[index] * excess, _NARROWEST), _WIDEST
        )


@step
def widen(knots: Floats, widenings: tuple[float, float, float]) -> None:
    """Stretch the knots about their median. Width grows ever more slowly, so it stays bounded."""
    inner, middle, outer = widenings
    for k in range(MEDIAN - 1, -1, -1):
        along = _ALONG[k]
        widening = (
            inner + along * (middle - inner)
            if along < 1
            else middle + (along - 1) * (outer - middle)
        )
        factor = math.sqrt(1 + 2 * widening) if widening > 0 else 1 / (1 - widening)
        low, high = (
            knots[MEDIAN] + factor * (knots[k] - knots[MEDIAN]),
            knots[MEDIAN] + factor * (knots[KNOTS - 1 - k] - knots[MEDIAN]),
        )
        # Intervals are widened apart, and must still not meet.
        gap = 0.02 * (knots[MEDIAN] - low), 0.02 * (high - knots[MEDIAN])
        knots[k], knots[KNOTS - 1 - k] = (
            min(low, knots[k + 1] - gap[0]),
            max(high, knots[KNOTS - 2 - k] + gap[1]),
        )


@step
def move_median(knots: Floats, move: float) -> None:
    """Move the median. Knots follow less the further out they are, and keep some of each gap."""
    median = knots[MEDIAN]
    knots[MEDIAN] += move
    for side in (-1, 1):
        inner = median
        for distance in range(1, MEDIAN + 1):
            k = MEDIAN + side * distance
            gap, inner = side * (knots[k] - inner), knots[k]
            moved = knots[k] + move * max(1 - 1.25 * abs(2 * LEVELS[k] - 1), 0.0)
            knots[k] = side * max(side * moved, side * knots[k - side] + 0.3 * gap)
