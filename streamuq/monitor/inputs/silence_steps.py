"""The compiled steps of the watch for silence, and the layout of its numbers."""

import math

from streamuq._checks import Floats
from streamuq._jit import kernel, step, subroutine
from streamuq.archive.pointers import at
from streamuq.monitor.inputs.rhythm import (
    ARRIVALS,
    DAY,
    FIELDS,
    FIRST,
    LAST,
    LONGEST,
    MOST_RESTS,
    PATIENCE,
    SECOND,
    SETTLED,
    STEP,
    TURN_START,
    TURNS,
    arrive,
    patience,
    settled_patience,
    usual_gap,
)
from streamuq.monitor.signals import RESTED, RESUMED, UNANSWERED

_LEAST_SECONDS = 60.0
_LEAST_FORECASTS = 200
# Times beyond these are on another clock than the arrivals, or in another unit.
_LONGEST_LEAD, _LATEST_TIME = 60 * DAY, 1e11

# A side is the rhythm of its arrivals, that of its events' own times, and the moment before which
# nothing could be expected.
TIMES, EXCUSED, _SIDE = FIELDS, 2 * FIELDS, 2 * FIELDS + 1
FORECASTS, OUTCOMES = 0, _SIDE
# The outcomes again, on a clock that counts runs of forecasts. It works without any time.
BY_RUNS = 2 * _SIDE
# LEADING is the most forecasts that any horizon has had. While IS_SETTLED, no forecast waits, so
# no outcome can be missed. MISSING is the side of the open finding, or NaN. LIMIT is the user's
# longest gap, or 0.
RUNS, LEADING, FORECASTS_SINCE, IS_SETTLED, MISSING, LIMIT, SIZE = range(
    BY_RUNS + FIELDS, BY_RUNS + FIELDS + 7
)
# The room for one rhythm's rests. They lie in the order of the rhythms.
RESTS = 1 + 2 * MOST_RESTS


@step
def rests_at(rhythm: int) -> int:
    """Where the rests begin of the rhythm that begins here."""
    return rhythm // FIELDS * RESTS


@subroutine
def _deadline(numbers: Floats, rests: Floats, side: int, now: float) -> float:
    """A moment until which, from `now` on, the side is not overdue."""
    arrivals, times = at(numbers, side), at(numbers, side + TIMES)
    since, span = max(arrivals[LAST], arrivals[EXCUSED]), arrivals[LAST] - arrivals[FIRST]
    if numbers[LIMIT]:
        return float(since + numbers[LIMIT]) if arrivals[ARRIVALS] else math.inf
    longest = max(arrivals[SECOND], patience(arrivals, at(rests, rests_at(side))))
    deadline = since + max(_LEAST_SECONDS, longest)
    if (times[ARRIVALS] == 0) | (deadline == math.inf):
        return float(deadline)
    # Once events have kept pace with their times, holes in the history no longer count.
    is_live = (arrivals[TURNS] >= SETTLED) & (0 < SETTLED * times[STEP] <= span)
    usual = max(times[STEP], min(usual_gap(times), usual_gap(arrivals)))
    longest = settled_patience(times, at(rests, rests_at(side + TIMES)), usual * is_live)
    # One burst of forecasts for the future may be a whole run, and none is due before its end.
    if (span < longest) & (times[LAST] < now + _LONGEST_LEAD):
        since = max(since, times[LAST])
    return float(max(deadline, since + longest))


@subroutine
def _is_overdue(numbers: Floats, rests: Floats, side: int, now: float) -> bool:
    if (numbers[LIMIT] == 0) & (now - numbers[side + LAST] <= _LEAST_SECONDS):
        return False
    return now > _deadline(numbers, rests, side, now)


@step
def note_time(numbers: Floats, side: int, time: float) -> int:
    """Add an event's own time, unless it is NaN."""
    times = at(numbers, side + TIMES)
    # One that was overtaken would make the next gap seem longer than it is.
    is_overtaken = (times[ARRIVALS] > 0) & (times[LAST] - DAY < time < times[LAST])
    if abs(time) < _LATEST_TIME and not is_overtaken:
        return RESTED * arrive(times, time, True, True)
    return 0


