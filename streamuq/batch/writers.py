"""Per-row predictions, written as CSV, Parquet or xlsx."""

import codecs
import csv
import io
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta, timezone
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq._text import escape_controls
from streamuq.batch.predictions import Predictions, lights_of
from streamuq.columns.block import LINE_BITS, Labels
from streamuq.columns.grouping import distinct
from streamuq.engine.events import Horizon
from streamuq.errors import InputError
from streamuq.files.conversion import objects, or_none
from streamuq.files.records import Timing
from streamuq.schedule.ids import ids_of
from streamuq.schedule.run_sums import SUMMED_FORECAST, SUMMED_OUTCOME

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_GROUP_CELLS = 500_000
_NEGATIVE = re.compile(r"-[1-9][0-9]{0,14}").fullmatch


def inert(cell: object) -> object:
    """Keep a terminal from obeying users' text, and a spreadsheet from reading it as a formula."""
    if not isinstance(cell, str):
        return cell
    text = escape_controls(cell)
    # Looking past apostrophes keeps '=1 apart from =1.
    return f"'{text}" if text.lstrip(" '").startswith(tuple("=+-@")) else text


def _by_code(codes: Any, cell: Callable[[int], Any]) -> Any:
    """A column from one call for each code."""
    found, places = distinct(codes)
    return objects([cell(code) for (code,) in found])[places]


class Layout(NamedTuple):
    """What the columns hold. `figures` are their names."""

    figures: list[str]
    timing: Timing
    labels: Labels
    whole_horizons: bool

    def shown_horizons(self) -> list[Horizon]:
        """Each horizon's label. Whole numbers are numbers, also below zero as a hub's are."""
        return [
            int(label) if isinstance(label, str) and _NEGATIVE(label) else label
            for label in self.labels.horizons.values
        ]

    @property
    def pair_names(self) -> tuple[str, str]:
        """The names of the forecast's column and the outcome's."""
        is_sum = self.timing.cumulative
        return (SUMMED_FORECAST, SUMMED_OUTCOME) if is_sum else ("forecast", "outcome")

    @property
    def has_numbered_horizons(self) -> bool:
        return self.whole_horizons or not any(isinstance(h, str) for h in self.shown_horizons())


class Writer(ABC):
    """Turns predictions into columns, which each subclass writes in its own format."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.header = ["line", "stream", "id", "horizon", *layout.pair_names, *layout.figures]
        self.header += ["time", "issued", "file"] if layout.labels.files else ["time", "issued"]

    @abstractmethod
    def write(self, file: BinaryIO, blocks: Iterable[Predictions]) -> None: ...

    def text(self, cell: Any) -> Any:
        """Users' text, as the format should hold it."""
        return cell

    def moment(self, moment: datetime) -> Any:
        return moment

    def groups(self, blocks: Iterable[Predictions]) -> Iterator[list[Any]]:
        """An array for each column, of some rows at a time. NaN and None are missing."""
        size = _GROUP_CELLS // len(self.header) + 1
        for block in blocks:
            for start in range(0, len(block), size):
                yield self._columns(block.take(slice(start, start + size)))

    def rows(self, blocks: Iterable[Predictions]) -> Iterator[Iterator[tuple[Any, ...]]]:
        """The groups as rows of cells."""
        for columns in self.groups(blocks):
            cells = (or_none(each) if each.dtype.kind == "f" else each.tolist() for each in columns)
            yield zip(*cells, strict=True)

    def _columns(self, rows: Predictions) -> list[Any]:
        names, timing, labels, whole = self.layout
        horizons = self.layout.shown_horizons()

        def horizon(code: int) -> Any:
            label = horizons[code]
            return self.text(int(label) if whole and label is not None else label)

        figures: list[Any] = list(rows.figures.T)
        text = names.index("epistemic")
        figures[0], figures[text] = figures[0].astype(np.int64), lights_of(figures[text])
        columns = [
            rows.line & (1 << LINE_BITS) - 1,
            _by_code(rows.stream, lambda code: self.text(labels.streams.values[code])),
            objects([*map(self.text, ids_of(rows, timing, labels))]),
            _by_code(rows.shown_horizon, horizon),
            *(rows.forecast, rows.outcome, *figures),
            *(self._times(times, rows.offset) for times in (rows.target, rows.issued)),
        ]
        if labels.files:
            columns.append(_by_code(rows.line >> LINE_BITS, lambda k: self.text(labels.files[k])))
        return columns

    def _times(self, times: Floats, offsets: Floats) -> Any:
        found, places = distinct(np.nan_to_num(times, nan=np.inf), offsets)
        return objects([self._time(*each) for each in found])[places]

    def _time(self, time: float, offset: float) -> Any:
        timing = self.layout.timing
        if time == np.inf or not (timing.dated or timing.counted):
            return None
        if timing.counted:
            return int(time) if time.is_integer() else time
        try:
            moment = _EPOCH + timedelta(seconds=time)
            local = moment.astimezone(timezone(timedelta(seconds=offset)))
        except (OverflowError, ValueError):
            return None
        return self.moment(local if timing.zoned else moment.replace(tzinfo=None))


