"""What a method must provide, and the window's upkeep that all methods share."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol

from streamuq._checks import Floats
from streamuq._stored import State
from streamuq._undo import UNRECORDED, Undo
from streamuq.archive.window import Window
from streamuq.distributions import Band, Distribution

# Of a bulk load, a sequential method sees only so many of the last pairs one by one.
_OBSERVED = 3000


class MethodOptions(Protocol):
    window: int
    method: str
    max_age: float | None
    half_life: float | None
    smooth: bool
    bins: int | str | None


class Fit(NamedTuple):
    crisp: Distribution
    band: Band
    # What the method wants back when the outcome is known: numbers, arrays and lists of them.
    memo: Any = None


class Method(ABC):
    """One forecaster's window, and a way to read it.

    A subclass overrides from `predict` down. Most are a function of the window, and need only that.
    """

    # Whether `observe` does anything, so that pairs cannot simply be loaded in bulk.
    sequential = False

    def __init__(self, window: Window, options: MethodOptions) -> None:
        self.window, self.options = window, options
        # A method's own state and memos mean something only to the same method.
        self.kind = f"{options.method}+smooth" if options.smooth else options.method

    def fit(self, forecast: float) -> Fit:
        if len(self.window):
            return self.predict(forecast)
        return Fit(*self.window.sorted.conformal(forecast))

    def learn(
        self, forecast: float, outcome: float, time: float, memo: Any, undo: Undo = UNRECORDED
    ) -> None:
        """`memo` is that of the fit that was issued for this forecast, or None."""
        self.protect(undo)
        if self.sequential and len(self.window):
            self.observe(forecast, outcome, memo)
        self.window.add(forecast, outcome, time, undo)
        self.settle()

    def learn_many(self, forecasts: Floats, outcomes: Floats, times: Floats, undo: Undo) -> None:
        self.protect(undo)
        self.window.protect(undo)
        bulk = max(len(forecasts) - _OBSERVED * self.sequential, 0)
        if bulk:
            self.window.extend(forecasts[:bulk], outcomes[:bulk], times[:bulk])
            self.settle()
        rest = (column[bulk:].tolist() for column in (forecasts, outcomes, times))
        for forecast, outcome, time in zip(*rest, strict=True):
            self.learn(forecast, outcome, time, None, undo)

    def state(self) -> State:
        return {"window": self.window.state(), "kind": self.kind, "method": self.own_state()}

    def restore(self, state: State) -> None:
        self.window.restore(state["window"])
        if state["kind"] == self.kind:
            self.restore_own(state["method"])
        elif len(self.window):
            self.settle()

    @abstractmethod
    def predict(self, forecast: float) -> Fit:
        """The prediction before bounds. It changes no state, and the window is never empty."""

    def predict_many(self, forecasts: Floats) -> list[Fit]:
        """The window may be empty here."""
        return [self.fit(forecast) for forecast in forecasts.tolist()]

    def protect(self, undo: Undo) -> None:
        """Note whatever `observe` and `settle` may overwrite, however often they are called."""

    def observe(self, forecast: float, outcome: float, memo: Any) -> None:
        """A pair is about to be added. `memo` is its prediction's, or None if that is not known."""

    def settle(self) -> None:
        """One or many pairs have been added."""

    def details(self) -> dict[str, Any]:
        """What `stats` should say about the method's own state."""
        return {}

    def own_state(self) -> State:
        return {}

    def restore_own(self, state: State) -> None:
        """Take back what `own_state` returned under the same method."""
