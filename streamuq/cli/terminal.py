"""Terminal output in which users' text stays text."""

import math
import re
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from rich import box
from rich.console import Console
from rich.table import Table

from streamuq._durations import Span
from streamuq._text import escape_controls
from streamuq.batch import alert_text
from streamuq.batch.progress import with_progress as with_progress

if TYPE_CHECKING:
    from streamuq.files.reader import Reader
    from streamuq.schedule.timeline import Timeline


def console(stderr: bool = False) -> Console:
    plain = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not plain.is_terminal:
        plain.width = 160
    return plain


def printable(text: str) -> str:
    """Escape what a terminal would obey or cannot show. Names that differ still do afterwards."""
    return printable_error(escape_controls(text))


def printable_error(text: str) -> str:
    """The same for an error's message, whose quoted names must not be escaped twice."""
    text = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    # Here and not on writing, so that tables are laid out for what they will show.
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "-"
    if 1e-4 <= abs(value) < 1e9:
        return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return f"{value:.{digits - 1}g}"


def percent(value: float | None) -> str:
    return "-" if value is None else f"{value:.1%}"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    """A table whose first column is a name, and whose others are figures."""
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    grid.add_column(headings[0], overflow="fold")
    for heading in headings[1:]:
        grid.add_column(heading, justify="right", overflow="fold")
    for row in rows:
        grid.add_row(*map(printable, row))
    return grid


def open_reader(
    files: Sequence[Path],
    columns: dict[str, Any],
    timed: bool,
    as_json: bool = False,
    stream: str | None = None,
) -> "Reader":
    """A reader that lasts as long as the command. Says what it chose."""
    from streamuq.files.columns import Columns
    from streamuq.files.reader import Reader

    reader = Reader(files, Columns(**columns), timed, stream)
    click.get_current_context().with_resource(reader)
    chosen = (f"{role} = {', '.join(names)}" for role, names in reader.chosen.items())
    for line in (f"Columns: {'; '.join(chosen)}", *reader.notes):
        click.echo(printable(line), err=as_json)
    return reader


def open_timeline(reader: "Reader", delay: Span, pooled: bool = False) -> "Timeline":
    """A timeline that lasts as long as the command."""
    from streamuq.batch.run import timeline_of

    return click.get_current_context().with_resource(timeline_of(reader, delay, pooled))


def paragraph(text: str, err: bool = False) -> None:
    """Print text, wrapped on a terminal. Flags stay whole, so that they can be copied."""
    line = printable(re.sub(r"`(--[^`]*)`", r"\1", text))
    if sys.stdout.isatty():
        line = textwrap.fill(line, min(console().width, 100), break_on_hyphens=False)
    click.echo(line, err=err)


def assumed(result: Mapping[str, Any]) -> None:
    paragraph(result["assumed"]["statement"])
    if warning := result["assumed"]["warning"]:
        paragraph(f"Warning. {warning}")


def closing_notes(reader: "Reader", notes: Sequence[str], as_json: bool = False) -> None:
    """Print the notes that were not printed on opening, and the lines that were skipped."""
    for note in notes:
        if note not in reader.notes:
            paragraph(note, as_json)
    for line in () if as_json else skipped_lines(reader):
        click.echo(line)


def skipped_lines(reader: "Reader") -> list[str]:
    return [
        f"{count:,} {'row has' if count == 1 else 'rows have'} {printable(reason)}: line "
        + printable(", ".join(map(str, dict.fromkeys(reader.skipped.lines[reason]))))
        + (", ..." if count > len(reader.skipped.lines[reason]) else "")
        for reason, count in reader.skipped.counts.items()
    ]


def alert_title(alert: dict[str, Any]) -> str:
    """An alert's stream and title, with the onset unless its message gives that date."""
    return printable(f"{alert['stream']}: {alert_text.title(alert)}")


def alert_ending(resolved: dict[str, Any] | None) -> str:
    return alert_text.ending(resolved)


def p_value(value: float | None) -> str:
    return "-" if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"


def print_models(models: list[dict[str, Any]], is_binary: bool) -> None:
    """Print a ranking of models."""
    scores = ["mae", "rmse", "bias"]
    if any(row["crps"] is not None for row in models):
        scores.append("crps")
    rows = (
        [
            *(row["model"], f"{row['pairs']:,}"),
            *(number(row[name]) for name in scores),
            p_value(row["p_value"] if place else None),
        ]
        for place, row in enumerate(models)
    )
    headings = [name if name == "bias" else name.upper() for name in scores]
    loss = "squared" if is_binary else "absolute"
    console().print(table(["model", "pairs", *headings, "p"], rows))
    console().print(f"\nModels are ranked by their {loss} errors, in units of each series' own.")
