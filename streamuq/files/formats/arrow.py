"""Arrow's columns as cells, for Parquet files and Arrow tables. It needs pyarrow."""

from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from streamuq._checks import Ints
from streamuq.files.chunks.cells import Cells, Numbers, Texts
from streamuq.files.chunks.chunk import is_range
from streamuq.files.chunks.moments import Moments
from streamuq.files.formats.values import cell_of, cells_of


def arrow_cells(column: Any, rows: Ints | None) -> Cells:
    """The cells of an array or a chunked array: all, or those at some rising positions."""
    if rows is None:
        return _cells(column)
    if is_range(rows):
        return _cells(column.slice(int(rows[0]), len(rows)))
    try:
        return _cells(column.take(_array(rows)))
    except pa.ArrowNotImplementedError:
        return _cells(column).take(rows)


def _array(values: Ints) -> Any:
    """An Arrow array of integers, made without `pa.array`, which would import pandas."""
    buffer = pa.py_buffer(np.ascontiguousarray(values, np.int64))
    return pa.Array.from_buffers(pa.int64(), len(values), [None, buffer])


def _raw(column: Any, dtype: str) -> tuple[Any, Any]:
    """The values of an array of fixed width, which are arbitrary at its nulls, and those nulls."""
    valid, data = column.buffers()[:2]
    start, end = column.offset, column.offset + len(column)
    values = np.frombuffer(data, dtype, end)[start:]
    if not column.null_count:
        return values, np.zeros(len(column), bool)
    bits = np.unpackbits(
        np.frombuffer(valid, np.uint8)[start // 8 : end // 8 + 1], bitorder="little"
    )
    return values, bits[start % 8 :][: len(column)] == 0


def _cells(column: Any) -> Cells:
    """An Arrow column as the kind of cells that suits its type."""
    if column.null_count == len(column):
        return Texts([""], np.zeros(len(column), np.int64))
    if isinstance(column, pa.ChunkedArray):
        if column.num_chunks > 1 and pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    kind, types = column.type, pa.types
    if types.is_integer(kind):
        return Numbers(*_raw(column, str(kind)))
    if types.is_float32(kind) or types.is_float64(kind):
        values, nulls = _raw(column, f"float{kind.bit_width}")
        return Numbers(np.where(nulls, 0, values).astype(np.float64), nulls)
    if (types.is_timestamp(kind) or types.is_date32(kind)) and (moments := _moments(column)):
        return moments
    if types.is_string(kind) or types.is_large_string(kind) or types.is_duration(kind):
        column = column.dictionary_encode()
    # A slice keeps the whole dictionary, which may be far longer.
    if types.is_dictionary(column.type) and len(column.dictionary) <= len(column):
        codes, nulls = _raw(column.indices, str(column.indices.type))
        values = [*map(cell_of, _values(column.dictionary)), ""]
        return Texts(values, np.where(nulls, len(values) - 1, codes.astype(np.int64)))
    return cells_of(_values(column))


def _moments(column: Any) -> Moments | None:
    kind = column.type
    counts, nulls = _raw(column, f"int{kind.bit_width}")
    if pa.types.is_date32(kind):
        return Moments.of(counts.astype(np.int64), "D", nulls, None)
    zone = pa.scalar(0, pa.timestamp("s", kind.tz)).as_py().tzinfo if kind.tz else None
    return Moments.of(counts, kind.unit, nulls, zone)


def _values(column: Any) -> list[Any]:
    """An Arrow column's values as Python's, also where they have nanoseconds."""
    try:
        return list(column.to_pylist())
    except UnicodeError:
        raise
    except ValueError:
        # Without pandas, pyarrow has no type that holds nanoseconds.
        kind = column.type
    if pa.types.is_nested(kind):
        return [str(kind)] * len(column)
    if not pa.types.is_timestamp(kind):
        coarser = pa.duration("us") if pa.types.is_duration(kind) else pa.time64("us")
        return list(column.cast(coarser, safe=False).to_pylist())
    counts = column.cast(pa.int64()).to_pylist()
    moments = pa.array([count and count // 1000 for count in counts], pa.timestamp("us", kind.tz))
    return [
        _with_nanoseconds(moment, count % 1000) if count and count % 1000 else moment
        for moment, count in zip(moments.to_pylist(), counts, strict=True)
    ]


def _with_nanoseconds(moment: datetime, nanoseconds: int) -> str:
    """A time in ISO 8601 with all nine decimals, since times may serve as ids."""
    text, end = moment.isoformat(timespec="microseconds"), len("1970-01-01T00:00:00.000000")
    return f"{text[:end]}{nanoseconds:03}{text[end:]}"
