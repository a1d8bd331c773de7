"""The calendar, and the step of a series: fixed, in months, in weekdays or a plain count."""

import math
from calendar import monthrange
from collections import Counter
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, NamedTuple

from streamuq._durations import DAY, HOUR, MEAN_MONTH, WEEK, Span
from streamuq.errors import InputError

# The first Monday of 1970.
MONDAY = 4 * DAY
_MOST_GAPS = 200


def _date(time: float) -> datetime:
    try:
        return datetime.fromtimestamp(time, UTC)
    except (ValueError, OverflowError, OSError):
        raise InputError("a horizon or a delay reaches beyond the calendar") from None


def month_of(time: float) -> int:
    """The number of a time's month, counted from the year 0."""
    date = _date(time)
    return 12 * date.year + date.month - 1


def month_start(month: int) -> float:
    if not 1 <= month // 12 <= 9999:
        raise InputError("a horizon or a delay reaches beyond the calendar")
    return datetime(month // 12, month % 12 + 1, 1, tzinfo=UTC).timestamp()


def is_weekend(wall: Any) -> Any:
    """Whether a time on its own clock, or each of an array of them, falls on a weekend."""
    return (wall + HOUR - MONDAY) // DAY % 7 >= 5


def weekdays(time: float) -> int:
    """The number of weekdays since the first Monday of 1970. A weekend counts as its Friday."""
    weeks, day = divmod(int((time - MONDAY) // DAY), 7)
    return 5 * weeks + min(day, 4)


@lru_cache(maxsize=4096)
def later(time: float, by: Span, offset: float = 0) -> float:
    """The time a span later.

    `offset` is that of the local clock. The end of a month leads to the end of a month.
    """
    if by.unit in ("second", "step") or not by.size:
        return time + by.size
    wall, count = time + offset, math.ceil(by.size) if by.size > 0 else math.floor(by.size)
    if by.unit == "weekday":
        weeks, day = divmod(weekdays(wall) + count, 5)
        return MONDAY + (7 * weeks + day) * DAY + wall % DAY - offset
    date, month = _date(wall), month_of(wall) + count
    start, last = month_start(month), monthrange(month // 12, month % 12 + 1)[1]
    day = last if date.day == monthrange(date.year, date.month)[1] else min(date.day, last)
    return start + (day - 1) * DAY + wall % DAY - offset


class Step(NamedTuple):
    """The distance between a series' times. `slack` is the hour that a change of clocks moves."""

    length: Span
    slack: float = 0

    def of(self, given: Span) -> Span:
        return (
            Span(given.size * self.length.size, self.length.unit) if given[1] == "step" else given
        )


class Gaps:
    """The distances between neighbouring times, from which a step follows."""

    def __init__(self) -> None:
        self.counts: Counter[float] = Counter()
        self.weekend = False
        self._last: float | None = None

    def see(self, time: float, offset: float = 0) -> None:
        """Count the gap since the last time. Times come in rising order, each once."""
        self.weekend = self.weekend or is_weekend(time + offset)
        if self._last is not None:
            self.count(round(time - self._last, 6), 1)
        self._last = time

    def merge(self, other: "Gaps") -> None:
        self.weekend |= other.weekend
        for gap, count in other.counts.items():
            self.count(gap, count)

    def state(self) -> list[Any]:
        return [self.weekend, list(self.counts.items())]

    def restore(self, state: list[Any] | None) -> None:
        if state:
            self.weekend, self.counts = state[0], Counter(dict(state[1]))

    def step(self, dated: bool, zoned: bool, default: float) -> Step:
        """The shortest gap that is not rare, since a stray time must not become the step."""
        counts: Counter[float] = Counter()
        for gap, count in (self.counts or {default: 1}).items():
            shifted = dated and gap >= DAY - HOUR and gap % DAY in (HOUR, DAY - HOUR)
            counts[round(gap / DAY) * DAY if shifted else gap] += count
        common = [gap for gap, count in counts.items() if 20 * count >= counts.total()]
        size = min(common) if common else sorted(counts.elements())[counts.total() // 2]
        if not dated:
            return Step(Span(size))
        changes_clock = zoned or any(gap not in counts for gap in self.counts)
        slack = HOUR * (changes_clock and size >= DAY)
        months = round(size / MEAN_MONTH)
        in_weeks = all(gap % WEEK == 0 for gap in counts) and counts.total() > 2
        if months and abs(size - months * MEAN_MONTH) < 4 * DAY and not in_weeks:
            fixed = counts.total() > 3 and months < 12 and all(gap % size == 0 for gap in counts)
            if not fixed:
                return Step(Span(months, "month"), slack)
        if size == DAY and not self.weekend and counts[3 * DAY] >= 2:
            return Step(Span(1, "weekday"), slack)
        return Step(Span(size, "second"), slack)

    def count(self, gap: float, count: int) -> None:
        if gap > 0 and (gap in self.counts or len(self.counts) < _MOST_GAPS):
            self.counts[gap] += count
