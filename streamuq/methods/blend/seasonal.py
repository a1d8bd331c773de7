"""The expert that follows cycles, and knows how far ahead of the latest outcome a forecast is."""

import math
from typing import Any

import numpy as np

from streamuq._as_numpy import stable_order
from streamuq._checks import Floats, finite
from streamuq._stored import State, count, table
from streamuq._undo import Undo
from streamuq.errors import StoreError
from streamuq.methods.blend import cycles
from streamuq.methods.blend import seasonal_kernels as kernels
from streamuq.methods.blend.seasonal_kernels import FEATURES, FIGURES, PLACE, TRAIL

# The columns of the history.
_NUMBER, _TIME, _FORECAST, _OUTCOME, _RESIDUAL, _STANDARD, _COLUMNS = range(7)
_MEMORY, _SHAPED, _HALF_LIFE = 2048, 1500, 1000
_FIRST, _REVIEW_EVERY, _FEWEST_SHAPES = 16, 400, 16
# A pair that comes without its prediction is learned as if issued so many pairs earlier, in turn.
_DELAYS = (0, 47, 1, 23, 0, 3, 47, 11, 62)


class Seasonal:
    """Predicts an error's location and size from recent errors, and from up to two cycles.

    Its own memory of pairs outlasts the window, and that of its tables outlasts both.
    A pair's place is its time in steps, or without times its `number` in the order of issue.
    """

    def __init__(self) -> None:
        self._history, self._held, self._added = np.empty((0, _COLUMNS)), 0, 0
        self._step, self._origin, self._found, self._next_review = 0.0, 0.0, 0, _FIRST
        # All empty until there are enough pairs to start from.
        self._trail, self._first, self._second = np.empty((0, FIGURES)), *[kernels.new_table(1)] * 2
        self._location = self._scale = np.empty((0, 0))
        self._learned, self._shape = 0, np.empty(0)

    def issue(self, forecast: float, number: int, time: float | None, lag: int = 0) -> Any:
        """A forecast's features, or None if it is too early. A `lag` replaces the place's own."""
        if not len(self._trail):
            return None
        return self._features(forecast, self._place(number, time), 0, lag)

    def delayed(self, forecast: float, number: int, time: float | None, delay: int) -> Any:
        """The features as they would have been before the last `delay` pairs."""
        if not len(self._trail):
            return None
        return self._features(forecast, self._place(number, time), min(delay, self._learned), 0)

    def fill(self, forecast: float, features: Any, out: Floats) -> bool:
        """Write two rows of quantiles: from all past residuals, and from those of like forecasts.

        Returns False if it is too early.
        """
        if features is None or self._learned < _FEWEST_SHAPES:
            return False
        kernels.quantiles(self._shape, forecast, features, out)
        return True

    def protect(self, undo: Undo) -> None:
        undo.attributes(self)
        if len(self._trail):
            self._trail = self._trail.copy()
            self._location, self._scale = self._location.copy(), self._scale.copy()
            self._first, self._second = self._first.copy(), self._second.copy()

    def learn(
        self, pair: tuple[float, float], number: int, time: float | None, features: Any, delay: int
    ) -> None:
        """Learn a pair. `features` are those that were issued `delay` pairs ago, if any were."""
        (forecast, outcome), residual, standard = pair, 0.0, math.nan
        if len(self._trail):
            if features is None:
                delay = _DELAYS[self._learned % len(_DELAYS)]
                features = self.delayed(forecast, number, time, delay)
            residual = outcome - forecast - features.item(kernels.ISSUED_LOCATION)
            standard = min(max(residual / features[kernels.ISSUED_SCALE], -1e3), 1e3)
            kernels.regress(
                features,
                outcome - forecast,
                self._location,
                self._scale,
                self._learned,
                float(delay),
            )
            self._advance(forecast, outcome, residual, self._place(number, time))
        self._remember((number, math.nan if time is None else time, *pair, residual, standard))
        if self._added >= self._next_review:
            self._review()
        if self._learned >= _FEWEST_SHAPES and not self._unshaped:
            self._reshape()

    def details(self) -> dict[str, Any] | None:
        if not self._found:
            return None
        return {"steps": self._found, "seconds": self._found * self._step or None}

    def state(self) -> State:
        arrays = self._trail, self._first, self._second, self._location, self._scale
        return {
            "history": self._past,
            "counts": [self._added, self._found, self._next_review, self._learned],
            "clock": [self._step, self._origin],
            "arrays": [array.copy() for array in arrays],
        }

    def restore(self, state: State) -> None:
        self._history = table(state["history"], _COLUMNS, 1).copy()
        self._held = len(self._history)
        self._added, self._found, self._next_review, self._learned = map(count, state["counts"])
        self._step, self._origin = (finite("a stored step", value) for value in state["clock"])
        if not len(state["arrays"][0]):
            self._learned = 0
            return
        widths = FIGURES, kernels.COLUMNS, kernels.COLUMNS, kernels.LOCATION, kernels.SCALE
        arrays = [table(a, w, w).copy() for a, w in zip(state["arrays"], widths, strict=True)]
        self._trail, self._first, self._second, self._location, self._scale = arrays
        expected = TRAIL, *map(len, kernels.new_regressions())
        if tuple(map(len, (arrays[0], *arrays[3:]))) != expected or not all(map(len, arrays)):
            raise StoreError("a stored seasonal expert has the wrong shape")
        if self._learned >= _FEWEST_SHAPES:
            table(self._past[-self._learned :, _STANDARD:], 1, 1)
            self._reshape()

    @property
    def _past(self) -> Floats:
        return self._history[max(self._held - _MEMORY, 0) : self._held]

    @property
    def _unshaped(self) -> int:
        """How many pairs came since the residuals were sorted."""
        return self._learned % (4 if self._learned < 128 else 16 if self._learned < 512 else 64)

    def _reshape(self) -> None:
        """Sort the past standardised residuals anew, with their weights and forecasts' ranks."""
        past = self._past[: len(self._past) - self._unshaped]
        past = past[-min(self._learned - self._unshaped, _SHAPED) :]
        order, by_forecast = stable_order(past[:, _STANDARD]), past[:, _FORECAST].argsort()
        forecasts, ranks = past[by_forecast, _FORECAST], np.empty(len(past))
        below, through = (forecasts.searchsorted(forecasts, side) for side in ("left", "right"))
        ranks[by_forecast] = (below + through) / 2
        weights = np.exp2((order - len(past)) / _HALF_LIFE)
        self._shape = np.array([past[order, _STANDARD], ranks[order], weights, forecasts])

    def _place(self, number: int, time: float | None) -> float:
        """A forecast's place in the series: its time in steps, or else by its number."""
        if not self._step:
            return float(number)
        if time is None:
            return float(
                self._trail[self._learned % TRAIL, PLACE] + number - self._past[-1, _NUMBER]
            )
        return float(round((time - self._origin) / self._step))

    def _features(self, forecast: float, place: float, back: int, lag: int) -> Floats:
        now = self._trail[(self._learned - back) % TRAIL]
        tables = self._first, self._second
        return kernels.issue(now, tables, self._location, self._scale, forecast, place, lag)

    def _advance(self, forecast: float, outcome: float, residual: float, place: float) -> None:
        now = self._trail[(self._learned + 1) % TRAIL]
        now[:] = self._trail[self._learned % TRAIL]
        tables = self._first, self._second
        kernels.advance(now, tables, place, forecast, outcome, residual, self._learned)
        self._learned += 1

    def _remember(self, row: tuple[float, ...]) -> None:
        if self._held == len(self._history):
            past = self._past
            self._history = np.empty((len(past) + len(past) // 8 + 8, _COLUMNS))
            self._history[: len(past)], self._held = past, len(past)
        self._history[self._held] = row
        self._held, self._added = self._held + 1, self._added + 1

    def _review(self) -> None:
        """Find the step and the cycles anew, and refill the tables if they have changed."""
        past = self._past
        self._next_review = self._added + min(self._added // 2, _REVIEW_EVERY)
        if not len(self._trail):
            now = kernels.first_figures(past[:, _FORECAST], past[:, _OUTCOME])
            if now[kernels.SLOW] < 1e-90:
                return
            self._trail = np.tile(now, (TRAIL, 1))
            self._location, self._scale = kernels.new_regressions()
        step, places = cycles.step_of(past[:, _TIME]), past[:, _NUMBER]
        moved = not math.isclose(step, self._step, rel_tol=1e-3) or not self._learned
        if moved:
            # One of the times, so that the others are whole steps from it.
            times = np.sort(past[:, _TIME][~np.isnan(past[:, _TIME])])
            self._step, self._origin = step, float(times[len(times) // 2]) if step else 0.0
        if self._step:
            past = past[~np.isnan(past[:, _TIME])]
            places = ((past[:, _TIME] - self._origin) / self._step).round()
        if moved:
            self._trail[:, PLACE] = places[-1] - (self._learned - np.arange(TRAIL)) % TRAIL
        errors = past[:, _OUTCOME] - past[:, _FORECAST]
        periods, self._found = cycles.cycles(places, errors, self._step)
        if moved or periods != (len(self._first), len(self._second)):
            self._first, self._second = map(kernels.new_table, periods)
            now = kernels.first_figures(past[:100, _FORECAST], past[:100, _OUTCOME])
            pairs = past[:, _FORECAST:_STANDARD].copy()
            early = np.isnan(past[:, _STANDARD])
            pairs[early, 2] = errors[early] - now[kernels.LEVEL]
            kernels.refill(now, (self._first, self._second), places.copy(), pairs)


def checked_features(stored: Any) -> Any:
    """Check the shape of a memo's features, since it may come from a file and kernels trust it."""
    return None if stored is None else stored.reshape(FEATURES)
