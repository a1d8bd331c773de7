"""A data frame as a table that the reader takes, and new columns in the frame's own kind."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import narwhals as nw
import numpy as np

from streamuq.errors import InputError
from streamuq.files.formats.typed import cell_of
from streamuq.files.tabular import Row, Tabular

_CHUNK = 20_000


def _flat(native: Any) -> Any:
    """A pandas frame with text for names, and with the levels of a telling index as columns."""
    flat = native.set_axis([str(name) for name in native.columns], axis=1)
    for level, name in enumerate(native.index.names):
        values = native.index.get_level_values(level)
        is_time = values.dtype.kind == "M" or str(values.dtype).startswith("period")
        name = "time" if name is None and is_time else name
        if name is not None and str(name) not in flat.columns:
            flat = flat.assign(**{str(name): values.array})
    return flat.reset_index(drop=True)


class Frame(Tabular):
    """A row's line is its position."""

    name = "the table"

    def __init__(self, native: Any) -> None:
        self.native, self._is_pandas = native, nw.dependencies.is_pandas_dataframe(native)
        try:
            self.columns = nw.from_native(
                _flat(native) if self._is_pandas else native, eager_only=True
            )
        except TypeError:
            raise InputError(
                "the table must be a pandas or polars data frame or an Arrow table, and collected "
                f"if it is lazy; got a {type(native).__name__}"
            ) from None
        except nw.exceptions.DuplicateError:
            raise InputError("two columns of the table have the same name") from None
        self.header = [name.strip() for name in self.columns.columns]

    def __len__(self) -> int:
        return len(self.columns)

    def __iter__(self) -> Iterator[Row]:
        # The first rows apart, since a sample needs no more.
        starts = [0, *range(300, len(self), _CHUNK), max(len(self), 300)]
        for start, end in pairwise(starts):
            cells = [_cells(column) for column in self.columns[start:end].iter_columns()]
            yield from enumerate(map(list, zip(*cells, strict=True)), start)

    def with_columns(self, columns: Mapping[str, Any]) -> Any:
        """A new frame. The columns are arrays, in which NaN and None are missing."""
        new = self.like(columns)
        if self._is_pandas:
            kept = self.native.drop(columns=list(columns), errors="ignore")
            return (
                nw.get_native_namespace(self.columns)
                .concat([kept.reset_index(drop=True), new], axis=1)
                .set_axis(self.native.index)
            )
        return self.columns.with_columns(
            *nw.from_native(new, eager_only=True).iter_columns()
        ).to_native()

    def like(self, columns: Mapping[str, Any]) -> Any:
        """A frame of the same kind, with these columns alone."""
        backend, series = self.columns.implementation, {}
        for name, values in columns.items():
            if not isinstance(values, np.ndarray):
                series[name] = values
            elif values.dtype == object:
                series[name] = nw.new_series(name, values.tolist(), backend=backend)
            else:
                series[name] = nw.new_series(name, values, backend=backend)
                if values.dtype.kind == "f" and not self._is_pandas:
                    series[name] = series[name].fill_nan(None)
        # Given narwhals' own series, polars would read them through pyarrow.
        native = {name: column.to_native() for name, column in series.items()}
        return nw.from_dict(native, backend=backend).to_native()


def _cells(column: Any) -> list[str]:
    values = zip(column.to_list(), column.is_null().to_list(), strict=True)
    return ["" if missing else cell_of(value) for value, missing in values]
