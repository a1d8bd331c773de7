"""A chunk's column of times: the plain ones read in bulk, and the odd ones kept as text."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.files.chunks.cells import Cells, Numbers
from streamuq.files.chunks.coding import Coded
from streamuq.files.chunks.moments import Moments
from streamuq.files.times.dates import position
from streamuq.files.times.plain import PlainTimes


@dataclass
class TimeCells:
    """The cells, what is plain in each, and the texts of the rows in which nothing is."""

    cells: Cells
    plain: PlainTimes
    odd_rows: Ints
    odd: Coded[str]

    @classmethod
    def of(cls, cells: Cells) -> "TimeCells":
        if isinstance(cells, Moments):
            plain = PlainTimes.of_moments(cells)
        elif isinstance(cells, Numbers):
            plain = PlainTimes.of_numbers(cells.numbers("."))
        else:
            codes, texts = cells.coded
            plain = PlainTimes.of_texts(texts).take(codes)
        return cls._with_odd(cells, plain)

    @classmethod
    def _with_odd(cls, cells: Cells, plain: PlainTimes) -> "TimeCells":
        rows = np.flatnonzero(np.isnan(plain.moment) & np.isnan(plain.step))
        return cls(cells, plain, rows, cells.take(rows).coded)

    def take(self, rows: Ints) -> "TimeCells":
        return self._with_odd(self.cells.take(rows), self.plain.take(rows))

    def filled(self, plain: Floats, read: Callable[[str], float | None]) -> Floats:
        """The values of the plain cells, with what `read` gives for the odd ones."""
        values = plain.copy()
        values[self.odd_rows] = self.odd.each(read, np.float64)
        return values

    def positions(self, order: str, read: Callable[[str, str], float | None] = position) -> Floats:
        """What puts the rows in order: a moment, or else a step number, or else NaN."""
        plain = np.fmax(self.plain.moment, self.plain.step)
        return self.filled(plain, lambda cell: read(cell, order))
