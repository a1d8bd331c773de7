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
# A review holds out the newest pairs and scores some of them. The losses remember 1,500 pairs.
_EVERY, _HELD_OUT, _SCORED, _NEWEST, _MEMORY = 80, 18, 6, 2000, 1500


class SlopeChooser:
    """Sets a window's slope to the one that has lately predicted best.

    Every so often it predicts a sample of the newest pairs from those before them.
    """

    def __init__(self, window: Window, limits: tuple[float, float]) -> None:
        self._window, self._limits = window, limits
        self._losses, self._reviewed = np.zeros(len(SLOPES)), 0

    def review(self, undo: Undo) -> None:
        """Set the best slope so far, if a review is due."""
        window, since = self._window, self._window.added - self._reviewed
        if since < min(max(self._reviewed // 10, _SCORED), _EVERY) or len(window) < 6:
            return
        undo.attributes(self)
        window.protect(undo)
        rows = window.rows[-_NEWEST:]
        # After a bulk load there is more to judge.
        bulk = 8 if since > 2 * _EVERY else 1
        held_out = min(since, len(rows) // 4 + 1, bulk * _HELD_OUT)
        known, new = rows[:-held_out], rows[-held_out :: -(-held_out // (bulk * _SCORED))]
        losses = np.array([self._scores(known, new, slope) for slope in SLOPES])
        # Capped, so that one wild outcome does not decide.
        errors = np.sort(np.abs(rows[:, OUTCOME] - rows[:, FORECAST]))
        least, cap = losses.min(axis=0), 3 * errors[len(errors) * 9 // 10] or np.inf
        regrets = np.minimum(losses - least, cap).sum(axis=1)
        self._losses = max(1 - since / _MEMORY, 0) * self._losses + regrets
        window.set_slope(SLOPES[int(self._losses.argmin())])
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
        fits = map(pairs.conformal, new[:, FORECAST].tolist())
        return [
            unchecked.score(unchecked.censored(crisp, *self._limits), outcome, 0.5)[0]
            for (crisp, _), outcome in zip(fits, new[:, OUTCOME].tolist(), strict=True)
        ]
