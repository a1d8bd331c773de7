"""The values in people's messages, in the forms that the protocol wants."""

import contextlib
import re
from datetime import UTC, datetime
from typing import Any

from streamuq._checks import seconds, shown
from streamuq.errors import InputError

# As JSON writes them, so that a code such as "007" stays text.
_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_BASIC_DATE = re.compile(r"[0-9]{8}")
# Seconds since 1970 reach this in the year 5138; milliseconds passed it in 1973.
_LATEST_SECONDS = 1e11


def number(value: Any) -> Any:
    """Text that reads as a number, as that. Anything else is left for the service to judge."""
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            return float(value)
    return value


def number_or_text(value: Any) -> Any:
    return float(value) if isinstance(value, str) and _NUMBER.fullmatch(value) else value


def name(value: Any) -> Any:
    return str(value) if type(value) is int else value


def identifier(value: Any) -> Any:
    """An id, as an int if it is a whole float."""
    is_whole = type(value) is float and value.is_integer() and abs(value) < 2**53
    return int(value) if is_whole else value


def moment(value: Any) -> float:
    """Seconds since 1970, from ISO 8601 or from a count of seconds down to nanoseconds."""
    is_date = isinstance(value, str) and _BASIC_DATE.fullmatch(value)
    count = seconds("time", value if is_date else number(value))
    for per_second in (1, 1e3, 1e6, 1e9):
        if abs(count) / per_second < _LATEST_SECONDS:
            return count / per_second
    raise InputError(f"time is too large even for nanoseconds since 1970, got {shown(value)}")


def id_at(time: float) -> str:
    """One id for a moment, however a message spelt it."""
    try:
        return datetime.fromtimestamp(time, UTC).isoformat().replace("+00:00", "Z")
    except (ValueError, OverflowError, OSError):
        raise InputError(f"time is out of range, got {time:g}") from None
