"""Tables of forecasts and of outcomes that share a column of years, and have no other time."""

import re
from dataclasses import replace

from streamuq.files import names
from streamuq.files.columns import choose, join_names
from streamuq.files.layouts.wide import Side
from streamuq.files.numbers import is_number
from streamuq.files.times.calendar_parts import holds_years
from streamuq.files.times.dates import months_named


def with_shared_years(side: Side, other: Side | None) -> tuple[Side, Side | None]:
    """Take the years for both tables' time, and the names that they share for the stream."""
    (table, columns), header = side, side[0].header
    if not other or columns.time:
        return side, other
    outcomes, theirs = other
    pairs = _key_columns(side, other)
    years = [(a, b) for a, b in pairs if holds_years(table, a) and holds_years(outcomes, b)]
    if not years:
        return side, other
    places, facing = choose(table, columns, True, False), choose(outcomes, theirs, False, True)
    years = [(a, b) for a, b in years if a not in places.values() and b != facing.outcome]
    if len(years) != 1 or places.time not in ([], [years[0][0]]):
        return side, other
    [(year, their_year)] = years
    taken = {year, places.id, places.horizon, *places.values(), *places.stream, *places.issued}
    rest = [a for a, b in pairs if a not in taken and b not in (facing.outcome, facing.released)]
    has_ids = not columns.join and (places.id is not None or names.matching("id", header))
    if has_ids or year in places.stream or any(table.mostly(p, _may_divide_years) for p in rest):
        return side, other
    stream = columns.stream if places.stream else [header[place] for place in rest] or None
    own = replace(columns, time=[header[year]], stream=stream)
    return (table, own), (outcomes, replace(theirs, time=[outcomes.header[their_year]]))


def _may_divide_years(cell: str) -> bool:
    """Whether a cell could be a part of the time, as 7, W07, H2 and Jul could."""
    is_month = len(cell) == 3 and months_named([cell.lower()])
    return bool(is_number(cell) or is_month or re.fullmatch(r"(?i)(k?w|[hmqt])\d\d?", cell))


def _key_columns(side: Side, other: Side) -> list[tuple[int, int]]:
    """The places of the columns that `--join` names, or else of those that share a name."""
    header, given = side[0].header, side[1].join
    pairs = [join_names(pair, header) for pair in names.listed(given or (), header)]
    find = names.named if pairs else names.same
    found = (
        (find(first, header), find(second, other[0].header))
        for first, second in pairs or ([name, name] for name in header if name)
    )
    return [(own[0], theirs[0]) for own, theirs in found if own and theirs]
