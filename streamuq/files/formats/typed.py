"""The formats whose cells have types: JSON and xlsx."""

import json
import re
from collections.abc import Iterator
from functools import cache, partial
from itertools import islice
from typing import Any, BinaryIO

from streamuq._checks import one_of
from streamuq.errors import InputError
from streamuq.files.chunks.chunk import Row
from streamuq.files.formats.source import Source
from streamuq.files.formats.values import cell_of

_CHUNK = 1 << 16
_BETWEEN = re.compile(r"[\s,]*")


class Uncalculated(str):
    """The empty cell of a formula that was saved without its value."""


def is_json_array(source: Source) -> bool:
    with source.text() as file:
        return bool(re.match(r'\ufeff?\s*\[\s*\{\s*"', file.read(_CHUNK)))


def _items(source: Source) -> Iterator[object]:
    """An array's items, without holding the whole array, which may be one line."""
    decode, count = json.JSONDecoder().raw_decode, 0
    with source.text() as file:
        text = file.read(_CHUNK)
        place = text.index("[") + 1
        while True:
            place = _BETWEEN.match(text, place).end()  # type: ignore[union-attr]
            if text.startswith("]", place):
                return
            try:
                item, place = decode(text, place)
            except (ValueError, RecursionError):
                if len(text) - place > 256 * _CHUNK or not (more := file.read(_CHUNK)):
                    raise InputError(
                        f"{source.name} is a JSON array that is broken after {count:,} records"
                    ) from None
                text, place = text[place:] + more, 0
            else:
                count += 1
                yield item


def _objects(source: Source) -> Iterator[tuple[int, dict[str, object] | None]]:
    """Each item of a JSON array or of JSON lines, with its number. None if it is no object."""
    if is_json_array(source):
        for number, item in enumerate(_items(source), 1):
            yield number, item if isinstance(item, dict) else None
        return
    for line, text in enumerate(source.lines(), 1):
        if text.strip():
            try:
                value = json.loads(text.strip().removesuffix(","))
            except (ValueError, RecursionError):
                value = None
            yield line, value if isinstance(value, dict) else None


def json_keys(source: Source) -> list[str]:
    """The keys of all the file's objects, since one such as the outcome may first appear late."""
    return list({key: None for _, value in _objects(source) for key in value or ()})


def json_rows(source: Source, keys: list[str]) -> Iterator[Row]:
    yield 0, [key.strip() for key in keys]
    for line, value in _objects(source):
        yield line, ["broken"] if value is None else [cell_of(value.get(key)) for key in keys]


def sheet_rows(source: Source, sheet: str | None) -> Iterator[Row]:
    with source.refusing_damage():
        yield from _xlsx(source, sheet)


def _workbook(source: Source, file: BinaryIO, data_only: bool) -> Any:
    """Open a workbook without its properties: programs such as SAS write unreadable ones."""
    excel = source.library("openpyxl.reader.excel")
    reader = excel.ExcelReader(file, read_only=True, data_only=data_only, keep_links=False)
    reader.read_properties = reader.read_custom = lambda: None
    reader.read()
    return reader.wb


class _Formulas:
    """Where a sheet has formulas. openpyxl gives either them or their values, so it reads again."""

    def __init__(self, page: Any) -> None:
        page.reset_dimensions()
        self._rows, self._line = page.iter_rows(), 0
        self._row: tuple[Any, ...] = ()

    def holds(self, line: int, column: int) -> bool:
        """Whether a cell holds a formula. Lines must be asked for in order."""
        if line > self._line:
            self._row, self._line = next(islice(self._rows, line - self._line - 1, None)), line
        return bool(self._row[column - 1].data_type == "f")


def _xlsx(source: Source, sheet: str | None) -> Iterator[Row]:
    """The rows of the chosen sheet, or of the only one that is filled."""
    with source.path.open("rb") as file:
        load = partial(_workbook, source, file)
        book = load(data_only=True)
        filled = [page.title for page in book.worksheets if any(map(any, page.values))]
        if sheet is None and len(filled) > 1:
            raise InputError(
                f"{source.name} has the sheets {', '.join(filled)}; choose one with --sheet"
            )
        page = book[one_of("--sheet", sheet or (filled or book.sheetnames)[0], book.sheetnames)]
        # Some writers record a size that is too small, which would cut rows off.
        page.reset_dimensions()
        formulas = cache(lambda: _Formulas(load(data_only=False)[page.title]))
        for line, row in enumerate(page.iter_rows(), 1):
            cells = [cell_of(cell.value) for cell in row]
            for cell in row:
                # A cell that is absent has no column, and a result of empty text has this type.
                blank = cell.value is None and hasattr(cell, "column") and cell.data_type != "str"
                if blank and formulas().holds(line, cell.column):
                    cells[cell.column - 1] = Uncalculated()
            yield line, cells
