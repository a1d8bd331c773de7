"""The compiled steps of the check for bad data, and the layout of its numbers.

A step that meets a rare case returns a signal, and `BadData` goes on from there with the next one.
"""

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.monitor.signals import IN_ORDER_AGAIN, MAYBE_STUCK, ODD, PAST_DUE, UNDER_FINDING

LEAST_PAST, REVIEW_EVERY = 40, 50
LEAST_STUCK, MOST_FLAGGED = 10, 1000

# The fields of `implausible.Usual` come first.
CENTRE, DISTANCE, SMALL, LARGE, LOWEST, HIGHEST, USUAL_END = range(7)
# HELD pairs are in the past. The last two say whether `BadData` has a finding, and odd pairs.
SEEN, HELD, HAS_FINDING, HAS_ODD = range(6, 10)
# The last RUN pairs share the outcome REPEATED. Of such runs that were in order: the repeats in
# all, and the longest away from the outcomes' limits and at them.
RUN, REPEATED, TIES, LONGEST_AWAY, LONGEST_AT_LIMIT, SIZE = range(10, 16)


@step
def is_limit(numbers: Floats, outcome: float) -> bool:
    """Whether an outcome is 0 or at an end of the usual range.

    Outcomes can rest there for long, as a solar plant's do at night or at full power.
    """
    return bool((outcome == 0) | (outcome <= numbers[LOWEST]) | (outcome >= numbers[HIGHEST]))


@step
def remember(numbers: Floats, past: Floats, forecast: float, outcome: float) -> int:
    """Add a pair that is in order to the past, which always has room for one."""
    held = int(numbers[HELD]) + 1
    past[held - 1, 0], past[held - 1, 1], numbers[HELD] = forecast, outcome, held
    return PAST_DUE * ((held == LEAST_PAST) | (held % REVIEW_EVERY == 0) | (held == len(past)))


@step
def compare(numbers: Floats, past: Floats, forecast: float, outcome: float) -> int:
    """Hold a pair against the usual ones."""
    is_sized = (numbers[SMALL] <= abs(outcome) <= numbers[LARGE]) | (outcome == 0)
    if not is_sized & (abs(outcome - forecast - numbers[CENTRE]) <= numbers[DISTANCE]):
        return ODD
    # Zero is the same in any unit.
    if (numbers[HAS_ODD] != 0) & (outcome != 0):
        return IN_ORDER_AGAIN
    return remember(numbers, past, forecast, outcome)


@step
def follow_repeats(numbers: Floats, past: Floats, forecast: float, outcome: float) -> int:
    """Count how long the outcome has been the same, and then `compare`."""
    run, at_limit = numbers[RUN], is_limit(numbers, numbers[REPEATED])
    longest = LONGEST_AWAY + at_limit
    if (run == 0) | (outcome != numbers[REPEATED]):
        if run > 1:
            numbers[TIES] += (run - 1) * (not at_limit)
            numbers[longest] = max(numbers[longest], run)
        numbers[RUN], numbers[REPEATED] = 1.0, outcome
    elif run < MOST_FLAGGED:
        numbers[RUN] = run = run + 1
        if (run >= max(LEAST_STUCK, 4 * numbers[longest])) & (numbers[SEEN] - run >= LEAST_PAST):
            return MAYBE_STUCK
    return compare(numbers, past, forecast, outcome)


@step
def check_pair(numbers: Floats, past: Floats, forecast: float, outcome: float) -> int:
    """The first step for a stream's next target."""
    numbers[SEEN] += 1
    if numbers[HAS_FINDING]:
        return UNDER_FINDING
    return follow_repeats(numbers, past, forecast, outcome)
