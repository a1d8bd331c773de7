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
from streamuq.files.layouts.partitions import Partition, partitions
from streamuq.files.tabular import FEW_ROWS, Tabular, misfit

_SUFFIXES = re.compile(
    r"\.(csv|tsv|txt|json|jsonl|ndjson|parquet|pq|arrows?|feather|ipc|xlsx)(\.gz)?$", re.IGNORECASE
)
_UNREAD = re.compile(r"(\.[a-z]+)?\.(zip|bz2|xz|zst|xls|ods|rds|rda|orc|avro)$", re.IGNORECASE)
# What tells the parts of one source apart: a part's id or number, or a date.
_PART = re.compile(
    r"[0-9a-f]{32}-\d+|part\.\d+|"
    r"(\w+=)?(?<!\d)(19|20)\d\d([-_./]?\d\d(?![^\W\dT_])){0,2}([-_T]?\d{2,6}Z?)?(?!\d)|part-\w[\w-]*"
)


def files_in(paths: Sequence[Path], left_out: Sequence[Path] = ()) -> list[Path]:
    """The files that these paths stand for.

    Folders give their tables, at any depth. Of a forecast hub, only the forecasts count.
    """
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
            raise InputError(f"{path} holds no CSV, JSON, Parquet, Arrow or xlsx file")
        found += inside
    return list({os.path.realpath(file): file for file in found}.values())


def opened(files: Sequence[Path], columns: Columns, stack: ExitStack) -> Tabular:
    """The files as one table."""
    tables = [
        Table(Source(f, columns.encoding, stack), columns.sheet, columns.known) for f in files
    ]
    whole = [file.absolute() for file in files]
    parts = partitions(whole, all(table.source.is_columnar for table in tables), columns)
    return tables[0] if len(tables) == 1 and not parts else Stacked(whole, tables, parts)


def _source(name: str) -> str:
    parts = _PART.sub("", _SUFFIXES.sub("", name)).split("/")
    # A hub's file repeats its folder's name.
    return "/".join(dict.fromkeys(filter(None, (part.strip("-_. ") for part in parts))))


class Stacked(Tabular):
    """Several files as one table, whose columns match by name.

    The cells of `parts` are further columns. A last one names each row's source: its file without
    dates, or the folder of a partitioned table with its `labels`.
    """

    def __init__(
        self, files: Sequence[Path], tables: list[Table], parts: list[Partition] | None
    ) -> None:
        self._tables, self._paths = tables, files
        self.folder = Path(os.path.commonpath([file.parent for file in files]))
        self.files = [file.relative_to(self.folder).as_posix() for file in files]
        self.sources = [_source(file) or self.folder.name for file in self.files]
        if parts and all(table.source.is_columnar for table in tables):
            top = Path(os.path.commonpath([part.root for part in parts]))
            roots = ("/".join((*part.root.relative_to(top).parts, *part.labels)) for part in parts)
            self.sources = [_source(root) or top.name or "table" for root in roots]
        self._constants = [part.cells for part in parts] if parts else [{} for _ in files]
        self.name = tables[0].name
        if len(tables) > 1:
            self.name += f" (with {len(tables) - 1:,} more)"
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
        for name in chain.from_iterable(self._constants):
            header.setdefault(names.bare(name), name)
        self._keys = list(header)
        self.header = [*header.values(), names.unused("source", list(header.values()))]
        self.usual_mark = "." if all(table.usual_mark for table in tables) else None
        self.types = tables[0].types
        self.may_have_formulas = any(table.may_have_formulas for table in tables)

    def notes(self) -> list[str]:
        return [note for table in self._tables for note in table.notes()][:5] + self._unread()

    def _unread(self) -> list[str]:
        """A note on files that are named like those of the table, in a format that is not read."""
        own = {_source(file) for file in self.files}
        beside = (
            file.relative_to(self.folder).as_posix()
            for folder in {path.parent for path in self._paths}
            for file in folder.glob("*")
        )
        left = sorted(n for n in beside if _UNREAD.search(n) and _source(_UNREAD.sub("", n)) in own)
        if not left:
            return []
        more = f" and {len(left) - 1:,} more" if len(left) > 1 else ""
        return [f"Left out, in a format that is not read: {left[0]}{more}. Convert it to CSV."]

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
        given = {names.bare(name): cell for name, cell in self._constants[index].items()}
        constants = [*(given.get(key, "") for key in self._keys), self.sources[index]]

        def load(place: int, rows: Ints | None) -> Cells:
            if place < len(self._keys) and self._keys[place] in own:
                return chunk.column(own.index(self._keys[place]), rows)
            count = len(chunk if rows is None else rows)
            return Texts([constants[place]], np.zeros(count, np.int64))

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
