"""Rows without issue times: each is forecast in turn, knowing those before it, less a delay."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack

import numpy as np

from streamuq._checks import Bools, Floats, Ints
from streamuq._durations import Span
from streamuq.columns.block import Labels
from streamuq.columns.grouping import earlier_alike, grown, in_order, ranks, start_of, starts
from streamuq.columns.sorting import Sorter
from streamuq.files.records import Timing
from streamuq.schedule.events import Events, Ties, TrackCodes
from streamuq.schedule.ids import GivenIds
from streamuq.schedule.rule import just_after
from streamuq.schedule.steps import shifted
from streamuq.schedule.withholding import Turns, order_of

# Rows in their order, and which of them begin a moment.
_Moments = tuple[Events, Bools]


class InTurn:
    """Schedules rows that have no issue times, each forecast in its turn.

    If streams are `pooled`, all windows move through time as one.
    """

    def __init__(
        self, timing: Timing, labels: Labels, delay: Span, pooled: bool, tracks: TrackCodes
    ) -> None:
        self._timing, self._labels, self._delay, self._pooled = timing, labels, delay, pooled
        self._tracks = tracks
        self._ids = GivenIds(timing, labels, pooled or delay.size > 0 or timing.tied)
        self._withheld: list[Events] = []
        # By track: the latest moment of its rows, and when its first turn came.
        self._latest, self._first_turn, self._moments = np.empty(0), np.empty(0), 0

    def events(self, blocks: Iterable[Events], ties: Ties) -> Iterator[Events]:
        """The rows' events, in their order."""
        timing = self._timing
        with ExitStack() as stack:
            if self._pooled:
                moments = self._together(map(self._placed, blocks), stack)
            elif not timing.in_order:
                moments = self._by_window(map(self._placed, self._by_time(blocks, stack)))
            elif timing.tied:
                moments = self._by_window(map(self._placed, blocks))
            else:
                moments = ((self._placed(rows), np.ones(len(rows), bool)) for rows in blocks)
            for rows, is_start in moments:
                order = ties.order(rows, is_start | starts(rows.track))
                yield self._take_turns(rows if order is None else rows.take(order), is_start)
        for rest in self._withheld:
            yield self._last_outcomes(rest)

    def _placed(self, rows: Events) -> Events:
        """Give the rows their windows, and ids that do not clash."""
        if self._timing.windows == "one":
            rows.ahead, rows.horizon = rows.horizon, np.zeros_like(rows.horizon)
        rows.track = self._tracks.of_rows(rows)
        self._ids.tell_apart(rows)
        return rows

    def _by_time(self, blocks: Iterable[Events], stack: ExitStack) -> Iterator[Events]:
        sorter: Sorter[Events] = Sorter("target", stack)
        for rows in blocks:
            sorter.add(rows)
        names = ranks(self._labels.streams.values)
        return (rows.take(in_order(rows.target, names[rows.stream])) for rows in sorter)

    def _by_window(self, blocks: Iterable[Events]) -> Iterator[_Moments]:
        """The rows in the order of their turns, and which of them start one.

        A window's neighbouring rows of one time take their turn when its next row comes.
        """
        unfinished: list[Events] = []
        for block in blocks:
            rows = Events.joined([*unfinished, block])
            order = in_order(rows.track)
            is_start = starts(rows.track[order], rows.target[order])
            firsts, group = order[is_start], is_start.cumsum() - 1
            is_last = np.roll(starts(rows.track[firsts]), -1)[group]
            unfinished = [rows.take(order[is_last])]
            turn = np.roll(firsts, -1)[group[~is_last]]
            by_turn = in_order(turn)
            yield rows.take(order[~is_last][by_turn]), starts(turn[by_turn])
        for rows in unfinished:
            yield rows, starts(rows.track)

    def _together(self, blocks: Iterable[Events], stack: ExitStack) -> Iterator[_Moments]:
        """All windows' rows in one order of moments, and which of them start a moment."""
        sorter: Sorter[Events] = Sorter("moment", stack)
        for rows in blocks:
            rows.moment = self._moments_of(rows)
            sorter.add(rows)
        names = ranks(self._labels.streams.values)
        windows = ranks([*map(repr, self._labels.horizons.values)])
        for rows in sorter:
            rows = rows.take(in_order(rows.moment, names[rows.stream], windows[rows.horizon]))
            yield rows, starts(rows.moment)

    def _moments_of(self, rows: Events) -> Floats:
        """Each row's moment: its time, if it has one.

        A row without a time comes one after its window's last, so that nth rows coincide.
        """
        self._latest = grown(self._latest, len(self._tracks), 0.0)
        moments = rows.target
        if np.isnan(moments).any():
            order = in_order(rows.track)
            track, times = rows.track[order], rows.target[order]
            anchor = start_of(starts(track) | ~np.isnan(times))
            base = np.where(np.isnan(times), self._latest[track] + 1, times)[anchor]
            moments = np.empty(len(rows))
            moments[order] = base + (np.arange(len(rows)) - anchor)
        self._latest[rows.track] = moments
        return moments

    def _take_turns(self, new: Events, is_start: Bools) -> Events:
        """The events of these rows' turns: their forecasts, and the outcomes that fall due."""
        rows, delay = Events.joined([*self._withheld, new]), self._delay
        self._note_first_turns(new.track)
        has_outcome, by_count = ~np.isnan(rows.outcome), delay.unit == "step"
        is_withheld, times = has_outcome | rows.is_awaited, np.ascontiguousarray(rows.target)
        due = np.full(len(rows), np.inf) if by_count else shifted(times, *delay, rows.offset)
        bounds = np.append(np.flatnonzero(is_start), len(new)) + len(rows) - len(new)
        turns = Turns(bounds, rows.track, times, due, is_withheld)
        row, moment, released_by = order_of(turns, int(delay.size) if by_count else len(rows))
        is_forecast = released_by < 0
        is_withheld[row[~is_forecast]] = False
        self._withheld = [rows.take(is_withheld)]
        kept = is_forecast | has_outcome[row]
        events = rows.take(row[kept])
        events.is_forecast, events.moment = (
            is_forecast[kept],
            (moment[kept] + self._moments).astype(np.float64),
        )
        known = just_after(times[released_by[kept]] if by_count else due[row[kept]])
        events.known = np.where(events.is_forecast | np.isnan(known), -np.inf, known)
        self._moments += len(bounds) - 1
        return events

    def _note_first_turns(self, tracks: Ints) -> None:
        self._first_turn = grown(self._first_turn, len(self._tracks), np.inf)
        new = tracks[self._first_turn[tracks] == np.inf]
        new = new[earlier_alike(new) == 0]
        self._first_turn[new] = np.isfinite(self._first_turn).sum() + np.arange(len(new))

    def _last_outcomes(self, rows: Events) -> Events:
        """The events of the outcomes that no forecast of the table may know."""
        rows = rows.take(~np.isnan(rows.outcome))
        rows = rows.take(in_order(self._first_turn[rows.track]))
        rows.is_forecast[:], rows.moment[:], rows.known[:] = False, self._moments, np.inf
        return rows
