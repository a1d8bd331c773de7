"""Combining members' distributions, with an intercept and a weight learned from outcomes."""

from collections import deque
from collections.abc import Iterable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import LARGEST, Floats, finite, finite_array, one_of, positive, shown, whole
from streamuq._stored import State, count, table
from streamuq._undo import Undo
from streamuq.calibration.aggregation_fit import LEVELS, best_intercept, best_pair, best_weight
from streamuq.distributions import unchecked
from streamuq.distributions.base import Distribution
from streamuq.distributions.combine import Members, linear_pool, unwrapped, vincentize
from streamuq.distributions.vincentized import averaged
from streamuq.errors import InputError

KINDS = ("linear-pool", "vincent", "vincent-intercept", "vincent-weight", "vincent-both")
_LEARNING = KINDS[2:]
_FEWEST_CASES = 10
_COLUMNS = len(LEVELS) + 1


class Aggregator:
    """Combines members by the linear pool or by one of four kinds of Vincentization.

    Args:
        kind: One of `KINDS`. The last three learn what they are named for, from ten cases on.
        window: How many of the latest cases `learn` fits to.

    >>> from streamuq.distributions import Normal
    >>> members = [Normal(0, 1), Normal(2, 1)]
    >>> fitted = Aggregator("vincent-intercept").fit([members] * 10, [4] * 10)
    >>> round(fitted.intercept)
    3
    """

    def __init__(self, kind: str = "vincent", *, window: int = 1000) -> None:
        self.kind = one_of("kind of aggregation", kind, KINDS)
        self.window = whole("window", window, 1, 10**9)
        self.intercept, self.weight = 0.0, 1.0
        self._seen = 0
        # A case is its summary followed by its outcome.
        self._cases: deque[Floats] = deque(maxlen=max(self.window, _FEWEST_CASES))

    def combine(self, members: Members) -> Distribution:
        """One distribution from the members that are not None."""
        if self.kind == "linear-pool":
            return linear_pool(members)
        return vincentize(members, intercept=self.intercept, weight=self.weight)

    def learn(self, members: Members, outcome: float) -> None:
        """Add a case. The fit is renewed every 10 cases up to 200, and then every 50."""
        self._learn_summary(self._summary(members), outcome)

    def fit(self, cases: Iterable[Members], outcomes: ArrayLike) -> Self:
        """Start afresh and fit to all these cases. `learn` can go on from the last `window`."""
        if not isinstance(cases, Iterable):
            raise InputError(f"cases must be a list of lists of members, got {shown(cases)}")
        summaries = [self._summary(members) for members in cases]
        values = finite_array("outcomes", outcomes)
        if len(summaries) != len(values):
            raise InputError(
                f"got {len(summaries)} cases and {len(values)} outcomes; they must pair up"
            )
        rows = [np.append(s, y) for s, y in zip(summaries, values, strict=True) if s is not None]
        self.intercept, self.weight, self._seen = 0.0, 1.0, len(rows)
        self._cases = deque(rows, self._cases.maxlen)
        if len(rows) >= _FEWEST_CASES:
            self._refit(np.array(rows))
        return self

    def _summary(self, members: Members) -> Floats | None:
        """The members' mean quantiles, or None if there is nothing to learn."""
        present = [member for member in unwrapped(members) if member is not None]
        if not present or self.kind not in _LEARNING:
            return None
        return averaged([unchecked.quantile(member, LEVELS) for member in present])

    def _learn_summary(self, summary: Floats | None, outcome: float) -> None:
        outcome = finite("outcome", outcome)
        if summary is None or self.kind not in _LEARNING:
            return
        self._cases.append(np.append(summary, outcome))
        self._seen += 1
        if self._seen % (_FEWEST_CASES if min(self._seen, self.window) <= 200 else 50) == 0:
            self._refit(np.array(self._cases))

    def _refit(self, rows: Floats) -> None:
        quantiles, outcomes = rows[:, :-1], rows[:, -1]
        if self.kind == "vincent-intercept":
            self.intercept = best_intercept(quantiles, outcomes)
        elif self.kind == "vincent-weight":
            self.weight = best_weight(quantiles, outcomes)
        else:
            self.intercept, self.weight = best_pair(quantiles, outcomes)
        self.intercept = min(max(self.intercept, -LARGEST), LARGEST)

    def __repr__(self) -> str:
        return f"<Aggregator {self.kind}: intercept {self.intercept:.6g}, weight {self.weight:.6g}>"


class RunningAggregator(Aggregator):
    """A stream's own `Aggregator`, which summarises a case at its issue and learns it later."""

    def summary(self, members: Members) -> Floats | None:
        return self._summary(members)

    def learn_summary(self, summary: Floats, outcome: float, undo: Undo) -> None:
        undo.attributes(self)
        undo.contents(self._cases)
        self._learn_summary(summary, outcome)

    def state(self) -> State:
        return {
            "intercept": self.intercept,
            "weight": self.weight,
            "seen": self._seen,
            "cases": np.array(self._cases).reshape(-1, _COLUMNS),
        }

    def restore(self, state: State) -> None:
        """Take back what `state` returned under the same kind."""
        rows = table(state["cases"], _COLUMNS, _COLUMNS)
        self.intercept = finite("a stored intercept", state["intercept"])
        self.weight = positive("a stored weight", state["weight"])
        self._seen = count(state["seen"])
        self._cases = deque(rows.copy(), self._cases.maxlen)
