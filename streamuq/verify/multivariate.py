"""Proper scores of joint scenarios, one for each case. Lower is better."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from streamuq._checks import LARGEST, Floats, finite_array, positive
from streamuq.errors import InputError

# How many numbers a temporary array may hold, unless one case alone has more.
_AT_ONCE = 1 << 20


def energy_score(scenarios: ArrayLike, outcomes: ArrayLike) -> Floats:
    """E|X - y| - E|X - X'| / 2 in the Euclidean norm: the CRPS, for several dimensions.

    `scenarios` has the shape (cases, members, dimensions) and `outcomes` (cases, dimensions).
    A single case may leave out the first axis, and then gets a single number.

    >>> energy_score([[[0, 0], [3, 4]]], [[0, 0]])
    array([1.25])
    """
    return _each_case(_energy, *_shaped(scenarios, outcomes))


def variogram_score(
    scenarios: ArrayLike, outcomes: ArrayLike, p: float = 0.5, weights: ArrayLike | None = None
) -> Floats:
    """The sum of w_ij (|y_i - y_j|^p - E|X_i - X_j|^p)^2 over all ordered pairs of dimensions.

    It tells wrong dependence better than `energy_score`, whose shapes it takes, but is blind to a
    shift of all dimensions alike. `weights` is (dimensions, dimensions), and 1 by default.

    >>> variogram_score([[[0, 1], [0, 9]]], [[0, 16]])
    array([8.])
    """
    power = positive("p", p)
    x, y = _shaped(scenarios, outcomes)
    w = None if weights is None else _weights(weights, y.shape[-1])
    try:
        with np.errstate(over="raise"):
            return _each_case(lambda members, outcome: _variogram(members, outcome, power, w), x, y)
    except FloatingPointError:
        raise InputError(f"the score overflows at p={power:g}; lower p, or rescale") from None


def _array(name: str, values: Any) -> Any:
    """The values as a checked array. One of usable numbers is not copied, since it may be large."""
    plain = isinstance(values, np.ndarray) and not np.ma.isMaskedArray(values)
    numeric = plain and values.dtype.kind in "fiu" and values.size
    if numeric and -LARGEST <= float(values.min()) <= float(values.max()) <= LARGEST:
        return values
    return finite_array(name, values, None)


def _shaped(scenarios: ArrayLike, outcomes: ArrayLike) -> tuple[Any, Any]:
    """The scenarios and the outcomes as arrays whose shapes are checked to match."""
    x, y = _array("scenarios", scenarios), _array("outcomes", outcomes)
    if x.ndim not in (2, 3):
        raise InputError(
            "scenarios must have the shape (cases, members, dimensions), or "
            f"(members, dimensions) for one case, got {x.shape}"
        )
    if y.shape != (wanted := (*x.shape[:-2], x.shape[-1])):
        raise InputError(
            f"scenarios of the shape {x.shape} need outcomes of the shape {wanted}, got {y.shape}"
        )
    if 0 in x.shape[-2:]:
        raise InputError(f"scenarios need a member and a dimension, got the shape {x.shape}")
    return x, y


def _weights(weights: ArrayLike, dimensions: int) -> Floats:
    w = finite_array("weights", weights, (2,))
    if w.shape != (dimensions, dimensions):
        raise InputError(f"weights must have the shape {dimensions, dimensions}, got {w.shape}")
    if (w < 0).any():
        raise InputError(f"weights must be 0 or more, got {w.min():g}")
    return w


def _each_case(score: Callable[[Floats, Floats], float], x: Any, y: Any) -> Floats:
    cases = zip(x, y, strict=True) if x.ndim == 3 else [(x, y)]
    scores = np.array([score(np.asarray(m, float), np.asarray(o, float)) for m, o in cases], float)
    return scores if x.ndim == 3 else scores[0]


def _energy(members: Floats, outcome: Floats) -> float:
    size = len(members)
    rows = max(_AT_ONCE // size, 1)
    spread = sum(cdist(members[at : at + rows], members).sum() for at in range(0, size, rows))
    return float(cdist(members, outcome[None]).mean() - spread / (2 * size**2))


def _variogram(members: Floats, outcome: Floats, p: float, weights: Floats | None) -> float:
    columns, total = max(_AT_ONCE // members.size, 1), np.float64(0)
    for at in range(0, len(outcome), columns):
        some = slice(at, at + columns)
        expected = (np.abs(members[:, some, None] - members[:, None]) ** p).mean(axis=0)
        squares = (np.abs(outcome[some, None] - outcome) ** p - expected) ** 2
        total += (squares if weights is None else squares * weights[some]).sum()
    return float(total)
