"""Lengths of time: the one place that reads them, for settings, delays, horizons and periods."""

import numbers
import re
from datetime import timedelta
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import positive, shown
from streamuq.errors import InputError

HOUR, DAY, WEEK = 3600, 86_400, 604_800
MEAN_MONTH = 2_629_746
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
    r"([a-z]*)[ _+]*((?<![a-z])-)?-?(\d{1,15}(?:\.\d*)?)[ _]*([a-z]*)(?:[ _]ahead)?"
)


class Span(NamedTuple):
    """A length of time, as a size and a unit.

    The unit is `second`, `month`, `weekday`, or `step`: that of the series, or a plain count.
    """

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
        """The approximate length in seconds, or in plain steps."""
        return self.size * {"month": MEAN_MONTH, "weekday": DAY}.get(self.unit, 1)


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


def length_of(value: Any) -> Span | None:
    """Read a timedelta, a whole number of steps, or text that begins with a digit."""
    if isinstance(value, np.timedelta64):
        value = value.astype("timedelta64[us]").item()
    if isinstance(value, timedelta):
        return Span(value.total_seconds(), "second")
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return Span(int(value))
    return span(value) if isinstance(value, str) and value.strip()[:1].isdecimal() else None


def duration(name: str, value: Any) -> float:
    """A fixed length of time as seconds: a number of them, a timedelta, or text such as "90m"."""
    if isinstance(value, str | timedelta):
        length = length_of(value)
        if not length or length.unit == "month":
            raise InputError(
                f"{name} must be seconds or a duration like 90m, 12h or 7d, got {shown(value)}"
            )
        value = length.size
    return positive(name, value)


def text_of(name: str, value: Any) -> str:
    """A keyword that may be a length of time, as the flags write it."""
    if isinstance(value, str):
        return value
    if not (length := length_of(value)):
        raise InputError(f"{name} must be a number of steps or a duration, got {shown(value)}")
    return f"{length.size:.6f}s" if length.unit == "second" else str(value)


def delay_of(text: str) -> Span:
    """A table's delay."""
    delay, text = length_of(text), text.strip()
    if delay and (
        delay.about < 1e11 if delay.unit != "step" else text.isdecimal() and delay.size <= 1e6
    ):
        return delay
    raise InputError(
        f"the delay must be up to 1,000,000 steps, or a duration like 90m, 12h or 7d; got {text!r}"
    )
