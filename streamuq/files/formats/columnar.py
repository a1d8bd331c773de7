"""Parquet and Arrow files, which hold typed columns."""

import ast
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from streamuq._checks import Ints
from streamuq.files.chunks.cells import Cells, Texts
from streamuq.files.chunks.chunk import Chunk, Row
from streamuq.files.formats.header_rows import joined_name
from streamuq.files.formats.source import Source
from streamuq.files.tabular import FEW_ROWS, Types

# The text of one of pandas' periods, which it stores as a count since 1970, by its frequency.
_PERIODS: dict[str, Callable[[int], str]] = {
    "Y": lambda count: str(1970 + count),
    "Q": lambda count: f"{1970 + count // 4}Q{count % 4 + 1}",
    "M": lambda count: str(np.datetime64(count, "M")),
    "D": lambda count: str(np.datetime64(count, "D")),
    "h": lambda count: f"{np.datetime64(count, 'h')}:00",
}


def column_names(source: Source) -> list[str]:
    with _opened(source, FEW_ROWS) as (schema, _):
        return list(map(_name, schema.names))


def column_types(source: Source) -> Types:
    with _opened(source, FEW_ROWS) as (schema, _):
        return Types(
            years=[_name(field.name) for field in schema if _frequency(field) == "Y"],
            durations=[_name(f.name) for f in schema if str(f.type).startswith("duration")],
        )


def chunks(source: Source, size: int) -> Iterator[Chunk]:
    """The file's rows, at most `size` at a time."""

    def load(batch: Any, place: int, rows: Ints | None) -> Cells:
        from streamuq.files.formats.arrow import arrow_cells

        with source.refusing_damage():
            column = batch.column(place)
            if not (text := _PERIODS.get(_frequency(batch.schema.field(place)))):
                return arrow_cells(column, rows)
            codes, counts = arrow_cells(getattr(column, "storage", column), rows).coded
            return Texts([count and text(int(count)) for count in counts], codes)

    with _opened(source, size) as (_, batches):
        line = 1
        for batch in batches:
            if count := batch.num_rows:
                yield Chunk(np.arange(line, line + count), batch.num_columns, partial(load, batch))
                line += count


def rows(source: Source) -> Iterator[Row]:
    """The rows as text, with the names on line 0."""
    yield 0, column_names(source)
    yield from chain.from_iterable(chunks(source, FEW_ROWS))


def _frequency(field: Any) -> str:
    """The unit of a column of pandas' periods, whether or not pandas has registered their type."""
    if getattr(field.type, "extension_name", "") == "pandas.period":
        stored = field.type.__arrow_ext_serialize__()
    else:
        stored = (field.metadata or {}).get(b"ARROW:extension:metadata", b"")
    found = re.search(rb'"freq": ?"([A-Za-z]+)', stored)
    unit = found[1].decode() if found else ""
    return {"A": "Y", "H": "h"}.get(unit, unit)


def _name(stored: str) -> str:
    """A column's name.

    Labels of several levels, which pandas stores as a tuple's text, are joined.
    """
    if stored.startswith("('") and stored.endswith("')"):
        with suppress(ValueError, SyntaxError):
            if isinstance(levels := ast.literal_eval(stored), tuple):
                return joined_name(levels)
    return stored.strip()


@contextmanager
def _opened(source: Source, size: int) -> Iterator[tuple[Any, Iterator[Any]]]:
    """The schema, and batches of at most `size` rows."""
    with source.refusing_damage():
        if source.kind == "parquet":
            parquet = source.library("pyarrow.parquet")
            with parquet.ParquetFile(source.path, buffer_size=1 << 16, pre_buffer=False) as file:
                yield file.schema_arrow, file.iter_batches(size, use_threads=False)
            return
        ipc = source.library("pyarrow.ipc")
        with source.library("pyarrow").memory_map(str(source.path)) as file:
            is_stream = file.read(6) != b"ARROW1"
            file.seek(0)
            reader = ipc.open_stream(file) if is_stream else ipc.open_file(file)
            whole = reader if is_stream else map(reader.get_batch, range(reader.num_record_batches))
            yield reader.schema, (b.slice(k, size) for b in whole for k in range(0, len(b), size))
