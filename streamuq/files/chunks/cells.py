"""A column of cells. A typed one gives the same answers as its text would, without making it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from streamuq._checks import LARGEST, Bools, Floats, Ints
from streamuq.files.chunks.coding import Coded, encoded, numbered
from streamuq.files.numbers import NumberSurvey, NumberText, is_missing, numbers_in


class Cells(ABC):
    """One column of a chunk. A subclass overrides what it can answer faster than its text."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, rows: Ints) -> "Cells": ...

    @abstractmethod
    def texts(self) -> list[str]:
        """Every cell as text."""

    @abstractmethod
    def entries(self) -> Coded[str]:
        """The cells as text, of which equal ones may or may not share a code."""

    @cached_property
    def coded(self) -> Coded[str]:
        """The cells as labels: equal texts share a code."""
        own = self.entries()
        codes, values = encoded(own.values)
        return Coded(codes[own.codes], values)

    def numbers(self, mark: str) -> Floats:
        """Each cell's number under this decimal mark, or NaN."""
        codes, values = self.entries()
        return numbers_in(values, mark)[codes]

    def missing(self) -> Bools:
        """Which cells are empty, or say that they have no value."""
        return self.coded.each(is_missing, bool)

    def equal(self, text: str) -> Bools:
        codes, values = self.coded
        return np.equal(codes, values.index(text) if text in values else -1)

    def may_be_comments(self) -> Bools:
        """Which cells start with #."""
        return np.zeros(len(self), bool)

    def show_marks(self, survey: NumberSurvey, lines: Ints) -> None:
        """Give the survey the cells that may tell the decimal mark. Typed ones tell nothing."""
        return


class Texts(Cells):
    """Text cells: the `values` themselves, or those at the places that `codes` give."""

    def __init__(self, values: Sequence[str], codes: Ints | None = None) -> None:
        self._values, self._codes = values, codes

    def __len__(self) -> int:
        return len(self._values if self._codes is None else self._codes)

    def take(self, rows: Ints) -> "Texts":
        return Texts(self._values, rows if self._codes is None else self._codes[rows])

    def texts(self) -> list[str]:
        if self._codes is None:
            return list(self._values)
        return list(map(self._values.__getitem__, self._codes.tolist()))

    def entries(self) -> Coded[str]:
        if self._codes is None:
            return Coded(np.arange(len(self)), self.texts())
        codes, firsts = numbered(self._codes)
        return Coded(codes, self.take(firsts).texts())

    def may_be_comments(self) -> Bools:
        if "#" not in "".join(self.coded.values):
            return super().may_be_comments()
        return self.coded.each(lambda cell: cell.startswith("#"), bool)

    def show_marks(self, survey: NumberSurvey, lines: Ints) -> None:
        entries = self.entries()
        survey.see(lines[entries.firsts()], entries.values)


class Numbers(Cells):
    """A typed column of 64-bit floats or of integers.

    A null is an empty cell, and NaN the cell `nan`.
    """

    def __init__(self, values: NDArray[np.float64 | np.integer], nulls: Bools) -> None:
        self._values, self._nulls = values, nulls

    def __len__(self) -> int:
        return len(self._values)

    def take(self, rows: Ints) -> "Numbers":
        return Numbers(self._values[rows], self._nulls[rows])

    def texts(self) -> list[str]:
        cells = zip(self._values.tolist(), self._nulls.tolist(), strict=True)
        return ["" if null else NumberText(value) for value, null in cells]

    def entries(self) -> Coded[str]:
        values = self._values
        # By their bits, since 0.0 and -0.0 are different labels.
        keys = values.view(np.int64) if values.dtype.kind == "f" else values.astype(np.int64)
        codes, firsts = numbered(2 * numbered(keys)[0] + self._nulls)
        return Coded(codes, self.take(firsts).texts())

    def numbers(self, mark: str) -> Floats:
        values = self._values.astype(np.float64)
        values[self._nulls | (np.abs(values) > LARGEST)] = np.nan
        return values

    def missing(self) -> Bools:
        missing: Bools = self._nulls | np.isnan(self._values)
        return missing

    def equal(self, text: str) -> Bools:
        if not text:
            return self._nulls
        try:
            float(text)
        except ValueError:
            return np.zeros(len(self), bool)
        return super().equal(text)
