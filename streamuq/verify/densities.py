"""The conditional density loss."""

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats
from streamuq.distributions import Distribution, unchecked
from streamuq.errors import InputError
from streamuq.verify.forms import Distributions, Forecasts, read_cases

# Even in the middle, so that no mode is missed, and in the tails even in log odds.
_TAIL = np.exp(-np.arange(6.0, 25, 2))
_LEVELS = np.concatenate((_TAIL, np.arange(1, 128) / 128, 1 - _TAIL))
_NODES = np.linspace(0, 1, 5)
# Simpson's rule on a panel, and on its two halves.
_COARSE, _FINE = np.array([1, 0, 4, 0, 1]) / 6, np.array([1, 4, 2, 4, 1]) / 12
_TOLERANCE = 1e-8
_MOST_HALVINGS, _MOST_PANELS = 40, 4096
# A CDF that rises by more from one float to the next has an atom there.
_LEAST_ATOM = 1e-6


def _density(distribution: Distribution, z: Floats) -> Floats:
    return np.exp(unchecked.logpdf(distribution, z.ravel())).reshape(z.shape)


def _squared_density(distribution: Distribution) -> float:
    """The integral of the density's square. Panels are halved until their halves agree."""
    knots = np.unique(unchecked.quantile(distribution, _LEVELS))
    starts, widths, total = knots[:-1], np.diff(knots), 0.0
    for _ in range(_MOST_HALVINGS):
        if not 0 < len(starts) <= _MOST_PANELS:
            break
        squares = _density(distribution, starts[:, None] + widths[:, None] * _NODES) ** 2
        fine, coarse = squares @ _FINE * widths, squares @ _COARSE * widths
        rough = np.abs(fine - coarse) > _TOLERANCE * (total + fine.sum())
        total += float(fine[~rough].sum())
        starts = np.append(starts[rough], starts[rough] + widths[rough] / 2)
        widths = np.tile(widths[rough] / 2, 2)
    return total + float(
        _density(distribution, starts + widths / 2) ** 2 @ widths if len(starts) else 0
    )


def _loss(distribution: Distribution, y: float) -> float:
    density = _density(distribution, np.array([y])).item()
    before, through = unchecked.cdf(distribution, np.array([np.nextafter(y, -np.inf), y]))
    return _squared_density(distribution) - (0 if through - before > _LEAST_ATOM else 2 * density)


def density_loss(forecasts: Forecasts, outcomes: ArrayLike) -> Floats:
    """The conditional density (CDE) loss: the integral of f^2, less 2 f(y). It needs densities.

    Its mean is the integrated squared distance from the true density, but for a constant. Atoms on
    bounds are no part of the density, so an outcome on one has f(y) = 0.

    >>> from streamuq.distributions import Normal
    >>> density_loss([Normal(0, 1)], [0]).round(4)
    array([-0.5158])
    """
    cases, y = read_cases(forecasts, outcomes)
    if not len(y):
        return y
    if not isinstance(cases, Distributions):
        raise InputError("only distributions have a density; score other forecasts by their CRPS")
    return np.array([*map(_loss, cases.items, y.tolist())])
