"""Conformal binning: the outcomes of the pairs whose forecasts share a bin with the new one."""

import numpy as np

from streamuq._checks import Floats
from streamuq.archive.window import FORECAST, OUTCOME, TICKET
from streamuq.methods.base import Fit, Method
from streamuq.methods.ranks import ranked, same_bin, unsupported

_DEFAULT_BINS = 10
# Any number of rounds keeps the guarantee, and later ones move the edges little.
_ROUNDS = 8


def k_means_edges(forecasts: Floats, bins: int) -> Floats:
    """Lloyd's rounds from bins of equal counts. The forecasts' order plays no part."""
    ordered = np.sort(forecasts)
    size = len(ordered)
    centred = ordered - ordered[size // 2]
    sums = np.append(0.0, centred.cumsum())
    ends = centred.searchsorted(centred[np.arange(1, bins + 1) * (size - 1) // bins], "right")
    cuts = np.append(0, ends)
    for _ in range(_ROUNDS):
        counts = cuts[1:] - cuts[:-1]
        if not counts.all():
            cuts = np.unique(cuts)
            counts = np.diff(cuts)
        totals = sums[cuts]
        means = (totals[1:] - totals[:-1]) / counts
        cuts[1:-1] = centred.searchsorted((means[1:] + means[:-1]) / 2, "right")
        cuts.sort()
    return np.asarray(ordered[np.maximum(cuts[1:-1] - 1, 0)])


def isotonic_edges(forecasts: Floats, outcomes: Floats) -> Floats:
    """Midway between the flat pieces of the isotonic regression of the outcome's mean."""
    from scipy.optimize import isotonic_regression

    if not len(forecasts):
        return forecasts
    distinct, group, counts = np.unique(forecasts, return_inverse=True, return_counts=True)
    means = np.bincount(group, outcomes - outcomes[0]) / counts
    starts = isotonic_regression(means, weights=counts).blocks[1:-1]
    return np.asarray((distinct[starts - 1] + distinct[starts]) / 2)


class Binning(Method):
    """Its band holds an auto-calibrated CDF, because the bins treat the new pair like the old.

    k-means bins come from the window's forecasts and the new one. Isotonic bins need outcomes,
    so every other pair chooses them and the rest fill them.
    """

    repeatable = True

    def predict(self, forecast: float) -> Fit:
        rows, bins = self.window.rows, self.options.bins or _DEFAULT_BINS
        x, y = rows[:, FORECAST], rows[:, OUTCOME]
        if isinstance(bins, int):
            inside = same_bin(k_means_edges(np.append(x, forecast), bins), x, forecast)
        else:
            chooses = rows[:, TICKET].astype(np.int64) % 2 == 1
            inside = same_bin(isotonic_edges(x[chooses], y[chooses]), x, forecast) & ~chooses
        if inside.any():
            return ranked(y[inside])
        nearest = np.argsort(np.abs(x - forecast), kind="stable")
        return unsupported(y[nearest[: round(len(x) ** 0.5)]])
