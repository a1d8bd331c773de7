"""What the reader needs of a table, wherever it comes from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Self

from streamuq.files.numbers import is_missing, is_number

Row = tuple[int, list[str]]
SAMPLE = 300
# A column's kind is judged by so many of its cells.
_JUDGED = 50


class Line(int):
    """A line of one of several files. Its value orders it among the lines of them all."""

    file: str

    @classmethod
    def of(cls, index: int, file: str, number: int) -> Self:
        line = cls(index << 40 | number)
        line.file = file
        return line

    @property
    def number(self) -> int:
        return self & (1 << 40) - 1

    def __str__(self) -> str:
        return f"{self.number} of {self.file}"

    def __format__(self, _: str) -> str:
        return str(self)


class Tabular(ABC):
    """A header, and rows of text cells that can be read many times.

    A row that does not fit the header keeps a length of its own.
    """

    name: str
    header: list[str]
    # The lines of text above the header.
    above: Sequence[int] = ()
    # The decimal mark that the format implies, if it implies one.
    usual_mark: str | None = "."
    may_have_formulas = False

    @abstractmethod
    def __iter__(self) -> Iterator[Row]: ...

    def notes(self) -> list[str]:
        """What was assumed or left out. Ask after a whole pass over the rows."""
        return []

    @cached_property
    def sample(self) -> list[list[str]]:
        """The first rows; and for a column that is empty in them, the first that fill it."""
        rows = (cells for _, cells in self)
        fitting = (cells for cells in islice(rows, SAMPLE) if len(cells) == len(self.header))
        sample = [cells for cells in fitting if any(map(is_number, cells))]
        wanted = {
            place: _JUDGED
            for place, name in enumerate(self.header)
            if name and sample and all(is_missing(cells[place]) for cells in sample)
        }
        while wanted and (cells := next(rows, None)) is not None:
            fits = len(cells) == len(self.header) and cells != self.header
            if filled := [place for place in wanted if fits and not is_missing(cells[place])]:
                sample.append(cells)
                wanted = {p: left for p, n in wanted.items() if (left := n - (p in filled))}
        return sample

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
        self.may_have_formulas = inner.may_have_formulas

    def notes(self) -> list[str]:
        return self.inner.notes()


def misfit(cells: list[str], width: int, new_width: int) -> list[str]:
    """A row that did not fit `width` columns, so that it fails `new_width` for the same reason."""
    if len(cells) > width:
        return cells + [""] * (new_width + 1 - len(cells))
    return [next((cell for cell in cells if cell), "")]
