"""What the reader needs of a table, wherever it comes from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamuq.files.chunks.chunk import Chunk, Row, chunks_of
from streamuq.files.lines import ShownLine, shown_line
from streamuq.files.numbers import is_missing, is_number

SAMPLE = 300
# The rows in a chunk, for a pass over the whole table and for one that may stop early.
MANY_ROWS, FEW_ROWS = 65_536, 4096
# A chunk of text has at most so many cells.
_MOST_CELLS = 1 << 19
# A column's kind is judged by so many of its cells.
_JUDGED = 50
# A note names so many columns.
_NAMED = 10


class Types(NamedTuple):
    """The names of the columns of which a data frame or a typed file knows more than the cells."""

    texts: Sequence[str] = ()
    years: Sequence[str] = ()
    durations: Sequence[str] = ()
    # The levels of the index, and of those without a name the ones of times and of labels.
    levels: Sequence[str] = ()
    unnamed_times: Sequence[str] = ()
    unnamed_labels: Sequence[str] = ()


class Tabular(ABC):
    """A header, and rows that can be read many times: as text, or in chunks of columns.

    A row that does not fit the header keeps a length of its own.
    """

    name: str
    header: list[str]
    # The lines of text above the header.
    above: Sequence[int] = ()
    # The decimal mark that the format implies, if it implies one.
    usual_mark: str | None = "."
    may_have_formulas = False
    # The name of each file, if the table is made of several.
    files: Sequence[str] = ()
    # Whether one line may give several rows.
    repeats_lines = False
    types = Types()
    # The names of columns of numbers that are known to hold no model's forecasts.
    not_models: Collection[str] = ()

    @abstractmethod
    def __iter__(self) -> Iterator[Row]: ...

    def chunks(self, size: int) -> Iterator[Chunk]:
        """The rows, at most `size` at a time. No chunk is empty."""
        width = len(self.header)
        return chunks_of(self, width, min(size, _MOST_CELLS // width + 1))

    def shown_line(self, line: int) -> ShownLine:
        """A row's line as messages show it."""
        return shown_line(line, self.files)

    def rows_on(self, lines: Collection[int]) -> dict[int, list[str]]:
        """The cells of the first row on each of these lines that fits the header."""
        found: dict[int, list[str]] = {}
        for chunk in self.chunks(MANY_ROWS):
            wanted = np.isin(chunk.lines, list(lines)) & (chunk.widths() == chunk.width)
            for line, cells in chunk.take(np.flatnonzero(wanted)):
                found.setdefault(line, cells)
            if len(found) == len(lines):
                break
        return found

    def notes(self) -> list[str]:
        """What was assumed or left out. Ask after a whole pass over the rows."""
        return []

    @cached_property
    def sample(self) -> list[list[str]]:
        """The first rows; and for a column that is empty in them, the first that fill it."""
        fitting = (cells for _, cells in islice(self, SAMPLE) if len(cells) == len(self.header))
        sample = [cells for cells in fitting if any(map(is_number, cells))]
        empty = [
            place
            for place, name in enumerate(self.header)
            if name and sample and all(is_missing(cells[place]) for cells in sample)
        ]
        return sample + list(self._filling(empty)) if empty else sample

    def _filling(self, places: list[int]) -> Iterator[list[str]]:
        """The first rows, below the sampled ones, that fill each of these columns."""
        wanted, start = dict.fromkeys(places, _JUDGED), SAMPLE
        for chunk in self.chunks(MANY_ROWS):
            usable = (chunk.widths() == chunk.width) & ~chunk.equal(self.header)
            usable[:start], start = False, max(start - len(chunk), 0)
            chosen = np.zeros(len(chunk), bool)
            for place, left in wanted.items():
                rows = np.flatnonzero(usable & ~chunk.column(place).missing())[:left]
                chosen[rows], wanted[place] = True, left - len(rows)
            yield from (cells for _, cells in chunk.take(np.flatnonzero(chosen)))
            if not any(wanted.values()):
                return

    def first_cells(self, place: int) -> list[str]:
        return list(islice((r[place] for r in self.sample if not is_missing(r[place])), _JUDGED))

    def mostly(self, place: int, test: Callable[[str], object]) -> bool:
        cells = self.first_cells(place)
        return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)

    def holds_text(self, place: int) -> bool:
        return self.mostly(place, lambda cell: not is_number(cell))


class Rearranged(Tabular):
    """A table that is made from another."""

    def __init__(self, inner: Tabular, header: list[str]) -> None:
        self.inner, self.header = inner, header
        self.name, self.above, self.usual_mark = inner.name, inner.above, inner.usual_mark
        self.may_have_formulas, self.files = inner.may_have_formulas, inner.files
        self.repeats_lines = inner.repeats_lines
        self.types, self.not_models = inner.types, inner.not_models

    def notes(self) -> list[str]:
        return self.inner.notes()


class Noted(Rearranged):
    """The same table with one more note, and perhaps more columns that are no models."""

    def __init__(self, inner: Tabular, note: str, not_models: Collection[str] = ()) -> None:
        super().__init__(inner, inner.header)
        self._note, self.not_models = note, (*inner.not_models, *not_models)

    def notes(self) -> list[str]:
        return [*super().notes(), self._note]

    def __iter__(self) -> Iterator[Row]:
        return iter(self.inner)

    def chunks(self, size: int) -> Iterator[Chunk]:
        return self.inner.chunks(size)


def listing(names: Sequence[str]) -> str:
    """Columns' names as a note shows them."""
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(repr(name[:80]) for name in names[:_NAMED]) + more


def misfit(cells: list[str], width: int, new_width: int) -> list[str]:
    """A row that did not fit `width` columns, so that it fails `new_width` for the same reason."""
    if len(cells) > width:
        return cells + [""] * (new_width + 1 - len(cells))
    return [next((cell for cell in cells if cell), "")]