class _Csv(Writer):
    """Writes predictions as CSV."""

    def write(self, file: BinaryIO, blocks: Iterable[Predictions]) -> None:
        csv.writer(codecs.getwriter("utf-8")(file)).writerow(self.header)
        for rows in self.rows(blocks):
            lines = io.StringIO()
            csv.writer(lines).writerows(rows)
            file.write(lines.getvalue().encode())

    def text(self, cell: Any) -> Any:
        return inert(cell)

    def moment(self, moment: datetime) -> str:
        timing = self.layout.timing
        clocked = timing.has_clock or timing.zoned or moment.hour or moment.minute
        return (moment if clocked else moment.date()).isoformat()


class _Parquet(Writer):
    """Writes predictions as Parquet."""

    def write(self, file: BinaryIO, blocks: Iterable[Predictions]) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        whole, timing = self.layout.has_numbered_horizons, self.layout.timing
        time = pa.timestamp("us", "UTC" if timing.zoned else None)
        types = dict.fromkeys(("time", "issued"), pa.float64() if timing.counted else time)
        types |= dict.fromkeys(("stream", "id", "epistemic", "file"), pa.string())
        types |= {
            "line": pa.int64(),
            "n": pa.int64(),
            "horizon": pa.int64() if whole else pa.string(),
        }
        schema = pa.schema((name, types.get(name, pa.float64())) for name in self.header)
        with pq.ParquetWriter(file, schema) as writer:
            for columns in self.groups(blocks):
                if not whole:
                    columns[3] = [None if cell is None else str(cell) for cell in columns[3]]
                typed = zip(columns, schema.types, strict=True)
                arrays = [pa.array(column, kind, from_pandas=True) for column, kind in typed]
                writer.write_table(pa.table(arrays, schema=schema))


class _Xlsx(Writer):
    """Writes predictions as an Excel workbook."""

    def write(self, file: BinaryIO, blocks: Iterable[Predictions]) -> None:
        from streamuq.batch.workbook import write_workbook

        write_workbook(file, self.header, (list(row) for rows in self.rows(blocks) for row in rows))


def writer_for(path: Path) -> type[Writer]:
    """The writer for a file name's ending. An unknown one gets CSV."""
    kinds = {".parquet": (_Parquet, "pyarrow"), ".pq": (_Parquet, "pyarrow")}
    kind, module = (kinds | {".xlsx": (_Xlsx, "openpyxl")}).get(path.suffix.lower(), (_Csv, "csv"))
    try:
        import_module(module)
    except ImportError:
        raise InputError(f"writing {path} needs: pip install 'streamuq[files]'") from None
    return kind
