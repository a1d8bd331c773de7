"""A window with its method and bounds: the core that `Calibrator` and `Engine` share."""

from typing import Any

from streamuq._checks import Floats
from streamuq._stored import State
from streamuq.archive.window import Window
from streamuq.distributions import Prediction
from streamuq.methods import registry
from streamuq.methods.base import Fit
from streamuq.methods.options import Options

# Of a bulk load, a sequential method sees only so many of the last pairs one by one.
_OBSERVED = 3000


class Learner:
    """Takes values that were already checked."""

    __slots__ = ("method", "options", "window")

    def __init__(self, options: Options) -> None:
        self.options = options
        self.window = Window(options.window, options.max_age)
        self.method = registry.build(self.window, options)

    def learn(self, forecast: float, outcome: float, time: float, memo: Any = None) -> None:
        """`memo` is that of the fit that was issued for this forecast, if it is known."""
        if self.method.sequential and len(self.window):
            self.method.observe(forecast, outcome, memo)
        self.window.add(forecast, outcome, time)
        self.method.settle()

    def learn_many(self, forecasts: Floats, outcomes: Floats, times: Floats) -> None:
        bulk = max(len(forecasts) - _OBSERVED * self.method.sequential, 0)
        if bulk:
            self.window.extend(forecasts[:bulk], outcomes[:bulk], times[:bulk])
            self.method.settle()
        for pair in zip(
            *(column[bulk:].tolist() for column in (forecasts, outcomes, times)), strict=True
        ):
            self.learn(*pair)

    def fit(self, forecast: float) -> Fit:
        if len(self.window):
            return self.method.predict(forecast)
        return Fit(*self.window.sorted.conformal(forecast))

    def predict(self, forecast: float) -> Prediction:
        crisp, band, memo = self.fit(forecast)
        if self.options.bounds != (None, None):
            limits = self.options.limits
            crisp, band = crisp._censored(*limits), band._censored(*limits)
        return Prediction(forecast, len(self.window), crisp, band, {self.kind: memo})

    @property
    def kind(self) -> str:
        """A method's state and memos mean something only to the same method."""
        return f"{self.options.method}+smooth" if self.options.smooth else self.options.method

    def state(self) -> State:
        return {"window": self.window.state(), "kind": self.kind, "method": self.method.state()}

    def restore(self, state: State) -> None:
        self.window.restore(state["window"])
        if state["kind"] == self.kind:
            self.method.restore(state["method"])
        elif len(self.window):
            self.method.settle()
