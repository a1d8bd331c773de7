"""The account of a reading that `inspect` gives."""

from collections.abc import Callable
from dataclasses import dataclass, field

from streamuq._durations import Span
from streamuq._text import escape_controls
from streamuq.batch.inspection import roles, schedule
from streamuq.batch.inspection.roles import Column
from streamuq.batch.run import timeline_of
from streamuq.errors import InputError
from streamuq.files.columns import Columns
from streamuq.files.evidence.doubt import Flags, MendableError
from streamuq.files.reader import WARNING, Reader
from streamuq.files.tabular import Tabular

_UNUSED_SHOWN = 30


@dataclass(repr=False)
class Inspection:
    """How a table would be read. Printing it gives the whole account.

    Attributes:
        columns: The `name`, `role` and `why` of each column.
        overview: Lines on the forecasts, the streams, the horizons and the step.
        example: When one row is issued, for when, and knowing which outcomes.
        notes: What was assumed or left out, and warnings.
        refusal: Why the table would be refused, or None.
        flags: The keywords that name what was found, or that mend a refused reading.
        command: The full command, or call.
    """

    columns: list[Column] = field(default_factory=list)
    overview: list[str] = field(default_factory=list)
    example: str = ""
    notes: list[str] = field(default_factory=list)
    refusal: str | None = None
    flags: Flags = field(default_factory=dict)
    command: str = ""

    def __repr__(self) -> str:
        return "\n".join(self.lines())

    def lines(self) -> list[str]:
        """The account, in which users' text has no control characters."""
        if self.refusal is None:
            ending = ["To run it:"]
        else:
            advice = "To read it rightly:" if self.flags else "Add the flags that it lacks to:"
            ending = [f"Refused. {self.refusal}", "", advice]
        parts = [self._table(), self.overview, [self.example], self.notes]
        lines = [line for part in parts if any(part) for line in (*part, "")]
        return [*map(_without_controls, [*lines, *ending, f"  {self.command}"])]

    def _table(self) -> list[str]:
        unused = [column for column in self.columns if column.role == "unused"]
        shown = [column for column in self.columns if column not in unused[_UNUSED_SHOWN:]]
        rows = [("column", "role", "why"), *((escape_controls(n), r, w) for n, r, w in shown)]
        widths = [min(max(len(row[k]) for row in rows), 40) for k in (0, 1)]
        lines = [f"{name:{widths[0]}}  {role:{widths[1]}}  {why}" for name, role, why in rows]
        if more := [column.name for column in unused[_UNUSED_SHOWN:]]:
            lines.append(f"Also unused: {', '.join(more)}")
        return lines


def _without_controls(line: str) -> str:
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in line)


def inspected(
    table: Tabular, open_reader: Callable[[], Reader], given: Columns, delay: Span, noun: str
) -> Inspection:
    """The account of a table, without its `command`. `open_reader` gives an unchecked reader."""
    found = Inspection(roles.without_roles(table))
    try:
        with open_reader() as reader:
            review = reader.review
            found.columns, found.refusal = roles.columns_of(reader, given), review.refusal
            found.flags = review.flags if review.refusal else roles.naming_flags(reader, given)
            found.notes = [*reader.notes, *(f"{WARNING}{text}" for text in review.warnings)]
            _add_schedule(found, reader, delay, noun)
    except InputError as error:
        found.refusal = str(error)
        found.flags = error.flags if isinstance(error, MendableError) else {}
    return found


def _add_schedule(found: Inspection, reader: Reader, delay: Span, noun: str) -> None:
    with timeline_of(reader, delay, False) as timeline:
        assumed = timeline.assumed()
        found.notes.insert(0, assumed["statement"])
        if assumed["warning"]:
            found.notes.append(f"{WARNING}{assumed['warning']}".replace("`", ""))
        found.notes += timeline.notes(reader)
        found.notes += (
            f"{count:,} {'row has' if count == 1 else 'rows have'} {reason}, such as {noun} "
            f"{reader.skipped.lines[reason][0]}."
            for reason, count in reader.skipped.counts.items()
        )
        if not timeline.forecasts:
            raise InputError(f"{reader.rows.name} has no row with a forecast")
        found.overview, found.example = (
            schedule.overview(timeline),
            schedule.example(timeline, noun),
        )
