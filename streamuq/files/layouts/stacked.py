"""Several files, or a folder of them, as one table."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from streamuq.errors import InputError
from streamuq.files import names
from streamuq.files.columns import Columns
from streamuq.files.formats.source import Source
from streamuq.files.formats.table import Table
from streamuq.files.tabular import Line, Row, Tabular, misfit

_SUFFIXES = re.compile(r"\.(csv|tsv|txt|json|jsonl|ndjson|parquet|pq|xlsx)(\.gz)?$", re.IGNORECASE)
# What tells the parts of one source apart: a date, or a part's number.
_PART = re.compile(
    r"(\w+=)?(?<!\d)(19|20)\d\d([-_./]?\d\d(?![^\W\dT_])){0,2}([-_T]?\d{2,6}Z?)?(?!\d)|part-\w[\w-]*"
)


def files_in(paths: Sequence[Path], left_out: Sequence[Path] = ()) -> list[Path]:
    """Folders give their tables, at any depth. Of a forecast hub, only the forecasts count."""
    found, ignored = [], {os.path.realpath(path) for path in left_out}
    for path in paths:
        if not path.is_dir():
            found.append(path)
            continue
        folder = path / "model-output" if (path / "model-output").is_dir() else path
        inside = [
            file
            for file in sorted(folder.rglob("*"))
            if _SUFFIXES.search(file.name) and file.is_file()
            if not any(part.startswith((".", "~$")) for part in file.relative_to(folder).parts)
            if os.path.realpath(file) not in ignored
        ]
        if not inside:
            raise InputError(f"{path} holds no CSV, JSON, Parquet or xlsx file")
        found += inside
    return list({os.path.realpath(file): file for file in found}.values())


def opened(files: Sequence[Path], columns: Columns, stack: ExitStack) -> Tabular:
    tables = [
        Table(Source(f, columns.encoding, stack), columns.sheet, columns.known) for f in files
    ]
    return tables[0] if len(tables) == 1 else Stacked(files, tables)


def _source(name: str) -> str:
    parts = _PART.sub("", _SUFFIXES.sub("", name)).split("/")
    # A hub's file repeats its folder's name.
    return "/".join(dict.fromkeys(filter(None, (part.strip("-_. ") for part in parts))))


class Stacked(Tabular):
    """Columns match by name. A last column names each row's source: its file, without dates."""

    def __init__(self, files: Sequence[Path], tables: list[Table]) -> None:
        self._tables, whole = tables, [file.absolute() for file in files]
        self.folder = Path(os.path.commonpath(whole))
        self._files = [file.relative_to(self.folder).as_posix() for file in whole]
        self.sources = [_source(file) or self.folder.name for file in self._files]
        self.name = f"{tables[0].name} (with {len(tables) - 1:,} more)"
        header: dict[str, str] = {}
        for table in tables:
            if header and 2 * sum(names.bare(n) in header for n in table.header) <= len(
                table.header
            ):
                raise InputError(
                    f"{table.name} has other columns than {tables[0].name}; read them apart, "
                    "or give a file of outcomes with --outcomes"
                )
            header = header | {
                names.bare(n): n for n in table.header if names.bare(n) not in header
            }
        self._keys = list(header)
        self.header = [*header.values(), names.unused("source", list(header.values()))]
        self.usual_mark = "." if all(table.usual_mark for table in tables) else None
        self.may_have_formulas = any(table.may_have_formulas for table in tables)

    def notes(self) -> list[str]:
        return [note for table in self._tables for note in table.notes()][:5]

    def __iter__(self) -> Iterator[Row]:
        for index, table in enumerate(self._tables):
            width, own = len(table.header), [names.bare(name) for name in table.header]
            places = [own.index(key) if key in own else width for key in self._keys]
            shortest = width - (width - 1 in names.obvious("outcome", table.header))
            for number, cells in table:
                line = Line.of(index, self._files[index], number)
                if shortest <= len(cells) <= width and any(cells) and cells != table.header:
                    cells = [*cells, "", ""]
                    yield line, [*(cells[place] for place in places), self.sources[index]]
                elif cells != table.header:
                    yield line, misfit(cells, width, len(self.header))
