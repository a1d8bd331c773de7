"""Honest width from few pairs. Empirical quantiles stop at the extremes seen; Student's go on."""

import math
from functools import cache

import numpy as np

from streamuq._checks import Floats
from streamuq.methods.blend.experts import LEVELS

# From so many pairs on, nothing is widened.
ENOUGH = 200
_TAILS, _OUTWARD = np.minimum(LEVELS, 1 - LEVELS), np.sign(LEVELS - 0.5)


@cache
def student(half_degrees: int) -> Floats:
    from scipy.special import stdtrit

    # With few degrees of freedom, the outermost levels would be all of the mean CRPS.
    return np.asarray(stdtrit(half_degrees / 2, LEVELS)).clip(-25, 25)


def widened(quantiles: Floats, errors: Floats, forecast: float, waiting: int) -> Floats:
    """Blend towards a Student-t predictive: the more, the fewer pairs lie beyond a level."""
    n, ordered = len(errors), np.sort(errors)
    # Forecasts that wait together have errors that are alike.
    independent = max(n / (1 + min(waiting, 8) / 2), 1.0)
    centre = (ordered[n // 2] + ordered[~(n // 2)]) / 2 * independent / (independent + 3)
    sizes = np.sort(np.abs(ordered - centre))
    if n > 4 and (usual := sizes[(3 * n - 1) // 4]):
        sizes = np.minimum(sizes, 8 * usual)
    scale = math.sqrt((sizes * sizes).sum() / n * (1 + 2.5 / (independent + 3)))
    gaps = forecast + centre + scale * student(round(2 * independent) + 1) - quantiles
    weight = 25 / (25 + max(n - 4, 0)) * max(1 - n / 120, 0)
    beyond = (1 - n * _TAILS / 2) * (gaps * _OUTWARD > 0) * (1 - n / ENOUGH)
    return np.asarray(quantiles + np.maximum(beyond, weight) * gaps)
