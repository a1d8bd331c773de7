"""Any method's crisp distribution, smoothed by a kernel that is tuned on the window."""

import math
from typing import Any

import numpy as np

from streamuq._stored import State, count
from streamuq._undo import Undo
from streamuq.archive.window import OUTCOME
from streamuq.distributions import unchecked
from streamuq.methods.base import UNPLACED, Fit, Method, MethodOptions, Place
from streamuq.methods.kernel_search import Kernel, search

# A search predicts once for each pair it uses, and a prediction's cost grows with the window.
_WORK = 10_000_000
_FEWEST_PAIRS = 30


class Smoothing(Method):
    """Smooths another method's distributions by a kernel that is tuned on the window.

    It retunes once as many pairs have come as the last search saw, or half of those have left.
    """

    def __init__(self, inner: Method, options: MethodOptions) -> None:
        super().__init__(inner.window, options)
        self.inner, self.sequential = inner, inner.sequential
        self._kernel = Kernel()
        self._tuned_at = self._tuned_on = 0

    def predict(self, forecast: float) -> Fit:
        return self.predict_placed(forecast, UNPLACED)

    def predict_placed(self, forecast: float, place: Place) -> Fit:
        crisp, band, memo = self.inner.predict_placed(forecast, place)
        return Fit(unchecked.smoothed(crisp, *self._kernel), band, memo)

    def protect(self, undo: Undo) -> None:
        undo.attributes(self)
        self.inner.protect(undo)

    def observe_placed(self, forecast: float, outcome: float, memo: Any, place: Place) -> None:
        self.inner.observe_placed(forecast, outcome, memo, place)

    def settle(self) -> None:
        self.inner.settle()
        size, added = len(self.window), self.window.added
        if size and (added - self._tuned_at >= self._tuned_on or 2 * size <= self._tuned_on):
            used = min(size, max(_WORK // size, _FEWEST_PAIRS))
            # A fixed random choice, since a stride could fall in step with a season.
            chosen = np.sort(np.random.default_rng(0).choice(size, used, replace=False))
            self._kernel = search(self.inner.in_sample(chosen), self.window.rows[chosen, OUTCOME])
            self._tuned_at, self._tuned_on = added, size

    def details(self) -> dict[str, Any]:
        bandwidth, df = self._kernel
        kernel = {
            "family": "gaussian" if df == math.inf else "student-t",
            "df": None if df == math.inf else df,
            "bandwidth": bandwidth,
            "rule": "silverman" if bandwidth is None else "one-fit",
        }
        return self.inner.details() | {"kernel": kernel}

    def own_state(self) -> State:
        tuned = [self._tuned_at, self._tuned_on]
        return {"inner": self.inner.own_state(), "kernel": list(self._kernel), "tuned": tuned}

    def restore_own(self, state: State) -> None:
        self.inner.restore_own(state["inner"])
        self._kernel = Kernel(*state["kernel"])
        self._tuned_at, self._tuned_on = map(count, state["tuned"])
