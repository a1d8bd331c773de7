"""One horizon of one stream."""

from dataclasses import asdict

from streamuq._stored import State, count, rebuilt
from streamuq.engine.events import Id
from streamuq.engine.ledger import Ledger
from streamuq.engine.settings import Settings
from streamuq.methods.learner import Learner
from streamuq.monitor.scorecard import Scorecard
from streamuq.monitor.watch import Watch


class Track:
    """A window, its statistics and its ledger. All three number pairs with the same tickets."""

    __slots__ = ("events", "learner", "ledger", "scorecard", "settings", "watch")

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.watch = Watch()
        self.watch.tune(settings.alerts)
        self.events = 0
        self.learner = Learner(settings)
        self.scorecard = Scorecard(settings.recent_pairs, settings.history)
        self.ledger = Ledger(max(settings.window, settings.remember))

    def learn(
        self, id: Id, forecast: float, outcome: float, time: float, scores: list[float] | None
    ) -> None:
        self.learner.learn(forecast, outcome, time, None)
        self.scorecard.add(forecast, outcome, scores)
        self.ledger.add(id, forecast, outcome)
        settings, window = self.settings, self.learner.window
        self.watch.pair(
            forecast, outcome, self.scorecard, window, settings.coverage, settings.alerts
        )

    def revise(self, id: Id, outcome: float, draw: float) -> None:
        if entry := self.ledger.get(id):
            self.learner.window.revise(entry.ticket, outcome)
            self.scorecard.revise(*entry, outcome, draw)
            self.ledger.revise(id, outcome)

    def state(self) -> State:
        return {
            "learner": self.learner.state(),
            "scorecard": self.scorecard.state(),
            "ledger": self.ledger.state(),
            "watch": asdict(self.watch),
            "events": self.events,
        }

    def restore(self, state: State) -> None:
        self.learner.restore(state["learner"])
        self.scorecard.restore(state["scorecard"])
        self.ledger.restore(state["ledger"])
        self.watch, self.events = rebuilt(Watch, state["watch"]), count(state["events"])
        self.watch.tune(self.settings.alerts)
