"""Rows with issue times: a forecast knows the outcomes whose time, plus a delay, has come."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack

import numpy as np

from streamuq._checks import Bools, Floats, Ints
from streamuq._durations import Span
from streamuq.columns.block import Codes, Labels
from streamuq.columns.grouping import earlier_alike, first_alike, in_order, ranks, starts
from streamuq.columns.sorting import Sorter
from streamuq.files.histories import History
from streamuq.files.records import HORIZON, ISSUED_EVERY, Timing
from streamuq.schedule.events import Events, Ties, TrackCodes
from streamuq.schedule.ids import names_issue_times
from streamuq.schedule.issue_times import IssueTimes
from streamuq.schedule.rule import interleaved, just_after, known_at_issue
from streamuq.schedule.run_sums import RunSums
from streamuq.schedule.steps import shifted


def conflict_note(times: int) -> str:
    return f"{times:,} times have different outcomes in the rows of different runs."


class ByIssue:
    """Schedules rows that have issue times.

    It takes them in the order of their times, so that all rows of one time are seen together. If
    streams are `pooled`, a time is unknown to all of them while any still forecasts it. If it
    `sums`, each row becomes the sum over its run.
    """

    def __init__(
        self, timing: Timing, labels: Labels, delay: Span, pooled: bool, sums: bool
    ) -> None:
        self._timing, self._labels, self._delay, self._pooled = timing, labels, delay, pooled
        self.issue_times = IssueTimes(timing, labels)
        self.run_sums = RunSums(timing, labels, self.issue_times.steps) if sums else None
        self._stream_ranks = np.empty(0, np.int64)
        self._rows = self._conflicts = 0

    def events(self, blocks: Iterable[Events], tracks: TrackCodes, ties: Ties) -> Iterator[Events]:
        """The rows' events, with their moments, for `ordered` to put in order."""
        with ExitStack() as stack:
            by_time: Sorter[Events] = Sorter("target", stack)
            for rows in blocks:
                self.issue_times.number(rows)
                by_time.add(rows)
            for rows in by_time:
                self.issue_times.survey(rows)
            self.issue_times.settle()
            self._rows, self._stream_ranks = by_time.count, ranks(self._labels.streams.values)
            timed: Iterable[Events] = map(self._with_times, by_time)
            if self.run_sums:
                timed = self._summed(timed, self.run_sums, stack)
            for rows in timed:
                yield from self._events_of(rows, tracks, ties)

    def ordered(self, events: Events) -> Events:
        """The events in the order in which they happen.

        Forecasts of one moment go by their streams' names, and outcomes by their times.
        """
        forecasts, outcomes = (
            np.flatnonzero(events.is_forecast),
            np.flatnonzero(~events.is_forecast),
        )
        names = self._stream_ranks[events.stream[forecasts]]
        forecasts = forecasts[in_order(events.moment[forecasts], names)]
        outcomes = outcomes[in_order(events.moment[outcomes], events.target[outcomes])]
        known = known_at_issue(events.moment[outcomes], events.moment[forecasts])
        order, is_forecast = np.empty(len(events), np.int64), interleaved(known, len(outcomes))
        order[is_forecast], order[~is_forecast] = forecasts, outcomes
        return events.take(order)

    def notes(self) -> list[str]:
        """What `events` has found odd about the rows."""
        notes = []
        if 0 < self.issue_times.backward == self._rows:
            notes.append(
                "Every row is for a time before its issue time. Are --time and --issued swapped?"
            )
        if self._conflicts:
            notes.append(conflict_note(self._conflicts))
        return notes

    def _with_times(self, rows: Events) -> Events:
        """The rows by stream and time, with their issue times and when their outcomes are known."""
        rows = rows.take(in_order(self._stream_ranks[rows.stream], rows.target))
        is_start, open_until = starts(rows.stream, rows.target), self._open_until(rows)
        self.issue_times.fill(rows)
        time = is_start.cumsum() - 1
        if not is_start.all():
            windows = ranks([*map(str, self._labels.horizons.values)])
            rows = rows.take(in_order(time, rows.issued, windows[rows.horizon]))
            # The sums for one time differ between runs, as they should.
            if self.run_sums or not self._timing.cumulative:
                self._count_conflicts(rows, time, np.flatnonzero(is_start))
        rows.known = self._known_from(rows, is_start, open_until)[time]
        return rows

    def _summed(
        self, blocks: Iterable[Events], sums: RunSums, stack: ExitStack
    ) -> Iterator[Events]:
        """The rows as sums over their runs, back in the order of their times."""
        by_run: Sorter[Events] = Sorter("issued", stack)
        by_time: Sorter[Events] = Sorter("target", stack)
        for rows in blocks:
            by_run.add(rows)
        for rows in by_run:
            sums.survey(rows)
        for rows in by_run:
            by_time.add(sums.summed(rows))
        for rows in by_time:
            yield rows.take(in_order(self._stream_ranks[rows.stream], rows.target, rows.issued))

    def _events_of(self, rows: Events, tracks: TrackCodes, ties: Ties) -> Iterator[Events]:
        """The rows' forecasts, and then their outcomes, each with its moment."""
        # The rows of a stream and a time stay in these places, whatever their order among them.
        is_start = starts(rows.stream, rows.target)
        time = is_start.cumsum() - 1
        if (order := ties.order(rows, starts(time, rows.issued, rows.horizon))) is not None:
            rows = rows.take(order)
        known, rows.known = rows.known, np.full(len(rows), -np.inf)
        rows.track, rows.moment = tracks.of_rows(rows), rows.issued
        first_of_id = np.arange(len(rows)) if is_start.all() else self._share_ids(rows, time)
        rows.id_rows = np.bincount(first_of_id, minlength=len(rows))
        yield rows
        places = np.flatnonzero(~np.isnan(rows.outcome))
        places = places[in_order(first_of_id[places])]
        outcomes, known = rows.take(places), known[places]
        if outcomes.releases is not None and len(outcomes):
            first, last = np.array([(own[0][0], own[-1][0]) for own in outcomes.releases]).T
            known = np.maximum(known, first)
            self._timing.has_revisions |= bool((last > known).any())
        outcomes.moment = outcomes.known = known
        outcomes.is_forecast = np.zeros(len(places), bool)
        outcomes.is_sent = np.roll(starts(first_of_id[places]), -1)
        yield outcomes

    def _open_until(self, rows: Events) -> Floats:
        """For each row, the last moment from its time on at which any stream forecasts it."""
        issued, horizons = self.issue_times.given(rows), self._labels.horizons.values
        leads = (self._timing.leads.get(horizon) for horizon in horizons)
        is_past = np.array([lead is not None and lead.size <= 0 for lead in leads])
        is_open = np.where(np.isnan(issued), is_past[rows.horizon], issued >= rows.target)
        until = np.full(len(rows), -np.inf)
        if not (self._pooled and is_open.any()):
            return until
        time = first_alike(rows.target)
        np.maximum.at(until, time[is_open], np.fmax(issued, rows.target)[is_open])
        return until[time]

    def _share_ids(self, rows: Events, time: Ints) -> Ints:
        """Set `repeat`, and return the place of each row's first with the same id.

        The rows of one time share an id, unless they share a window or differ in outcome,
        at any release.
        """
        name = time
        if rows.id is not None:
            name = first_alike(time, Codes[str]().of_each(rows.id))
        elif names_issue_times(self._timing):
            name = first_alike(time, rows.issued)
        alike = first_alike(name, np.nan_to_num(rows.outcome, nan=np.inf))
        if rows.releases is not None:
            alike = first_alike(alike, Codes[History]().of_each(rows.releases))
        first = first_alike(alike, earlier_alike(alike, rows.horizon))
        is_first = first == np.arange(len(rows))
        repeat = np.zeros(len(rows), np.int64)
        repeat[is_first] = earlier_alike(name[is_first]) + 1
        rows.repeat = repeat[first]
        return first

    def _count_conflicts(self, rows: Events, time: Ints, firsts: Ints) -> None:
        differ = np.fmin.reduceat(rows.outcome, firsts) < np.fmax.reduceat(rows.outcome, firsts)
        one_row_a_run = np.logical_and.reduceat(starts(time, rows.issued), firsts)
        self._conflicts += int(np.count_nonzero(differ & one_row_a_run))

    def _known_from(self, rows: Events, is_start: Bools, open_until: Floats) -> Floats:
        """For each stream and time, the first issue time that may know its outcome."""
        firsts, delay, kind = np.flatnonzero(is_start), self._delay, self._timing.kind
        times, offsets, due = rows.target[firsts], rows.offset[firsts], np.empty(len(firsts))
        if period := self._timing.target_period:
            times = shifted(times, *period, offsets)
        for step, own in self.issue_times.steps.of(rows.stream[firsts]):
            due[own] = shifted(times[own], *step.of(delay), offsets[own])
            if kind == HORIZON or (delay.size and kind != ISSUED_EVERY):
                # Whole days and months are an hour shorter when the clocks change.
                due[own] -= step.slack
        # While a run still forecasts a time, its outcome is unknown.
        last = np.maximum(np.maximum.reduceat(rows.issued, firsts), open_until[firsts])
        return np.maximum(just_after(due) if kind == ISSUED_EVERY else due, just_after(last))
