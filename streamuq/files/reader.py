"""A user's table as records: one for each forecast, with its outcome and its times."""

import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Self

from streamuq.columns.block import LINE_BITS, Block, Labels
from streamuq.errors import InputError
from streamuq.files import hints, timing
from streamuq.files.columns import Columns, choose
from streamuq.files.conversion import block_of
from streamuq.files.join import Join
from streamuq.files.layouts.arranged import arranged
from streamuq.files.layouts.stacked import Stacked, files_in, opened
from streamuq.files.numbers import is_missing
from streamuq.files.ordering import Spool, scratch_database
from streamuq.files.records import IN_TURN, Record, Skipped
from streamuq.files.rows import Rows
from streamuq.files.tabular import Line, Tabular
from streamuq.files.times.spans import DAY, Gaps, Span, later


class Reader:
    """Opening it surveys the whole table, so that ambiguity is an error before the first record.

    Iterate over it once, inside `with`. `timed` demands a date of every record. `stream` names
    the one stream of a table that has no column for it.
    """

    def __init__(
        self,
        source: Path | Sequence[Path] | Tabular,
        columns: Columns,
        timed: bool = False,
        stream: str | None = None,
    ) -> None:
        if columns.join and not columns.outcomes:
            raise InputError("--join matches a second file; name it with --outcomes FILE")
        self.skipped, self._timed = Skipped(), timed
        self._streams: dict[tuple[str, ...], str] = {}
        self._join: Join | None = None
        self._file = self._stream = ""
        # Of rows that have an outcome and no forecast. A daily job may have had that earlier.
        self.lone_outcomes: list[Record] = []
        self.keeps_lone_outcomes = False
        with ExitStack() as stack:
            table, outcomes = self._open(source, columns, stack)
            (table, columns), other = arranged(table, outcomes, columns, stack)
            self._stream = unicodedata.normalize("NFC", stream or self._stream)
            self.rows = Rows(table, choose(table, columns, True, not other), columns)
            if stream and self.rows.places.stream:
                raise InputError(f"--as names one stream, and {table.name} has a column of streams")
            self.labels = Labels(self._file, members=[*self.rows.places.members])
            self.timing = timing.settle(self.rows, columns, timed)
            self._constant = timing.constant_horizon(self.rows, columns)
            self.chosen = self.rows.places.named(table.header)
            self.notes = table.notes() + timing.notes(self.rows, self.timing)
            if self.timing.kind == IN_TURN:
                self.notes += hints.for_issue_times(self.rows)
            outcome_rows = other and self._outcome_rows(*other)
            if self.rows.issues and not self.rows.times:
                self._count_leads_in_steps_of(outcome_rows or self.rows)
            if outcome_rows:
                database = stack.enter_context(scratch_database())
                self._join = Join(self.rows, outcome_rows, columns, database, self.skipped)
                self._join.load(self._records())
                self.chosen["join"] = self._join.named
            self._stack = stack.pop_all()

    def _open(
        self, source: Path | Sequence[Path] | Tabular, columns: Columns, stack: ExitStack
    ) -> tuple[Tabular, Tabular | None]:
        others = files_in([columns.outcomes]) if columns.outcomes else []
        if isinstance(source, Tabular):
            table, self._file = source, "table"
        else:
            files = files_in([source] if isinstance(source, Path) else source, others)
            table = opened(files, columns, stack)
            self._file = "stdin" if str(files[0]) == "-" else files[0].name
        self.has_files = isinstance(table, Stacked)
        self._stream = Path(self._file.removesuffix(".gz")).stem
        if isinstance(table, Stacked):
            self._stream = table.sources[0]
        return table, opened(others, columns, stack) if others else None

    def _outcome_rows(self, table: Tabular, columns: Columns) -> Rows:
        rows = Rows(table, choose(table, columns, False, True), columns)
        if rows.times:
            own = self.rows.times or self.rows.issues
            rows.times.settle(rows.name, self.timing.kind != IN_TURN, False, own)
            if own:
                rows.times.count_like(own)
        self.chosen = rows.places.named(table.header) | self.chosen
        self.notes += [note for note in table.notes() if note not in self.notes]
        return rows

    def _count_leads_in_steps_of(self, rows: Rows) -> None:
        """A forecast's time is then its issue time plus its lead."""
        leads, column = self.timing.leads, rows.times or rows.issues or self.rows.issues
        if column and any(lead.unit == "step" for lead in leads.values()):
            gaps, rows = Gaps(), rows if rows.times else self.rows
            with ExitStack() as stack:
                times: Spool[None] = Spool(stack, keys=1)
                for _, cells in rows.read(lambda reason, line: None):
                    if (time := column.read(cells)) is not None:
                        times.add(None, time)
                for (time,) in times.distinct(1):
                    gaps.see(time, column.usual_offset)
            step = gaps.step(self.timing.dated, False, DAY if self.timing.dated else 1)
            self.timing.leads = {horizon: step.of(lead) for horizon, lead in leads.items()}
        source = self.timing.source
        first = min(self.timing.leads.items(), key=lambda lead: abs(lead[1].about - 1))
        self.notes.append(f"A forecast of horizon {first[0]} is for {first[1]} after its {source}.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def progress(self) -> float:
        reading = self._join or self.rows
        return reading.done / max(reading.count, 1)

    def late_notes(self) -> list[str]:
        """What is known only once every record was read."""
        missing = [] if self._join else hints.for_outcomes(self.rows)
        return hints.for_names(self._streams.values()) + missing

    def __iter__(self) -> Iterator[Record]:
        return iter(self._join) if self._join else (record for _, record in self._records())

    def blocks(self) -> Iterator[Block]:
        """The same rows as iterating gives, with the codes of `labels`."""
        records, places = iter(self), self.rows.places
        while some := list(islice(records, 50_000)):
            for line in (record.line for record in some if type(record.line) is Line):
                self.labels.files += [""] * ((line >> LINE_BITS) + 1 - len(self.labels.files))
                self.labels.files[line >> LINE_BITS] = line.file
            yield block_of(some, self.labels, bool(places.features), places.id is not None)

    def _records(self) -> Iterator[tuple[list[str], Record]]:
        rows, places, skip = self.rows, self.rows.places, self.skipped.add
        for line, cells in rows.read(skip):
            if self.keeps_lone_outcomes and self._keep_lone_outcome(line, cells):
                continue
            label = self._constant if places.horizon is None else cells[places.horizon]
            horizon = timing.horizon_of(label) if label else None
            if not (times := self._times(cells, line, self.timing.leads.get(horizon))):
                continue
            members = self._members(cells, line)
            forecasts = list(self._forecasts(cells, line, members))
            if not forecasts:
                continue
            stream = self._stream_of(cells)
            id = self._line_id(line) if places.id is None else str(rows.label(cells, places.id))
            if not stream or not id:
                skip("no id" if stream else "no stream", line)
                continue
            outcome = None
            if places.outcome is not None:
                outcome = rows.number(cells, places.outcome)
                if outcome is None:
                    skip(rows.fault(cells, places.outcome, "outcome"), line)
            time = times[0] if self.timing.dated else None
            run = None if places.run is None else str(cells[places.run])
            features = self._features(cells) if places.features else None
            rest = outcome, members or None, features, *times, run
            for model, forecast in forecasts:
                yield cells, Record(line, stream + model, id, horizon, time, forecast, *rest)

    def _keep_lone_outcome(self, line: int, cells: list[str]) -> bool:
        rows, places = self.rows, self.rows.places
        if not all(is_missing(cells[p]) for p in (*places.forecasts, *places.members.values())):
            return False
        outcome = None if places.outcome is None else rows.number(cells, places.outcome)
        if outcome is None or not rows.times:
            return False
        stream, target = self._stream_of(cells), rows.times.read(cells)
        models = [f"/{rows.table.header[p]}" for p in places.forecasts]
        for model in models if len(models) > 1 else [""]:
            record = Record(line, stream + model, "", None, None, 0.0, outcome, target=target)
            self.lone_outcomes.append(record)
        return True

    def _line_id(self, line: int) -> str:
        return f"{line.file}:{line.number}" if type(line) is Line else f"{self._file}:{line}"

    def _times(
        self, cells: list[str], line: int, lead: Span | None
    ) -> tuple[float | None, float | None, float] | None:
        """The target, the issue time and the clock's offset, unless one that is needed is amiss."""
        times, issues = self.rows.times, self.rows.issues
        if not (main := times or issues):
            return None, None, 0.0
        target, offset = times.read(cells) if times else None, main.offset(cells)
        issued = issues.read(cells) if issues else None
        if issues and issued is None:
            self.skipped.add("no readable issue time", line)
            return None
        if not times and issued is not None and lead:
            target = later(issued, lead, offset)
        if target is None and (
            self._timed or self.timing.kind != IN_TURN or not self.timing.in_order
        ):
            self.skipped.add("no readable time", line)
            return None
        return target, issued, offset

    def _stream_of(self, cells: list[str]) -> str:
        if not (places := self.rows.places.stream):
            return self._stream
        parts = tuple(cells[place] for place in places)
        if (name := self._streams.get(parts)) is None:
            # So that a/b with c stays apart from a with b/c.
            marked = (part.replace("\\", "\\\\").replace("/", "\\/") for part in parts)
            name = str(parts[0]) if len(parts) == 1 else "/".join(marked) * any(parts)
            name = self._streams[parts] = unicodedata.normalize("NFC", name)
        return name

    def _forecasts(
        self, cells: list[str], line: int, members: dict[str, float]
    ) -> Iterator[tuple[str, float]]:
        rows, places = self.rows, self.rows.places.forecasts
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
        for name, place in self.rows.places.members.items():
            if (value := self.rows.number(cells, place)) is not None:
                members[name] = value
            elif not is_missing(cells[place]):
                self.skipped.add(f"an unreadable member {name}", line)
        return members

    def _features(self, cells: list[str]) -> dict[str, float | str]:
        features: dict[str, float | str] = {}
        for name, place in self.rows.places.features.items():
            if not is_missing(cells[place]):
                value = self.rows.number(cells, place)
                features[name] = str(cells[place]) if value is None else value
        return features
