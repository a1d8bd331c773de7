"""A bank of CUSUMs on the normal scores of a series' ranks among its own past.

Ranks make it free of units and of the distribution's shape. Lag-1 correlation is removed first.
What dependence is left is measured from sums over blocks, and discounts the evidence, so that a
restless stream needs more of it than a calm one.
"""

import math

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import kernel, step

# Fields of `state`.
HELD, SEEN, RANDOM, PREVIOUS, WEIGHT, SQUARES, PRODUCTS, CORRELATION, BLOCK_AGE, BLOCKS = range(10)
# Then for the mean and for the spread: this block's sum, the last block's, and the past squares.
MEAN_BLOCKS, SPREAD_BLOCKS, STATE_SIZE = 10, 13, 16
_CURRENT, _LAST, _PAST = range(3)
# Columns of `bank`: a member's evidence, and the count and sums of the scores since it was zero.
EVIDENCE, LENGTH, TOTAL, TOTAL_SQUARES = range(4)

SHIFTS = (0.25, 0.5, 1.0, 2.0, -0.25, -0.5, -1.0, -2.0)
SPREADS = (0.5, 1.5, 2.5)
MEMBERS = len(SHIFTS) + len(SPREADS)
LEAST_REFERENCE = 80
LONGEST_RUN = 300
_BLOCK = 48
_CLIP = 3.3


@step
def _normal_score(values: Floats, size: int, value: float, tolerance: float, draw: float) -> float:
    below = tied = 0
    for index in range(size):
        below += values[index] < value - tolerance
        tied += abs(values[index] - value) <= tolerance
    rank = (below + draw * (tied + 1)) / (size + 1)
    # Tukey's lambda form is within 1% of the normal quantile over the range that is kept.
    return float(min(max(4.91 * (rank**0.14 - (1 - rank) ** 0.14), -_CLIP), _CLIP))


@step
def dispersion(state: Floats, field: int) -> float:
    """How many times the variance of block sums is that of independent scores, at least 1."""
    blocks = state[BLOCKS] + 1
    # Deflated by its own sampling error, so that a calm stream loses no power.
    estimate = (state[field + _PAST] + 1) / blocks / (1 + 1.5 / math.sqrt(blocks))
    return float(max(estimate, 1.0))


@step
def _learn(state: Floats, score: float, innovation: float) -> None:
    state[WEIGHT] = 0.999 * state[WEIGHT] + 1
    state[SQUARES] = 0.999 * state[SQUARES] + score * score
    state[PRODUCTS] = 0.999 * state[PRODUCTS] + score * state[PREVIOUS]
    state[CORRELATION] = min(max(state[PRODUCTS] / (state[SQUARES] + 2), -0.9), 0.98)
    state[MEAN_BLOCKS] += innovation
    state[SPREAD_BLOCKS] += (innovation * innovation - 1) / math.sqrt(2.0)
    state[BLOCK_AGE] += 1
    if state[BLOCK_AGE] % _BLOCK == 0:
        # A block counts only once the next has ended, so that a change does not hide itself.
        if state[BLOCK_AGE] > _BLOCK:
            state[BLOCKS] = 0.98 * state[BLOCKS] + 1
            for field in (MEAN_BLOCKS, SPREAD_BLOCKS):
                last = state[field + _LAST] ** 2 / _BLOCK
                state[field + _PAST] = 0.98 * state[field + _PAST] + last
        for field in (MEAN_BLOCKS, SPREAD_BLOCKS):
            state[field + _LAST], state[field + _CURRENT] = state[field + _CURRENT], 0.0


@step
def _bet(state: Floats, bank: Floats, score: float, innovation: float, rho: float) -> float:
    # While the correlation is uncertain, so is the innovations' variance: assume the worse.
    doubt = 1 + 2.5 * math.sqrt((1 + rho) / (1 - rho) / (state[WEIGHT] + 1)) * abs(rho)
    scaled = innovation / math.sqrt(dispersion(state, MEAN_BLOCKS)) / doubt
    discount = dispersion(state, SPREAD_BLOCKS) * doubt
    strongest = 0.0
    for member in range(MEMBERS):
        if member < len(SHIFTS):
            gain = SHIFTS[member] * (scaled - SHIFTS[member] / 2)
        else:
            spread = SPREADS[member - len(SHIFTS)]
            gain = (innovation**2 * (1 - spread**-2) / 2 - math.log(spread)) / discount
        running = bank[member, EVIDENCE] + gain > 0 and bank[member, LENGTH] < LONGEST_RUN
        bank[member, EVIDENCE] = running * (bank[member, EVIDENCE] + gain)
        bank[member, LENGTH] = running * (bank[member, LENGTH] + 1)
        bank[member, TOTAL] = running * (bank[member, TOTAL] + score)
        bank[member, TOTAL_SQUARES] = running * (bank[member, TOTAL_SQUARES] + score * score)
        strongest = max(strongest, bank[member, EVIDENCE])
    return strongest


@kernel
def observe(
    values: Floats, state: Floats, bank: Floats, value: float, tolerance: float, since_onset: int
) -> tuple[float, float]:
    """Add a value. Returns its score and the strongest evidence in the bank.

    Values within `tolerance` are tied. While a change is on trial, `since_onset` is its age: the
    values before it are the reference, and nothing is learned or bet.
    """
    held = int(state[HELD])
    state[RANDOM] = (state[RANDOM] + 1) * 48271 % 2147483647
    # The newest values are left out, so that a change is not compared with itself.
    reference = max(held - (since_onset or min(held // 8, 60)), 0)
    score = _normal_score(values, reference, value, tolerance, state[RANDOM] / 2147483647)
    strongest = 0.0
    if not since_onset:
        rho = state[CORRELATION]
        innovation = (score - rho * state[PREVIOUS]) / math.sqrt(1 - rho * rho)
        innovation = min(max(innovation, -_CLIP), _CLIP)
        if held >= LEAST_REFERENCE:
            strongest = _bet(state, bank, score, innovation, rho)
        if held >= 10:
            _learn(state, score, innovation)
    state[PREVIOUS] = score
    if held == len(values):
        held -= len(values) // 16
        for index in range(held):
            values[index] = values[np.uint64(index + len(values) - held)]
    values[held] = value
    state[HELD] = held + 1
    state[SEEN] += 1
    return score, strongest
