"""Which columns match a table of forecasts with one of outcomes."""

from typing import NamedTuple

from streamuq.errors import InputError
from streamuq.files import names
from streamuq.files.columns import Columns, join_names
from streamuq.files.numbers import is_number
from streamuq.files.rows import Rows
from streamuq.files.tabular import Tabular


class Key(NamedTuple):
    """One key of a join, as a column of each table.

    None stands for the time, however each table spells it.
    """

    own: int | None
    other: int | None


_TIME = Key(None, None)


def _given(rows: Rows, other: Rows, first: str, second: str) -> Key:
    """The key that `--join` names.

    Where only one table has the name, and it is that table's time, the other's time serves.
    """
    mine, theirs = rows.places.time or rows.places.issued, other.places.time
    found, facing = names.named(first, rows.table.header), names.named(second, other.table.header)
    if (
        first == second
        and mine
        and theirs
        and (found, facing) in ((mine[:1], []), ([], theirs[:1]))
    ):
        return Key(mine[0], theirs[0])
    return Key(names.find("join", first, rows.table), names.find("join", second, other.table))


def chosen_keys(
    rows: Rows, other: Rows, columns: Columns, by_moment: bool
) -> tuple[list[Key], ...]:
    """The keys to join on, and those that can settle a key that repeats."""
    own, theirs = rows.places, other.places
    header, other_header = rows.table.header, other.table.header
    # Without times of its own, a forecast's time follows from its issue time.
    times = own.time or own.issued
    timed = [_TIME if by_moment else Key(times[0], theirs.time[0])] if times and theirs.time else []
    pairs = [join_names(pair, header) for pair in names.listed(columns.join or (), header)]
    keys = [_given(rows, other, first, second) for first, second in pairs]
    # With its horizon, an issue time is a key as it stands.
    if own.time or all(key.own != own.horizon for key in keys):
        keys = [timed[0] if k.own in times and k.other in theirs.time else k for k in keys]
    shared = [
        Key(place, found[0])
        for place, name in enumerate(header)
        if name and (found := names.same(name, other_header))
        if place not in (*own.values(), *times)
        if found[0] not in (theirs.outcome, theirs.released, *theirs.time)
    ]
    if not keys:
        ids = (own.id, *names.matching("id", header))
        keys = timed or [key for key in shared if key.own in ids and key.own not in own.stream]
    if not keys:
        raise InputError(
            f"{rows.name} and {other.name} share no time or id; name the columns to match with "
            "--join COL, or --join COL=COL"
        )
    always = [key for key in shared if key.own in own.stream]
    if not always and len(own.stream) == len(theirs.stream) == 1:
        always = [Key(own.stream[0], theirs.stream[0])]
    if own.horizon is not None and theirs.horizon is not None:
        always.append(Key(own.horizon, theirs.horizon))
    keys += [key for key in always if all(key.own != k.own and key.other != k.other for k in keys)]
    labels = [
        key
        for key in shared
        if key not in keys
        and rows.table.mostly(
            key.own or 0, lambda c: not is_number(c) or names.label(c).isdecimal()
        )
    ]
    labels.sort(key=lambda key: not rows.table.holds_text(key.own or 0))
    return list(dict.fromkeys(keys)), [key for key in timed if key not in keys] + labels


def possible_keys(table: Tabular, other: Tabular, columns: Columns) -> tuple[list[int], list[int]]:
    """The places in each table that a key may need, besides those that have another role."""
    header = table.header
    pairs = [join_names(pair, header) for pair in names.listed(columns.join or (), header)]
    own = [place for first, _ in pairs for place in names.named(first, header)]
    theirs = [place for _, second in pairs for place in names.named(second, other.header)]
    for place, name in enumerate(header):
        if name and (found := names.same(name, other.header)):
            own.append(place)
            theirs.append(found[0])
    return own, theirs
