"""Several files, or a folder of them, as one table."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import numpy as np

from streamuq._checks import Ints
from streamuq.columns.block import LINE_BITS
from streamuq.errors import InputError
from streamuq.files import names
from streamuq.files.chunks.cells import Cells, Texts
from streamuq.files.chunks.chunk import Chunk, Row
from streamuq.files.columns import Columns
from streamuq.files.formats.source import Source
from streamuq.files.formats.table import Table
from streamuq.files.tabular import FEW_ROWS, Tabular, misfit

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
        self.files = [file.relative_to(self.folder).as_posix() for file in whole]
        self.sources = [_source(file) or self.folder.name for file in self.files]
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
        return chain.from_iterable(self.chunks(FEW_ROWS))

    def chunks(self, size: int) -> Iterator[Chunk]:
        for index, table in enumerate(self._tables):
            for chunk in table.chunks(size):
                if len(rows := np.flatnonzero(~chunk.equal(table.header))):
                    yield self._aligned(index, chunk.take(rows))

    def _aligned(self, index: int, chunk: Chunk) -> Chunk:
        """A chunk of one file, with the columns and the lines of the whole."""
        header, width = self._tables[index].header, len(self.header)
        own = [names.bare(name) for name in header]

        def load(place: int, rows: Ints | None) -> Cells:
            if place < len(self._keys) and self._keys[place] in own:
                return chunk.column(own.index(self._keys[place]), rows)
            constant = self.sources[index] if place == len(self._keys) else ""
            return Texts([constant], np.zeros(len(chunk if rows is None else rows), np.int64))

        lines = chunk.lines + (index << LINE_BITS)
        odd = np.flatnonzero((chunk.widths() != chunk.width) | chunk.blank())
        if not len(odd):
            return Chunk(lines, width, load)
        shortest = chunk.width - (chunk.width - 1 in names.obvious("outcome", header))
        misfits = np.full(len(chunk), None)
        for row, (_, cells) in zip(odd, chunk.take(odd), strict=True):
            if not (shortest <= len(cells) <= chunk.width and any(cells)):
                misfits[row] = misfit(cells, chunk.width, width)
        return Chunk(lines, width, load, misfits)
