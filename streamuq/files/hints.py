"""What to suggest when rows repeat a key, or when a column looks as if it matters."""

from collections.abc import Callable, Iterable, Sequence

from streamuq.errors import InputError
from streamuq.files import names
from streamuq.files.columns import Columns, NumberedForecastsError, unused_numbers
from streamuq.files.evidence.doubt import Flags, MendableError, Spelling
from streamuq.files.evidence.misfits import distance
from streamuq.files.evidence.review import Remedies, Trial
from streamuq.files.numbers import is_number
from streamuq.files.rows import Rows
from streamuq.files.tabular import Tabular
from streamuq.files.times import finding


def separating(
    rows: Rows, groups: Sequence[Sequence[int]], is_barred: Callable[[int], bool] = lambda _: False
) -> list[int]:
    """Unused columns that tell apart the rows on these lines, within each group."""
    table = rows.table
    found = table.rows_on({line for group in groups for line in group})
    tied = [(k, found[line]) for k, group in enumerate(groups) for line in group if line in found]

    def distinct(places: list[int]) -> int:
        return len({(k, *(cells[place] for place in places)) for k, cells in tied})

    def is_label(place: int) -> bool:
        """Whether a column holds names.

        A name comes back in other groups, which a measurement or a row's number does not.
        """
        cells = [cells[place] for _, cells in tied]
        whole = all(not is_number(cell) or names.label(cell).isdecimal() for cell in cells)
        comes_back = len(groups) < 3 or 3 * len(set(cells)) <= 2 * len(cells)
        return whole and (comes_back or table.mostly(place, finding.is_date))

    free = [p for p in range(len(table.header)) if p not in rows.places.used() and is_label(p)]
    free = [place for place in free if distinct([place]) > distinct([]) and not is_barred(place)]
    chosen: list[int] = []
    while free and distinct(chosen) < len(tied):
        best = max(free, key=lambda place: (table.holds_text(place), distinct([*chosen, place])))
        free.remove(best)
        if distinct([*chosen, best]) > distinct(chosen):
            chosen.append(best)
    return sorted(chosen)


def for_numbered(
    error: NumberedForecastsError, table: Tabular, given: Columns, trial: Trial, spelling: Spelling
) -> InputError:
    """The error, with the flags that read its columns as steps ahead if they can be that."""
    dates = [name for p, name in enumerate(table.header) if table.mostly(p, finding.is_date)]
    if given.wide == "steps" or not dates:
        return InputError(str(error))
    remedies, errors = Remedies(trial, spelling), dict[str, tuple[float, Flags]]()
    # The date is the forecasts' time or their issue time, whichever brings them nearer.
    for role in ("time", "issued"):
        if flags := remedies.first_passing([{"wide": "steps", role: dates[0]}]):
            with trial(flags) as evidence:
                pairs = evidence.sample.pairs
                errors[role] = distance(pairs.forecast, pairs.outcome), flags
    if not errors:
        return InputError(str(error))
    _, best = min(errors.values(), key=lambda tried: tried[0])
    mendable = MendableError(f"{error.cause}; if they are steps ahead, give {spelling(best)}")
    mendable.flags = best
    return mendable


def for_outcomes(rows: Rows) -> list[str]:
    """A note on unused columns that may hold the outcomes, if no column was taken for them.

    A daily job's table may lack them, or have them under a name that says nothing.
    """
    unused = unused_numbers(rows.table, rows.places) if rows.places.outcome is None else []
    listed = " or ".join(repr(rows.table.header[place]) for place in unused[:5])
    note = f"There is no column of outcomes. If {listed} holds them, name it with --outcome."
    return [note] if unused else []


def for_names(streams: Iterable[str]) -> list[str]:
    first: dict[str, str] = {}
    for name in streams:
        if (other := first.setdefault(names.plain(name).rstrip(".,;:"), name)) != name:
            what = "case" if other.casefold() == name.casefold() else "how they are typed"
            return [
                f"The streams {other!r} and {name!r} differ only in {what}, and are kept apart."
            ]
    return []
