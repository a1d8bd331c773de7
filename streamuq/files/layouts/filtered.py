"""Only the rows that meet some conditions."""

import operator
import re
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import shown
from streamuq.errors import InputError
from streamuq.files import names
from streamuq.files.chunks.chunk import Chunk, Row
from streamuq.files.numbers import number
from streamuq.files.tabular import FEW_ROWS, Rearranged, Tabular
from streamuq.files.times.dates import is_step, moment

_COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class Condition(NamedTuple):
    """One condition of `--where`, such as city=D."""

    column: str
    sign: str
    value: str

    def __str__(self) -> str:
        return "".join(self)


def condition(text: str) -> Condition:
    """Read the text of a `--where` flag."""
    if not (found := re.fullmatch(r"(.+?)\s*(!=|<=|>=|==?|<|>)\s*(.*)", text.strip(), re.DOTALL)):
        raise InputError(
            f"--where must be like COL=VALUE, COL=A,B, COL!=VALUE or COL>=VALUE, got {shown(text)}"
        )
    return Condition(found[1], found[2].replace("==", "="), found[3])


def _test(wanted: Condition, date_order: str | None) -> Callable[[str], bool]:
    """The test of a cell under a condition. Dates and numbers compare by their values."""

    def meaning(cell: str) -> tuple[str, float | str]:
        if not is_step(cell) and (value := number(cell, ".")) is None:
            first, second = (moment(cell, date_order or order) for order in ("dmy", "mdy"))
            if None not in (first, second) and first != second and wanted.sign in _COMPARISONS:
                raise InputError(
                    f"--where {wanted} meets {shown(cell)}, which may have the day or the month "
                    "first; say which with --date-order"
                )
            if (value := second if first is None else first) is not None and cell[-1].isdecimal():
                return "date", value
            if (value := number(cell, ",")) is None:
                return "text", names.label(cell)
        return "number", float(cell) if is_step(cell) else value or 0.0

    if wanted.sign in _COMPARISONS:
        (kind, bound), compare = meaning(wanted.value), _COMPARISONS[wanted.sign]
        return lambda cell: (own := meaning(cell))[0] == kind and compare(own[1], bound)
    values = {meaning(value.strip()) for value in (wanted.value, *wanted.value.split(","))}
    return lambda cell: (meaning(cell) in values) == (wanted.sign == "=")


class Filtered(Rearranged):
    """The rows that meet every condition, and those too far from the header's width to tell."""

    def __init__(self, inner: Tabular, wanted: Sequence[Condition], date_order: str | None) -> None:
        super().__init__(inner, inner.header)
        self._wanted, self._left_out = " and ".join(map(str, wanted)), 0
        self._tests = [
            (names.find("where", each.column, inner), lru_cache(4096)(_test(each, date_order)))
            for each in wanted
        ]
        chunks = self.chunks(FEW_ROWS)
        if not any(((c.widths() == c.width) & ~c.blank()).any() for c in chunks):
            raise InputError(f"no row of {self.name} has {self._wanted}")

    def notes(self) -> list[str]:
        if not self._left_out:
            return super().notes()
        left_out = f"{self._left_out:,} rows of {self.name} lack {self._wanted}, and were left out."
        return [*super().notes(), left_out]

    def __iter__(self) -> Iterator[Row]:
        return chain.from_iterable(self.chunks(FEW_ROWS))

    def chunks(self, size: int) -> Iterator[Chunk]:
        left_out = 0
        for chunk in self.inner.chunks(size):
            kept = ~np.isin(chunk.widths(), (chunk.width - 1, chunk.width))
            rows = np.flatnonzero(~kept)
            for place, test in self._tests:
                rows = rows[chunk.take(rows).column(place).coded.each(test, bool)]
            kept[rows] = True
            left_out += len(chunk) - int(kept.sum())
            if kept.any():
                yield chunk.take(np.flatnonzero(kept))
        self._left_out = left_out
