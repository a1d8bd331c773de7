"""The intercept and weight of Vincentization that minimise the CRPS.

The CRPS is twice the pinball loss averaged over levels. On a grid of levels that is convex in
both parameters, and each alone has an exact solution. `quantiles` has a row for each case.
"""

import math

import numpy as np

from streamuq._checks import Floats
from streamuq.calibration.golden import GOLDEN

LEVELS = (np.arange(32) + 0.5) / 32
# A weight of 0 would claim certainty after a run of equal outcomes.
LEAST_WEIGHT, MOST_WEIGHT = 1e-3, 1e3
_SECTIONS = 30


def _median(values: Floats) -> float:
    """The median of an even number of values that lies nearest to 0."""
    half = values.size // 2
    parted = np.partition(values.ravel(), half)
    return float(min(max(0.0, parted[:half].max()), parted[half]))


def best_intercept(quantiles: Floats, outcomes: Floats, weight: float = 1.0) -> float:
    # The levels average 1/2, so the slope of the loss is 0 with half the residuals below.
    return _median(outcomes[:, None] - weight * quantiles)


def best_weight(quantiles: Floats, outcomes: Floats) -> float:
    """The weight of least CRPS without an intercept.

    The loss's slope rises by |q| as the weight passes each y / q.
    """
    cases, columns = quantiles.nonzero()
    if not len(cases):
        return 1.0
    q, levels = quantiles[cases, columns], LEVELS[columns]
    with np.errstate(over="ignore"):
        ratios = outcomes[cases] / q
    order = ratios.argsort(kind="stable")
    descent = (np.abs(q) * np.where(q > 0, levels, 1 - levels)).sum()
    turn = np.abs(q)[order].cumsum().searchsorted(descent)
    return float(np.clip(ratios[order[turn]], LEAST_WEIGHT, MOST_WEIGHT))


def best_pair(quantiles: Floats, outcomes: Floats) -> tuple[float, float]:
    """A golden-section search over the log weight, with the best intercept for each weight."""
    centred, targets = quantiles - _median(quantiles), (outcomes - np.median(outcomes))[:, None]

    def loss(log_weight: float) -> float:
        residuals = targets - math.exp(log_weight) * centred
        residuals -= _median(residuals)
        return float((residuals * (LEVELS - (residuals < 0))).sum())

    # `inner` is the best point so far, and divides the range from `near` to `far` at 0.382.
    near, far = math.log(LEAST_WEIGHT), math.log(MOST_WEIGHT)
    inner = far + GOLDEN * (near - far)
    least = loss(inner)
    for _ in range(_SECTIONS):
        trial = near + GOLDEN * (far - near)
        if (value := loss(trial)) < least:
            near, inner, least = inner, trial, value
        else:
            near, far = trial, near
    # Constant members say nothing about the weight.
    weight = math.exp(inner) if least < loss(0.0) * (1 - 1e-9) else 1.0
    return best_intercept(quantiles, outcomes, weight), weight
