"""Where the table lies in a file: its separator, its header and its rows."""

import csv
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice

from streamuq.errors import InputError
from streamuq.files.chunks.chunk import Chunk, Row
from streamuq.files.formats import columnar, typed
from streamuq.files.formats.header_rows import Header, whole_header
from streamuq.files.formats.source import Source
from streamuq.files.numbers import is_number
from streamuq.files.tabular import SAMPLE, Tabular
from streamuq.files.times.dates import CLOCK

_SEPARATORS = ",;\t|: "


def _split(lines: Iterable[str], separator: str, before: int = 0) -> Iterator[Row]:
    """The lines as rows of cells, each with its line. A quote that is left open is refused."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = before + 1
    try:
        for row in rows:
            last = before + rows.line_num
            if last > line and any(
                "\n" in cell and cell.count(separator) > last - line - 1 > 0 for cell in row
            ):
                raise csv.Error("a quote swallows the rows below it")
            yield line, list(map(str.strip, row))
            line = last + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}; is a quote left open?") from None


def _fitted(cells: list[str], width: int, separator: str) -> list[str]:
    """A row's cells, brought to the header's width where that loses nothing."""
    if separator == " ":
        # An unquoted date and time falls apart at its space.
        for k in range(len(cells) - 1, 0, -1):
            if len(cells) > width and (CLOCK.fullmatch(cells[k]) or cells[k] in ("AM", "PM")):
                cells = [*cells[: k - 1], f"{cells[k - 1]} {cells[k]}", *cells[k + 1 :]]
    if len(cells) > width and not any(cells[width:]):
        return cells[:width]
    return cells if separator else cells + [""] * (width - len(cells))


def _names(cells: list[str], separator: str) -> list[str]:
    """A header's names, without a leading comment mark and without empty ones at the end."""
    names = [" ".join(cell.split()) for cell in cells]
    if names and names[0].startswith("#") and (names[0] != "#" or separator == " "):
        names[0] = names[0].lstrip("# ")
        names = names if names[0] else names[1:]
    while names and not names[-1]:
        names.pop()
    return names


class Table(Tabular):
    """The table in one file, of any format.

    `known` counts the names in a row that are sought, which tells a header from a title.
    """

    def __init__(self, source: Source, sheet: str | None, known: Callable[[list[str]], int]):
        self.source, self._sheet = source, sheet
        self.name, self.may_have_formulas = source.name, source.kind == "xlsx"
        self._keys: list[str] = []
        samples: dict[str, list[Row]] = {}
        is_array = source.kind == "text" and typed.is_json_array(source)
        in_lines = source.kind == "text" and not is_array
        lines = list(islice(source.lines(), SAMPLE)) if in_lines else []
        if (
            is_array
            or any(line.lstrip().startswith('{"') for line in lines[:5])
            or "".join(lines).lstrip().startswith("{")
        ):
            self._keys = typed.json_keys(source)
        if self._keys or source.kind != "text":
            samples[""] = list(islice(self._typed(), SAMPLE))
        else:
            for separator in _SEPARATORS:
                samples[separator] = []
                with suppress(InputError):
                    samples[separator].extend(_split(lines, separator))
        found = [
            (score, separator, line, names)
            for separator, sample in samples.items()
            for score, line, names in _headers(sample, separator, known)
        ]
        if not found:
            empty = not any(any(cells) for sample in samples.values() for _, cells in sample)
            cause = "is empty" if empty else "has no header row that names two or more columns"
            raise InputError(f"{source.name} {cause}")
        _, self.separator, line, names = max(found, key=lambda f: f[0])
        sample, header = samples[self.separator], Header(names, line, line)
        if not (self._keys or source.is_columnar or self.separator == " "):
            header = whole_header(sample, line, names)
        self.header, self.header_line = header.names, header.last_line
        self.above = [line for line, cells in sample if line < header.first_line and any(cells)]
        if source.is_columnar:
            self.types = columnar.column_types(source)
        # Where commas part the cells, a point is a decimal point.
        self.usual_mark = "." if self.separator == "," or self._keys else None

    def notes(self) -> list[str]:
        doubt = self.source.encoding.doubt
        return [f"{self.name} {doubt}; see --encoding."] if doubt else []

    def _typed(self) -> Iterator[Row]:
        if self._keys:
            return typed.json_rows(self.source, self._keys)
        if self.source.is_columnar:
            return columnar.rows(self.source)
        return typed.sheet_rows(self.source, self._sheet)

    def chunks(self, size: int) -> Iterator[Chunk]:
        is_columnar = self.source.is_columnar and self.header_line == 0
        if is_columnar and len(columnar.column_names(self.source)) == len(self.header):
            return columnar.chunks(self.source, size)
        return super().chunks(size)

    def __iter__(self) -> Iterator[Row]:
        """The rows below the header. One that does not fit it keeps its own length."""
        width, separator = len(self.header), self.separator
        if separator:
            before = self.header_line - 1
            rows = _split(islice(self.source.lines(), before, None), separator, before)
        else:
            rows = self._typed()
        try:
            for line, cells in rows:
                if line > self.header_line:
                    whole = len(cells) == width or (self._keys and len(cells) < width)
                    yield line, cells if whole else _fitted(cells, width, separator)
        except InputError as error:
            raise InputError(f"{self.source.name}, {error}" if separator else str(error)) from None


def _headers(
    sample: list[Row], separator: str, known: Callable[[list[str]], int]
) -> Iterator[tuple[tuple[float, ...], int, list[str]]]:
    """The rows that could be the header, each as its merit, its line and its names."""
    numeric = [any(map(is_number, cells)) for _, cells in sample]
    seen = set()
    for index, (line, cells) in enumerate(sample):
        names = _names(cells, separator)
        words = sum(bool(name) and not is_number(name) for name in names)
        if len(names) < 2 or not words or tuple(names) in seen:
            continue
        seen.add(tuple(names))
        hits = known(names)
        if numeric[index] and hits < 2 and index:
            continue
        below = [sample[k][1] for k in range(index + 1, len(sample)) if numeric[k]][:50]
        fitting = sum(len(_fitted(row, len(names), separator)) == len(names) for row in below)
        fits = bool(below) and 2 * fitting >= len(below)
        # Among equals, the nearest to the data is the header and the others are titles.
        yield (fits, hits, separator != " ", words, line if hits else -line), line, names
