"""The expert that follows cycles, and knows how far ahead of the latest outcome a forecast is."""

import math
from typing import Any

import numpy as np

from streamuq._checks import Floats, finite
from streamuq._stored import State, count, table
from streamuq._undo import Undo
from streamuq.errors import StoreError
from streamuq.methods.blend import cycles
from streamuq.methods.blend import seasonal_kernels as kernels
from streamuq.methods.blend.seasonal_kernels import CASE, FIGURES, PLACE, TRAIL

# The columns of the history.
_NUMBER, _TIME, _FORECAST, _OUTCOME, _RESIDUAL, _STANDARD, _COLUMNS = range(7)
_MEMORY, _SHAPED, _HALF_LIFE = 2048, 1500, 1000
_FIRST, _REVIEW_EVERY, _FEWEST_SHAPES = 16, 400, 16
# A pair that comes without its prediction is learned as if issued so many pairs earlier, in turn.
_DELAYS = (0, 47, 1, 23, 0, 3, 47, 11, 62)


class Seasonal:
    """Its own memory of pairs outlasts the window, and that of its tables outlasts both.

    A pair's place is its time in steps, or without times its `number` in the order of issue.
    """

    def __init__(self) -> None:
        self._history, self._held, self._added = np.empty((0, _COLUMNS)), 0, 0
        self._step, self._origin, self._found, self._next_review = 0.0, 0.0, 0, _FIRST
        # All empty until there are enough pairs to start from.
        self._trail, self._first, self._second = np.empty((0, FIGURES)), *[kernels.new_table(1)] * 2
        self._location = self._scale = np.empty((0, 0))
        self._cases, self._shape = 0, np.empty(0)

    def issue(self, forecast: float, number: int, time: float | None, lag: int = 0) -> Any:
        """A case, or None if it is too early. A `lag` replaces the one that the place implies."""
        if not len(self._trail):
            return None
        return self._case(forecast, self._place(number, time), 0, lag)

    def delayed(self, forecast: float, number: int, time: float | None, delay: int) -> Any:
        """The case as it would have been before the last `delay` pairs."""
        if not len(self._trail):
            return None
        return self._case(forecast, self._place(number, time), min(delay, self._cases), 0)

    def fill(self, forecast: float, case: Any, out: Floats) -> bool:
        """Two rows of quantiles: from all past residuals, and from those of similar forecasts."""
        if case is None or self._cases < _FEWEST_SHAPES:
            return False
        kernels.quantiles(self._shape, forecast, case, out)
        return True

    def protect(self, undo: Undo) -> None:
        undo.attributes(self)
        if len(self._trail):
            self._trail = self._trail.copy()
            self._location, self._scale = self._location.copy(), self._scale.copy()
            self._first, self._second = self._first.copy(), self._second.copy()

    def learn(
        self, pair: tuple[float, float], number: int, time: float | None, case: Any, delay: int
    ) -> None:
        """`case` is the one that was issued `delay` pairs ago, if there was one."""
        (forecast, outcome), residual, standard = pair, 0.0, math.nan
        if len(self._trail):
            if case is None:
                delay = _DELAYS[self._cases % len(_DELAYS)]
                case = self.delayed(forecast, number, time, delay)
            residual = outcome - forecast - case[kernels.ISSUED_LOCATION]
            standard = min(max(residual / case[kernels.ISSUED_SCALE], -1e3), 1e3)
            kernels.regress(
                case, outcome - forecast, self._location, self._scale, self._cases, float(delay)
            )
            self._advance(forecast, outcome, residual, self._place(number, time))
        self._remember((number, math.nan if time is None else time, *pair, residual, standard))
        if self._added >= self._next_review:
            self._review()
        if self._cases >= _FEWEST_SHAPES and not self._unshaped:
            self._reshape()

    def details(self) -> dict[str, Any] | None:
        if not self._found:
            return None
        return {"steps": self._found, "seconds": self._found * self._step or None}

    def state(self) -> State:
        return {
            "history": self._past,
            "counts": [self._added, self._found, self._next_review, self._cases],
            "clock": [self._step, self._origin],
            "arrays": [self._trail, self._first, self._second, self._location, self._scale],
        }

    def restore(self, state: State) -> None:
        self._history = table(state["history"], _COLUMNS, 1).copy()
        self._held = len(self._history)
        self._added, self._found, self._next_review, self._cases = map(count, state["counts"])
        self._step, self._origin = (finite("a stored step", value) for value in state["clock"])
        if not len(state["arrays"][0]):
            self._cases = 0
            return
        widths = FIGURES, kernels.COLUMNS, kernels.COLUMNS, kernels.LOCATION, kernels.SCALE
        arrays = [table(a, w, w).copy() for a, w in zip(state["arrays"], widths, strict=True)]
        self._trail, self._first, self._second, self._location, self._scale = arrays
        expected = TRAIL, *map(len, kernels.new_regressions())
        if tuple(map(len, (arrays[0], *arrays[3:]))) != expected or not all(map(len, arrays)):
            raise StoreError("a stored seasonal expert has the wrong shape")
        if self._cases >= _FEWEST_SHAPES:
            table(self._past[-self._cases :, _STANDARD:], 1, 1)
            self._reshape()

    @property
    def _past(self) -> Floats:
        return self._history[max(self._held - _MEMORY, 0) : self._held]

    @property
    def _unshaped(self) -> int:
        """How many cases came since the residuals were sorted."""
        return self._cases % (4 if self._cases < 128 else 16 if self._cases < 512 else 64)

    def _reshape(self) -> None:
        past = self._past[: len(self._past) - self._unshaped]
        past = past[-min(self._cases - self._unshaped, _SHAPED) :]
        order = past[:, _STANDARD].argsort(kind="stable")
        forecasts = np.sort(past[:, _FORECAST])
        own = past[order, _FORECAST]
        ranks = (forecasts.searchsorted(own) + forecasts.searchsorted(own, "right")) / 2
        weights = np.exp2((order - len(past)) / _HALF_LIFE)
        self._shape = np.array([past[order, _STANDARD], ranks, weights, forecasts])

    def _place(self, number: int, time: float | None) -> float:
        if not self._step:
            return float(number)
        if time is None:
            return float(self._trail[self._cases % TRAIL, PLACE] + number - self._past[-1, _NUMBER])
        return float(round((time - self._origin) / self._step))

    def _rows(self, place: float) -> tuple[Floats, Floats]:
        return self._first[int(place % len(self._first))], self._second[
            int(place % len(self._second))
        ]

    def _case(self, forecast: float, place: float, back: int, lag: int) -> Floats:
        now = self._trail[(self._cases - back) % TRAIL]
        ahead = float(lag or max(place - now[PLACE], 1))
        return kernels.issue(now, *self._rows(place), self._location, self._scale, forecast, ahead)

    def _advance(self, forecast: float, outcome: float, residual: float, place: float) -> None:
        now = self._trail[(self._cases + 1) % TRAIL]
        now[:] = self._trail[self._cases % TRAIL]
        now[PLACE] = place
        kernels.advance(now, *self._rows(place), forecast, outcome, residual, self._cases)
        self._cases += 1

    def _remember(self, row: tuple[float, ...]) -> None:
        if self._held == len(self._history):
            past = self._past
            self._history = np.empty((len(past) + len(past) // 8 + 8, _COLUMNS))
            self._history[: len(past)], self._held = past, len(past)
        self._history[self._held] = row
        self._held, self._added = self._held + 1, self._added + 1

    def _review(self) -> None:
        past = self._past
        self._next_review = self._added + min(self._added // 2, _REVIEW_EVERY)
        if not len(self._trail):
            now = kernels.first_figures(past[:, _FORECAST], past[:, _OUTCOME])
            if now[kernels.SLOW] < 1e-90:
                return
            self._trail = np.tile(now, (TRAIL, 1))
            self._location, self._scale = kernels.new_regressions()
        step, places = cycles.step_of(past[:, _TIME]), past[:, _NUMBER]
        moved = not math.isclose(step, self._step, rel_tol=1e-3) or not self._cases
        if moved:
            # One of the times, so that the others are whole steps from it.
            times = np.sort(past[:, _TIME][~np.isnan(past[:, _TIME])])
            self._step, self._origin = step, float(times[len(times) // 2]) if step else 0.0
        if self._step:
            past = past[~np.isnan(past[:, _TIME])]
            places = ((past[:, _TIME] - self._origin) / self._step).round()
        if moved:
            self._trail[:, PLACE] = places[-1] - (self._cases - np.arange(TRAIL)) % TRAIL
        errors = past[:, _OUTCOME] - past[:, _FORECAST]
        periods, self._found = cycles.cycles(places, errors, self._step)
        if moved or periods != (len(self._first), len(self._second)):
            self._first, self._second = map(kernels.new_table, periods)
            now = kernels.first_figures(past[:100, _FORECAST], past[:100, _OUTCOME])
            pairs = past[:, _FORECAST:_STANDARD].copy()
            early = np.isnan(past[:, _STANDARD])
            pairs[early, 2] = errors[early] - now[kernels.LEVEL]
            kernels.refill(now, self._first, self._second, places.copy(), pairs)


def checked_case(stored: Any) -> Any:
    """Kernels trust their arrays, and a memo may come from a file."""
    return None if stored is None else stored.reshape(CASE)
