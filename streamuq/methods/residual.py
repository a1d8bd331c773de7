"""The forecast plus past errors."""

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import kernel
from streamuq.archive.window import FORECAST, OUTCOME
from streamuq.methods.ranks import UNSUPPORTED, Candidates, Ranking, same_bin


@kernel
def _candidates(rows: Floats, forecast: float, bins: int, ordered: Floats) -> Candidates:
    """The new forecast plus each error, of all pairs or of those in its bin."""
    candidates = np.empty(len(rows))
    for index in range(len(rows)):
        x, y = rows[index, FORECAST], rows[index, OUTCOME]
        # x + (y - x) can miss y by a bit, and an atom of the outcomes with it.
        candidates[index] = y if x == forecast else forecast + (y - x)
    if bins == 1:
        return candidates, 0
    # The new forecast counts like any other, so the pairs of a bin stay exchangeable.
    edges = np.empty(bins - 1)
    for index in range(bins - 1):
        edges[index] = ordered[(index + 1) * len(rows) // bins]
    inside = same_bin(edges, rows, candidates, forecast)
    return (inside, 0) if len(inside) else (candidates, UNSUPPORTED)


class Residual(Ranking):
    """The split conformal predictive system, optionally in Mondrian bins of equal counts."""

    find = staticmethod(_candidates)
