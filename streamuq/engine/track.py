"""One horizon of one stream."""

from streamuq.engine.events import Id
from streamuq.engine.ledger import Ledger
from streamuq.engine.settings import Settings
from streamuq.methods.learner import Learner
from streamuq.monitor.scorecard import Scorecard


class Track:
    """A window, its statistics and its ledger. All three number pairs with the same tickets."""

    __slots__ = ("learner", "ledger", "scorecard")

    def __init__(self, settings: Settings) -> None:
        self.learner = Learner(settings)
        self.scorecard = Scorecard(settings.recent_pairs, settings.history)
        self.ledger = Ledger(max(settings.window, settings.remember))

    def learn(
        self, id: Id, forecast: float, outcome: float, time: float, scores: list[float] | None
    ) -> None:
        self.learner.learn(forecast, outcome, time)
        self.scorecard.add(forecast, outcome, scores)
        self.ledger.add(id, forecast, outcome)

    def revise(self, id: Id, outcome: float, draw: float) -> None:
        if entry := self.ledger.get(id):
            self.learner.window.revise(entry.ticket, outcome)
            self.scorecard.revise(*entry, outcome, draw)
            self.ledger.revise(id, outcome)
