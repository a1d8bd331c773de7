"""A table as the events that a live producer would have sent, in their order."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import Any, Self

from streamuq.batch.timing import assumptions
from streamuq.batch.timing.by_issue import ByIssue
from streamuq.batch.timing.in_turn import in_turn, together
from streamuq.batch.timing.row_events import RowEvent
from streamuq.engine.events import Id
from streamuq.files import hints
from streamuq.files.ordering import Spool, sortable
from streamuq.files.reader import Reader
from streamuq.files.records import IN_TURN, Record
from streamuq.files.times.spans import Span

# Passes items on, and may show how far they have come.
Watch = Callable[[Iterable[Any], Callable[[], float]], Iterable[Any]]
_TIES_KEPT, _LINES_KEPT = 30, 200


class Timeline:
    """The one place that decides what a prediction may know. Iterate once, inside `with`.

    A table whose rows are already in turn is streamed. Any other is sorted on disk first.
    """

    def __init__(
        self,
        reader: Reader,
        delay: Span,
        watch: Watch = lambda items, _: items,
        pooled: bool = False,
        records: Iterable[Record] | None = None,
    ) -> None:
        """If streams are `pooled`, the rule holds between them too.

        `records` take the place of the reader's own.
        """
        self._records = reader if records is None else records
        self._pooled = pooled
        self.reader, self.timing, self.delay = reader, reader.timing, delay
        self._notes: list[str] = []
        self._ties: list[list[int]] = []
        self._tied = self._done = 0
        self._persistence = assumptions.Persistence()
        self._spool: Spool[RowEvent] | None = None
        self._step: Span | None = None
        self.whole_horizons = self.timing.whole_horizons
        # The first and the last issue time, and the longest wait for an outcome after one.
        self.period, self.longest_lead = (math.inf, -math.inf), 0.0
        # The most ids that come while an earlier one waits for its outcome.
        self.most_waiting = self._rows_within(delay)
        timing = self.timing
        with ExitStack() as stack:
            if timing.kind != IN_TURN or timing.tied or not timing.in_order or pooled:
                self._spool = Spool(stack)
                with ExitStack() as sorting:
                    records = watch(self._records, lambda: reader.progress)
                    self._keep(self._sorted(records, sorting), self._spool)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def progress(self) -> float:
        return self._done / max(self._spool.count, 1) if self._spool else self.reader.progress

    @property
    def follows_lines(self) -> bool:
        """Whether results should be put back into the order of the table's rows."""
        timing = self.timing
        return timing.kind != IN_TURN or (
            (timing.tied or self._pooled) and timing.in_order and not timing.backwards
        )

    def __iter__(self) -> Iterator[RowEvent]:
        events = self._spool or in_turn(self._records, self.timing, self.delay, self._tie)
        for self._done, event in enumerate(events):
            if self.timing.kind == IN_TURN:
                self._persistence.see(event)
            yield event

    def history(self) -> Iterator[Record]:
        """The complete pairs, with each window's in order."""
        return (record for first, record in self if first and record.outcome is not None)

    def assumed(self) -> dict[str, Any]:
        """What every prediction was allowed to know. Ask after the last event."""
        warning = self._persistence.warning(self.timing, self.delay)
        return assumptions.stated(self.timing, self.delay, self._step, warning)

    def notes(self) -> list[str]:
        """What became plain only from all the rows. Ask after the last event."""
        notes, rows = self.reader.late_notes() + self._notes, self.reader.rows
        hint = hints.for_ties(rows, self._ties) if self._ties else ""
        # A few ties without a cause are the hour that comes twice in autumn.
        if hint or self._tied > rows.count / 100:
            tied = f"{self._tied:,} rows share their time with another of their window"
            notes.append(f"{tied}, whose outcome they did not know.{hint}")
        return notes

    def _rows_within(self, delay: Span) -> int:
        rows = delay.size if delay.unit == "step" else delay.about / self.timing.shortest_gap + 1
        return int(min(rows, self.reader.rows.count))

    def _tie(self, group: list[Record]) -> None:
        self._tied += len(group)
        if len(self._ties) < _TIES_KEPT:
            self._ties.append([record.line for record in group[:_LINES_KEPT]])

    def _sorted(self, records: Iterable[Record], stack: ExitStack) -> Iterator[RowEvent]:
        timing = self.timing
        if timing.kind != IN_TURN:
            runs = ByIssue(records, timing, self.delay, stack, self._pooled)
            events = runs.events(self._tie)
            self._step = runs.step.length if runs.has_one_step else None
            self.whole_horizons, self._notes = runs.whole_horizons, runs.notes()
            return events
        if self._pooled:
            return together(records, timing, self.delay, self._tie, stack)
        if not timing.in_order:
            rows: Spool[Record] = Spool(stack, keys=2)
            for record in records:
                rows.add(record, record.target or 0.0, sortable(record.stream))
            records = rows
        return in_turn(records, timing, self.delay, self._tie)

    def _keep(self, events: Iterable[RowEvent], spool: Spool[RowEvent]) -> None:
        arrivals: dict[str, int] = {}
        waiting: dict[tuple[str, Id], tuple[int, float | None]] = {}
        now = 0.0
        for event in events:
            spool.add(event)
            is_forecast, record = event
            key, count = (record.stream, record.id), arrivals.get(record.stream, 0)
            if is_forecast:
                arrivals[record.stream] = count + 1
                if record.outcome is not None:
                    waiting.setdefault(key, (count, record.issued))
                if record.issued is not None:
                    now = record.issued
                    self.period = min(self.period[0], now), now
            elif arrival := waiting.pop(key, None):
                self.most_waiting = max(self.most_waiting, count - arrival[0])
                if arrival[1] is not None:
                    self.longest_lead = max(self.longest_lead, now - arrival[1])
