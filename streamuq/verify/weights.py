"""The CRPS with weights on thresholds or on quantile levels."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats, finite_array
from streamuq.distributions.parametric import Range, checked_range
from streamuq.errors import InputError
from streamuq.verify.forms import Cases, atoms

Weight = Range | Callable[[Floats], ArrayLike]
_ATOMS = 2000
_CELLS = 4096


def _antiderivatives(name: str, weight: Weight | None, at: Floats) -> tuple[Floats, Floats]:
    """Antiderivatives of w(t) and of t w(t)."""
    if not callable(weight):
        clipped = at if weight is None else at.clip(*checked_range(name, weight))
        return clipped, clipped**2 / 2
    edges = np.union1d(at, np.linspace(at.min(), at.max(), _CELLS))
    widths = np.diff(edges)[:, None]
    nodes, shares = np.polynomial.legendre.leggauss(3)
    t = edges[:-1, None] + widths * (nodes + 1) / 2
    values = finite_array(name, np.asarray(weight(t.ravel())) * 1, None)
    if values.shape not in ((), (t.size,)) or (values < 0).any():
        raise InputError(f"{name} must return a weight of 0 or more for each value of an array")
    mass = np.broadcast_to(values, t.size).reshape(t.shape) * widths * shares / 2
    index = edges.searchsorted(at)
    plain, moment = (np.append(0.0, part.sum(axis=1).cumsum())[index] for part in (mass, mass * t))
    return plain, moment


def weighted_crps(
    cases: Cases, y: Floats, threshold_weight: Weight | None, quantile_weight: Weight | None
) -> Floats:
    """Twice the quantile score, integrated atom by atom over the levels.

    Weighting thresholds is the same as measuring distance by the weight's antiderivative.
    """
    if quantile_weight is not None and not callable(quantile_weight):
        ends = checked_range("quantile_weight", quantile_weight)
        if any(np.isfinite(end) and not 0 <= end <= 1 for end in ends):
            raise InputError(f"quantile_weight must span levels from 0 to 1, got {ends}")
    if not len(y):
        return y
    steps = atoms(cases, _ATOMS)
    owners = steps.owners()
    warped, _ = _antiderivatives("threshold_weight", threshold_weight, np.append(y, steps.points))
    errors = warped[len(y) :] - warped[owners]
    spans = np.stack((steps.levels_before(), steps.levels))
    mass, moment = (b - a for a, b in _antiderivatives("quantile_weight", quantile_weight, spans))
    return np.asarray(np.bincount(owners, 2 * errors * ((errors > 0) * mass - moment)), np.float64)
