"""One forecaster's window, with the method that reads it."""

from typing import Any

from streamuq._checks import Floats
from streamuq._stored import State
from streamuq._undo import UNRECORDED, Undo
from streamuq.archive.window import Window
from streamuq.methods import registry
from streamuq.methods.base import Fit
from streamuq.methods.options import Options

# Of a bulk load, a sequential method sees only so many of the last pairs one by one.
_OBSERVED = 3000


class Model:
    __slots__ = ("kind", "method", "window")

    def __init__(self, options: Options) -> None:
        self.window = Window(options.window, options.max_age)
        self.method = registry.build(self.window, options)
        # A method's state and memos mean something only to the same method.
        self.kind = f"{options.method}+smooth" if options.smooth else options.method

    def fit(self, forecast: float) -> Fit:
        if len(self.window):
            return self.method.predict(forecast)
        return Fit(*self.window.sorted.conformal(forecast))

    def learn(
        self,
        forecast: float,
        outcome: float,
        time: float,
        memo: Any = None,
        undo: Undo = UNRECORDED,
    ) -> None:
        """`memo` is that of the fit that was issued for this forecast, if it is known."""
        self.method.protect(undo)
        if self.method.sequential and len(self.window):
            self.method.observe(forecast, outcome, memo)
        self.window.add(forecast, outcome, time, undo)
        self.method.settle()

    def learn_many(self, forecasts: Floats, outcomes: Floats, times: Floats, undo: Undo) -> None:
        self.method.protect(undo)
        self.window.protect(undo)
        bulk = max(len(forecasts) - _OBSERVED * self.method.sequential, 0)
        if bulk:
            self.window.extend(forecasts[:bulk], outcomes[:bulk], times[:bulk])
            self.method.settle()
        rest = (column[bulk:].tolist() for column in (forecasts, outcomes, times))
        for forecast, outcome, time in zip(*rest, strict=True):
            self.learn(forecast, outcome, time, None, undo)

    def state(self) -> State:
        return {"window": self.window.state(), "kind": self.kind, "method": self.method.state()}

    def restore(self, state: State) -> None:
        self.window.restore(state["window"])
        if state["kind"] == self.kind:
            self.method.restore(state["method"])
        elif len(self.window):
            self.method.settle()
