"""Multiple one-fit grid search for a smoothing kernel (Walz et al., EasyUQ, section 3.2)."""

import math
from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq.archive.in_sample import Atoms
from streamuq.distributions.smoothed import kernel_logpdf

DEGREES = (2.0, 3.0, 4.0, 5.0, 10.0, 20.0, math.inf)
_FEWEST_PAIRS = 10
# Log distances are pooled on this grid, in units of a typical distance, so that trying a kernel
# costs one matrix product.
_STEP = 0.04
_GRID: Floats = np.arange(-250.0, 251.0) * _STEP
_NARROWEST, _WIDEST = -7.0, 3.0


class Kernel(NamedTuple):
    """A smoothing kernel: Student's t, or Gaussian if `df` is infinite.

    No bandwidth stands for Silverman's rule, applied to each distribution.
    """

    bandwidth: float | None = None
    df: float = math.inf


def _others(atoms: Atoms, outcomes: Floats) -> Atoms:
    """The atoms other than each outcome's own, at their distances from it."""
    owners, points, masses = atoms
    distances, rounding = np.abs(points - outcomes[owners]), 8 * np.spacing(np.abs(outcomes))
    kept = distances > rounding[owners]
    # Medians are costly, and few outcomes have an atom near enough for theirs to matter.
    is_near = distances <= 1e-9 * distances.max() + rounding.max()
    for owner in np.unique(owners[kept & is_near]):
        own = owners == owner
        kept[own] = distances[own] > 1e-9 * np.median(distances[own]) + rounding[owner]
    return Atoms(owners[kept], distances[kept], masses[kept])


def _best_bandwidth(masses: Floats, grid: Floats, df: float) -> tuple[float, float]:
    """The least mean log score, and the log bandwidth that attains it."""
    from scipy.optimize import minimize_scalar

    def score(log_bandwidth: float) -> float:
        # The floor keeps one outlier's score finite, and the product clear of subnormals.
        heights = np.exp(np.maximum(kernel_logpdf(np.exp(grid - log_bandwidth), df), -600))
        return float(log_bandwidth - np.log(masses @ heights).mean())

    best = minimize_scalar(score, bounds=(_NARROWEST, _WIDEST), options={"xatol": 1e-3})
    return float(best.fun), float(best.x)


def search(atoms: Atoms, outcomes: Floats) -> Kernel:
    """The kernel with the best log score, from in-sample distributions and their outcomes.

    It is moderated: if the bandwidth collapses for the heaviest or the lightest tails, the data
    are discrete, and the Gaussian kernel with Silverman's rule takes over.
    """
    owners, distances, masses = _others(atoms, outcomes)
    totals = np.bincount(owners, masses, len(outcomes))
    usable = totals > 0
    if usable.sum() < _FEWEST_PAIRS:
        return Kernel()
    moments = np.bincount(owners, distances * masses, len(outcomes))
    unit = float(np.median(moments[usable] / totals[usable]))
    places = (np.log(distances) - math.log(unit) - _GRID[0]) / _STEP + 0.5
    columns = places.clip(0, len(_GRID) - 1).astype(np.intp)
    grid = _GRID[columns.min() : columns.max() + 1]
    cells = owners * len(grid) + (columns - columns.min())
    sums = np.bincount(cells, masses / totals[owners], len(outcomes) * len(grid))
    pooled = sums.reshape(-1, len(grid))[usable].astype(float, copy=False)
    found = {df: _best_bandwidth(pooled, grid, df) for df in DEGREES}
    if min(found[DEGREES[0]][1], found[DEGREES[-1]][1]) < _NARROWEST + 0.1:
        return Kernel()
    df = min(found, key=found.__getitem__)
    return Kernel(unit * math.exp(found[df][1]), df)
