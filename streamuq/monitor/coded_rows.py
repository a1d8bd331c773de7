"""A table that holds each distinct number once. Quantiles are past outcomes, and so recur."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamuq._checks import Floats, Ints
from streamuq._deflated import deflated, inflated
from streamuq._jit import highest_bit, kernel, step

Codes = NDArray[np.uint16]
_MOST_CODED, _MOST_COMPRESSED = 2**16 - 1, 1000
_NO_CODES, _NO_VALUES = np.empty(0, np.uint16), np.empty(0)
_GOLDEN = -0x61C8864680B583EB


@step
def _code_of(value: int, distinct: Ints, found: int, buckets: Codes) -> int:
    """A value's place among the distinct ones, which is `found` if it is new."""
    mask = len(buckets) - 1
    bucket = np.uint64((value * _GOLDEN) >> 46 & mask)
    while buckets[bucket] and distinct[np.uint64(buckets[bucket] - 1)] != value:
        bucket = np.uint64((int(bucket) + 1) & mask)
    if not buckets[bucket]:
        distinct[np.uint64(found)], buckets[bucket] = value, found + 1
    return int(buckets[bucket]) - 1


@kernel
def _encode(old_values: Floats, kept: Codes, table: Floats) -> tuple[Floats, Codes]:
    """The distinct values and the codes of those that `kept` chooses, and then of the table's."""
    old, new, size = old_values.view(np.int64), table.view(np.int64), len(kept) + table.size
    distinct, codes = np.empty(size, np.int64), np.empty(size, np.uint16)
    buckets, renamed = np.zeros(4 << highest_bit(size), np.uint16), np.zeros(len(old), np.uint16)
    for index in range(len(kept)):
        renamed[kept[index]] = 1
    found = 0
    for index in range(len(old)):
        if renamed[index]:
            renamed[index] = _code_of(old[index], distinct, found, buckets)
            found += 1
    for index in range(len(kept)):
        codes[index] = renamed[kept[index]]
    for index, value in enumerate(new.flat):
        code = codes[np.uint64(len(kept) + index)] = _code_of(int(value), distinct, found, buckets)
        found += code == found
    return distinct[:found].view(np.float64), codes


@kernel
def _decode(values: Floats, codes: Codes, width: int, first: int, into: Floats) -> None:
    for row in range(len(into)):
        for column in range(into.shape[1]):
            place = np.uint64((first + row) * width + column)
            into[row, column] = values[codes[place]] if len(codes) else values[place]


@kernel
def _compresses(distinct: Floats, size: int) -> bool:
    """Whether a small table has many distinct values, most of which end in four zero bytes."""
    if size > _MOST_COMPRESSED or 2 * len(distinct) <= size:
        return False
    return bool(2 * np.count_nonzero(distinct.view(np.int64) & 0xFFFFFFFF) < len(distinct))


class CodedRows:
    """A table of numbers, held as codes for its distinct values.

    It never changes. Where codes would save nothing, it holds the numbers as they are. A few rows
    of rounded numbers are compressed instead.
    """

    __slots__ = ("_codes", "_columns", "_values", "rows")

    def __init__(self, table: Floats, kept: tuple[Floats, Codes] = (_NO_VALUES, _NO_CODES)) -> None:
        """Before the table's rows come those that the `kept` codes choose from their values."""
        self._columns, size = table.shape[1], len(kept[1]) + table.size
        self.rows, values, codes = size // self._columns, table.ravel(), _NO_CODES
        compresses = False
        if 0 < size <= _MOST_CODED:
            values, codes = _encode(*kept, table)
            if (compresses := _compresses(values, size)) or len(values) >= 0.75 * size:
                values, codes = values[codes], _NO_CODES
        # Copies have no room to spare, and keep nothing else alive.
        self._values = deflated(values, self._columns) if compresses else values.copy()
        kind = np.uint8 if len(values) <= 256 else np.uint16
        self._codes: NDArray[Any] = codes.astype(kind) if len(codes) else _NO_CODES

    def slid(self, leaving: int, table: Floats) -> "CodedRows":
        """These rows without the first `leaving`, and then the table's."""
        codes = self._codes[leaving * self._columns :].astype(np.uint16, copy=False)
        if len(codes) and len(codes) + table.size <= _MOST_CODED:
            return CodedRows(table, (self._plain_values(), codes))
        rows = np.empty((self.rows - leaving + len(table), self._columns))
        self.copy_into(leaving, rows[: self.rows - leaving])
        rows[self.rows - leaving :] = table
        return CodedRows(rows)

    def copy_into(self, first: int, into: Floats) -> None:
        """Fill a table with the first columns of the rows from the `first` on."""
        # The kernel checks no bounds.
        assert 0 <= first <= self.rows - len(into)
        codes = self._codes.astype(np.uint16, copy=False)
        _decode(self._plain_values(), codes, self._columns, first, into)

    def _plain_values(self) -> Floats:
        values = self._values
        return inflated(values, self._columns) if isinstance(values, bytes) else values
