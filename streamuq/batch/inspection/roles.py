"""Each column's role and the reason for it, and the flags that would name all the roles."""

from typing import NamedTuple

from streamuq.errors import InputError
from streamuq.files import names
from streamuq.files.columns import Columns, join_names
from streamuq.files.evidence.derived import is_made_from_outcomes
from streamuq.files.evidence.doubt import Flags
from streamuq.files.layouts.filtered import condition
from streamuq.files.reader import Reader
from streamuq.files.tabular import Tabular
from streamuq.files.times import finding

_ROLES = {
    "issued": "issue time",
    "released": "release date",
    "run": "run",
    "join": "key of the join",
    "members": "member",
    "features": "feature",
    "quantiles": "quantile",
}
_FOUND_BY = {
    "time": "it holds dates or steps, and no other column is likelier",
    "issued": "by its name, and it holds dates or steps",
    "released": "by its name, and it holds dates",
    "horizon": "by its name, and it holds leads",
    "join": "both tables have it",
    "stream": "it tells the forecasts' targets apart",
}


class Column(NamedTuple):
    """A column, its role or "unused", and why; or for an unused one, what it holds."""

    name: str
    role: str
    why: str


def columns_of(reader: Reader, given: Columns) -> list[Column]:
    """The columns as they are read, and then those of the outcomes' table."""
    table, sample = reader.rows.table, reader.evidence.sample
    found = [
        Column(name, _ROLES.get(role, role), _why(reader, given, role, name))
        for role, chosen in reader.chosen.items()
        for name in chosen
        if role != "join" or name not in (", ".join(reader.chosen.get("time", ())), "the time")
    ]
    found.sort(key=lambda column: column.role not in ("forecast", "outcome"))
    filters = [condition(text).column for text in given.where]
    found += [Column(name, "filter", "you named it") for name in filters]
    is_believed = len(sample) > 0 and reader.review.refusal is None
    for place, name in enumerate(table.header):
        is_outcome = reader.tables.outcomes is None and name == sample.outcome_name
        if place not in reader.rows.places.used() and not (is_outcome or name in filters):
            is_made = is_believed and place in sample.numeric
            is_made = is_made and is_made_from_outcomes(sample, place)
            why = "made from the outcome" if is_made else _contents(table, place)
            found.append(Column(name, "unused", why))
    if (other := reader.tables.outcomes) is not None:
        keys = names.listed(given.join, other.header) if given.join else []
        used = {column.name for column in found if column.role != "unused"}
        used.update(join_names(pair, other.header)[1] for pair in keys)
        found += [
            Column(name, "unused", f"{_contents(other, place)}, in {other.name}")
            for place, name in enumerate(other.header)
            if name not in used
        ]
    return found


def without_roles(table: Tabular) -> list[Column]:
    """The columns of a table that could not be read."""
    return [Column(name, "none yet", _contents(table, p)) for p, name in enumerate(table.header)]


def _contents(table: Tabular, place: int) -> str:
    if not (cells := table.first_cells(place)):
        return "empty"
    kind = "text" if table.holds_text(place) else "numbers"
    return f"{'dates' if table.mostly(place, finding.is_date) else kind}, such as {cells[0][:30]}"


def _why(reader: Reader, given: Columns, role: str, name: str) -> str:
    other = reader.tables.outcomes
    if getattr(given, "issued_every" if role == "run" else role, None):
        return "you named it"
    if reader.repeats_lines and name not in (
        *reader.tables.forecasts.header,
        *(other.header if other else ()),
    ):
        return "made from the wide table's columns"
    if role in names.OBVIOUS and names.obvious(role, [name]):
        return "by its name"
    return _FOUND_BY.get(role, "it holds numbers, and has no other use")


def naming_flags(reader: Reader, given: Columns) -> Flags:
    """The flags that name what was found, as far as they give the same reading."""
    other = reader.tables.outcomes
    own = [*reader.tables.forecasts.header, *(other.header if other else ())]
    found = {
        role: ",".join(chosen)
        for role, chosen in reader.chosen.items()
        if role in ("forecast", "outcome", "stream", "time", "issued", "horizon", "released")
        if not getattr(given, role) and all(name in own for name in chosen)
        if len(chosen) == 1 or role != "forecast"
    }
    mine = reader.evidence.sample
    try:
        with reader.tried(found) as evidence:
            theirs = evidence.sample
            is_same = (mine.places, mine.timing.kind) == (theirs.places, theirs.timing.kind)
    except InputError:
        return {}
    return found if is_same else {}
