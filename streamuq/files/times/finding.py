"""Which columns say when a forecast is for, and when it was issued."""

import re
from collections import defaultdict

import numpy as np

from streamuq._checks import shown
from streamuq.errors import InputError
from streamuq.files import names
from streamuq.files.numbers import is_number
from streamuq.files.tabular import MANY_ROWS, Tabular
from streamuq.files.times import calendar_parts
from streamuq.files.times.calendar_parts import holds_years
from streamuq.files.times.cells import TimeCells
from streamuq.files.times.dates import CLOCK, ORDERS, is_step, moment, serial
from streamuq.files.times.periods import DOTTED_QUARTERS, NUMBERINGS, YEAR, year

_WHEN = "(at|on|date|time|datetime|timestamp|ts)?(utc)?"
ISSUED = rf"(forecast)?(cutoff|issued?|origin|reference|init(iali[sz]ation)?){_WHEN}"
_SURELY_ISSUED = rf"(forecast)?(cutoff|issued){_WHEN}|issue(date|time)"
# These can mean other things, so they count only if they come before the time.
_MAYBE_ISSUED = rf"(forecast|fcst|run|modelrun|base|vintage|created|made|publish(ed)?|asof){_WHEN}"
_TARGET = rf"(target(end)?|valid(ity)?|delivery(start)?){_WHEN}"
_EITHER = "(forecast|fcst)(date|time|datetime)"
_STEP = "ds|time|t|step|period|timestep"
_YEARS = f"({calendar_parts.PARTS['year']})$|^(date|time|period)$"


def is_date(cell: str) -> bool:
    return any(moment(cell, order) is not None for order in ORDERS)


def named_as_times(header: list[str]) -> list[int]:
    parts = calendar_parts.by_names(header, list(range(len(header))))
    return names.matching(f"{ISSUED}|ds|time|date|timestamp|datetime", header) + parts


def time_and_issue(
    table: Tabular,
    free: list[int],
    join: list[int],
    time: list[int] | None,
    issued: list[int] | None,
    counted: bool,
) -> tuple[list[int], list[int]]:
    """Find whichever of the two is None. Plain numbers can be times if they are `counted` in."""

    def called(pattern: str) -> list[int]:
        found = [p for p in names.matching(pattern, table.header) if p in free]
        return [p for p in found if table.mostly(p, is_date) or table.mostly(p, is_step)]

    def time_beside(others: list[int], counted: bool) -> list[int]:
        if time is not None:
            return _with_clock(table, time, free)
        rest = [place for place in free if place not in others]
        return _time(table, rest, [p for p in join if p not in others], counted)

    def years_after(place: int) -> list[int]:
        found = [p for p in free if p != place and are_target_years(table, p, place)]
        return found if len(found) == 1 and time is None else []

    if issued is not None:
        found = time_beside(issued, counted)
        return found or (years_after(issued[0]) if len(issued) == 1 else []), issued
    for place in called(ISSUED):
        found = time_beside([place], True)
        dated = table.mostly(place, is_date)
        if dated and not (found and _is_dated(table, found)):
            years = found if time else [] if counted else years_after(place)
            if years and _holds_periods(table, years[0]):
                return years, [place]
        if place not in found and (dated == _is_dated(table, found) if found else dated):
            return found, [place]
    _refuse_unread_issue_times(table, free)
    has_target = bool(called(f"{_TARGET}|{_EITHER}"))
    for place in called(_MAYBE_ISSUED) + (called("date|time|ds") if has_target else []):
        found = time_beside([place], counted)
        if len(found) == 1 and comes_before(table, place, found[0]):
            return found, [place]
    return time_beside([], counted), []


def comes_before(table: Tabular, first: int, second: int) -> bool:
    """Whether the first time is before the second in half of the rows, and after it in hardly any.

    All rows are read, as they may be sorted.
    """
    if table.mostly(first, is_date) != table.mostly(second, is_date):
        return False
    # For each order: the rows in which the first comes before, with, after, or one is not read.
    counts = np.zeros((len(ORDERS), 4), np.int64)
    for chunk in table.chunks(MANY_ROWS):
        usable = (chunk.widths() == chunk.width) & ~chunk.column(first).missing()
        rows = np.flatnonzero(usable)
        own, other = (TimeCells.of(chunk.column(place, rows)) for place in (first, second))
        for k, order in enumerate(ORDERS):
            lead = other.positions(order) - own.positions(order)
            counts[k] += np.count_nonzero([lead > 0, lead == 0, lead < 0, np.isnan(lead)], axis=1)
    for before, same, after, unread in counts.tolist():
        read = before + same + after
        if read > unread and 2 * before >= read and before > 9 * after:
            return True
    return False


