"""A table's schedule: its events in the order in which a live producer would have sent them."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from streamuq._durations import Span
from streamuq.columns.block import Block, Labels
from streamuq.columns.grouping import grown, in_order
from streamuq.columns.sorting import Sorter
from streamuq.files.reader import Reader
from streamuq.files.records import IN_TURN, Timing
from streamuq.schedule import assumptions
from streamuq.schedule.by_issue import ByIssue
from streamuq.schedule.events import Events, Ties, TrackCodes
from streamuq.schedule.ids import ids_of
from streamuq.schedule.in_turn import InTurn
from streamuq.schedule.revisions import as_released
from streamuq.schedule.row_events import RowEvent, row_events
from streamuq.schedule.run_sums import RunSums, check_issue_times
from streamuq.schedule.waits import Waits, waits_of

_ONE_AT_A_TIME = 4096


def numbered_rows(blocks: Iterable[Block]) -> Iterator[Events]:
    first = 0
    for block in blocks:
        if len(block):
            yield Events.of(block, first)
        first += len(block)


class Timeline:
    """The one place that decides what a table's predictions may know.

    It follows from the rows, the timing and the delay alone. If streams are `pooled`, the rule
    holds between them too. It can be read many times, inside `with`. Under a cumulative timing it
    sums the rows over their runs, unless they `are_summed` already.
    """

    def __init__(
        self,
        rows: Iterable[Events],
        labels: Labels,
        timing: Timing,
        delay: Span,
        pooled: bool,
        are_summed: bool = False,
    ) -> None:
        if sums := timing.cumulative and not are_summed:
            check_issue_times(timing)
        self.labels, self.timing, self.delay, self._pooled = labels, timing, delay, pooled
        self.tracks, self._ties = TrackCodes(), Ties(labels)
        self._by_issue: ByIssue | None = None
        self._order: Callable[[Events], Events] = lambda part: part.take(in_order(part.moment))
        if timing.kind == IN_TURN:
            events = InTurn(timing, labels, delay, pooled, self.tracks).events(rows, self._ties)
        else:
            self._by_issue = ByIssue(timing, labels, delay, pooled, sums)
            events, self._order = (
                self._by_issue.events(rows, self.tracks, self._ties),
                self._by_issue.ordered,
            )
        # How many forecasts each track has; and whether a column gives their ids.
        self.track_sizes, self.has_given_ids, self._done = np.empty(0, np.int64), False, 0
        self._only_block: Events | None = None
        unanswered = np.empty(0, np.int64)
        with ExitStack() as stack:
            self._events: Sorter[Events] = Sorter("moment", stack)
            for part in events:
                self._events.add(part)
                sizes = np.bincount(part.track[part.is_forecast], minlength=len(self.tracks))
                self.track_sizes = grown(self.track_sizes, len(sizes), 0) + sizes
                self.has_given_ids = part.id is not None
                lost = np.bincount(part.stream[np.isnan(part.outcome)], minlength=len(unanswered))
                unanswered = grown(unanswered, len(lost), 0) + lost
            # The most forecasts without an outcome that a stream has.
            self.most_unanswered = int(unanswered.max(initial=0))
            self.has_outcomes = int(unanswered.sum()) < self._events.count
            self.forecasts = int(self.track_sizes.sum())
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def blocks(self, most: int = 2**62) -> Iterator[Events]:
        """The events in their order, about `most` at a time or fewer. No moment is cut in two."""
        for block in [self._only_block] if self._only_block else map(self._order, self._events):
            if len(block) == self._events.count:
                self._only_block = block
            cuts = block.moment.searchsorted(block.moment[::most]).tolist()
            for start, end in pairwise([*dict.fromkeys(cuts), len(block)]):
                yield block.take(slice(start, end))

    def __iter__(self) -> Iterator[RowEvent]:
        """The events one at a time, with one outcome for each id, and then its revisions."""
        self._done = 0
        for events in as_released(self.blocks(_ONE_AT_A_TIME), self.timing):
            yield from self.row_events(events.take(events.is_sent))
            self._done += int(np.count_nonzero(~events.is_revision))

    @property
    def progress(self) -> float:
        """The share of the events that have been given out."""
        return self._done / max(self._events.count, 1)

    @property
    def run_sums(self) -> RunSums | None:
        return self._by_issue.run_sums if self._by_issue else None

    @property
    def whole_horizons(self) -> bool:
        return (self._by_issue.issue_times if self._by_issue else self.timing).whole_horizons

    @property
    def follows_lines(self) -> bool:
        """Whether results should be put back into the order of the table's rows."""
        timing = self.timing
        return timing.kind != IN_TURN or (
            (timing.tied or self._pooled) and timing.in_order and not timing.backwards
        )

    @cached_property
    def waits(self) -> Waits:
        delay, timing = self.delay, self.timing
        rows = delay.size if delay.unit == "step" else delay.about / timing.shortest_gap + 1
        waits = Waits()
        if timing.kind != IN_TURN or timing.tied or not timing.in_order or self._pooled:
            waits = waits_of(self.blocks(), len(self.labels.streams))
        return waits._replace(most=max(waits.most, int(min(rows, self.forecasts))))

    def ids(self, events: Events) -> list[str]:
        return ids_of(events, self.timing, self.labels)

    def row_events(self, events: Events) -> Iterator[RowEvent]:
        return row_events(events, self.ids(events), self.labels, self.timing.dated)

    def assumed(self) -> dict[str, Any]:
        """What every prediction was allowed to know."""
        if self._by_issue:
            step = self._by_issue.issue_times.steps.common
            return assumptions.stated(self.timing, self.delay, step, None)
        warning = assumptions.warning(self._persistence, self.timing, self.delay)
        return assumptions.stated(self.timing, self.delay, None, warning)

    def notes(self, reader: Reader) -> list[str]:
        """What became plain only from all the rows, which that `reader` has read."""
        notes = reader.late_notes() + (self._by_issue.notes() if self._by_issue else [])
        if self.run_sums:
            notes += self.run_sums.notes("row" if reader.rows.name == "the table" else "line")
        ties = self._ties.lines
        hint = reader.hint_for_ties(ties) if ties else ""
        # A few ties without a cause are the hour that comes twice in autumn.
        if hint or self._ties.rows > reader.rows.count / 100:
            tied = f"{self._ties.rows:,} rows share their time with another of their window"
            notes.append(f"{tied}, whose outcome they did not know.{hint}")
        return notes

    @cached_property
    def _persistence(self) -> float:
        return assumptions.persistence(self.blocks(), len(self.tracks))
