"""The compiled steps that take a pool's pairs to its members and its periods."""

import math

from streamuq._checks import Floats
from streamuq._jit import kernel, step
from streamuq.calibration.pool.drift import layout as at
from streamuq.calibration.pool.drift import scores
from streamuq.calibration.pool.drift.review import review

# A period is reviewed once it has this share of the streams of the one before, and after each
# such growth, which a backfill brings.
_COMPLETE, _GROWTH = 0.9, 1.25
# In steps: a member that is so far behind has left, and one that goes so far back had a wrong date.
_ABSENCE, _FAR_BACK = 12, 100
_STEP_CHANGE = 1.1


@step
def _first_from(rows: Floats, size: int, column: int, value: float) -> int:
    """The first of `size` sorted rows whose `column` is at least the value, or else `size`."""
    low, high = 0, size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rows[middle, column] < value else (low, middle)
    return low


@step
def _member_of(members: Floats, code: float) -> int:
    """The row of the member with this code, or -1."""
    place = _first_from(members, len(members), at.CODE, code)
    return place if place < len(members) and members[place, at.CODE] == code else -1


@step
def _step_of(numbers: Floats) -> float:
    """The streams' usual gap, or 1 where pairs are only numbered."""
    return float(numbers[at.STEP] or 1.0)


@step
def episode_start(numbers: Floats) -> float:
    """The earliest time that belongs to the first period of the latest episode."""
    return float(numbers[at.ONSET] - numbers[at.STEP] / 2)


@step
def left_before(numbers: Floats, when: float) -> float:
    """The time since which a member must have had a pair, as seen from a pair's time or NaN."""
    present = numbers[at.PRESENT] if math.isnan(when) else when
    return float(present - _ABSENCE * _step_of(numbers))


@step
def _may_join(members: Floats, numbers: Floats, pair: Floats) -> bool:
    """Whether a pair's stream gets a place among the members.

    A full pool keeps the lowest codes, which are a fair sample, of the streams that go on.
    """
    if len(members) < at.MOST_MEMBERS or pair[at.GIVER] < members[-1, at.CODE]:
        return True
    probed = members[int(numbers[at.TURNS]) % len(members)]
    return bool(probed[at.LAST] < left_before(numbers, pair[at.WHEN]))


@step
def _comes_alone(member: Floats, numbers: Floats) -> bool:
    """Whether other streams have had their turn since the member's last pair."""
    return bool(not member[at.TURN] or numbers[at.TURNS] - abs(member[at.TURN]) >= at.QUORUM - 1)


@step
def _time_of(member: Floats, numbers: Floats, when: float) -> float:
    """A pair's own time, or else its number in its stream.

    A stream whose pairs keep coming among the others' is live, and so catches up with the pool.
    """
    if not math.isnan(when):
        return when
    if not member[at.TURN]:
        return 0.0
    time = member[at.LAST] + _step_of(numbers)
    is_live = member[at.TURN] > 0 and _comes_alone(member, numbers)
    return float(max(time, numbers[at.PRESENT]) if is_live else time)


@step
def _period_of(periods: Floats, numbers: Floats, time: float) -> int:
    """The first period within half a step of a time, or -1."""
    size, reach = int(numbers[at.PERIODS]), numbers[at.STEP] / 2
    place = _first_from(periods, size, at.TIME, time - reach)
    return place if place < size and periods[place, at.TIME] <= time + reach else -1


@step
def _open_period(periods: Floats, numbers: Floats, time: float) -> int:
    """Insert a period, or return -1 if it would be the first to go."""
    size = int(numbers[at.PERIODS])
    place, free = _first_from(periods, size, at.TIME, time), size
    if size == at.MOST_PERIODS:
        # The oldest goes, but the odd times of a few streams must not push out the pool's past.
        thin, first_thin = 0, 0
        for index in range(size - 1, -1, -1):
            if periods[index, at.SEEN] < at.QUORUM:
                thin, first_thin = thin + 1, index
        if place == 0 and thin <= size // 4:
            return -1
        free = first_thin if thin > size // 4 else 0
        numbers[at.DROPPED] += periods[free, at.SEEN] >= at.QUORUM
        place -= free < place
    else:
        numbers[at.PERIODS] += 1
    way = 1 if free < place else -1
    for index in range(free, place, way):
        for column in range(at.PERIOD_COLUMNS):
            periods[index, column] = periods[index + way, column]
    for column in range(at.PERIOD_COLUMNS):
        periods[place, column] = 0.0
    periods[place, at.TIME] = time
    return place


@step
def _follow_horizon(member: Floats, numbers: Floats, horizon: float, time: float) -> bool:
    """Keep a member at its shortest horizon, and return whether this pair is to be scored.

    Its errors start anew with another horizon, or after a date that was far too late.
    """
    if not member[at.TURN]:
        member[at.HORIZON] = member[at.OTHER] = horizon
        return True
    is_later, is_repeated = time > member[at.LAST], horizon == member[at.OTHER]
    is_far_back = member[at.LAST] - time > _FAR_BACK * numbers[at.STEP] > 0
    member[at.OTHER] = horizon
    if horizon == member[at.HORIZON]:
        if is_far_back:
            scores.start_anew(member)
        return bool(is_later or is_far_back)
    # A longer horizon that comes twice running has become the shortest.
    if horizon < member[at.HORIZON] or (is_repeated and is_later):
        member[at.HORIZON] = horizon
        scores.start_anew(member)
        return bool(is_later)
    return False


