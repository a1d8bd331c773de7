"""Several models' forecasts: each point forecast is calibrated, and the results are combined."""

from typing import Any

from streamuq._stored import State
from streamuq._undo import Undo
from streamuq.calibration.aggregation import RunningAggregator
from streamuq.calibration.inputs import MAX_MEMBERS, Members
from streamuq.calibration.options import Options
from streamuq.distributions import Distribution
from streamuq.methods import registry
from streamuq.methods.base import UNPLACED, Method, Place

# A model sits out until it has this many pairs, unless none present has more.
_SEASONED = 30


def point_memos(members: Members) -> list[Any]:
    """The members that are point forecasts, as a memo lists those that no method has fitted."""
    return [[name, value, None] for name, value in members.items() if isinstance(value, float)]


class MemberMethods:
    """A method for each member that is a point forecast, and the aggregator of all members.

    A memo is the aggregator's summary, and each point member's name, value and own memo.
    """

    def __init__(self, options: Options) -> None:
        self._options = options
        self.models: dict[str, Method] = {}
        self._aggregator = RunningAggregator(options.aggregation, window=min(options.window, 5000))

    def fit(self, members: Members, place: Place = UNPLACED) -> tuple[Distribution, list[Any]]:
        """The members' combined distribution, and the memo to learn from."""
        present = [member for member in members.values() if isinstance(member, Distribution)]
        points = {name: value for name, value in members.items() if isinstance(value, float)}
        models = {name: self.models.get(name) or registry.build(self._options) for name in points}
        most = max((len(model.window) for model in models.values()), default=0)
        enough = min(_SEASONED, self._options.window if present else most)
        memos = []
        for name, value in points.items():
            crisp, _, memo = models[name].fit(value, place)
            memos.append([name, value, memo])
            if len(models[name].window) >= enough:
                present.append(crisp)
        return self._aggregator.combine(present), [self._aggregator.summary(present), memos]

    def unissued_memo(self, members: Members) -> list[Any]:
        """The memo for a pair that comes without its prediction."""
        learns = self._options.aggregation not in ("linear-pool", "vincent")
        return [self.fit(members)[1][0] if learns else None, point_memos(members)]

    def learn(
        self, memo: list[Any], pair: tuple[float, float, Place], ticket: int, same: bool, undo: Undo
    ) -> None:
        """Teach the aggregator and each point member's method.

        `pair` is the outcome, time and place. `same` is whether this method made the memo.
        """
        (summary, points), (outcome, time, place) = memo, pair
        undo.contents(self.models)
        if summary is not None:
            self._aggregator.learn_summary(summary, outcome, undo)
        for name, value, own_memo in points:
            # Put back last, so that the first model is the one that has been away longest.
            model = self.models.pop(name) if name in self.models else registry.build(self._options)
            self.models[name] = model
            # One numbering for all windows, so that a revision finds its pair in each.
            model.window.protect(undo)
            model.window.added = ticket
            model.learn(value, outcome, time, own_memo if same else None, undo, place)
        while len(self.models) > MAX_MEMBERS:
            del self.models[next(iter(self.models))]

    def details(self) -> dict[str, Any]:
        return {
            "members": {name: len(model.window) for name, model in self.models.items()},
            "intercept": self._aggregator.intercept,
            "weight": self._aggregator.weight,
        }

    def state(self) -> State:
        return {
            "models": [[name, model.state()] for name, model in self.models.items()],
            "aggregation": self._options.aggregation,
            "aggregator": self._aggregator.state(),
        }

    def restore(self, state: State) -> None:
        for name, stored in state["models"]:
            self.models[name] = registry.build(self._options)
            self.models[name].restore(stored)
        if state["aggregation"] == self._options.aggregation:
            self._aggregator.restore(state["aggregator"])
