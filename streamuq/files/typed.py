"""The formats whose cells have types: JSON lines, Parquet and xlsx."""

import json
from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from importlib import import_module
from typing import Any

from streamuq._checks import one_of
from streamuq.errors import InputError, StreamuqError
from streamuq.files.numbers import Native
from streamuq.files.source import Source

Row = tuple[int, list[str]]


def _cell(value: object) -> str:
    if isinstance(value, Decimal) or type(value) in (int, float):
        return Native(value)
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value).strip()


def _extra(module: str, source: Source) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"reading {source.name} needs: pip install 'streamuq[files]'") from None


def _objects(source: Source) -> Iterator[tuple[int, dict[str, object] | None]]:
    for line, text in enumerate(source.lines(), 1):
        if text.strip():
            try:
                value = json.loads(text.strip().removesuffix(","))
            except (ValueError, RecursionError):
                value = None
            yield line, value if isinstance(value, dict) else None


def json_keys(source: Source) -> list[str]:
    """From every line, since a key such as the outcome may first appear late."""
    return list({key: None for _, value in _objects(source) for key in value or ()})


def json_rows(source: Source, keys: list[str]) -> Iterator[Row]:
    yield 0, [key.strip() for key in keys]
    for line, value in _objects(source):
        yield line, ["broken"] if value is None else [_cell(value.get(key)) for key in keys]


def binary_rows(source: Source, sheet: str | None) -> Iterator[Row]:
    try:
        yield from _parquet(source) if source.kind == "parquet" else _xlsx(source, sheet)
    except StreamuqError:
        raise
    except Exception as error:  # Neither library has one exception for a damaged file.
        raise InputError(f"cannot read {source.name} as {source.kind}: {error}") from None


def _parquet(source: Source) -> Iterator[Row]:
    parquet = _extra("pyarrow.parquet", source)
    with parquet.ParquetFile(source.path, buffer_size=1 << 16, pre_buffer=False) as file:
        yield 0, [name.strip() for name in file.schema_arrow.names]
        batches = file.iter_batches(4096, use_threads=False)
        rows = (r for b in batches for r in zip(*(c.to_pylist() for c in b.columns), strict=True))
        for line, row in enumerate(rows, 1):
            yield line, list(map(_cell, row))


def _xlsx(source: Source, sheet: str | None) -> Iterator[Row]:
    with source.path.open("rb") as file:
        book = _extra("openpyxl", source).load_workbook(file, read_only=True, data_only=True)
        filled = [page.title for page in book.worksheets if any(map(any, page.values))]
        if sheet is None and len(filled) > 1:
            raise InputError(
                f"{source.name} has the sheets {', '.join(filled)}; choose one with --sheet"
            )
        page = book[one_of("--sheet", sheet or (filled or book.sheetnames)[0], book.sheetnames)]
        # Some writers record a size that is too small, which would cut rows off.
        page.reset_dimensions()
        for line, row in enumerate(page.values, 1):
            yield line, list(map(_cell, row))
