"""What a method must provide, and the window's upkeep that all methods share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from streamuq._checks import Floats, Ints
from streamuq._stored import State
from streamuq._undo import UNRECORDED, Undo
from streamuq.archive.in_sample import Atoms
from streamuq.archive.window import FORECAST, Window
from streamuq.distributions import Band, Distribution
from streamuq.distributions.smoothed import atoms_of
from streamuq.methods.compiled import Compiled
from streamuq.methods.slope import SlopeChooser

# Of a bulk load, a sequential method sees only so many of the last pairs one by one.
_OBSERVED = 3000


class MethodOptions(Protocol):
    """The options that a method may read. `Calibrator` describes them."""

    window: int
    method: str
    max_age: float | None
    half_life: float | None
    smooth: bool
    bins: int | str | None
    slope: float | str | None
    band: bool
    support: str | None
    merge: str | None
    order: str | None
    limits: tuple[float, float]

    @property
    def is_pooled(self) -> bool: ...


class Place(NamedTuple):
    """Where a forecast stands in its series, as far as that is known."""

    # How many of the window's forecasts came before it, with an outcome so far or not.
    number: int | None = None
    time: float | None = None


UNPLACED = Place()


class Fit(NamedTuple):
    """A method's prediction, before bounds."""

    crisp: Distribution
    band: Band | None  # it may be None if the options want no band
    # What the method wants back when the outcome is known: numbers, arrays and lists of them.
    memo: Any = None


