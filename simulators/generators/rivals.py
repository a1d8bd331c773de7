"""The errors of rival models, which have much of them in common."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from streamuq._checks import Floats

# Of any two models' errors.
CORRELATION = 0.8
AHEAD = 24
_BURN_IN = 300
# It takes the numbers of pairs and of models, and gives a column for each model.
Errors = Callable[[int, int, np.random.Generator], Floats]


def _mixed(shocks: Floats) -> Floats:
    """The first column is what the models share."""
    return np.asarray(CORRELATION**0.5 * shocks[:, :1] + (1 - CORRELATION) ** 0.5 * shocks[:, 1:])


def normal(pairs: int, models: int, rng: np.random.Generator) -> Floats:
    return _mixed(rng.normal(size=(pairs, models + 1)))


def heavy_tailed(pairs: int, models: int, rng: np.random.Generator) -> Floats:
    return _mixed(rng.standard_t(2.5, (pairs, models + 1)))


def autocorrelated(pairs: int, models: int, rng: np.random.Generator) -> Floats:
    shocks = normal(pairs + _BURN_IN, models, rng)
    return np.asarray(lfilter([0.19**0.5], [1, -0.9], shocks, axis=0)[_BURN_IN:])


def overlapping(pairs: int, models: int, rng: np.random.Generator) -> Floats:
    """Each is the sum of the next `AHEAD` shocks."""
    walk = normal(pairs + AHEAD, models, rng).cumsum(axis=0)
    return np.asarray((walk[AHEAD:] - walk[:-AHEAD]) / AHEAD**0.5)


def swinging(pairs: int, models: int, rng: np.random.Generator) -> Floats:
    """Half of the variance overlaps, which the correlation of neighbours understates."""
    return np.asarray((overlapping(pairs, models, rng) + normal(pairs, models, rng)) / 2**0.5)


def unlike(pairs: int, models: int, rng: np.random.Generator) -> Floats:
    """The last model has Laplace's errors, with the same mean absolute error as the others."""
    errors = normal(pairs, models, rng)
    errors[:, -1] = rng.laplace(0, (2 / np.pi) ** 0.5, pairs)
    return errors


ERRORS: dict[str, Errors] = {
    "normal": normal,
    "heavy tails": heavy_tailed,
    "autocorrelated": autocorrelated,
    "overlapping": overlapping,
    "half overlapping": swinging,
    "unlike shapes": unlike,
}
