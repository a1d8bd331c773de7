"""One horizon of one stream."""

from streamuq._checks import Floats
from streamuq._stored import State, count
from streamuq._undo import Undo
from streamuq.archive.window import TICKET, TIME
from streamuq.calibration.inputs import Inputs
from streamuq.calibration.learner import Learner
from streamuq.distributions import Prediction
from streamuq.engine.events import Id
from streamuq.engine.issued import Issued
from streamuq.engine.recent_ids import RecentIds
from streamuq.engine.settings import Settings
from streamuq.methods.base import Place
from streamuq.monitor import baseline
from streamuq.monitor.block_checks import BLOCK
from streamuq.monitor.detectors import Detectors
from streamuq.monitor.statistics import Statistics


class Track:
    """A window, its statistics and its recent ids. All three number pairs with the same tickets."""

    __slots__ = (
        "arrivals",
        "detectors",
        "errors",
        "events",
        "latest",
        "learner",
        "recent_ids",
        "settings",
        "statistics",
        "timed",
    )

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.detectors = Detectors()
        self.detectors.tune(settings.alerts)
        self.events = 0
        self.arrivals = 0  # of forecasts, alone or in pairs
        self.timed = False  # whether the latest pair had a time of its own
        self.latest: Issued | None = None  # the service keeps it, in memory, for the dashboard
        self.errors = baseline.NO_ERRORS
        self.learner = Learner(settings)
        self.recent_ids = RecentIds(settings.remembered)
        self.statistics = self._new_statistics(0)

    def protect(self, undo: Undo) -> None:
        """Call before anything here or in the detectors changes."""
        undo.attributes(self, self.detectors)
        if self.detectors.has_findings:
            undo.attributes(*self.detectors.findings())

    def learn(
        self,
        id: Id,
        inputs: Inputs,
        outcome: float,
        times: tuple[float | None, float],
        scored: tuple[Prediction, Floats] | None,
        undo: Undo,
    ) -> None:
        """`times` are the pair's own, if any, and its arrival. `scored` has its completed row."""
        self.protect(undo)
        (own_time, now), (issued, row) = times, scored or (None, None)
        self.timed, place = own_time is not None, Place(None if issued else self.arrivals, own_time)
        self.arrivals += not issued
        forecast, settings, window = inputs.value, self.settings, self.learner.window
        time = now if own_time is None else own_time
        self.learner.learn(inputs, outcome, time, issued, place, undo)
        self.statistics.add(forecast, outcome, row, undo)
        self.recent_ids.add(id, forecast, outcome, undo)
        self.errors = baseline.refreshed(self.errors, window)
        if issued and issued.n < BLOCK and issued.n < len(window) // 2:
            # Late outcomes score predictions that were made from a much younger window.
            self.detectors.calm_since = self.statistics.pairs
        onset = self.detectors.pair(
            forecast, outcome, self.statistics, window, settings.coverage, settings.alerts, undo
        )
        if onset is not None:
            for each in self.learner.windows():
                each.forget_before(onset, undo)

    def revise(self, id: Id, outcome: float, draw: float, undo: Undo) -> None:
        if entry := self.recent_ids.get(id):
            self._replace(entry.ticket, outcome, undo)
            self.statistics.revise(*entry, outcome, draw, undo)

    def retract(self, id: Id, undo: Undo) -> bool:
        """Returns whether the pair was known."""
        if entry := self.recent_ids.get(id):
            self.protect(undo)
            self._replace(entry.ticket, None, undo)
            self.statistics.retract(*entry, undo)
            self.errors = baseline.errors_of(self.learner.window)
        return entry is not None

    def time_of(self, ticket: int) -> float | None:
        """A pair's own time; that of the next one in the window if it has left."""
        rows = self.learner.window.rows
        later = rows[rows[:, TICKET] >= ticket]
        return float(later[later[:, TICKET].argmin(), TIME]) if self.timed and len(later) else None

    def reset_statistics(self) -> None:
        self.statistics = self._new_statistics(self.statistics.pairs)
        self.learner.window.odd_times = 0

    def _replace(self, ticket: int, outcome: float | None, undo: Undo) -> None:
        for window in self.learner.windows():
            window.revise(ticket, outcome, undo)
        self.recent_ids.revise(ticket, outcome, undo)

    def _new_statistics(self, first: int) -> Statistics:
        settings = self.settings
        return Statistics(settings.recent_pairs, settings.history, settings.remembered, first)

    def state(self) -> State:
        return {
            "learner": self.learner.state(),
            "scorecard": self.statistics.state(),
            "ledger": self.recent_ids.state(),
            "watch": self.detectors.state(),
            "events": self.events,
            "arrivals": self.arrivals,
            "errors": self.errors,
            "timed": self.timed,
        }

    def restore(self, state: State) -> None:
        self.learner.restore(state["learner"])
        self.statistics.restore(state["scorecard"])
        self.recent_ids.restore(state["ledger"])
        self.detectors = Detectors.restored(state["watch"])
        self.events, self.timed = count(state["events"]), bool(state.get("timed"))
        self.arrivals = count(state.get("arrivals", self.learner.window.added))
        self.errors = baseline.restored_errors(state["errors"])
        self.detectors.tune(self.settings.alerts)
