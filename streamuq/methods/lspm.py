"""The least squares prediction machine."""

import numpy as np

from streamuq.archive.window import FORECAST, OUTCOME
from streamuq.methods.base import Fit, Method
from streamuq.methods.ranks import ranked

_NEGLIGIBLE = 1e-12
# Below this, squares have lost their digits.
_SMALLEST = 1e-150


class LSPM(Method):
    """Ranks the studentised residuals of a line through the window and the new pair.

    With e the residuals of the window's own line and H the hat matrix that includes the new
    forecast, the new residual passes the i-th where the outcome exceeds that line by
    e[i] / (H[i, new] + sqrt((1 - H[i, i]) (1 - H[new, new]))).
    """

    repeatable = True

    def predict(self, forecast: float) -> Fit:
        x, y = self.window.rows[:, FORECAST], self.window.rows[:, OUTCOME]
        size = len(x) + 1
        centred = np.append(x, forecast) - x[0]
        centred -= centred.sum() / size
        norm = np.sqrt(centred @ centred)
        # Where a line leaves some residual no freedom, fit a constant. These conditions treat
        # all forecasts alike, so the guarantee holds across them.
        if size <= 3 or norm < _SMALLEST:
            return ranked(y)
        unit = centred / norm
        freedom = 1 - 1 / size - unit * unit
        if freedom.min() < _NEGLIGIBLE:
            return ranked(y)

        across = unit - unit[:-1].sum() / len(x)
        old, level = across[:-1], y.sum() / len(x)
        slope = old @ (y - level) / (old @ old)
        residuals = y - level - slope * old
        gain = 1 / size + unit[:-1] * unit[-1] + np.sqrt(freedom[:-1] * freedom[-1])
        crosses = gain > _NEGLIGIBLE
        candidates = level + slope * across[-1] + residuals[crosses] / gain[crosses]
        # A twin of the new pair ties with it exactly, whatever the rounding.
        candidates = np.where(x[crosses] == forecast, y[crosses], candidates)
        return ranked(candidates, len(x) - len(candidates))
