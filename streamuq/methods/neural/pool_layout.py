"""Where a pool keeps what all its streams teach."""

from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.archive.pointers import at
from streamuq.methods.neural import network, regression
from streamuq.methods.neural.vectors import Singles

# How many cases came; how many were offered to the network, and taken; and its steps.
CASES, CREDIT, SAMPLES, STEPS = range(4)
# Running means: of the cases that came while a forecast waited, and of how far ahead it was.
WAITED, AHEAD = 4, 5
# The latest case's stream and time, and how often a case's stream is another than the one before.
LAST_STREAM, LATEST_TIME, MIXED = range(6, 9)
# The latest standardised errors' mean and size, and the shares of negative and of zero outcomes.
RECENT_ERROR, RECENT_SIZE, NEGATIVES, ZEROS = range(9, 13)
# The regression of an error's size on its forecast's, in logarithms: a weight, and the moments.
PRIOR_WEIGHT, MEAN_LEVEL, MEAN_SIZE, LEVEL_VARIANCE, COVARIANCE = range(13, 18)
# Whether any case had covariates or members.
HAS_TERMS = 18
# What the shift by the pool's regression, by covariates and of the median, and learning have earned.
SHIFT_RECORD, EFFECT_RECORD, MEDIAN_RECORD, LEARNING_RECORD = range(20, 36, 4)
# The widenings for windows of under 2 pairs, under 10, and more.
WIDENINGS, AGES = 36, 3
KNOB = 48
LOCATION_REGRESSION = 80
SCALE_REGRESSION = LOCATION_REGRESSION + regression.SINGLES // 2
NUMBERS = SCALE_REGRESSION + regression.SINGLES // 2

# The table of covariates' and members' terms has so many rows, of so many floats.
TERM_ROWS, TERM = 2048, 16
# A remembered sample: which pair it is, its centre and scale, and then what the network reads.
SAMPLE_STREAM, SAMPLE_HORIZON, SAMPLE_TICKET, SAMPLE_CENTRE, SAMPLE_SCALE, SAMPLE_HEAD = range(6)
SAMPLE_FLOATS = SAMPLE_HEAD + network.SAMPLE // 2
# The network learns once it has so many samples.
BATCH = 64
# How many samples a pool keeps, and a window that is alone.
SHARED_SAMPLES, OWN_SAMPLES = 8192, 2048
KNOBS = np.array(
    [
        25,
        25,
        2000,
        4000,
        0.002,
        0.1,
        0.5,
        2.0,
        8.0,
        0.002,
        1.5,
        2000,
        30,
        0.5,
        3e-4,
        0.1,
        100,
        100,
        7,
        1,
        0,
        0,
        0,
        0,
    ]
)


def first_numbers() -> Floats:
    """The `numbers` of a pool that has learned nothing."""
    numbers = np.zeros(NUMBERS)
    numbers[KNOB : KNOB + 24] = KNOBS
    return numbers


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
    arrays = at(numbers, 0), at(terms, 0), at(samples, 0), at(learning, 0), at(trained, 0)
    return PoolArrays(arrays[0], arrays[1], arrays[2], arrays[3], arrays[4], capacity, is_shared)
