"""Per-row predictions, written as CSV, Parquet or xlsx."""

import codecs
import csv
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta, timezone
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Self

from streamuq._checks import finite_array, one_of, whole
from streamuq._text import escape_controls
from streamuq.engine.events import Message
from streamuq.errors import InputError
from streamuq.files.records import Record, Timing
from streamuq.files.tabular import Line
from streamuq.joint import MOST_SCENARIOS

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_GROUP_ROWS = 20_000


class Predicted(NamedTuple):
    record: Record
    # In the order of `figure_names`.
    figures: list[Any]


class Extras(NamedTuple):
    """What is wanted beyond a prediction's usual figures."""

    above: tuple[float, ...] = ()
    scenarios: int = 0
    # The template of the scenarios, `history` or `members`; or None for whichever suits.
    copula: str | None = None

    @classmethod
    def checked(cls, above: Any, scenarios: Any, copula: Any) -> Self:
        thresholds = () if above is None else finite_array("above", above, (0, 1)).ravel().tolist()
        return cls(
            tuple(dict.fromkeys(thresholds)),
            0 if scenarios is None else whole("scenarios", scenarios, 1, MOST_SCENARIOS),
            copula and one_of("copula", copula, ("history", "members")),
        )


def figure_names(levels: Sequence[float], extras: Extras) -> list[str]:
    return [
        *("n", *(f"q{level:g}" for level in levels), "low", "high", "band_low", "band_high"),
        *("thickness", "epistemic", "crps", "pit"),
        *(f"p_above_{threshold:.15g}" for threshold in extras.above),
        *(f"s{number + 1}" for number in range(extras.scenarios)),
    ]


def figures_of(prediction: Message, scores: Sequence[float | None]) -> list[Any]:
    band_low = band_high = None
    if prediction["band_interval"] is not None:
        low, high = prediction["band_interval"]
        band_low, band_high = -math.inf if low is None else low, math.inf if high is None else high
    return [
        *(prediction["n"], *prediction["quantiles"], *prediction["interval"], band_low, band_high),
        *(prediction["thickness"], prediction["epistemic"], *scores),
    ]


def inert(cell: object) -> object:
    """Keep a terminal from obeying users' text, and a spreadsheet from reading it as a formula."""
    if not isinstance(cell, str):
        return cell
    text = escape_controls(cell)
    # Looking past apostrophes keeps '=1 apart from =1.
    return f"'{text}" if text.lstrip(" '").startswith(tuple("=+-@")) else text


class Layout(NamedTuple):
    """What the columns hold."""

    levels: Sequence[float]
    extras: Extras
    timing: Timing
    whole_horizons: bool
    has_files: bool


class Writer(ABC):
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.header = [
            *("line", "stream", "id", "horizon", "forecast", "outcome"),
            *(
                *figure_names(layout.levels, layout.extras),
                "time",
                "issued",
                *["file"] * layout.has_files,
            ),
        ]

    @abstractmethod
    def write(self, file: BinaryIO, predictions: Iterable[Predicted]) -> None: ...

    def rows(self, predictions: Iterable[Predicted]) -> Iterator[list[Any]]:
        for record, figures in predictions:
            line, horizon = record.line, record.horizon if record.ahead is None else record.ahead
            if self.layout.whole_horizons and horizon is not None:
                horizon = int(horizon)
            row = [line, record.stream, record.id, horizon, record.forecast, record.outcome]
            row += [*figures, self._time(record.target, record), self._time(record.issued, record)]
            yield [line.number, *row[1:], line.file] if type(line) is Line else row

    def _time(self, time: float | None, record: Record) -> datetime | float | None:
        timing = self.layout.timing
        if time is None or not (timing.dated or timing.counted):
            return None
        if timing.counted:
            return int(time) if time.is_integer() else time
        try:
            moment = _EPOCH + timedelta(seconds=time)
            local = moment.astimezone(timezone(timedelta(seconds=record.offset)))
        except (OverflowError, ValueError):
            return None
        return local if timing.zoned else moment.replace(tzinfo=None)


class _Csv(Writer):
    def write(self, file: BinaryIO, predictions: Iterable[Predicted]) -> None:
        lines = csv.writer(codecs.getwriter("utf-8")(file))
        lines.writerow(self.header)
        time, timing = self.header.index("time"), self.layout.timing
        for row in self.rows(predictions):
            row[1:4], row[time + 2 :] = map(inert, row[1:4]), map(inert, row[time + 2 :])
            for place in (time, time + 1):
                if isinstance(moment := row[place], datetime):
                    clocked = timing.has_clock or timing.zoned or moment.hour or moment.minute
                    row[place] = (moment if clocked else moment.date()).isoformat()
            lines.writerow(row)


class _Parquet(Writer):
    def write(self, file: BinaryIO, predictions: Iterable[Predicted]) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        layout, timing = self.layout, self.layout.timing
        time = pa.timestamp("us", "UTC" if timing.zoned else None)
        types = dict.fromkeys(("time", "issued"), pa.float64() if timing.counted else time)
        types |= dict.fromkeys(("stream", "id", "epistemic", "file", "horizon"), pa.string())
        types |= dict.fromkeys(("line", "n", *["horizon"] * layout.whole_horizons), pa.int64())
        schema = pa.schema((name, types.get(name, pa.float64())) for name in self.header)
        rows = self.rows(predictions)
        with pq.ParquetWriter(file, schema) as writer:
            while group := list(islice(rows, _GROUP_ROWS)):
                columns: list[Any] = list(zip(*group, strict=True))
                if not layout.whole_horizons:
                    columns[3] = [None if cell is None else str(cell) for cell in columns[3]]
                writer.write_table(pa.table(columns, schema=schema))


class _Xlsx(Writer):
    def write(self, file: BinaryIO, predictions: Iterable[Predicted]) -> None:
        from streamuq.batch.workbook import write_workbook

        write_workbook(file, self.header, self.rows(predictions))


def writer_for(path: Path) -> type[Writer]:
    """By the name's ending. Anything else is CSV."""
    kinds = {".parquet": (_Parquet, "pyarrow"), ".pq": (_Parquet, "pyarrow")}
    kind, module = (kinds | {".xlsx": (_Xlsx, "openpyxl")}).get(path.suffix.lower(), (_Csv, "csv"))
    try:
        import_module(module)
    except ImportError:
        raise InputError(f"writing {path} needs: pip install 'streamuq[files]'") from None
    return kind
