"""One horizon of one stream."""

from dataclasses import asdict

from streamuq._stored import State, count, rebuilt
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
        self.scorecard = Scorecard(settings.recent_pairs, settings.history)
        self.ledger = Ledger(max(settings.window, settings.remember))

    def learn(
        self, id: Id, inputs: Inputs, outcome: float, time: float, issued: Issued | None
    ) -> None:
        """If a prediction was `issued`, it must have been scored."""
        forecast, settings, window = inputs.value, self.settings, self.learner.window
        self.learner.learn(inputs, outcome, time, issued.prediction if issued else None)
        self.scorecard.add(forecast, outcome, issued.row if issued else None)
        self.ledger.add(id, forecast, outcome)
        self.errors = baseline.refreshed(self.errors, window)
        onset = self.watch.pair(
            forecast, outcome, self.scorecard, window, settings.coverage, settings.alerts
        )
        if onset is not None:
            for each in self.learner.windows():
                each.forget_before(onset)

    def revise(self, id: Id, outcome: float, draw: float) -> None:
        if entry := self.ledger.get(id):
            for window in self.learner.windows():
                window.revise(entry.ticket, outcome)
            self.scorecard.revise(*entry, outcome, draw)
            self.ledger.revise(entry.ticket, outcome)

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
