"""An online blend of conformal IDR with experts on the errors."""

from typing import Any

from streamuq._checks import Floats
from streamuq._stored import State, count, table
from streamuq._undo import UNRECORDED, Undo
from streamuq.archive.window import FORECAST, OUTCOME, Window
from streamuq.distributions.step import steps_of
from streamuq.methods.base import Fit, Method, MethodOptions
from streamuq.methods.blend import experts
from streamuq.methods.blend.dynamic import strongest_season
from streamuq.methods.blend.experts import MEMORY
from streamuq.methods.blend.weights import (
    JUDGED_LEVELS,
    as_steps,
    blend,
    judge,
    new_tally,
    weights_of,
)
from streamuq.methods.idr import ConformalIDR

# Without the prediction as issued, the delay is unknown, and experts are judged as if it were this.
ASSUMED_DELAY = 48
_JUDGE_EVERY, _STRETCH = 5, 100


class Adaptive(Method):
    """Averages the experts' quantiles, with weights exponential in their past gradients.

    The band is conformal IDR's. Its guarantee belongs to the band, and not to the blend.
    """

    sequential = True
    names: tuple[str, ...] = experts.NAMES

    def __init__(self, window: Window, options: MethodOptions) -> None:
        super().__init__(window, options)
        self._idr = ConformalIDR(window, options)
        self._tally = new_tally(len(self.names))
        # The longest delay in this stretch of pairs and the one before; -1 if none is known.
        self._delays = [-1, -1]
        self._season = 0

    def predict(self, forecast: float) -> Fit:
        crisp, band, _ = self._idr.predict(forecast)
        rows, delay = self.window.rows[-MEMORY:], max(self._delays)
        timing = (delay, True) if delay >= 0 else (ASSUMED_DELAY, False)
        quantiles = experts.quantiles(rows, forecast, crisp, *timing, self._season)
        blended, judged = blend(quantiles, self._tally, *experts.atoms(rows))
        return Fit(steps_of(*as_steps(blended)), band, [self.window.added, judged])

    def protect(self, undo: Undo) -> None:
        if undo is not UNRECORDED:
            undo.attributes(self)
            self._tally, self._delays = self._tally.copy(), self._delays.copy()

    def observe(self, forecast: float, outcome: float, memo: Any) -> None:
        if memo is not None:
            added, judged = memo
            self._judge_issued(outcome, added, judged)
        elif self._judges_unissued():
            rows, crisp = self._delayed_rows(), self._idr.predict(forecast).crisp
            quantiles = experts.quantiles(rows, forecast, crisp, ASSUMED_DELAY, False, 0)
            judge(self._tally, blend(quantiles, self._tally, *experts.atoms(rows))[1], outcome, 2.0)
        if self._review_delay() and self._delays[1] >= 0:
            rows = self.window.rows[-MEMORY:]
            self._season = strongest_season(rows[:, OUTCOME] - rows[:, FORECAST], self._delays[1])

    def details(self) -> dict[str, Any]:
        return {"weights": dict(zip(self.names, weights_of(self._tally).tolist(), strict=True))}

    def own_state(self) -> State:
        return {
            "tally": self._tally[None].copy(),
            "delays": [d + 1 for d in self._delays],
            "season": self._season,
        }

    def restore_own(self, state: State) -> None:
        [self._tally] = table(state["tally"], len(self._tally), len(self._tally)).copy()
        this, before = (count(delay) - 1 for delay in state["delays"])
        self._delays, self._season = [this, before], count(state["season"])

    def _judge_issued(self, outcome: float, added: Any, judged: Any) -> int:
        """Judge the experts as issued, and return how many pairs came since."""
        delay = min(max(self.window.added - count(added), 0), MEMORY)
        self._delays[0] = max(self._delays[0], delay)
        shape = len(self.names) + 1, len(JUDGED_LEVELS)
        # Forecasts that wait together have errors that are alike, and count for less.
        judge(self._tally, table(judged, shape[1]).reshape(shape), outcome, 1 + delay / 4)
        return delay

    def _judges_unissued(self) -> bool:
        # Predicting again costs as much as predicting, so later on only a sample is judged.
        added = self.window.added
        return max(self._delays) < 0 and (added < 500 or added % _JUDGE_EVERY == 0)

    def _delayed_rows(self) -> Floats:
        rows = self.window.rows[-MEMORY:]
        return rows[: len(rows) - min(ASSUMED_DELAY, len(rows) // 4)]

    def _review_delay(self) -> bool:
        """Start a new stretch of delays if one is due, and return whether it was."""
        if self.window.added % _STRETCH == 0:
            self._delays = [-1, self._delays[0]]
        return self.window.added % _STRETCH == 0
