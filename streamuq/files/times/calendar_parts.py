"""Finding a date that is spread over columns of years, months and days."""

import re
from datetime import date
from itertools import pairwise, permutations

from streamuq.files import names
from streamuq.files.tabular import Tabular
from streamuq.files.times.periods import year

# From the largest down.
PARTS = {
    "year": "year|yr|yyyy|jahr|année|annee|año",
    "quarter": "quarter|qtr",
    "month": "month|mon|mm|monat|mois|mes",
    "day": "day|dd|dayofmonth|tag|jour|día|dia",
    "hour": "hour|hr|hh|stunde|heure|hora",
    "minute": "minute|min",
}
_RANGES = {"quarter": range(1, 5), "month": range(1, 13), "day": range(1, 32), "hour": range(25)}


def holds_years(table: Tabular, place: int) -> bool:
    """Whether the column's first cells are years, but for a stray one such as a total."""
    cells = table.first_cells(place)
    return bool(cells) and 10 * sum(year(cell) is None for cell in cells) <= len(cells)


def by_names(header: list[str], free: list[int]) -> list[int]:
    """The parts that have their usual names."""
    return _chain(_named(header, free))


def found(table: Tabular, free: list[int]) -> list[int]:
    """The parts, largest first. Where a name is not the usual one, the values must bear it out."""
    parts = _named(table.header, free)
    years = [parts["year"]] if "year" in parts else [p for p in free if holds_years(table, p)]
    # Of two dates in parts, only their names could say which is the time.
    if len(years) != 1:
        return []
    parts["year"], qualifier = years[0], _words(table, years[0])[:-1]
    for part in _RANGES:
        fitting = [
            place
            for place in free
            if place not in parts.values() and _words(table, place)[:-1] in ([], qualifier)
            if is_part(table, place, part)
        ]
        if len(fitting) == 1:
            parts.setdefault(part, fitting[0])
    chain = _chain(parts)
    if len(chain) > 2 or "quarter" in parts:
        return chain
    return max(chain, _by_values(table, years[0], free), key=len)


def _words(table: Tabular, place: int) -> list[str]:
    return re.findall(r"[^\W\d_]+", names.plain(table.header[place])) or [""]


def is_part(table: Tabular, place: int, part: str) -> bool:
    """Whether a column has the part's name; or shortens or qualifies it, and its values fit."""
    if re.fullmatch(PARTS[part], names.bare(table.header[place])):
        return True
    if not _shortens(_words(table, place)[-1], part):
        return False
    if part == "year":
        return holds_years(table, place)
    numbers = [_whole(cell.lstrip("Qq")) for cell in table.first_cells(place)]
    return bool(numbers) and all(number in _RANGES[part] for number in numbers)


def _shortens(word: str, part: str) -> bool:
    """Whether a word shortens a part's name, as MNTH does month.

    A lone `h` is more often a horizon.
    """
    return word != "h" and bool(re.fullmatch(part[0] + "?".join(part[1:]) + "?", word))


def _named(header: list[str], free: list[int]) -> dict[str, int]:
    return {
        part: places[0]
        for part, pattern in PARTS.items()
        if (places := [place for place in names.matching(pattern, header) if place in free])
    }


def _chain(parts: dict[str, int]) -> list[int]:
    chain = ["year", "month", "day", "hour", "minute"] if "month" in parts else ["year", "quarter"]
    length = next((k for k, part in enumerate(chain) if part not in parts), len(chain))
    return [parts[part] for part in chain[:length]] if length > 1 else []


def _whole(cell: str) -> int:
    label = names.label(cell)
    return int(label) if label.isdecimal() and len(label) < 5 else -1


def _by_values(table: Tabular, years: int, free: list[int]) -> list[int]:
    """The columns beside one of years that run through the calendar with it."""

    def rows(*places: int) -> list[list[int]]:
        every = ([_whole(row[place]) for place in (years, *places)] for row in table.sample)
        return [row for row in every if row[0] > 0]

    for near in ((years + 1, years + 2), (years - 1, years - 2)):
        for month, day in permutations(near) if set(near) <= set(free) else ():
            if _are_days(rows(month, day)):
                return [years, month, day]
    for month in (years + 1, years - 1):
        if month in free and _are_months(rows(month)):
            return [years, month]
    return []


def _are_days(rows: list[list[int]]) -> bool:
    """Whether all are dates, most are a day apart, and one such step passes a month's end."""
    try:
        days = sorted({date(*row) for row in rows})
    except ValueError:
        return False
    steps = [later for earlier, later in pairwise(days) if (later - earlier).days == 1]
    return 2 * len(steps) > len(days) and any(day.day == 1 for day in steps)


def _are_months(rows: list[list[int]]) -> bool:
    """Whether they have all twelve months, in more than one year, and no month is left out."""
    counts = {12 * number + month for number, month in rows}
    has_all = {month for _, month in rows} == set(_RANGES["month"])
    return has_all and 12 < len(counts) == max(counts) - min(counts) + 1
