"""Columns that only restate a table's dates, such as their year, week or season."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

import numpy as np

from streamuq.files import names
from streamuq.files.chunks.coding import combined
from streamuq.files.tabular import MANY_ROWS, Tabular
from streamuq.files.times import finding
from streamuq.files.times.dates import ORDERS, moment

_NAME = re.compile(r"\w*(year|yr|season|quarter|qtr|month|week|wk|day)(num\w*)?")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/_ ]?[A-Za-z]{0,2}\d{1,2}|[-/_]\d{4})").fullmatch


def _is_year(cell: str, day: datetime) -> bool:
    """Whether a cell names the day's year, also as a season such as 2023/24 or a week as 202401."""
    if found := _YEAR_FIRST(cell):
        return abs(int(found[1]) - day.year) <= 1
    return cell in {str((day + timedelta(days)).year) for days in (-6, 0, 6)}


def _is_week(cell: str, day: datetime) -> bool:
    """Whether a cell may be the number of the day's week, however weeks are started and counted."""
    near = (day + timedelta(days) for days in (-7, 0, 7))
    return cell in {str(each.isocalendar().week) for each in near} | {str(int(f"{day:%U}"))}


_PARTS: list[Callable[[str, datetime], bool]] = [
    _is_year,
    _is_week,
    lambda cell, day: cell.lstrip("Qq") == str((day.month + 2) // 3),
    lambda cell, day: cell in (str(day.month), f"{day:%b}", f"{day:%B}"),
    lambda cell, day: cell in (str(day.day), str(day.timetuple().tm_yday)),
    lambda cell, day: cell in (str(day.weekday()), str(day.isoweekday()), f"{day:%a}", f"{day:%A}"),
]


def calendar_columns(table: Tabular, candidates: list[int]) -> list[int]:
    """The candidates whose cell is, in every row, the same part of the date in another column.

    With few values that may be chance, as for place 1 in January. The name must then agree.
    """
    dates = [p for p in range(len(table.header)) if table.mostly(p, finding.is_date)]
    fitting = {(place, date): _PARTS for place in candidates for date in dates}
    seen: dict[int, set[str]] = {place: set() for place in candidates}
    for chunk in table.chunks(MANY_ROWS) if fitting else ():
        rows = np.flatnonzero(chunk.widths() == chunk.width)
        for (place, date), parts in fitting.items():
            pairs = combined([chunk.column(p, rows).coded for p in (place, date)], len(rows))
            for cell, when in pairs.values:
                if parts and cell and (days := _days(when)):
                    label = names.label(cell)
                    parts = [part for part in parts if any(part(label, day) for day in days)]
                    seen[place].add(label)
            fitting[place, date] = parts
        if not (fitting := {key: parts for key, parts in fitting.items() if parts}):
            break
    return [
        place
        for place in dict.fromkeys(place for place, _ in fitting)
        if len(seen[place]) > 3
        or (seen[place] and _NAME.fullmatch(names.bare(table.header[place])))
    ]


def _days(cell: str) -> list[datetime]:
    times = {time for order in ORDERS if (time := moment(cell, order)) is not None}
    return [datetime.fromtimestamp(time, UTC) for time in times if 0 <= time < 1e11]
