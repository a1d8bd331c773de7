"""A prediction as what it was made from, for methods whose predictions are as long as the window.

Those of neighbouring moments share nearly all of their pairs, in memory and when stored.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import count, table
from streamuq.archive.window import TICKET
from streamuq.calibration.inputs import Inputs
from streamuq.calibration.learner import Learner
from streamuq.calibration.options import Bounds, Options
from streamuq.distributions import Prediction, unchecked

# A prediction with fewer points is kept as it is.
_LEAST_POINTS = 256


class Recipe(NamedTuple):
    """The options, the forecast and the window's rows from which a prediction can be made again."""

    method: str
    bounds: Bounds
    bins: int | str | None
    forecast: float
    rows: Floats
    band: bool = True

    def prediction(self) -> Prediction:
        options = Options(len(self.rows), self.method, self.bounds, bins=self.bins, band=self.band)
        learner = Learner(options)
        learner.window.load(self.rows)
        return learner.predict(Inputs(self.forecast))


def recipe_of(learner: Learner, prediction: Prediction) -> Recipe | None:
    """The recipe of a prediction that was just made.

    It is None if that took more than the window, or is short.
    """
    if not learner.method.repeatable or learner.options.support:
        return None
    if _length(prediction) < _LEAST_POINTS:
        return None
    # Members, features and a pool each leave a memo of their own.
    if len(unchecked.memo(prediction)) > 1 or prediction.n != len(learner.window):
        return None
    options, rows = learner.options, learner.window.lasting_view()
    return Recipe(
        options.method, options.bounds, options.bins, prediction.forecast, rows, options.band
    )


def _length(prediction: Prediction) -> int:
    band = prediction.band
    return len(unchecked.table_points(prediction.crisp) if band is None else band.points)


def recipes_state(recipes: Sequence[Recipe]) -> list[list[Any]]:
    """The recipes as they are stored.

    Each says how many rows it shares with the end of the one before, and holds the others. One
    without a band ends in a further False.
    """
    state, before = [], np.empty((0, 4))
    for *settings, rows, band in recipes:
        start = np.flatnonzero(before[:, TICKET] == rows[0, TICKET])[:1].tolist()
        tail = before[start[0] :] if start else before[:0]
        shared = len(tail) if np.array_equal(tail, rows[: len(tail)]) else 0
        fields = [*settings, shared, rows[shared:]]
        state.append(fields if band else [*fields, False])
        before = rows
    return state


def restored_recipes(state: Sequence[Sequence[Any]]) -> list[Recipe]:
    rows = np.vstack([np.empty((0, 4)), *(table(own, 4, 4) for _, _, _, _, _, own, *_ in state)])
    recipes, end = [], 0
    for method, (low, high), bins, forecast, shared, own, *band in state:
        start, end = max(end - count(shared), 0), end + len(own)
        recipes.append(
            Recipe(method, (low, high), bins, forecast, rows[start:end], band != [False])
        )
    return recipes
