"""When each row was issued, where no column says so, and so how far ahead it is."""

import math

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._durations import DAY, WEEK, Span
from streamuq.columns.block import Codes, Labels
from streamuq.columns.grouping import (
    distinct,
    earlier_alike,
    groups,
    grown,
    once_each,
    start_of,
    starts,
)
from streamuq.engine.events import Horizon
from streamuq.files.records import HORIZON, ISSUED_EVERY, Timing
from streamuq.files.times import spans
from streamuq.files.times.spans import MONDAY
from streamuq.schedule.events import Events, TrackCodes
from streamuq.schedule.steps import StreamSteps, shifted, steps_between

# A stream has at most 1,000 windows, so these and the horizons beyond them share one.
_NEAREST, _FURTHEST = -90, 900


def _window_label(steps: int) -> Horizon:
    return str(steps) if steps < 0 else steps if steps < _FURTHEST else f"{_FURTHEST}+"


class IssueTimes:
    """Works out each row's issue time and horizon, where no column gives them.

    It must `number` all rows, then `survey` them, `settle`, and last `fill` them. For the survey
    and the filling they come in blocks of rising times.
    """

    def __init__(self, timing: Timing, labels: Labels) -> None:
        self._timing, self._labels = timing, labels
        self.steps, self.whole_horizons = StreamSteps(timing, labels), timing.whole_horizons
        self._untimed, self._counts = TrackCodes(), np.empty(0, np.int64)
        self._runs, self._run_starts = Codes[tuple[int, ...]](), np.empty(0)
        self._earliest = self._shortest_lead = math.inf
        self.backward = 0  # rows for a time before their issue time
        # By stream: its first time, and the number and the start of its latest period.
        self._first = self._period = self._start = np.empty(0)

    def number(self, rows: Events) -> None:
        """Give rows without a time their place in their window, and note where each run starts."""
        if (untimed := np.isnan(rows.target)).any():
            tracks = self._untimed.of_rows(rows.take(untimed))
            self._counts = grown(self._counts, len(self._untimed), 0)
            rows.target = rows.target.copy()
            rows.target[untimed] = self._counts[tracks] + earlier_alike(tracks) + 1
            self._counts += np.bincount(tracks, minlength=len(self._counts))
        if len(self._labels.runs) > 1:
            runs = self._runs_of(rows)
            self._run_starts = grown(self._run_starts, len(self._runs), np.inf)
            np.minimum.at(self._run_starts, runs, rows.target)

    def given(self, rows: Events) -> Floats:
        """The issue times that a column or a run gives."""
        if len(self._labels.runs) == 1:
            return rows.issued
        return np.where(rows.run > 0, self._run_starts[self._runs_of(rows)], rows.issued)

    def survey(self, rows: Events) -> None:
        leads = rows.target - self.given(rows)
        # A period may be forecast from within.
        period = self._timing.target_period
        self.backward += int(np.count_nonzero(leads < (-period.about if period else 0)))
        self._shortest_lead = leads.min(initial=self._shortest_lead, where=leads > 0)
        walls = rows.target + rows.offset
        self._earliest = walls.min(initial=self._earliest, where=np.isnan(leads))
        self.steps.see(rows.stream, rows.target)

    def settle(self) -> None:
        lead, streams = float(self._shortest_lead), len(self._labels.streams)
        if self._timing.target_period:
            lead = self._timing.target_period.about
        self.steps.settle(lead if lead < math.inf else DAY if self._timing.dated else 1)
        self._first, self._period, self._start = np.full((3, streams), np.nan)

    def fill(self, rows: Events) -> None:
        """Set the issue times and the horizons of rows that are sorted by stream and time."""
        timing, rows.issued = self._timing, self.given(rows).copy()
        if (missing := np.isnan(rows.issued)).any():
            some = rows if missing.all() else rows.take(missing)
            find = self._before_horizon if timing.kind == HORIZON else self._period_starts
            rows.issued[missing] = find(some)
        counted = np.full(len(rows), True) if timing.windows == "steps" else rows.horizon == 0
        rows.ahead = rows.horizon.copy()
        if counted.any():
            rows.ahead[counted] = self._steps_ahead(rows if counted.all() else rows.take(counted))
        if timing.windows != "given":
            rows.horizon = rows.ahead if timing.windows == "steps" else np.zeros_like(rows.ahead)

    def _runs_of(self, rows: Events) -> Ints:
        runs, places = distinct(rows.stream, rows.run)
        return self._runs.of_each(runs)[places]

    def _before_horizon(self, rows: Events) -> Floats:
        issued, everything = np.empty(len(rows)), np.arange(len(rows))
        for step, chosen in self.steps.of(rows.stream):
            for horizon, places in groups(rows.horizon[chosen]):
                own, label = everything[chosen][places], self._labels.horizons.values[horizon]
                size, unit = step.of(self._timing.leads.get(label, Span(1)))
                issued[own] = shifted(rows.target[own], -size, unit, rows.offset[own])
        return issued

    def _period_starts(self, rows: Events) -> Floats:
        """The issue time of each row's period.

        A period is issued at its start, or at its first row if that comes earlier.
        """
        stream, is_first = rows.stream, starts(rows.stream)
        new = is_first & np.isnan(self._first[stream])
        self._first[stream[new]] = rows.target[new]
        number, nominal = self._periods(rows)
        begins = number != np.where(is_first, self._period[stream], np.roll(number, 1))
        own = rows.target if self._timing.names_ends else np.minimum(nominal, rows.target)
        issued = np.where(begins, own, self._start[stream])[start_of(begins | is_first)]
        self._period[stream], self._start[stream] = number, issued
        return issued

    def _periods(self, rows: Events) -> tuple[Floats, Floats]:
        """Each row's period, as its number and its start. Days are those of the row's own clock."""
        period, offset = self._timing.period, rows.offset
        assert period is not None
        if period.unit == "step":
            number, nominal = np.empty((2, len(rows)))
            for step, own in self.steps.of(rows.stream):
                first, (size, unit) = self._first[rows.stream[own]], step.length
                number[own] = (
                    steps_between(step, first, rows.target[own], offset[own]) // period.size
                )
                nominal[own] = shifted(first, number[own] * period.size * size, unit, offset[own])
            return number, nominal
        wall = rows.target + offset - self._timing.names_ends
        if period.unit == "month":
            number = once_each(spans.month_of, wall) // period.size
            months = (number * period.size).astype(np.int64)
            return number, once_each(spans.month_start, months) - offset
        anchor = self._earliest // DAY * DAY
        if period.size % WEEK == 0:
            anchor -= (anchor - MONDAY) % WEEK
        number = (wall - anchor) // period.size
        return number, anchor + number * period.size - offset

    def _steps_ahead(self, rows: Events) -> Ints:
        """How many steps after its issue each row's time lies, as codes of horizons."""
        steps = np.empty(len(rows), np.int64)
        issued, period = rows.issued, self._timing.target_period
        if period and period.unit == "month":
            # Otherwise a month's last hours would count as the next month.
            issued = once_each(spans.month_start, once_each(spans.month_of, issued).astype(int))
        for step, own in self.steps.of(rows.stream):
            steps[own] = steps_between(step, issued[own], rows.target[own], rows.offset[own])
        counts, places = distinct(np.maximum(steps + (self._timing.kind == ISSUED_EVERY), _NEAREST))
        labels: list[Horizon] = [count for (count,) in counts]
        if self._timing.windows == "steps":
            self.whole_horizons &= all(count < _FURTHEST for (count,) in counts)
            labels = [_window_label(count) for (count,) in counts]
        return self._labels.horizons.of_each(labels)[places]
