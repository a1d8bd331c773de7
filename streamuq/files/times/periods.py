"""Times that name a whole week, month, quarter or year, in words or as a number."""

import re
from collections.abc import Callable
from typing import NamedTuple

from streamuq._durations import WEEK, Span
from streamuq.files.times.dates import CLOCK, is_step, moment, months_named, numbered_month
from streamuq.files.times.spans import month_start

MONTH, QUARTER, YEAR = Span(1, "month"), Span(3, "month"), Span(12, "month")
ONE_WEEK = Span(WEEK, "second")
FIRST_YEAR, LAST_YEAR = 1800, 2199
_YEAR = r"((?:1[89]|2[01])\d\d)"
_WHOLE_YEAR = re.compile(rf"(?:[FC]Y ?)?{_YEAR}(?:\.0+)?", re.IGNORECASE).fullmatch
_DOTTED_QUARTER = re.compile(rf"{_YEAR}\.([1-4])0*").fullmatch
# As a number, October loses its last zero.
_DOTTED_MONTH = re.compile(rf"{_YEAR}\.(0[1-9]|1[0-2]?)").fullmatch
_TWO_DAYS = re.compile(r"(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)").fullmatch


def year(cell: str) -> float | None:
    """The start of a year that is written as 2024 or FY2024."""
    return month_start(12 * int(found[1])) if (found := _WHOLE_YEAR(cell)) else None


def _dotted_quarter(cell: str) -> float | None:
    found = _DOTTED_QUARTER(cell)
    return month_start(12 * int(found[1]) + 3 * int(found[2]) - 3) if found else None


def _dotted_month(cell: str) -> float | None:
    found = _DOTTED_MONTH(cell)
    return month_start(12 * int(found[1]) + int(found[2].ljust(2, "0")) - 1) if found else None


class Numbering(NamedTuple):
    """A way to write periods as numbers. A column has it if all of its numbers have a `start`."""

    period: Span
    start: Callable[[str], float | None]
    # The pattern of a cell that a plain count would hardly have. One such cell is enough.
    telling: str


YEARS = Numbering(YEAR, year, r"\D.*")
DOTTED_QUARTERS = Numbering(QUARTER, _dotted_quarter, r".*\.[34]0*")
NUMBERINGS = (
    Numbering(MONTH, numbered_month, ".*"),
    YEARS,
    DOTTED_QUARTERS,
    Numbering(MONTH, _dotted_month, r".*\.0\d"),
)


def period_of(cell: str) -> Span | None:
    """The length of the period that a readable date names, or None for a day or a moment."""
    if days := _TWO_DAYS(cell):
        first, last = (moment(day, "ymd") or 0.0 for day in days.groups())
        return ONE_WEEK if last - first == WEEK * 6 / 7 else None
    if is_step(cell) or CLOCK.search(cell):
        return None
    words, numbers = re.findall(r"[^\W\d]+", cell.lower()), re.findall(r"\d+", cell)
    if months_named(words):
        return MONTH if len(numbers) == 1 and len(numbers[0]) <= 4 else None
    if len(numbers) != 2:
        return None
    return {"w": ONE_WEEK, "q": QUARTER}.get("".join(words), MONTH)
