"""Between a data frame's columns and arrays, in each library's own fast way."""

from typing import Any

import narwhals as nw
import numpy as np
from numpy.typing import NDArray

from streamuq._checks import Ints
from streamuq.files.chunks.cells import Cells, Numbers, Texts
from streamuq.files.chunks.chunk import is_range
from streamuq.files.chunks.moments import Moments
from streamuq.files.formats.values import cell_of, cells_of


def series_cells(series: Any, rows: Ints) -> Cells:
    """The cells of a narwhals series at some rising positions."""
    if not len(rows):
        return Texts([])
    native, library = series.to_native(), series.implementation
    if library.is_pyarrow():
        from streamuq.files.formats.arrow import arrow_cells

        return arrow_cells(native, rows)
    index = slice(int(rows[0]), int(rows[-1]) + 1) if is_range(rows) else rows
    if library.is_polars():
        return _polars_cells(native[index])
    if library.is_pandas() and (cells := _pandas_cells(native.iloc[index])):
        return cells
    some = series[index]
    values = zip(some.to_list(), some.is_null().to_list(), strict=True)
    return cells_of([None if null else value for value, null in values])


def _polars_cells(column: Any) -> Cells:
    polars, kind = nw.dependencies.get_polars(), column.dtype
    nulls = np.zeros(len(column), bool)
    if column.null_count():
        nulls = column.is_null().cast(polars.UInt8).to_numpy().astype(bool)
    if kind.is_float():
        return Numbers(column.cast(polars.Float64).fill_null(0).to_numpy(), nulls)
    if kind.is_integer() and "128" not in str(kind):
        return Numbers(column.fill_null(0).to_numpy(), nulls)
    if kind in (polars.Date, polars.Datetime) and not nulls.all():
        counts = column.to_physical().fill_null(0).to_numpy().astype(np.int64)
        unit = "D" if kind == polars.Date else kind.time_unit
        if unit == "ns":
            # As in the Python values that polars gives.
            counts, unit = counts // 1000, "us"
        zone = getattr(column[int(nulls.argmin())], "tzinfo", None)
        if moments := Moments.of(counts, unit, nulls, zone):
            return moments
    return cells_of(column.to_list())


def _pandas_cells(column: Any) -> Cells | None:
    """A pandas column's cells, or None for a type that has to go through Python's values."""
    pandas, kind = nw.dependencies.get_pandas(), column.dtype
    if isinstance(kind, pandas.SparseDtype):
        return None
    nulls = np.asarray(pandas.isna(column.array))
    if kind.kind in "iuf" and kind.itemsize <= 8:
        dtype = {"i": np.int64, "u": np.uint64, "f": np.float64}[kind.kind]
        filled = {} if isinstance(kind, np.dtype) else {"na_value": 0}
        return Numbers(column.to_numpy(dtype, **filled), nulls)
    if isinstance(column.array, pandas.arrays.DatetimeArray):
        times = column.array
        return Moments.of(times.asi8, times.unit, nulls, times.tz)
    in_arrow = isinstance(kind, pandas.StringDtype) and kind.storage != "python"
    is_label = isinstance(kind, pandas.CategoricalDtype | pandas.PeriodDtype)
    if in_arrow or is_label or isinstance(column.array, pandas.arrays.TimedeltaArray):
        codes, distinct = column.factorize()
        values = [*map(cell_of, distinct.tolist()), ""]
        return Texts(values, np.where(nulls, len(values) - 1, codes).astype(np.int64))
    if isinstance(kind, pandas.StringDtype) or kind == np.dtype(object):
        objects = column.to_numpy(object, copy=True)
        objects[nulls] = None
        return cells_of(objects.tolist())
    return None


def series_of(name: str, values: NDArray[Any], library: Any) -> Any:
    """A column of the library's own type. NaN and None are missing."""
    if values.dtype.kind == "f" and library.is_polars():
        return nw.dependencies.get_polars().Series(name, values, nan_to_null=True)
    if values.dtype.kind == "f" and library.is_pyarrow():
        arrow = nw.dependencies.get_pyarrow()
        return arrow.chunked_array([arrow.array(values, from_pandas=True)])
    given = values.tolist() if values.dtype == object else values
    return nw.new_series(name, given, backend=library).to_native()
