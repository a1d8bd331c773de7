"""What to suggest when rows repeat a key, or when a column looks as if it matters."""

import re
import shlex
from collections.abc import Iterable, Sequence

from streamuq.files import names
from streamuq.files.columns import unused_numbers
from streamuq.files.numbers import is_number
from streamuq.files.rows import Rows
from streamuq.files.times import finding

_RUN = "(cv)?(fold|window|split|run|batch)(id|no|number|index)?"


def separating(rows: Rows, groups: Sequence[Sequence[int]]) -> list[int]:
    """Unused columns that tell apart the rows on these lines, within each group."""
    table = rows.table
    found = table.rows_on({line for group in groups for line in group})
    cases = [(k, found[line]) for k, group in enumerate(groups) for line in group if line in found]

    def distinct(places: list[int]) -> int:
        return len({(k, *(cells[place] for place in places)) for k, cells in cases})

    def is_label(place: int) -> bool:
        """A name comes back in other groups, which a measurement or a row's number does not."""
        cells = [cells[place] for _, cells in cases]
        whole = all(not is_number(cell) or names.label(cell).isdecimal() for cell in cells)
        comes_back = len(groups) < 3 or 3 * len(set(cells)) <= 2 * len(cells)
        return whole and (comes_back or table.mostly(place, finding.is_date))

    free = [p for p in range(len(table.header)) if p not in rows.places.used() and is_label(p)]
    chosen: list[int] = []
    while free and distinct(chosen) < len(cases):
        best = max(free, key=lambda place: (table.holds_text(place), distinct([*chosen, place])))
        free.remove(best)
        if distinct([*chosen, best]) > distinct(chosen):
            chosen.append(best)
    return sorted(chosen)


def for_ties(rows: Rows, groups: Sequence[Sequence[int]]) -> str:
    """`groups` are the lines of some rows that share a window and a time."""
    table, header = rows.table, rows.table.header
    if not (places := separating(rows, groups)):
        return ""
    name = header[places[0]]
    if table.mostly(places[0], finding.is_date):
        return f" {name!r} looks like an issue time: try --issued {shlex.quote(name)}."
    if re.fullmatch(_RUN, names.bare(name)):
        return f" {name!r} looks like a run: try --issued-every {shlex.quote(name)}."
    if re.fullmatch("h|k|steps?|ahead", names.bare(name)):
        return f" {name!r} looks like a horizon: try --horizon {shlex.quote(name)}."
    listed = " and ".join(repr(header[place]) for place in places)
    stream = ",".join(header[place] for place in (*rows.places.stream, *places))
    verb = "looks" if len(places) == 1 else "look"
    return f" {listed} {verb} like a stream: try --stream {shlex.quote(stream)}."


def for_issue_times(rows: Rows) -> list[str]:
    table, places = rows.table, rows.places
    if len(places.time) != 1:
        return []
    date = shlex.quote(table.header[places.time[0]])
    for name in (table.header[place] for place in places.forecasts):
        if re.fullmatch(r"(day|d|week|month|hour|h|t|step|lead)\+?\d+", names.bare(name)):
            return [
                f"{name!r} names a horizon. If the date is the issue date, give --issued {date}."
            ]
    for place, name in enumerate(table.header):
        if place not in places.used() and table.mostly(place, finding.is_date):
            same_day = all(row[place][:10] == row[places.time[0]][:10] for row in table.sample[:3])
            if not same_day and finding.comes_before(table, place, places.time[0]):
                flag = f"--issued {shlex.quote(name)}"
                return [f"{name!r} comes before the time. If it is the issue time, give {flag}."]
    return []


def for_outcomes(rows: Rows) -> list[str]:
    """A daily job's table may lack them, or have them under a name that says nothing."""
    unused = unused_numbers(rows.table, rows.places) if rows.places.outcome is None else []
    listed = " or ".join(repr(rows.table.header[place]) for place in unused[:5])
    note = f"There is no column of outcomes. If {listed} holds them, name it with --outcome."
    return [note] if unused else []


def for_names(streams: Iterable[str]) -> list[str]:
    first: dict[str, str] = {}
    for name in streams:
        if (other := first.setdefault(name.casefold(), name)) != name:
            return [f"The streams {other!r} and {name!r} differ only in case, and are kept apart."]
    return []
