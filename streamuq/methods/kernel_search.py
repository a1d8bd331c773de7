"""Multiple one-fit grid search for a smoothing kernel (Walz et al., EasyUQ, section 3.2)."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq.distributions import Distribution
from streamuq.distributions.smoothed import atoms_of, kernel_logpdf

DEGREES = (2.0, 3.0, 4.0, 5.0, 10.0, 20.0, math.inf)
_FEWEST_CASES = 10
# Log distances are pooled on this grid, in units of a typical distance, so that trying a kernel
# costs one matrix product.
_STEP = 0.04
_GRID = np.arange(-250, 251) * _STEP
_NARROWEST, _WIDEST = -7.0, 3.0


class Kernel(NamedTuple):
    """No bandwidth stands for Silverman's rule, applied to each distribution."""

    bandwidth: float | None = None
    df: float = math.inf


def _others(fitted: Distribution, outcome: float) -> tuple[Floats, Floats]:
    """The distances and masses of the atoms other than the outcome's own."""
    points, masses = atoms_of(fitted)
    distances = np.abs(points - outcome)
    kept = distances > 1e-9 * np.median(distances) + 8 * math.ulp(outcome)
    return distances[kept], masses[kept]


def _best_bandwidth(masses: Floats, df: float) -> tuple[float, float]:
    """The least mean log score, and the log bandwidth that attains it."""
    from scipy.optimize import minimize_scalar

    def score(log_bandwidth: float) -> float:
        # The floor keeps one outlier's score finite, and the product clear of subnormals.
        heights = np.exp(np.maximum(kernel_logpdf(np.exp(_GRID - log_bandwidth), df), -600))
        return float(log_bandwidth - np.log(masses @ heights).mean())

    best = minimize_scalar(score, bounds=(_NARROWEST, _WIDEST), options={"xatol": 1e-3})
    return float(best.fun), float(best.x)


def search(cases: Iterable[tuple[Distribution, float]]) -> Kernel:
    """The kernel with the best log score, from in-sample distributions and their outcomes.

    It is moderated: if the bandwidth collapses for the heaviest or the lightest tails, the data
    are discrete, and the Gaussian kernel with Silverman's rule takes over.
    """
    usable = [case for case in (_others(*case) for case in cases) if len(case[0])]
    if len(usable) < _FEWEST_CASES:
        return Kernel()
    unit = float(np.median([distances @ masses / masses.sum() for distances, masses in usable]))
    pooled = np.empty((len(usable), len(_GRID)))
    for row, (distances, masses) in zip(pooled, usable, strict=True):
        place = (np.log(distances) - math.log(unit) - _GRID[0]) / _STEP + 0.5
        row[:] = np.bincount(place.clip(0, len(_GRID) - 1).astype(np.intp), masses, len(_GRID))
    pooled /= pooled.sum(axis=1, keepdims=True)
    found = {df: _best_bandwidth(pooled, df) for df in DEGREES}
    if min(found[DEGREES[0]][1], found[DEGREES[-1]][1]) < _NARROWEST + 0.1:
        return Kernel()
    df = min(found, key=found.__getitem__)
    return Kernel(unit * math.exp(found[df][1]), df)
