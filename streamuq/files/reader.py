"""A user's file as a stream of records, oldest first."""

from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from streamuq.engine.events import Horizon
from streamuq.errors import InputError
from streamuq.files.columns import Columns, choose
from streamuq.files.join import joined
from streamuq.files.numbers import is_missing
from streamuq.files.records import Record, Skipped
from streamuq.files.rows import Rows
from streamuq.files.source import Source
from streamuq.files.table import Table


class Reader:
    """Opening it surveys the whole file, so that ambiguity is an error before the first record.

    Iterate over it once, inside `with`. `timed` demands a time of every record. `stream` names
    the one stream of a file that has no column for it.
    """

    def __init__(
        self, path: Path, columns: Columns, timed: bool = False, stream: str | None = None
    ) -> None:
        if bool(columns.outcomes) != bool(columns.join):
            raise InputError("two files need both --outcomes FILE and --join COL")
        self.path, self.columns, self.skipped = path, columns, Skipped()
        self.notes: list[str] = []
        self._file = "stdin" if str(path) == "-" else path.name
        self._stream = stream or Path(self._file.removesuffix(".gz")).stem
        with ExitStack() as stack:
            self._rows = self._open(path, stack, True, timed)
            self._outcomes = None
            if columns.outcomes:
                self._outcomes = self._open(columns.outcomes, stack, False, False)
            if stream and self._rows.places.stream is not None:
                raise InputError(f"--as names one stream, and {path} has a column of streams")
            self._stack = stack.pop_all()
        self.chosen = self._rows.places.named(self._rows.table.header)
        if self._outcomes:
            self.chosen = self._outcomes.places.named(self._outcomes.table.header) | self.chosen

    def _open(self, path: Path, stack: ExitStack, forecasts: bool, timed: bool) -> Rows:
        columns = self.columns
        source = Source(path, columns.encoding, stack)
        table = Table(source, columns.sheet, columns.known)
        places = choose(table, columns, forecasts, not (forecasts and columns.outcomes))
        rows = Rows(table, places, columns, timed)
        if source.guessed:
            self.notes.append(f"{source.name} was read as {source.encoding}; see --encoding.")
        self.notes += rows.notes
        return rows

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def progress(self) -> float:
        return self._rows.done / max(self._rows.count, 1)

    def rows_within(self, seconds: float) -> int:
        """About the most rows of one window that so long a time can span."""
        return int(min(seconds / self._rows.shortest_step + 1, self._rows.count))

    def __iter__(self) -> Iterator[Record]:
        if self._outcomes is None:
            return (record for _, record in self._records())
        return self._joined(self._outcomes)

    def _joined(self, other: Rows) -> Iterator[Record]:
        both = self._rows, other
        # Dates match by the moment they name, however each file spells it.
        by_time = all(rows.order and rows.places.join in rows.places.time for rows in both)
        if other.places.stream is not None and self._rows.places.stream is None:
            raise InputError(f"{other.name} has a column of streams, and {self.path} has none")

        def key(rows: Rows, cells: list[str], time: float | None) -> str:
            assert rows.places.join is not None
            shared = [
                cells[getattr(rows.places, role)]
                for role in ("stream", "horizon")
                if getattr(other.places, role) is not None
            ]
            label = rows.label(cells, rows.places.join)
            return repr((time if by_time and time is not None else label, shared))

        def skip(reason: str, line: int) -> None:
            self.skipped.add(f"{reason} (outcomes file)", line)

        def outcomes() -> Iterator[tuple[str, int, float | None]]:
            place, join = other.places.outcome, other.places.join
            assert place is not None
            assert join is not None
            for line, cells, time in other.read(skip):
                if not cells[join]:
                    skip("nothing to join on", line)
                    continue
                if (value := other.number(cells, place)) is None:
                    skip(other.fault(cells, place, "outcome"), line)
                yield key(other, cells, time), line, value

        matched = False
        forecasts = ((key(self._rows, cells, r.time), r) for cells, r in self._records())
        for record in joined(forecasts, outcomes(), self.skipped):
            matched = matched or record.outcome is not None
            yield record
        if not matched:
            raise InputError(
                f"no row of {self.path} has an outcome in {other.name}; "
                "check --join, and give --date-order if the dates are ambiguous"
            )

    def _records(self) -> Iterator[tuple[list[str], Record]]:
        rows, places, skip = self._rows, self._rows.places, self.skipped.add
        recent: dict[tuple[str, Horizon], deque[str]] = defaultdict(lambda: deque(maxlen=128))
        for line, cells, time in rows.read(skip):
            stream = self._stream if places.stream is None else str(cells[places.stream])
            id = f"{self._file}:{line}" if places.id is None else str(rows.label(cells, places.id))
            label = "" if places.horizon is None else str(cells[places.horizon])
            horizon = int(label) if label.isdecimal() else label or None
            members = self._members(cells, line)
            forecasts = list(self._forecasts(cells, line, members))
            if not forecasts:
                continue
            if not stream or not id:
                skip("no id" if stream else "no stream", line)
                continue
            if places.id in places.time:
                # A repeated local time is another target, not a revision.
                earlier = recent[stream, horizon]
                earlier.append(id)
                id += f"#{count}" if (count := earlier.count(id)) > 1 else ""
            outcome = None
            if places.outcome is not None:
                outcome = rows.number(cells, places.outcome)
                if outcome is None:
                    skip(rows.fault(cells, places.outcome, "outcome"), line)
            rest = outcome, members or None, self._features(cells) if places.features else None
            for model, forecast in forecasts:
                yield cells, Record(line, stream + model, id, horizon, time, forecast, *rest)

    def _forecasts(
        self, cells: list[str], line: int, members: dict[str, float]
    ) -> Iterator[tuple[str, float]]:
        rows, places = self._rows, self._rows.places.forecasts
        if members and not (places and rows.number(cells, places[0]) is not None):
            if places and not is_missing(cells[places[0]]):
                self.skipped.add("an unreadable forecast (the members' mean was used)", line)
            yield "", sum(members.values()) / len(members)
            return
        if not places:
            self.skipped.add("no forecast", line)
        for place in places:
            model = rows.table.header[place] if len(places) > 1 else ""
            if (forecast := rows.number(cells, place)) is not None:
                yield model and f"/{model}", forecast
            else:
                fault = rows.fault(cells, place, "forecast")
                self.skipped.add(fault + (model and f" of {model}"), line)

    def _members(self, cells: list[str], line: int) -> dict[str, float]:
        members = {}
        for name, place in self._rows.places.members.items():
            if (value := self._rows.number(cells, place)) is not None:
                members[name] = value
            elif not is_missing(cells[place]):
                self.skipped.add(f"an unreadable member {name}", line)
        return members

    def _features(self, cells: list[str]) -> dict[str, float | str]:
        features: dict[str, float | str] = {}
        for name, place in self._rows.places.features.items():
            if not is_missing(cells[place]):
                value = self._rows.number(cells, place)
                features[name] = str(cells[place]) if value is None else value
        return features
