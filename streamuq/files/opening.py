"""From files or a frame to the tables of forecasts and of outcomes, as they come."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from streamuq.files.columns import Columns
from streamuq.files.layouts.stacked import Stacked, files_in, opened
from streamuq.files.tabular import Tabular


class Tables(NamedTuple):
    """Open tables, which can be read many times and in many ways."""

    forecasts: Tabular
    outcomes: Tabular | None
    # The name of the first file, and that of the stream if no column gives one.
    file: str
    stream: str


Source = Path | Sequence[Path] | Tabular | Tables


def tables_of(source: Source, columns: Columns, stack: ExitStack) -> Tables:
    """Open the tables, until `stack` closes."""
    if isinstance(source, Tables):
        return source
    outcomes = columns.outcomes
    others = files_in([outcomes]) if isinstance(outcomes, Path) else []
    if isinstance(source, Tabular):
        table, file = source, "table"
    else:
        files = files_in([source] if isinstance(source, Path) else source, others)
        table = opened(files, columns, stack)
        file = "stdin" if str(files[0]) == "-" else files[0].name
    stream = table.sources[0] if isinstance(table, Stacked) else Path(file.removesuffix(".gz")).stem
    other = opened(others, columns, stack) if isinstance(outcomes, Path) else outcomes
    return Tables(table, other, file, stream)
