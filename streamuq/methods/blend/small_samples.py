"""Honest width from few pairs. Empirical quantiles stop at the extremes seen; Student's go on."""

import math
from functools import cache

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel
from streamuq.archive.pointers import at
from streamuq.archive.sums import pairwise_sum
from streamuq.methods.blend.experts import LEVELS

# From so many pairs on, nothing is widened.
ENOUGH = 200
_TAILS, _OUTWARD = np.minimum(LEVELS, 1 - LEVELS), np.sign(LEVELS - 0.5)


@cache
def student(half_degrees: int) -> Floats:
    """Student's t quantiles at `LEVELS`, for `half_degrees / 2` degrees of freedom."""
    from scipy.special import stdtrit

    # With few degrees of freedom, the outermost levels would be all of the mean CRPS.
    return np.asarray(stdtrit(half_degrees / 2, LEVELS)).clip(-25, 25)


def widen(
    quantiles: Floats,
    errors: Floats,
    order: Ints,
    forecast: float,
    waiting: int,
    limits: tuple[float, float],
) -> None:
    """Move quantiles towards a Student-t predictive: the more, the fewer pairs lie beyond a level.

    `order` sorts the errors, of which there are fewer than `ENOUGH`.
    """
    # Forecasts that wait together have errors that are alike.
    independent = max(len(errors) / (1 + min(waiting, 8) / 2), 1.0)
    standard = student(round(2 * independent) + 1)
    _towards_student(quantiles, errors[order], forecast, independent, standard, limits)


@kernel
def _towards_student(
    quantiles: Floats,
    ordered: Floats,
    forecast: float,
    independent: float,
    standard: Floats,
    limits: tuple[float, float],
) -> None:
    n = len(ordered)
    centre = (ordered[n // 2] + ordered[(n - 1) // 2]) / 2 * independent / (independent + 3)
    # The farthest error that is left lies at one of the two ends, so this sorts the distances.
    sizes, low = np.empty(n), 0
    for left in range(n):
        place = n - 1 - left
        below, above = abs(ordered[low] - centre), abs(ordered[low + place] - centre)
        sizes[place] = max(below, above)
        low += below > above
    usual = sizes[(3 * n - 1) // 4]
    limit = 8 * usual if n > 4 and usual > 0 else np.inf
    for place in range(n):
        size = min(sizes[place], limit)
        sizes[place] = size * size
    scale = math.sqrt(pairwise_sum(at(sizes, 0), len(sizes)) / n * (1 + 2.5 / (independent + 3)))
    weight = 25 / (25 + max(n - 4, 0)) * max(1 - n / 120, 0.0)
    for level in range(len(LEVELS)):
        gap = forecast + centre + scale * standard[level] - quantiles[level]
        beyond = (1 - n * _TAILS[level] / 2) * (1 - n / ENOUGH)
        share = max(beyond, weight) if gap * _OUTWARD[level] > 0 else weight
        quantiles[level] = min(max(quantiles[level] + share * gap, limits[0]), limits[1])