@step
def _note_gap(numbers: Floats, gap: float) -> None:
    """Move the step towards the median of the gaps."""
    usual = numbers[at.STEP] or gap
    numbers[at.STEP] = min(max(gap, usual / _STEP_CHANGE), usual * _STEP_CHANGE)


@step
def _add_score(period: Floats, score: float, earlier: float) -> None:
    """Add to a period's sums the score of a stream that had so many `earlier` errors."""
    period[at.SCORED] += 1
    period[at.SUM] += score
    period[at.SQUARES] += score * score
    period[at.CAPPED_SUM] += min(max(score, -1.0), 1.0)
    period[at.CAPPED_SQUARES] += min(score * score, 2.0)
    period[at.DRAG] += score / min(earlier, scores.MEMORY - 1.0)


@step
def _is_due(periods: Floats, place: int, numbers: Floats) -> bool:
    """Whether a period is nearly complete, has grown since its review, and is not old news."""
    period, before = periods[place], place - 1
    if period[at.SEEN] < max(at.QUORUM, _GROWTH * period[at.SEEN_AT_REVIEW]):
        return False
    while before >= 0 and periods[before, at.SEEN] < at.QUORUM:
        before -= 1
    is_complete = before >= 0 and period[at.SEEN] >= _COMPLETE * periods[before, at.SEEN]
    return bool(is_complete and period[at.TIME] > numbers[at.CHANGED])


@step
def _take(pair: Floats, member: Floats, periods: Floats, numbers: Floats) -> int:
    """Score and learn a member's pair. Returns its period if that is due for a review, or -1."""
    time, is_dated = _time_of(member, numbers, pair[at.WHEN]), not math.isnan(pair[at.WHEN])
    if not _follow_horizon(member, numbers, pair[at.AHEAD], time):
        return -1
    place, is_known = _period_of(periods, numbers, time), member[at.TURN] != 0
    is_repeat = place >= 0 and is_known and place == _period_of(periods, numbers, member[at.LAST])
    if is_dated and is_known and time > member[at.LAST]:
        _note_gap(numbers, time - member[at.LAST])
    if is_repeat:
        member[at.LAST] = time
        return -1
    if place < 0:
        place = _open_period(periods, numbers, time)
    sign = 1.0 if _comes_alone(member, numbers) else -1.0
    numbers[at.TURNS] += 1
    member[at.LAST], member[at.TURN] = time, sign * numbers[at.TURNS]

    # During an episode nothing is learned, so that errors are held against those before it.
    is_frozen = numbers[at.DRIFT] and time >= episode_start(numbers)
    moments = scores.settled_moments(member) if is_frozen else scores.all_moments(member)
    error = scores.capped(moments, pair[at.ERROR])
    score = scores.score_of(moments, error)
    if not is_frozen:
        scores.learn(member, error)
    if place < 0:
        return -1
    period = periods[place]
    period[at.SEEN] += 1
    period[at.IS_DATED] = max(period[at.IS_DATED], 1.0 if is_dated else 0.0)
    if period[at.SEEN] == at.QUORUM:
        numbers[at.PRESENT] = max(numbers[at.PRESENT], period[at.TIME])
    if period[at.EXCUSED]:
        scores.start_anew(member)
    elif not math.isnan(score):
        earlier, _, _ = moments
        _add_score(period, score, earlier)
    return place if _is_due(periods, place, numbers) else -1


@kernel
def rows_changed_by(
    pair: Floats, members: Floats, periods: Floats, numbers: Floats
) -> tuple[int, int]:
    """The member and the period of a pair, or -1 for one that does not exist yet."""
    place = _member_of(members, pair[at.GIVER])
    if place < 0:
        return -1, -1
    return place, _period_of(periods, numbers, _time_of(members[place], numbers, pair[at.WHEN]))


@kernel
def take_pairs(
    pairs: Floats, start: int, members: Floats, periods: Floats, numbers: Floats
) -> tuple[int, int]:
    """Take pairs from `start` on, up to the first signal. Returns that pair's place and it."""
    for index in range(start, len(pairs)):
        pair = pairs[index]
        if numbers[at.PERIODS] == len(periods) < at.MOST_PERIODS:
            return index, at.NEEDS_ROOM
        place = _member_of(members, pair[at.GIVER])
        if place < 0:
            if _may_join(members, numbers, pair):
                return index, at.NEWCOMER
            numbers[at.TURNS] += 1
            continue
        due = _take(pair, members[place], periods, numbers)
        if due >= 0:
            periods[due, at.SEEN_AT_REVIEW], numbers[at.REVIEWED] = periods[due, at.SEEN], due
            signal = review(periods, due, numbers, pair)
            if signal:
                return index, signal
    return len(pairs), at.QUIET
