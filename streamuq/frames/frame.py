"""A data frame as a table that the reader takes, and new columns in the frame's own kind."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import chain
from typing import Any

import narwhals as nw
import numpy as np

from streamuq._checks import Ints
from streamuq.errors import InputError
from streamuq.files.chunks.cells import Cells
from streamuq.files.chunks.chunk import Chunk, Row
from streamuq.files.tabular import MANY_ROWS, Tabular, Types
from streamuq.frames import pandas_frames
from streamuq.frames.series import series_cells, series_of


class Frame(Tabular):
    """A data frame as a table. A row's line is its position."""

    name = "the table"

    def __init__(self, native: Any) -> None:
        self.native, self._is_pandas = native, nw.dependencies.is_pandas_dataframe(native)
        flat, types = pandas_frames.flattened(native) if self._is_pandas else (native, Types())
        try:
            self.columns = nw.from_native(flat, eager_only=True)
        except TypeError:
            raise InputError(
                "the table must be a pandas or polars data frame or an Arrow table, and collected "
                f"if it is lazy; got a {type(native).__name__}"
            ) from None
        except nw.exceptions.DuplicateError:
            raise InputError("two columns of the table have the same name") from None
        self.header = [name.strip() for name in self.columns.columns]
        self._series = list(self.columns.iter_columns())
        self.types = types._replace(
            texts=self._of_type(nw.String, nw.Categorical, nw.Enum),
            durations=self._of_type(nw.Duration),
        )
        self.not_models = types.unnamed_labels

    def _of_type(self, *kinds: Any) -> list[str]:
        columns = zip(self.header, self._series, strict=True)
        return [name for name, series in columns if series.dtype in kinds]

    def __len__(self) -> int:
        return len(self.columns)

    def __iter__(self) -> Iterator[Row]:
        return chain.from_iterable(self.chunks(MANY_ROWS))

    def chunks(self, size: int) -> Iterator[Chunk]:
        for start in range(0, len(self) if self.header else 0, size):
            lines = np.arange(start, min(start + size, len(self)))
            yield Chunk(lines, len(self.header), partial(self._cells, lines))

    def _cells(self, lines: Ints, place: int, rows: Ints | None) -> Cells:
        return series_cells(self._series[place], lines if rows is None else lines[rows])

    def with_columns(self, columns: Mapping[str, Any]) -> Any:
        """A new frame. The columns are arrays, in which NaN and None are missing."""
        new = self.like(columns)
        if self._is_pandas:
            pandas = nw.get_native_namespace(self.columns)
            return pandas_frames.with_columns(self.native, new, pandas)
        return self.columns.with_columns(
            *nw.from_native(new, eager_only=True).iter_columns()
        ).to_native()

    def like(self, columns: Mapping[str, Any]) -> Any:
        """A frame of the same kind, with these columns alone."""
        backend = self.columns.implementation
        native = {
            name: series_of(name, own, backend) if isinstance(own, np.ndarray) else own.to_native()
            for name, own in columns.items()
        }
        # Given narwhals' own series, polars would read them through pyarrow.
        return nw.from_dict(native, backend=backend).to_native()
