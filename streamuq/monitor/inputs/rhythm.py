"""How long the next gap in a series of moments may be, with its nights and weekends.

A rhythm is an array of the fields below. Its rests are the recent gaps that stood out and may
recur, as a night does: an array of their number, and then of each one's start and length.
"""

import math

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq._text import EARLIEST_DATE, LATEST_DATE, NEAREST_DATE

HOUR, DAY, WEEK = 3600.0, 86_400.0, 604_800.0
PATIENCE = 5
# So many turns show a rhythm. Fewer show only roughly whether it has stopped.
SETTLED, _LEAST_TURNS = 20, 5
_EPOCH = 2000
_SHORTEST_REST, MOST_RESTS = 3 * HOUR, 16
# 1970 began on a Thursday. In Europe and the Americas the weekend begins within these hours, UTC.
_FRIDAY_EVENING, _SATURDAY_MORNING = DAY + 20 * HOUR, 2 * DAY + 6 * HOUR

# Arrivals that come together, as those of one run do, are one turn.
FIRST, LAST, ARRIVALS, TURNS, TURN_START = range(5)
# The two longest gaps that were no rests, in this epoch and the one before.
EPOCH_START, SECOND, LONGEST, EARLIER_SECOND, EARLIER_LONGEST = range(5, 10)
# The length and the end of the latest gap of some hours, a rest or not; the latest gap that was
# one; and the start of a rest that is not among the rests yet, or NaN.
PAUSE, RESUMED, STEP, NEW_REST, FIELDS = range(10, 15)


@step
def _apart(first: float, second: float, period: float) -> float:
    """How far two moments are from each other within a day or a week."""
    return abs((first - second + period / 2) % period - period / 2)


@step
def usual_gap(rhythm: Floats) -> float:
    """The second longest gap, so that one outage does not become the rhythm."""
    own, earlier = rhythm[LONGEST], rhythm[EARLIER_LONGEST]
    # Unless the longest is most of what was seen, as after a burst of history.
    if max(own, earlier) > 0.9 * (rhythm[LAST] - rhythm[FIRST]):
        return float(max(own, earlier))
    return float(max(min(own, earlier), max(rhythm[SECOND], rhythm[EARLIER_SECOND])))


@step
def _is_rest(rhythm: Floats, gap: float) -> bool:
    """Whether a gap is a rest, which follows hours of activity.

    The gaps between daily runs are the rhythm itself.
    """
    start = rhythm[RESUMED] if rhythm[PAUSE] > gap / 2 else rhythm[FIRST]
    return bool((rhythm[LAST] - start >= _SHORTEST_REST) & (gap > 2 * usual_gap(rhythm)))


@step
def arrive(rhythm: Floats, now: float, is_turn: bool, may_rest: bool) -> bool:
    """Add a moment. Returns whether a rest came before it."""
    gap, has_rested = now - rhythm[LAST], False
    if rhythm[ARRIVALS]:
        has_rested = may_rest & (gap >= _SHORTEST_REST) & _is_rest(rhythm, gap)
        if has_rested:
            rhythm[NEW_REST] = rhythm[LAST]
        elif gap > rhythm[SECOND]:
            rhythm[SECOND], rhythm[LONGEST] = min(gap, rhythm[LONGEST]), max(gap, rhythm[LONGEST])
        if gap >= _SHORTEST_REST:
            rhythm[PAUSE], rhythm[RESUMED] = gap, now
        if gap > 0:
            rhythm[STEP] = gap
    else:
        rhythm[FIRST] = rhythm[EPOCH_START] = now
    if is_turn:
        rhythm[TURNS], rhythm[TURN_START] = rhythm[TURNS] + 1, now
    rhythm[LAST], rhythm[ARRIVALS] = now, rhythm[ARRIVALS] + 1
    if int(rhythm[ARRIVALS]) % _EPOCH == 0 and now - rhythm[EPOCH_START] > 20 * usual_gap(rhythm):
        rhythm[EARLIER_SECOND], rhythm[EARLIER_LONGEST] = rhythm[SECOND], rhythm[LONGEST]
        rhythm[SECOND], rhythm[LONGEST], rhythm[EPOCH_START] = 0.0, 0.0, now
    return bool(has_rested)


@step
def _known_rest(last: float, rests: Floats, slack: float) -> float:
    """The longest rest that began at this time of the week, or a night at this time of day."""
    longest = 0.0
    for place in range(1, 2 * int(rests[0]), 2):
        start, length = rests[place], rests[place + 1]
        if (last - start < 5 * WEEK + slack) & (_apart(start, last, WEEK) <= slack):
            longest = max(longest, length)
        elif (last - start < WEEK) & (_apart(start, last, DAY) <= slack):
            longest = max(longest, length % DAY * (length % DAY >= _SHORTEST_REST))
    return longest


@step
def _unscheduled_rest(last: float, rests: Floats, slack: float) -> float:
    """The second longest of the recent rests that had hours of their own."""
    second = longest = 0.0
    for place in range(1, 2 * int(rests[0]), 2):
        start, end, alike = rests[place], rests[place] + rests[place + 1], 0
        for other in range(1, 2 * int(rests[0]), 2):
            if _apart(start, rests[other], DAY) <= slack:
                alike += _apart(end, rests[other] + rests[other + 1], DAY) <= slack
        if (last - start < 40 * (end - start)) & (alike == 1):
            second, longest = max(second, min(end - start, longest)), max(end - start, longest)
    return second


@step
def settled_patience(rhythm: Floats, rests: Floats, given: float) -> float:
    """How long the gap after the last arrival may be, if the rhythm is known.

    A `given` usual gap other than 0 takes the place of its own, and of rests at no fixed time.
    """
    usual = given if given else usual_gap(rhythm)
    slack, last, age = max(2 * HOUR, usual), rhythm[LAST], rhythm[LAST] - rhythm[FIRST]
    rest = _known_rest(last, rests, slack)
    if (age >= 6 * HOUR) & (EARLIEST_DATE < last < LATEST_DATE) & (abs(last) > NEAREST_DATE):
        # A stream that began this morning, and stops in the evening, may keep office hours.
        if (age <= 16 * HOUR) & (4 * HOUR <= rhythm[FIRST] % DAY <= 11 * HOUR):
            rest = max(rest, DAY - age)
        # And one that has not met a weekend yet may rest then.
        is_due = last % WEEK + (rest + usual) >= _FRIDAY_EVENING
        rest += 2 * DAY * ((age < 5.5 * DAY) & (last % WEEK <= _SATURDAY_MORNING) & is_due)
    longest = given if given else max(usual, _unscheduled_rest(last, rests, slack))
    return float(PATIENCE * longest + rest + slack * (rest != 0))


@step
def patience(rhythm: Floats, rests: Floats) -> float:
    """How long the gap after the last arrival may be."""
    if rhythm[TURNS] < _LEAST_TURNS:
        return math.inf
    if rhythm[TURNS] >= SETTLED:
        return settled_patience(rhythm, rests, 0.0)
    gap, rest = rhythm[LONGEST] if rhythm[TURNS] < SETTLED / 2 else usual_gap(rhythm), 0.0
    for place in range(1, 2 * int(rests[0]), 2):
        rest = max(rest, rests[place + 1])
    return float(max(PATIENCE * gap, 4 * DAY) + rest)
