"""A stream's error in units of its own errors."""

import math

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.calibration.pool.drift.layout import DEVIATION, LEARNED, MEAN, NEWER, OLDER

# Beyond so many errors, the older ones fade.
MEMORY = 36
_FEWEST, _FEWEST_FOR_A_CAP, _REACH = 2, 5, 10.0
# How many errors there are, their mean and their standard deviation.
Moments = tuple[float, float, float]


@step
def with_error(moments: Moments, error: float) -> Moments:
    """The moments with one more error."""
    count, mean, deviation = moments
    count = min(count + 1.0, float(MEMORY))
    deviation = math.sqrt(1 - 1 / count) * math.hypot(deviation, (error - mean) / math.sqrt(count))
    return count, mean + (error - mean) / count, deviation


@step
def settled_moments(member: Floats) -> Moments:
    """The moments of a member's errors without the newest two."""
    return max(member[LEARNED] - 2, 0.0), member[MEAN], member[DEVIATION]


@step
def all_moments(member: Floats) -> Moments:
    """The moments of a member's errors with the newest two."""
    moments = settled_moments(member)
    if member[LEARNED] >= 2:
        moments = with_error(moments, member[OLDER])
    if member[LEARNED] >= 1:
        moments = with_error(moments, member[NEWER])
    return moments


@step
def capped(moments: Moments, error: float) -> float:
    """The error, or a large one in place of an absurd one, which would dwarf all that follow."""
    count, mean, deviation = moments
    reach = _REACH * (deviation + abs(mean))
    if count < _FEWEST_FOR_A_CAP or reach == 0:
        return error
    return min(max(error, mean - reach), mean + reach)


@step
def score_of(moments: Moments, error: float) -> float:
    """An error standardised among the earlier ones and itself, or NaN if those say nothing.

    If the errors could have come in any order, its mean is 0 and its variance 1, however skewed
    they are. It cannot exceed the root of their number.
    """
    earlier, _, _ = moments
    _, mean, deviation = with_error(moments, error)
    return (error - mean) / deviation if earlier >= _FEWEST and deviation > 0 else math.nan


@step
def learn(member: Floats, error: float) -> None:
    """Keep an error as the newest, and let the one that is now third join the moments."""
    if member[LEARNED] >= 2:
        _, member[MEAN], member[DEVIATION] = with_error(settled_moments(member), member[OLDER])
    member[OLDER], member[NEWER] = member[NEWER], error
    member[LEARNED] = min(member[LEARNED] + 1, MEMORY + 2.0)


@step
def start_anew(member: Floats) -> None:
    """Forget a member's errors."""
    member[LEARNED] = member[MEAN] = member[DEVIATION] = member[OLDER] = member[NEWER] = 0.0
