"""Lengths of time, and the step of a series: fixed, in months, in weekdays or a plain count."""

import math
import re
from calendar import monthrange
from collections import Counter
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, NamedTuple

from streamuq.errors import InputError

HOUR, DAY, WEEK = 3600, 86_400, 604_800
_MEAN_MONTH = 2_629_746
# The first Monday of 1970.
MONDAY = 4 * DAY
_UNITS = {
    "s|secs?|seconds?": (1, "second"),
    "m|mins?|minutes?": (60, "second"),
    "h|hrs?|hours?": (HOUR, "second"),
    "d|days?": (DAY, "second"),
    "w|wks?|weeks?": (WEEK, "second"),
    "mo|months?": (1, "month"),
    "q|quarters?": (3, "month"),
    "y|yrs?|years?": (12, "month"),
}
_NAMED = (("week", WEEK), ("day", DAY), ("hour", HOUR), ("minute", 60), ("second", 1))
_CLOCK = re.compile(r"(?:(-?\d+) days?,? \+?)?(\d+):(\d\d)(?::(\d\d))?").fullmatch
_LABEL = re.compile(
    r"([a-z]*)[ _+]*((?<![a-z])-)?-?(\d{1,15}(?:\.\d+)?)[ _]*([a-z]*)(?:[ _]ahead)?"
)
_MOST_GAPS = 200


class Span(NamedTuple):
    """The unit is `second`, `month`, `weekday`, or `step`: that of the series, or a plain count."""

    size: float
    unit: str = "step"

    def __str__(self) -> str:
        size, unit = self
        if unit == "second":
            unit, length = next((named for named in _NAMED if size % named[1] == 0), _NAMED[-1])
            size /= length
        return f"{size:,.10g} {unit}{'' if size == 1 else 's'}"

    @property
    def about(self) -> float:
        """In seconds, or in plain steps."""
        return self.size * {"month": _MEAN_MONTH, "weekday": DAY}.get(self.unit, 1)

    def negated(self) -> "Span":
        return Span(-self.size, self.unit)


def _unit(word: str) -> Span | None:
    return next((Span(*unit) for words, unit in _UNITS.items() if re.fullmatch(words, word)), None)


def unit_in(name: str) -> Span | None:
    """The unit that a column's name gives its numbers, as `lead_hours` does."""
    found = re.search(r"(minute|hour|day|week|month)s?|(?<=[ _(\[])(h)\b", name.lower())
    return _unit(found[1] or found[2]) if found else None


@lru_cache(maxsize=4096)
def span(text: str, unit: Span | None = None) -> Span | None:
    """Read 3, 24h, 1mo, day2, D+1, t+3 or 6:00:00. A bare number counts in `unit`, or in steps."""
    # As in pandas and in finance, 3M is months.
    text = re.sub(r"^(\d+) ?M$", r"\1mo", text.strip()).lower()
    if clock := _CLOCK(text):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        return Span(days * DAY + hours * HOUR + minutes * 60 + seconds, "second")
    if not (found := _LABEL.fullmatch(text)):
        return None
    before, sign, digits, after = found.groups("")
    if after and not re.fullmatch("steps?", after):
        unit = _unit("mo" if (before, after) == ("p", "m") else after)
        if unit is None:
            return None
    # In h3 or f3 the letter stands for "horizon" or "forecast".
    elif len(before) > 2 or before == "d":
        unit = _unit(before) or unit
    unit = unit or Span(1)
    return Span(float(sign + digits) * unit.size, unit.unit)


def delay_of(text: str) -> Span:
    text = text.strip()
    delay = span(text) if text[:1].isdecimal() else None
    if delay and delay.unit != "step" and delay.about < 1e11:
        return delay
    if delay and text.isdecimal() and delay.size <= 1e6:
        return delay
    raise InputError(
        f"the delay must be up to 1,000,000 steps, or a duration like 90m, 12h or 7d; got {text!r}"
    )


def _date(time: float) -> datetime:
    try:
        return datetime.fromtimestamp(time, UTC)
    except (ValueError, OverflowError, OSError):
        raise InputError("a horizon or a delay reaches beyond the calendar") from None


def month_of(time: float) -> int:
    """Months since the year 0."""
    date = _date(time)
    return 12 * date.year + date.month - 1


def month_start(month: int) -> float:
    if not 1 <= month // 12 <= 9999:
        raise InputError("a horizon or a delay reaches beyond the calendar")
    return datetime(month // 12, month % 12 + 1, 1, tzinfo=UTC).timestamp()


def _weekdays(time: float) -> int:
    """Since the first Monday of 1970. A weekend counts as its Friday."""
    weeks, day = divmod(int((time - MONDAY) // DAY), 7)
    return 5 * weeks + min(day, 4)


@lru_cache(maxsize=4096)
def later(time: float, by: Span, offset: float = 0) -> float:
    """`offset` is that of the local clock. The end of a month leads to the end of a month."""
    if by.unit in ("second", "step") or not by.size:
        return time + by.size
    wall, count = time + offset, math.ceil(by.size) if by.size > 0 else math.floor(by.size)
    if by.unit == "weekday":
        weeks, day = divmod(_weekdays(wall) + count, 5)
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

    def between(self, issued: float, time: float, offset: float = 0) -> int:
        """How many steps ahead a time is. A part of a step counts as one."""
        size, unit = self.length
        if unit == "month":
            # Late enough for a month's first midnight anywhere, and early enough for its last.
            distance: float = month_of(time + 14 * HOUR) - month_of(issued + 14 * HOUR)
        elif unit == "weekday":
            distance = _weekdays(time + offset + self.slack) - _weekdays(
                issued + offset + self.slack
            )
        else:
            distance = time - issued - self.slack
        return math.ceil(distance / size - 1e-6)


class Gaps:
    """The distances between neighbouring times, from which a step follows."""

    def __init__(self) -> None:
        self.counts: Counter[float] = Counter()
        self.weekend = False
        self._last: float | None = None

    def see(self, time: float, offset: float = 0) -> None:
        """Times come in rising order, each once."""
        self.weekend = self.weekend or (time + offset + HOUR - MONDAY) // DAY % 7 >= 5
        if self._last is not None:
            self._count(round(time - self._last, 6), 1)
        self._last = time

    def merge(self, other: "Gaps") -> None:
        self.weekend |= other.weekend
        for gap, count in other.counts.items():
            self._count(gap, count)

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
        months = round(size / _MEAN_MONTH)
        in_weeks = all(gap % WEEK == 0 for gap in counts) and counts.total() > 2
        if months and abs(size - months * _MEAN_MONTH) < 4 * DAY and not in_weeks:
            fixed = counts.total() > 3 and months < 12 and all(gap % size == 0 for gap in counts)
            if not fixed:
                return Step(Span(months, "month"), slack)
        if size == DAY and not self.weekend and counts[3 * DAY] >= 2:
            return Step(Span(1, "weekday"), slack)
        return Step(Span(size, "second"), slack)

    def _count(self, gap: float, count: int) -> None:
        if gap > 0 and (gap in self.counts or len(self.counts) < _MOST_GAPS):
            self.counts[gap] += count
