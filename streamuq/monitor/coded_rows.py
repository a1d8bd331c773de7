"""A table that holds each distinct number once. Quantiles are past outcomes, and so recur."""

import numpy as np
from numpy.typing import NDArray

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel

Codes = NDArray[np.uint16]
_MOST_CODED = 2**16 - 1
_GOLDEN = -0x61C8864680B583EB


@kernel
def _encode(bits: Ints, distinct: Ints, codes: Codes, buckets: Codes) -> int:
    """Returns how many values are distinct. `buckets` is all 0, and as long as a power of 2."""
    found, mask = 0, len(buckets) - 1
    for index in range(len(bits)):
        value = bits[index]
        bucket = np.uint64((value * _GOLDEN) >> 46 & mask)
        while buckets[bucket] and distinct[np.uint64(buckets[bucket] - 1)] != value:
            bucket = np.uint64((int(bucket) + 1) & mask)
        if not buckets[bucket]:
            distinct[np.uint64(found)] = value
            found += 1
            buckets[bucket] = found
        codes[index] = buckets[bucket] - 1
    return found


class CodedRows:
    """It never changes. Where codes would save nothing, it holds the numbers as they are."""

    __slots__ = ("_codes", "_columns", "_values", "rows")

    def __init__(self, table: Floats) -> None:
        self.rows, self._columns = table.shape
        values, self._codes = table.ravel(), b""
        if 0 < table.size <= _MOST_CODED:
            distinct, codes = np.empty(table.size, np.int64), np.empty(table.size, np.uint16)
            buckets = np.zeros(2 << table.size.bit_length(), np.uint16)
            found = _encode(values.view(np.int64), distinct, codes, buckets)
            if found < 0.75 * table.size:
                values = distinct[:found].view(np.float64)
                self._codes = (codes if found > 256 else codes.astype(np.uint8)).tobytes()
        self._values = values.tobytes()

    def last(self, rows: int) -> Floats:
        """Not to be written to."""
        values, start = np.frombuffer(self._values), max(self.rows - rows, 0) * self._columns
        if not self._codes:
            return values[start:].reshape(-1, self._columns)
        codes: Codes = np.frombuffer(self._codes, np.uint16 if len(values) > 256 else np.uint8)
        return values.take(codes[start:]).reshape(-1, self._columns)
