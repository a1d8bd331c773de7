"""The row driver: a block of events in, and a row of figures for each forecast out."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.calibration.options import Options
from streamuq.calibration.pool.loans import Loans
from streamuq.columns.grouping import groups, grown, in_order
from streamuq.driver import compiled
from streamuq.driver.carrying import CarriedWindows
from streamuq.driver.figures import BELOW, THROUGH, Wanted
from streamuq.driver.last import LastForecasts
from streamuq.driver.learners import Learners, TrackEnding
from streamuq.driver.plan import Plan
from streamuq.driver.workers import ROWS_IN_A_START, Call, Jobs, started
from streamuq.schedule.events import Events

Report = Callable[[int], None]
# The uniform numbers that randomise the PITs of some forecasts.
Draws = Callable[[Events], Floats]
# A worker is given so many events at a time.
_SLICE = 1000


def middle_draws(rows: Events) -> Floats:
    return np.full(len(rows), 0.5)


def randomised(figures: Floats, events: Events, draws: Draws) -> Floats:
    """The figures of the events' forecasts, with the PIT written under BELOW."""
    # Most outcomes fall on no atom, and need no draw.
    on_atom = np.flatnonzero(figures[:, THROUGH] > figures[:, BELOW])
    if len(on_atom):
        rows = events.take(np.flatnonzero(events.is_forecast)[on_atom])
        below, through = figures[on_atom, BELOW], figures[on_atom, THROUGH]
        figures[on_atom, BELOW] = below + draws(rows) * (through - below)
    return figures


class RowDriver:
    """Shares the tracks among threads if their method is compiled, and else among processes.

    `size` is how many forecasts and tracks there are in all. The workers last until `stack` closes.
    """

    def __init__(
        self,
        members: list[str],
        dated: bool,
        jobs: Jobs,
        size: tuple[int, int],
        stack: ExitStack,
        keeps_last: bool = False,
    ) -> None:
        """Start no worker yet. If it `keeps_last`, each track's ending has its last prediction."""
        self._make, self._stack = partial(Learners, members, dated), stack
        self._jobs, self._size, self._plans = jobs, size, 0
        self._windows: dict[int, CarriedWindows] = {}
        self.keeps_last, self._last = keeps_last, defaultdict[int, LastForecasts](LastForecasts)
        self._calls: list[Call] = []
        # Each track's worker, and how many events each worker has been given.
        self._owner, self._load = np.empty(0, np.int64), np.empty(0)

    @property
    def threads(self) -> int:
        return self._jobs.workers

    def plan(
        self, options: Options, wanted: Wanted, pooled: bool, as_calibrator: bool = False
    ) -> Plan:
        self._plans += 1
        return Plan(self._plans, options, wanted, pooled, as_calibrator)

    def predict(
        self, plan: Plan, events: Events, loans: Loans, draws: Draws, report: Report
    ) -> Floats:
        """The forecasts' figures in their order, with the PIT under BELOW. Blocks come in turn."""
        events = events.without_negative_zeros()
        plain = events.members is None and events.features is None and events.releases is None
        if plain and not self._jobs.start and compiled.is_compiled(plan.options, plan.pooled):
            figures = self._compiled(plan, events, loans, report)
        else:
            figures = self._by_learners(plan, events, loans, draws, report)
        return randomised(figures, events, draws)

    def endings(self, plan: Plan, level: float) -> dict[int, TrackEnding]:
        """The ending of each of the plan's tracks.

        `level` is the coverage that their features are tested for.
        """
        if windows := self._windows.get(plan.number):
            bands = self._last[plan.number].bands(plan.options)
            return {track: TrackEnding({}, None, bands.get(track, [])) for track in windows.tracks}
        futures = [call("endings", plan, level, self.keeps_last) for call in self._calls]
        return {track: ending for future in futures for track, ending in future.result().items()}

    def _compiled(self, plan: Plan, events: Events, loans: Loans, report: Report) -> Floats:
        windows = self._windows.setdefault(plan.number, CarriedWindows(plan.options.window))
        tracks, places = windows.tracks_of(events)
        figures = np.empty((len(places), plan.wanted.width))
        if len(places):
            loans = loans.take(places)
            figures[places] = compiled.predict_tracks(
                plan.options, tracks, loans, plan.wanted, self._jobs.workers, report
            )
            if self.keeps_last:
                codes = events.track[events.is_forecast][places]
                self._last[plan.number].note(tracks, codes, loans, plan.options.window)
        return figures

    def _by_learners(
        self, plan: Plan, events: Events, loans: Loans, draws: Draws, report: Report
    ) -> Floats:
        """The forecasts' figures, from the workers that hold their tracks' learners."""
        numbers, drawn = events.is_forecast.cumsum() - 1, draws(events.take(events.is_forecast))
        figures = np.empty((len(drawn), plan.width))
        queues: list[deque[tuple[Ints, Future[Any]]]] = []
        for call, slices in self._shares(events.track):
            queues.append(deque())
            for chosen in slices:
                places = numbers[chosen[events.is_forecast[chosen]]]
                asked = plan, events.take(chosen), loans.take(places), drawn[places]
                queues[-1].append((places, call("predict", *asked)))

        def collect(queue: deque[tuple[Ints, Future[Any]]]) -> None:
            places, future = queue.popleft()
            figures[places] = future.result()
            report(len(places))

        # This process does its own share first, and meanwhile takes what the others have done.
        for own in queues:
            while own:
                collect(own)
                for other in queues:
                    while other and other[0][1].done():
                        collect(other)
        return figures

    def _shares(self, tracks: Ints) -> Iterator[tuple[Call, list[Ints]]]:
        """Each worker's slices of the events. A track's are together, which the cache prefers."""
        if not self._calls:
            jobs = self._jobs.for_rows(*self._size)
            self._calls = self._stack.enter_context(started(self._make, jobs))
            self._load = np.zeros(len(self._calls))
            if jobs.is_default:
                self._load[1:] = 2 * ROWS_IN_A_START
        sizes = np.bincount(tracks)
        self._owner = grown(self._owner, len(sizes), -1)
        new = np.flatnonzero((self._owner[: len(sizes)] < 0) & (sizes > 0))
        for track in new[in_order(-sizes[new])].tolist():
            self._owner[track] = worker = int(self._load.argmin())
            self._load[worker] += sizes[track]
        order = in_order(tracks)
        for worker, places in groups(self._owner[tracks[order]]):
            yield self._calls[worker], np.split(order[places], range(_SLICE, len(places), _SLICE))
