"""Some rows of a table, whose columns are made when they are first asked for."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from streamuq._checks import Bools, Ints
from streamuq.columns.arrays import Objects
from streamuq.errors import InputError
from streamuq.files.chunks.cells import Cells, Texts

Row = tuple[int, list[str]]
# Makes the column at a place: all of it, or the rows at some rising positions.
Load = Callable[[int, Ints | None], Cells]
# Rows become text so many at a time. A sample needs no more.
_AT_ONCE = 300


class Chunk:
    """Some rows of a table: each row's line, and `width` columns that load on first use.

    A row that does not fit the width is cut or padded in the columns. `misfits` then holds its
    own cells, and None for every other row.
    """

    def __init__(self, lines: Ints, width: int, load: Load, misfits: Objects | None = None) -> None:
        self.lines, self.width, self.misfits = lines, width, misfits
        self._load = load
        self._loaded: dict[int, Cells] = {}

    @classmethod
    def of_texts(
        cls, lines: Ints, columns: Sequence[Sequence[str]], misfits: Objects | None = None
    ) -> "Chunk":
        def load(place: int, rows: Ints | None) -> Cells:
            cells = Texts(columns[place])
            return cells if rows is None else Texts(cells.take(rows).texts())

        return cls(lines, len(columns), load, misfits)

    def __len__(self) -> int:
        return len(self.lines)

    def column(self, place: int, rows: Ints | None = None) -> Cells:
        """The cells at a place: all, or those at some rising positions."""
        if place not in self._loaded:
            if rows is not None:
                return self._load(place, rows)
            self._loaded[place] = self._load(place, None)
        return self._loaded[place] if rows is None else self._loaded[place].take(rows)

    def take(self, rows: Ints) -> "Chunk":
        """The rows at some rising positions."""
        if len(rows) == len(self):
            return self

        def load(place: int, own: Ints | None) -> Cells:
            return self.column(place, rows if own is None else rows[own])

        misfits = None if self.misfits is None else self.misfits[rows]
        return Chunk(self.lines[rows], self.width, load, misfits)

    def with_column(self, place: int, cells: Cells) -> "Chunk":
        """The same rows, with other cells at one place."""

        def load(wanted: int, rows: Ints | None) -> Cells:
            if wanted != place:
                return self.column(wanted, rows)
            return cells if rows is None else cells.take(rows)

        return Chunk(self.lines, self.width, load, self.misfits)

    def widths(self) -> Ints:
        """How many cells each row has."""
        if self.misfits is None:
            return np.full(len(self), self.width)
        return np.array([self.width if c is None else len(c) for c in self.misfits], np.int64)

    def equal(self, cells: Sequence[str]) -> Bools:
        """Which rows fit the width and hold just these cells."""
        rows = np.flatnonzero(self.column(0).equal(cells[0]) & (self.widths() == self.width))
        for place in range(1, self.width):
            if len(rows):
                rows = rows[self.column(place, rows).equal(cells[place])]
        found = np.zeros(len(self), bool)
        found[rows] = True
        return found

    def blank(self) -> Bools:
        """Which rows fit the width and hold nothing."""
        return self.equal([""] * self.width)

    def __iter__(self) -> Iterator[Row]:
        """The rows as text."""
        for start in range(0, len(self), _AT_ONCE):
            rows = np.arange(start, min(start + _AT_ONCE, len(self)))
            columns = (self.column(place, rows).texts() for place in range(self.width))
            cells = list(map(list, zip(*columns, strict=True)))
            if self.misfits is not None:
                pairs = zip(cells, self.misfits[rows], strict=True)
                cells = [fitted if own is None else own for fitted, own in pairs]
            yield from zip(self.lines[rows].tolist(), cells, strict=True)


def chunks_of(rows: Iterable[Row], width: int, size: int) -> Iterator[Chunk]:
    """Gather rows of text. The rows before an error come before it is raised."""
    lines: list[int] = []
    # One flat list, since a list for each row would keep the garbage collector busy.
    flat: list[str] = []
    odd: dict[int, list[str]] = {}

    def gathered() -> Chunk:
        misfits = np.full(len(lines), None) if odd else None
        if misfits is not None:
            for row, cells in odd.items():
                misfits[row] = cells
        columns = [flat[place::width] for place in range(width)]
        return Chunk.of_texts(np.array(lines, np.int64), columns, misfits)

    try:
        for line, cells in rows:
            if len(cells) != width:
                odd[len(lines)] = cells
                cells = (cells + [""] * width)[:width]
            lines.append(line)
            flat += cells
            if len(lines) == size:
                yield gathered()
                lines, flat, odd = [], [], {}
    except InputError:
        if lines:
            yield gathered()
        raise
    if lines:
        yield gathered()


def is_range(rows: Ints) -> bool:
    """Whether some rising positions have no gap, so that a slice selects them."""
    return len(rows) > 0 and bool(rows[-1] - rows[0] == len(rows) - 1)
