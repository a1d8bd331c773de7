"""The method behind every name when outcomes are 0 and 1."""

from typing import Any

import numpy as np

from streamuq._stored import State
from streamuq._undo import Undo
from streamuq.archive.window import Window
from streamuq.distributions import Band, Distribution
from streamuq.distributions.prediction import BINARY
from streamuq.distributions.step import frozen, steps_of
from streamuq.methods.base import Fit, InputReader, MethodOptions, Place, Readings
from streamuq.methods.idr import ConformalIDR
from streamuq.methods.probability.logistic import Given, OnlineLogistic

MERGES = "brier", "log"
# These methods recalibrate even a lone forecast by the regression.
_REGRESSING = "adaptive", "auto", "neural"
_OUTCOMES = frozen(np.array([0.0, 1.0]))


def merged(low: float, high: float, merge: str) -> float:
    """The probability with the least worst-case regret under the Brier or the log score."""
    return high / (1 - low + high) if merge == "log" else high + (low * low - high * high) / 2


def _given(readings: Readings) -> Given:
    forecast, members, features = readings
    means = {n: m.mean() if isinstance(m, Distribution) else m for n, m in (members or {}).items()}
    return Given(forecast, means, features or {})


class VennAbers(InputReader):
    """Conformal IDR's band at 0, which is the Venn-Abers pair, and a probability inside it.

    The pair is that of the forecast. With members or features it is that of a logistic regression's
    probability, as it was at issue, and those have a window of their own. A memo is that
    probability and the lists of members and features.
    """

    def __init__(self, window: Window, options: MethodOptions) -> None:
        super().__init__(window, options)
        self.kind, self._regression = BINARY, OnlineLogistic()
        self._of_forecasts = ConformalIDR(window, options)
        self._of_regression = ConformalIDR(Window(options.window, options.max_age), options)
        self._always_regresses = options.method in _REGRESSING and options.merge is None

    def fit_inputs(self, readings: Readings, place: Place, lent: Any) -> Fit:
        given = _given(readings)
        has_more = bool(given.members or given.features)
        regresses = has_more or self._always_regresses
        own = self._regression.predict(given) if regresses else given.forecast
        fit = self._of_regression.fit(own) if has_more else self._of_forecasts.fit(given.forecast)
        assert fit.band is not None
        lower, upper = fit.band.lower(0.0), fit.band.upper(0.0)
        if regresses and self.options.merge is None:
            at_zero = 1 - min(max(own, 1 - upper), 1 - lower)
        else:
            at_zero = 1 - merged(1 - upper, 1 - lower, self.options.merge or MERGES[0])
        crisp = steps_of(_OUTCOMES, np.array([min(max(at_zero, lower), upper), 1.0]))
        band = Band(_OUTCOMES, np.array([lower, 1.0]), np.array([upper, 1.0]), 0.0)
        memo = [own, [*given.members.items()], [*given.features.items()]]
        return Fit(crisp, band if self.options.band else None, memo)

    def learn_inputs(
        self, readings: Readings, outcome: float, time: float, memo: Any, place: Place, undo: Undo
    ) -> None:
        if memo:
            issued, members, features = memo
            given = Given(readings[0], dict(members), dict(features))
        else:
            issued, given = None, _given(readings)
        if has_more := bool(given.members or given.features):
            window = self._of_regression.window
            # One numbering for both windows, so that a revision finds its pair in each.
            window.protect(undo)
            window.added = self.window.added
            window.add(issued if memo else self._regression.predict(given), outcome, time, undo)
        if has_more or self._always_regresses:
            self._regression.learn(given, outcome, undo)
        self.window.add(given.forecast, outcome, time, undo)

    def windows(self) -> list[Window]:
        return [self.window, self._of_regression.window]

    def details(self) -> dict[str, Any]:
        return {"members": weights} if (weights := self._regression.member_weights()) else {}

    def own_state(self) -> State:
        window = self._of_regression.window
        return {"regression": self._regression.state(), "window": window.state()}

    def restore_own(self, state: State) -> None:
        self._regression.restore(state["regression"])
        self._of_regression.window.restore(state["window"])
