"""Choosing the slope of conformal IDR from how each would have done on the latest pairs."""

from typing import Any

import numpy as np

from streamuq._checks import finite
from streamuq._stored import State, count, table
from streamuq._undo import UNRECORDED, Undo
from streamuq.archive.sorted_pairs import SortedPairs
from streamuq.archive.window import FORECAST, OUTCOME, Window
from streamuq.distributions import unchecked

SLOPES = (0.0, 0.5, 0.9, 1.0)
_FIRST, _EVERY, _CASES, _NEWEST, _KEEP = 12, 500, 32, 2000, 0.75


class SlopeChooser:
    """Every so often, predicts a sample of the pairs since the last time from those before them."""

    def __init__(self, window: Window, limits: tuple[float, float]) -> None:
        self._window, self._limits = window, limits
        self._losses, self._reviewed = np.zeros(len(SLOPES)), 0

    def review(self, undo: Undo) -> None:
        """The window must be protected."""
        window, since = self._window, self._window.added - self._reviewed
        if since < min(max(self._reviewed // 3, _FIRST), _EVERY) or len(window) < 6:
            return
        undo.attributes(self)
        rows = window.rows[-_NEWEST:]
        held_out = min(since, len(rows) // 5 + 1, 200)
        known, new = rows[:-held_out], rows[-held_out :: -(-held_out // _CASES)]
        losses = np.array([self._scores(known, new, slope) for slope in SLOPES])
        # Capped, so that one wild outcome does not decide.
        means = losses.mean(axis=0)
        cap = 5 * np.sort(means)[len(means) * 9 // 10] if len(means) > 9 else np.inf
        totals = losses @ np.minimum(1, np.divide(cap, means, np.ones(len(means)), where=means > 0))
        if totals.max() > 0:
            self._losses = _KEEP * self._losses + len(new) * totals / totals.mean()
            # Rounded, so that the order of a sum does not break a tie.
            window.set_slope(SLOPES[int(self._losses.round(6).argmin())])
        self._reviewed = window.added

    def state(self) -> State:
        window = self._window
        return {"losses": self._losses[None], "reviewed": self._reviewed, "slope": window.slope}

    def restore(self, state: State | None) -> None:
        if state is None:
            self.review(UNRECORDED)
            return
        [self._losses] = table(state["losses"], len(SLOPES), len(SLOPES))
        self._reviewed = min(count(state["reviewed"]), self._window.added)
        self._window.set_slope(min(max(finite("a stored slope", state["slope"]), 0.0), 1.0))

    def _scores(self, known: Any, new: Any, slope: float) -> list[float]:
        pairs = SortedPairs(known[:, FORECAST], known[:, OUTCOME], slope)
        fits = pairs.conformal_many(new[:, FORECAST].copy())
        return [
            unchecked.score(unchecked.censored(crisp, *self._limits), outcome, 0.5)[0]
            for (crisp, _), outcome in zip(fits, new[:, OUTCOME].tolist(), strict=True)
        ]
