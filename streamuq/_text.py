"""Names and times, as they are shown to people."""

import re
from datetime import datetime, timedelta

_EPOCH = datetime(1970, 1, 1)
# In seconds since 1970. A time that is nearer to it is more likely a step number.
EARLIEST_DATE, NEAREST_DATE, LATEST_DATE = -1e10, 1e8, 1e11

_CONTROLS = re.compile(
    # Control characters, line breaks, changes of direction, and what UTF-8 or XML cannot hold.
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
    # A backslash that would pass for one of the escapes.
    r"|\\(?=x[0-9a-f]{2}|u[0-9a-f]{4}|U[0-9a-f]{8})"
)


def escape_controls(text: str) -> str:
    r"""Write control characters as their codes. Texts that differ still do afterwards.

    >>> print(escape_controls("a\x1b"), escape_controls(r"a\x1b"), escape_controls(r"a\north"))
    a\x1b a\x5cx1b a\north
    """
    return _CONTROLS.sub(lambda found: _escape(ord(found[0])), text)


def _escape(code: int) -> str:
    return f"\\x{code:02x}" if code < 256 else f"\\u{code:04x}"


def date_of(time: float | None) -> str | None:
    """A time in UTC, or None if it is more likely a step's number than seconds since 1970.

    >>> date_of(1767614400), date_of(1767571200), date_of(17)
    ('2026-01-05 12:00', '2026-01-05', None)
    """
    if time is None or not is_date(time):
        return None
    written = (_EPOCH + timedelta(seconds=round(time))).isoformat(" ")
    return written.removesuffix(" 00:00:00").removesuffix(":00")


def is_date(time: float) -> bool:
    return EARLIEST_DATE < time < LATEST_DATE and abs(time) > NEAREST_DATE


def span_of(seconds: float) -> str:
    """A duration in the unit that suits it.

    >>> span_of(61), span_of(19_000), span_of(500_000)
    ('61 s', '5.3 h', '5.8 days')
    """
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{round(seconds / size, 1):,g} {unit}"
    return f"{seconds:.0f} s"