def _refuse_unread_issue_times(table: Tabular, free: list[int]) -> None:
    """Refuse a column that is named as issue times and cannot be read.

    To go on without them would let predictions see the future.
    """
    for place in names.matching(_SURELY_ISSUED, table.header):
        if place in free and table.mostly(place, _is_odd_time):
            raise InputError(
                f"{table.name} has {shown(table.first_cells(place)[0])} in "
                f"{shown(table.header[place])}, which is no date or step number; write those, "
                "or give --issued none if it is no issue time"
            )


def _is_odd_time(cell: str) -> bool:
    understood = is_date(cell) or is_number(cell) or CLOCK.match(cell)
    return not understood and any(map(str.isdecimal, cell))


def _holds_periods(table: Tabular, place: int) -> bool:
    return any(table.mostly(place, numbering.start) for numbering in NUMBERINGS)


def _is_dated(table: Tabular, places: list[int]) -> bool:
    return len(places) > 1 or table.mostly(places[0], is_date)


def _time(table: Tabular, free: list[int], join: list[int], counted: bool) -> list[int]:
    """The columns that most likely hold the time: dates, the calendar's parts, steps or periods."""
    header = table.header
    named = [place for place in names.obvious("time", header) if place in free]
    targets = [place for place in names.matching(_TARGET, header) if place in free]
    dated = [place for place in (*join, *targets, *named) if table.mostly(place, is_date)]
    written = [p for p in free if table.mostly(p, lambda cell: not is_step(cell) and is_date(cell))]
    if chosen := (dated or written)[:1]:
        return _with_clock(table, chosen, free)
    if parts := calendar_parts.found(table, free):
        return _with_clock(table, parts, free)
    steps = [p for p in named if names.bare(header[p]) == "ds" or table.mostly(p, serial)]
    if counted:
        called = names.matching(f"{_STEP}|{_TARGET}|date|year", header)
        steps += [place for place in called if place in free and table.mostly(place, is_step)]
    return steps[:1] or _periods(table, free)


def _periods(table: Tabular, free: list[int]) -> list[int]:
    """A column of quarters such as 2001.3; or of years, if they must put the rows in order."""
    labels = [p for p in range(len(table.header)) if p not in free and table.holds_text(p)]
    for place in free:
        cells = table.first_cells(place)
        if len(set(cells)) > 4 and None not in map(DOTTED_QUARTERS.start, cells):
            return [place]
        if re.search(_YEARS, names.bare(table.header[place])) and holds_years(table, place):
            series: dict[tuple[str, ...], list[str]] = defaultdict(list)
            for row in table.sample:
                series[tuple(row[label] for label in labels)].append(row[place])
            are_distinct = all(len(set(own)) == len(own) for own in series.values())
            if are_distinct and any(own != sorted(own) for own in series.values()):
                return [place]
    return []


def are_target_years(table: Tabular, place: int, issued: int) -> bool:
    """Whether a column holds years that lie near the issue dates, and often after them."""
    if not holds_years(table, place):
        return False
    leads = [
        (start - issue) / YEAR.about
        for row in table.sample
        if (start := year(row[place])) is not None
        if (issue := moment(row[issued], "dmy") or moment(row[issued], "mdy")) is not None
    ]
    ahead = sum(lead > 0 for lead in leads)
    return 3 * ahead >= len(leads) > 0 and all(-10 < lead < 100 for lead in leads)


def _with_clock(table: Tabular, chosen: list[int], free: list[int]) -> list[int]:
    if len(chosen) == 3 and calendar_parts.is_part(table, chosen[2], "day"):
        return chosen + [p for p in free if table.mostly(p, CLOCK.match)][:1]
    if len(chosen) != 1 or table.mostly(chosen[0], CLOCK.search):
        return chosen
    rest = [place for place in free if place not in chosen]
    clocks = [place for place in rest if table.mostly(place, CLOCK.match)]
    hours = [place for place in rest if names.bare(table.header[place]) == "hour"]
    return chosen + (clocks or hours)[:1] if table.mostly(chosen[0], is_date) else chosen
