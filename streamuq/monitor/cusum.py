"""A bank of CUSUMs on the normal scores of a series' ranks among its own past.

Ranks make it free of units and of the distribution's shape. Lag-1 correlation is removed first.
What dependence is left is measured from sums over blocks, and discounts the evidence, so that a
restless stream needs more of it than a calm one.
"""

import math

from streamuq._checks import Floats
from streamuq._jit import kernel, step

# Fields of `state`.
HELD, SEEN, RANDOM, PREVIOUS, CORRELATION = range(5)
# Sums, each for this block, then for the last one, then discounted over those before.
COUNT, SQUARES, PRODUCTS, MEAN_BLOCKS, SPREAD_BLOCKS, STATE_SIZE = range(5, 23, 3)
_LAST, _PAST = 1, 2
# Columns of `bank`: a member's evidence as it is weighed and as it is, and the count and sums of
# the scores since it was zero.
STRENGTH, EVIDENCE, LENGTH, TOTAL, TOTAL_SQUARES = range(5)

SHIFTS = (0.25, 0.5, 1.0, 2.0, -0.25, -0.5, -1.0, -2.0)
SPREADS = (0.5, 1.5, 2.0)
MEMBERS = len(SHIFTS) + len(SPREADS)
BANK_SHAPE = MEMBERS, TOTAL_SQUARES + 1
LEAST_REFERENCE = 100
LONGEST_RUN = 300
_BLOCK = 48
_CLIP = 3.3
# Tukey's lambda form is within 1% of the normal quantile up to the clip.
TUKEY_SCALE, TUKEY_POWER = 4.91, 0.14


@step
def normal_quantile(rank: float) -> float:
    return float(TUKEY_SCALE * (rank**TUKEY_POWER - (1 - rank) ** TUKEY_POWER))


@step
def _normal_score(values: Floats, size: int, value: float, tolerance: float, draw: float) -> float:
    below = tied = 0
    for index in range(size):
        below += values[index] < value - tolerance
        tied += abs(values[index] - value) <= tolerance
    rank = (below + draw * (tied + 1)) / (size + 1)
    return min(max(normal_quantile(rank), -_CLIP), _CLIP)


@step
def dispersion(state: Floats, field: int) -> float:
    """How many times the variance of block sums is that of independent scores, at least 1."""
    blocks = max(state[COUNT + _PAST] / _BLOCK, 1.0)
    # Deflated by its own sampling error, so that a calm stream loses no power.
    estimate = state[field + _PAST] / blocks / (1 + 1.5 / math.sqrt(blocks))
    return float(max(estimate, 1.0))


@step
def _learn(state: Floats, score: float, innovation: float) -> None:
    state[COUNT] += 1
    state[SQUARES] += score * score
    state[PRODUCTS] += score * state[PREVIOUS]
    state[MEAN_BLOCKS] += innovation
    state[SPREAD_BLOCKS] += (innovation * innovation - 1) / math.sqrt(2.0)
    if state[COUNT] < _BLOCK:
        return
    for field in (MEAN_BLOCKS, SPREAD_BLOCKS):
        state[field] = state[field] ** 2 / _BLOCK
    # A block counts only once the next has ended, so that a change does not hide itself.
    first = state[COUNT + _PAST] == 0
    for field in (COUNT, SQUARES, PRODUCTS, MEAN_BLOCKS, SPREAD_BLOCKS):
        state[field + _PAST] = 0.98 * state[field + _PAST] + state[field + _LAST]
        state[field + _LAST] = state[field]
        if first:
            # There is no earlier block, and this one's sums were taken before any whitening.
            state[field + _PAST] = 1.0 if field >= MEAN_BLOCKS else state[field]
            state[field + _LAST] = 0.0
        state[field] = 0.0
    rho = state[PRODUCTS + _PAST] / state[SQUARES + _PAST]
    state[CORRELATION] = min(max(rho, -0.9), 0.98)


@step
def _bet(state: Floats, bank: Floats, score: float, innovation: float, rho: float) -> float:
    """Add one score's evidence to each bet in the bank, and return the strongest."""
    # While the correlation is uncertain, so is the innovations' variance: assume the worse.
    doubt = 1 + 2.5 * math.sqrt((1 + rho) / (1 - rho) / (state[COUNT + _PAST] + 1)) * abs(rho)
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
        # Under strong correlation evidence comes slowly, so a large, lasting shift needs less.
        length = bank[member, LENGTH]
        glaring = length >= 120 and abs(bank[member, TOTAL]) >= 1.35 * length
        bank[member, STRENGTH] = bank[member, EVIDENCE] * (4 if glaring else 1)
        strongest = max(strongest, bank[member, STRENGTH])
    return strongest


@step
def add_value(
    values: Floats, state: Floats, bank: Floats, value: float, tolerance: float, since_onset: int
) -> float:
    """Add a value, for which there must be room. Returns the strongest evidence in the bank.

    Values within `tolerance` are tied. While a change is on trial, `since_onset` is its age: the
    values before it are the reference, and nothing is learned or bet.
    """
    held = int(state[HELD])
    state[RANDOM] = (state[RANDOM] + 1) * 48271 % 2147483647
    # The newest values are left out, so that a change is not compared with itself.
    reference = max(held - (since_onset or min(held // 4, 100)), 0)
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
    values[held] = value
    state[HELD] = held + 1
    state[SEEN] += 1
    return strongest


@kernel
def observe(values: Floats, state: Floats, bank: Floats, value: float, since_onset: int) -> float:
    """Take the next value, as `add_value` does within a kernel."""
    return add_value(values, state, bank, value, 0.0, since_onset)


def drop_recent_blocks(state: Floats) -> None:
    """Forget the latest blocks: they hold a change, which says nothing of the usual dependence."""
    state[PREVIOUS] = 0
    state[COUNT::3] = state[COUNT + _LAST :: 3] = 0
