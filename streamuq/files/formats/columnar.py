"""Parquet and Arrow files, which hold typed columns."""

import ast
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from streamuq._checks import Ints
from streamuq.files.chunks.cells import Cells
from streamuq.files.chunks.chunk import Chunk, Row
from streamuq.files.formats.header_rows import joined_name
from streamuq.files.formats.source import Source
from streamuq.files.tabular import FEW_ROWS


def column_names(source: Source) -> list[str]:
    with _opened(source, FEW_ROWS) as (schema, _):
        return list(map(_name, schema.names))


def chunks(source: Source, size: int) -> Iterator[Chunk]:
    def load(batch: Any, place: int, rows: Ints | None) -> Cells:
        from streamuq.files.formats.arrow import arrow_cells

        with source.refusing_damage():
            return arrow_cells(batch.column(place), rows)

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


def _name(stored: str) -> str:
    """pandas stores the labels of several levels as the text of a tuple."""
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
