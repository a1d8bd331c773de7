"""What a method must provide."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple

from streamuq._checks import Floats
from streamuq._stored import State
from streamuq._undo import Undo
from streamuq.archive.window import Window
from streamuq.distributions import Band, Distribution

if TYPE_CHECKING:
    from streamuq.methods.options import Options


class Fit(NamedTuple):
    crisp: Distribution
    band: Band
    # What the method wants back when the outcome is known: numbers, arrays and lists of them.
    memo: Any = None


class Method(ABC):
    """Reads a window that something else keeps up to date.

    Most methods are a function of the window alone, and need only `predict`.
    """

    # Whether `observe` does anything, so that pairs cannot simply be loaded in bulk.
    sequential = False

    def __init__(self, window: Window, options: "Options") -> None:
        self.window, self.options = window, options

    @abstractmethod
    def predict(self, forecast: float) -> Fit:
        """The prediction before bounds. It changes no state, and the window is never empty."""

    def predict_many(self, forecasts: Floats) -> list[Fit]:
        return [self.predict(forecast) for forecast in forecasts.tolist()]

    def protect(self, undo: Undo) -> None:
        """Note whatever `observe` and `settle` may overwrite, however often they are called."""
        return

    def observe(self, forecast: float, outcome: float, memo: Any) -> None:
        """A pair is about to be added. `memo` is its prediction's, or None if that is not known."""
        return

    def settle(self) -> None:
        """One or many pairs have been added."""
        return

    def details(self) -> dict[str, Any]:
        """What `stats` should say about the method's own state."""
        return {}

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        """Take back what `state` returned under the same method."""
        return