@step
def _is_unanswered(numbers: Floats, rests: Floats, now: float) -> bool:
    clock = at(numbers, BY_RUNS)
    if (numbers[FORECASTS_SINCE] <= _LEAST_FORECASTS) | (clock[ARRIVALS] < SETTLED):
        return False
    usual = usual_gap(clock) if clock[TURNS] >= SETTLED else clock[LONGEST]
    if (clock[TURNS] < 5) | (numbers[RUNS] - clock[LAST] <= PATIENCE * max(usual, 1.0)):
        return False
    return bool(now == numbers[FORECASTS + FIRST]) or _is_overdue(numbers, rests, OUTCOMES, now)


@step
def forecast_arrived(
    numbers: Floats, rests: Floats, now: float, time: float, number: float, is_alone: bool
) -> int:
    """Note a forecast, and return signals. It `is_alone` if no other id waits.

    `number` counts the forecasts of its horizon. Those of one run have the same.
    """
    arrivals, signals, leads = at(numbers, FORECASTS), 0, number > numbers[LEADING]
    is_free = numbers[LIMIT] == 0
    if now - arrivals[LAST] > _LEAST_SECONDS:
        is_late = _is_overdue(numbers, rests, FORECASTS, now)
        if (numbers[IS_SETTLED] != 0) & is_free & (not is_late):
            is_late = _is_overdue(numbers, rests, OUTCOMES, now)
        if is_late:
            numbers[OUTCOMES + EXCUSED] = max(now, numbers[OUTCOMES + EXCUSED])
    if leads:
        numbers[LEADING], numbers[RUNS] = number, numbers[RUNS] + 1
        signals = note_time(numbers, FORECASTS, time)
    is_apart = (numbers[FORECASTS_SINCE] == 0) | (now - arrivals[TURN_START] >= 1)
    signals |= RESTED * arrive(arrivals, now, leads & is_apart, True)
    numbers[IS_SETTLED], numbers[FORECASTS_SINCE] = 0.0, numbers[FORECASTS_SINCE] + 1
    if math.isnan(numbers[MISSING]):
        signals |= UNANSWERED * _is_unanswered(numbers, rests, now)
    # No outcome is due before the time of the only forecast that waits.
    if is_alone & is_free & (now < time < now + _LONGEST_LEAD):
        numbers[OUTCOMES + EXCUSED] = time
    return int(signals | RESUMED * (numbers[MISSING] == FORECASTS))


@step
def outcome_arrived(numbers: Floats, now: float, time: float, is_last: bool) -> int:
    """Note an outcome, and return signals. It `is_last` if no forecast will wait after it."""
    arrivals, answers = at(numbers, OUTCOMES), numbers[FORECASTS_SINCE] > 0
    is_turn = answers | (now - arrivals[TURN_START] >= _LEAST_SECONDS)
    signals = RESTED * arrive(arrivals, now, is_turn, True) | note_time(numbers, OUTCOMES, time)
    arrive(at(numbers, BY_RUNS), numbers[RUNS], answers, False)
    numbers[FORECASTS_SINCE], numbers[IS_SETTLED] = 0.0, is_last
    arrivals[EXCUSED] = min(arrivals[EXCUSED], now)
    return int(signals | RESUMED * (numbers[MISSING] == OUTCOMES))


@kernel
def backfilled(numbers: Floats, time: float) -> int:
    """Note a past pair's time on both sides, and return signals."""
    signals = 0
    for side in range(FORECASTS, BY_RUNS, _SIDE):
        signals |= note_time(numbers, side, time)
    return signals


@kernel
def outlook(numbers: Floats, rests: Floats, now: float) -> tuple[int, float]:
    """The first side that is overdue, or -1; and a moment until which none will be."""
    overdue, deadline = -1, math.inf
    for side in range(FORECASTS, BY_RUNS, _SIDE):
        if (side == FORECASTS) | (numbers[LIMIT] != 0) | (numbers[IS_SETTLED] == 0):
            deadline = min(deadline, _deadline(numbers, rests, side, now))
            if overdue < 0 and _is_overdue(numbers, rests, side, now):
                overdue = side
    return overdue, deadline
