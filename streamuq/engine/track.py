"""One horizon of one stream."""

from dataclasses import asdict

from streamuq._stored import State, count, rebuilt
from streamuq._undo import Undo
from streamuq.engine.events import Id
from streamuq.engine.issued import Issued
from streamuq.engine.ledger import Ledger
from streamuq.engine.settings import Settings
from streamuq.methods.inputs import Inputs
from streamuq.methods.learner import Learner
from streamuq.monitor import baseline
from streamuq.monitor.scorecard import Scorecard
from streamuq.monitor.watch import Watch


class Track:
    """A window, its statistics and its ledger. All three number pairs with the same tickets."""

    __slots__ = (
        "errors",
        "events",
        "latest",
        "learner",
        "ledger",
        "scorecard",
        "settings",
        "watch",
    )

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.watch = Watch()
        self.watch.tune(settings.alerts)
        self.events = 0
        self.latest: Issued | None = None  # for the dashboard; it is not stored
        self.errors = baseline.NO_ERRORS
        self.learner = Learner(settings)
        self.ledger = Ledger(settings.remembered)
        self.scorecard = self._new_scorecard(0)

    def protect(self, undo: Undo) -> None:
        """Call before anything here or in the watch changes."""
        undo.attributes(self)
        self.watch.protect(undo)

    def learn(
        self, id: Id, inputs: Inputs, outcome: float, time: float, issued: Issued | None, undo: Undo
    ) -> None:
        """If a prediction was `issued`, it must have been scored."""
        self.protect(undo)
        forecast, settings, window = inputs.value, self.settings, self.learner.window
        self.learner.learn(inputs, outcome, time, issued.prediction if issued else None, undo)
        self.scorecard.add(forecast, outcome, issued.row if issued else None, undo)
        self.ledger.add(id, forecast, outcome, undo)
        self.errors = baseline.refreshed(self.errors, window)
        onset = self.watch.pair(
            forecast, outcome, self.scorecard, window, settings.coverage, settings.alerts, undo
        )
        if onset is not None:
            for each in self.learner.windows():
                each.forget_before(onset, undo)

    def revise(self, id: Id, outcome: float, draw: float, undo: Undo) -> None:
        if entry := self.ledger.get(id):
            self._replace(entry.ticket, outcome, undo)
            self.scorecard.revise(*entry, outcome, draw, undo)

    def retract(self, id: Id, undo: Undo) -> bool:
        """Returns whether the pair was known."""
        if entry := self.ledger.get(id):
            self.protect(undo)
            self._replace(entry.ticket, None, undo)
            self.scorecard.retract(*entry, undo)
            self.errors = baseline.errors_of(self.learner.window)
        return entry is not None

    def reset_statistics(self) -> None:
        self.scorecard = self._new_scorecard(self.scorecard.pairs)
        self.learner.window.odd_times = 0

    def _replace(self, ticket: int, outcome: float | None, undo: Undo) -> None:
        for window in self.learner.windows():
            window.revise(ticket, outcome, undo)
        self.ledger.revise(ticket, outcome, undo)

    def _new_scorecard(self, first: int) -> Scorecard:
        settings = self.settings
        return Scorecard(settings.recent_pairs, settings.history, settings.remembered, first)

    def state(self) -> State:
        return {
            "learner": self.learner.state(),
            "scorecard": self.scorecard.state(),
            "ledger": self.ledger.state(),
            "watch": asdict(self.watch),
            "events": self.events,
            "errors": self.errors,
        }

    def restore(self, state: State) -> None:
        self.learner.restore(state["learner"])
        self.scorecard.restore(state["scorecard"])
        self.ledger.restore(state["ledger"])
        self.watch, self.events = rebuilt(Watch, state["watch"]), count(state["events"])
        self.errors = baseline.restored_errors(state["errors"])
        self.watch.tune(self.settings.alerts)
