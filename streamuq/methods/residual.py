"""The forecast plus past errors."""

import numpy as np

from streamuq.archive.window import FORECAST, OUTCOME
from streamuq.methods.base import Fit, Method
from streamuq.methods.ranks import ranked, same_bin, unsupported


class Residual(Method):
    """The split conformal predictive system, optionally in Mondrian bins of equal counts."""

    repeatable = True

    def predict(self, forecast: float) -> Fit:
        x, y = self.window.rows[:, FORECAST], self.window.rows[:, OUTCOME]
        # x + (y - x) can miss y by a bit, and an atom of the outcomes with it.
        candidates = np.where(x == forecast, y, forecast + (y - x))
        bins = int(self.options.bins or 1)
        if bins == 1:
            return ranked(candidates)
        # The new forecast counts like any other, so the pairs of a bin stay exchangeable.
        ordered = np.sort(np.append(x, forecast))
        inside = same_bin(ordered[np.arange(1, bins) * len(x) // bins], x, forecast)
        return ranked(candidates[inside]) if inside.any() else unsupported(candidates)
