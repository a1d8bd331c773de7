"""Where a pool keeps what all its streams teach."""

from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.archive.pointers import at
from streamuq.methods.neural import network, regression
from streamuq.methods.neural.vectors import WIDTH, Singles

# How many pairs came; how many were offered to the network, and taken; and its steps.
PAIRS, CREDIT, SAMPLES, STEPS = range(4)
# Running means: of the pairs that came while a forecast waited, and of how far ahead it was.
WAITED, AHEAD = 4, 5
# The latest pair's stream, and how often a pair's stream is another than the one before.
LAST_STREAM, MIXED = 6, 7
# Set by the trainer, which wants the samples and no learning.
IS_FROZEN = 8
# The latest standardised errors' mean and size, and the shares of negative and of zero outcomes.
RECENT_ERROR, RECENT_SIZE, NEGATIVES, ZEROS = range(9, 13)
# The regression of an error's size on its forecast's, in logarithms: a weight, and the moments.
PRIOR_WEIGHT, MEAN_LEVEL, MEAN_SIZE, LEVEL_VARIANCE, COVARIANCE = range(13, 18)
# Whether any pair had covariates or members.
HAS_TERMS = 18
# How little of their errors the pairs of one step have in common, from 0 to 1.
APART = 19
# What has been earned by the pool's regression, the covariates, the median's shift and learning.
SHIFT_RECORD, EFFECT_RECORD, MEDIAN_RECORD, LEARNING_RECORD = range(20, 28, 2)
# The mean error some steps ago, and the outcomes' growth lately and some steps ago.
EARLIER_ERROR, RECENT_GROWTH, EARLIER_GROWTH = range(28, 31)
# The widenings for windows of under 2 pairs, under 10, and more.
WIDENINGS, LOCATION_REGRESSION = 32, 48
SCALE_REGRESSION = LOCATION_REGRESSION + regression.SINGLES // 2
# The regressions on members' distances, of short and of long memory; what they have earned; and
# the keys of the members that have a place in them, after their number.
MEMBER_REGRESSIONS = SCALE_REGRESSION + regression.SINGLES // 2
MEMBER_STACK = MEMBER_REGRESSIONS + regression.SINGLES
PLACED = MEMBER_STACK + 7
NUMBERS = PLACED + 1 + WIDTH

# The table of covariates' and members' terms has so many rows, of so many floats.
TERM_ROWS, TERM = 2048, 16
# A remembered sample: which pair it is, its centre and scale, and then what the network reads.
SAMPLE_STREAM, SAMPLE_HORIZON, SAMPLE_TICKET, SAMPLE_CENTRE, SAMPLE_SCALE, SAMPLE_HEAD = range(6)
SAMPLE_FLOATS = SAMPLE_HEAD + network.SAMPLE // 2
# The network learns once it has so many samples.
BATCH = 64
# How many samples a pool keeps, and a window that is alone.
SHARED_SAMPLES, OWN_SAMPLES = 8192, 1024


def first_numbers() -> Floats:
    """The `numbers` of a pool that has learned nothing."""
    return np.zeros(NUMBERS)


class PoolArrays(NamedTuple):
    """A pool's state. `terms` and `learning` may be empty until they are first written."""

    numbers: Floats
    terms: Floats
    samples: Floats
    learning: Singles
    trained: Singles
    # How many samples it may keep, and whether it is shared between streams or horizons.
    capacity: int
    is_shared: bool


# The same as Python passes it: a plain tuple of whole arrays.
Arguments = tuple[Floats, Floats, Floats, Singles, Singles, int, bool]


@step
def pool_arrays(arguments: Arguments) -> PoolArrays:
    numbers, terms, samples, learning, trained, capacity, is_shared = arguments
    return PoolArrays(
        at(numbers, 0),
        at(terms, 0),
        at(samples, 0),
        at(learning, 0),
        at(trained, 0),
        capacity,
        is_shared,
    )


@step
def pairs_per_step(numbers: Floats) -> float:
    """How many pairs the pool gets in a step."""
    return float(max(numbers[WAITED] / max(numbers[AHEAD] - 0.5, 0.5), 1.0))


@step
def mixing(numbers: Floats) -> float:
    """1 if the pool's pairs come from several streams in turn, and 0 if from one."""
    return float(min(20 * numbers[MIXED], 1.0))


@step
def alike_in_a_step(numbers: Floats) -> float:
    """How many of a step's pairs say no more than one would, since their errors go together."""
    return float(1 + (1 - numbers[APART]) * (pairs_per_step(numbers) - 1))


@step
def familiarity(numbers: Floats, ahead: float) -> float:
    """1 for a forecast that is about as far ahead as the pool's pairs were, and less beyond."""
    return float(2 * numbers[AHEAD] / ahead) if 0 < 2 * numbers[AHEAD] < ahead else 1.0
