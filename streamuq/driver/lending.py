"""Making a table's loans. A pool reads only raw pairs, so it can lend before any method runs."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamuq._stored import State
from streamuq._undo import UNRECORDED
from streamuq.archive.window import Window
from streamuq.calibration.pool.examples import correction
from streamuq.calibration.pool.loans import GROWN, Known, Loan, Loans
from streamuq.calibration.pool.pool import Pool
from streamuq.engine.events import Horizon
from streamuq.engine.settings import Settings
from streamuq.schedule.events import Events
from streamuq.schedule.revisions import Revisions
from streamuq.schedule.timeline import Timeline


class Lender:
    """Runs a table's pools, and makes each forecast's loan.

    Give it all of a timeline's blocks in turn. `settings` are the streams', by their codes. It
    stops once no track will borrow again, unless the pools are wanted as they are `at_the_end`.
    """

    def __init__(
        self, timeline: Timeline, settings: Sequence[Settings], at_the_end: bool = False
    ) -> None:
        self._at_the_end = at_the_end
        self._labels, self._settings = timeline.labels, settings
        self._pools: dict[Any, Pool] = defaultdict(Pool)
        self._windows: dict[int, dict[Horizon, Window]] = defaultdict(dict)
        # What was known when a row was issued; and what the id that is being learned gives.
        self._known: dict[int, Known] = {}
        self._gifts: list[list[float]] = []
        # By row, the ticket and the present outcome of each pair that will be revised.
        self._revisions, self._revisable = (
            Revisions(timeline.timing),
            dict[int, tuple[int, float]](),
        )
        self._is_pooled = np.array([own.borrows for own in settings], bool)
        # The forecasts still to come of each track that may yet borrow.
        self._borrowers = {
            track: int(timeline.track_sizes[track])
            for track, (stream, _) in enumerate(timeline.tracks.values)
            if self._is_pooled[stream]
        }

    def lend(self, events: Events) -> Loans:
        """The loans of the block's forecasts."""
        places, loans = [], []
        if self._goes_on:
            events = self._revisions.as_released(events).without_negative_zeros()
            numbers = np.where(events.is_forecast, events.is_forecast.cumsum() - 1, -1)
            pooled = np.flatnonzero(self._is_pooled[events.stream])
            columns = (
                *(numbers, events.stream, events.horizon, events.track, events.row),
                *(events.forecast, events.outcome, events.target, events.is_sent),
                events.will_be_revised,
            )
            for number, *where, row, forecast, outcome, time, is_last, will_be_revised in zip(
                *(column[pooled].tolist() for column in columns), strict=True
            ):
                if number < 0:
                    if row in self._revisable:
                        ticket = self._revise(where, row, (forecast, outcome))
                    else:
                        ticket = self._learn(where, row, (forecast, outcome), time)
                    if will_be_revised:
                        self._revisable[row] = ticket, outcome
                    if is_last:
                        self._give_to_pool(where[0])
                elif loan := self._borrow(where, forecast, time):
                    if outcome == outcome:
                        self._known[row] = loan.known
                    places.append(number)
                    loans.append(loan)
                if not self._goes_on:
                    break
        return Loans.gathered(int(np.count_nonzero(events.is_forecast)), places, loans)

    def pool(self, name: str) -> Pool:
        return self._pools[name]

    def pool_states(self) -> dict[str, State]:
        return {name: pool.state() for name, pool in self._pools.items()}

    @property
    def _goes_on(self) -> bool:
        return self._at_the_end or bool(self._borrowers)

    def _borrow(self, where: list[int], forecast: float, time: float) -> Loan | None:
        stream, code, track = where
        settings, horizon = self._settings[stream], self._labels.horizons.values[code]
        windows = self._windows[stream]
        if horizon not in windows:
            # A pool reads no more of a window than this, unless its pairs leave by age.
            size = settings.window if settings.max_age else min(settings.window, GROWN)
            windows[horizon] = Window(size, settings.max_age)
        loan = self._pools[settings.pool].lend(forecast, horizon, windows)
        if settings.max_age and not windows[horizon].is_leap(time):
            windows[horizon].expire(time)
        if track in self._borrowers:
            self._borrowers[track] -= 1
            if not (self._borrowers[track] and (loan or settings.max_age)):
                del self._borrowers[track]
        return loan

    def _learn(self, where: list[int], row: int, pair: tuple[float, float], time: float) -> int:
        """Add a pair to its window, and return its ticket."""
        stream, code, _ = where
        pool, windows = self._pools[self._settings[stream].pool], self._windows[stream]
        name, horizon = self._labels.streams.values[stream], self._labels.horizons.values[code]
        if example := pool.example_of(name, horizon, pair, self._known.pop(row, None), windows):
            self._gifts.append(example)
        return windows[horizon].add(*pair, time)

    def _revise(self, where: list[int], row: int, pair: tuple[float, float]) -> int:
        """Change a pair's outcome, if an engine would still remember it, and return its ticket."""
        (stream, code, _), (forecast, outcome) = where, pair
        name, horizon = self._labels.streams.values[stream], self._labels.horizons.values[code]
        window, (ticket, old) = self._windows[stream][horizon], self._revisable.pop(row)
        if window.added - ticket <= self._settings[stream].remembered:
            self._gifts.append(correction(name, horizon, (forecast, old), outcome))
            window.revise(ticket, outcome)
        return ticket

    def _give_to_pool(self, stream: int) -> None:
        """Add an id's examples and corrections to the pool, once its last horizon has come."""
        for gift in self._gifts:
            self._pools[self._settings[stream].pool].add(gift, UNRECORDED)
        self._gifts.clear()