class Method(ABC):
    """One forecaster's window, and a way to read it.

    A subclass overrides from `predict` down. Most are a function of the window, and need only that.
    """

    # Whether `observe` does anything, so that pairs cannot simply be loaded in bulk.
    sequential = False
    # Whether a prediction follows from the window's rows alone, and is cheap to make again.
    repeatable = False

    def __init__(self, window: Window, options: MethodOptions) -> None:
        self.window, self.options = window, options
        # A method's own state and memos mean something only to the same method.
        self.kind = f"{options.method}+smooth" if options.smooth else options.method
        self.chooser: SlopeChooser | None = None

    def fit(self, forecast: float, place: Place = UNPLACED) -> Fit:
        if len(self.window):
            return self.predict_placed(forecast, place)
        return Fit(*self.window.sorted.conformal(forecast))

    def learn(
        self,
        forecast: float,
        outcome: float,
        time: float,
        memo: Any,
        undo: Undo = UNRECORDED,
        place: Place = UNPLACED,
    ) -> None:
        """Add a pair. `memo` is that of the fit that was issued for its forecast, or None."""
        self.protect(undo)
        if self.sequential:
            self.observe_placed(forecast, outcome, memo, place)
        self.window.add(forecast, outcome, time, undo)
        if self.chooser:
            self.chooser.review(undo)
        self.settle()

    def learn_many(
        self, forecasts: Floats, outcomes: Floats, times: Floats, timed: bool, undo: Undo
    ) -> None:
        """Add many pairs. Unless they are `timed`, the times are only those of arrival."""
        self.protect(undo)
        self.window.protect(undo)
        bulk = max(len(forecasts) - _OBSERVED * self.sequential, 0)
        if bulk:
            self.window.extend(forecasts[:bulk], outcomes[:bulk], times[:bulk])
            if self.chooser:
                self.chooser.review(undo)
            self.settle()
        rest = (column[bulk:].tolist() for column in (forecasts, outcomes, times))
        for forecast, outcome, time in zip(*rest, strict=True):
            self.learn(forecast, outcome, time, None, undo, Place(None, time if timed else None))

    def windows(self) -> list[Window]:
        """All the windows that the method keeps. They number their pairs alike."""
        return [self.window]

    def conformal_band(self, forecast: float) -> Band | None:
        """Conformal IDR's band, for a method that has none of its own. None if it is unwanted."""
        return self.window.sorted.conformal(forecast)[1] if self.options.band else None

    def state(self) -> State:
        state = {"window": self.window.state(), "kind": self.kind, "method": self.own_state()}
        return state | {"slope": self.chooser.state()} if self.chooser else state

    def restore(self, state: State) -> None:
        self.window.restore(state["window"])
        if self.chooser:
            self.chooser.restore(state.get("slope"))
        if state["kind"] == self.kind:
            self.restore_own(state["method"])
        elif len(self.window):
            self.settle()

    @abstractmethod
    def predict(self, forecast: float) -> Fit:
        """The prediction before bounds. It changes no state, and the window is never empty."""

    @classmethod
    def compiled(cls, options: MethodOptions, pooled: bool) -> Compiled | None:
        """The step that gives `predict`'s numbers inside a kernel, if these options have one."""
        return None

    def predict_placed(self, forecast: float, place: Place) -> Fit:
        """Predict from the place too, for a method that follows seasons or how far ahead it is."""
        return self.predict(forecast)

    def predict_many(self, forecasts: Floats) -> list[Fit]:
        """A fit for each forecast. The window may be empty here."""
        return [self.fit(forecast) for forecast in forecasts.tolist()]

    def in_sample(self, chosen: Ints) -> Atoms:
        """The crisp predictions for these rows of the window, which smoothing is tuned on."""
        forecasts = self.window.rows[chosen, FORECAST].tolist()
        return Atoms.joined(atoms_of(self.predict(forecast).crisp) for forecast in forecasts)

    def protect(self, undo: Undo) -> None:
        """Note whatever `observe` and `settle` may overwrite, however often they are called."""

    def observe(self, forecast: float, outcome: float, memo: Any) -> None:
        """Update the method's own state from a pair that is about to be added.

        `memo` is its prediction's, or None if that is not known.
        """

    def observe_placed(self, forecast: float, outcome: float, memo: Any, place: Place) -> None:
        """Observe a pair with its place. Unlike `observe`, it gets a window's first pair too."""
        if len(self.window):
            self.observe(forecast, outcome, memo)

    def settle(self) -> None:
        """Bring the method's own state up to date, after one or many pairs were added."""

    def revise(self, ticket: int, outcome: float | None, undo: Undo) -> None:
        """Give a pair another outcome in the method's own state, or with None retract it.

        The window knows already.
        """

    def catch_up(self, timed: bool) -> None:
        """Build what the method lacks from a restored window, which may be another method's.

        The window's times count if it is `timed`.
        """

    def details(self) -> dict[str, Any]:
        """What `stats` should say about the method's own state."""
        return {}

    def own_state(self) -> State:
        return {}

    def restore_own(self, state: State) -> None:
        """Take back what `own_state` returned under the same method."""


# A point forecast, its members and its features.
Readings = tuple[float, Mapping[str, float | Distribution] | None, Mapping[str, float | str] | None]


class InputReader(Method):
    """A method that reads a forecast's members and features itself."""

    sequential = True

    @abstractmethod
    def fit_inputs(self, readings: Readings, place: Place, lent: Any) -> Fit:
        """The prediction, given what a pool has `lent`. The window may be empty here."""

    @abstractmethod
    def learn_inputs(
        self, readings: Readings, outcome: float, time: float, memo: Any, place: Place, undo: Undo
    ) -> None:
        """Add a pair. With the `memo` of its fit, only the point forecast is among the readings."""

    def fit(self, forecast: float, place: Place = UNPLACED) -> Fit:
        return self.fit_inputs((forecast, None, None), place, None)

    def predict(self, forecast: float) -> Fit:
        return self.fit(forecast)

    def learn(
        self,
        forecast: float,
        outcome: float,
        time: float,
        memo: Any,
        undo: Undo = UNRECORDED,
        place: Place = UNPLACED,
    ) -> None:
        self.learn_inputs((forecast, None, None), outcome, time, memo, place, undo)
