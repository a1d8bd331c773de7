"""The least squares prediction machine."""

import math

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import kernel, step
from streamuq.archive.sums import pairwise_sum
from streamuq.archive.window import FORECAST, OUTCOME
from streamuq.methods.ranks import Candidates, Ranking, column

_NEGLIGIBLE = 1e-12
# Below this, squares have lost their digits.
_SMALLEST = 1e-150


@step
def _freedom(unit: float, size: int) -> float:
    """One less the hat matrix's diagonal."""
    return 1 - 1 / size - unit * unit


@step
def _standardise(rows: Floats, forecast: float, unit: Floats, terms: Floats) -> bool:
    """Write the forecasts, the new one last, centred and of length 1. Returns whether a line fits.

    It does not if it would leave some residual no freedom. These conditions treat all forecasts
    alike, so the guarantee holds across them.
    """
    size, origin = len(unit), rows[0, FORECAST]
    for index in range(size - 1):
        unit[index] = rows[index, FORECAST] - origin
    unit[size - 1] = forecast - origin
    mean = pairwise_sum(unit, size) / size
    for index in range(size):
        unit[index] -= mean
        terms[index] = unit[index] * unit[index]
    norm = math.sqrt(pairwise_sum(terms, size))
    if size <= 3 or norm < _SMALLEST:
        return False
    bound = 0
    for index in range(size):
        unit[index] /= norm
        bound += _freedom(unit[index], size) < _NEGLIGIBLE
    return bound == 0


@step
def _line(unit: Floats, y: Floats, terms: Floats) -> tuple[float, float, float]:
    """The window's own least squares line: the point of means that it passes, and its slope."""
    count = len(y)
    centre, level = pairwise_sum(unit, count) / count, pairwise_sum(y, count) / count
    for index in range(count):
        terms[index] = (unit[index] - centre) * (y[index] - level)
    covariance = pairwise_sum(terms, count)
    for index in range(count):
        terms[index] = (unit[index] - centre) * (unit[index] - centre)
    return centre, level, covariance / pairwise_sum(terms, count)


@kernel
def _candidates(rows: Floats, forecast: float, bins: int, ordered: Floats) -> Candidates:
    """The outcomes at which the new residual ties each old one, and how many have no such tie."""
    count, size = len(rows), len(rows) + 1
    y, unit, terms = column(rows, OUTCOME), np.empty(size), np.empty(size)
    if not _standardise(rows, forecast, unit, terms):
        return y, 0
    centre, level, slope = _line(unit, y, terms)
    new, gains = unit[count], terms
    for index in range(count):
        freedoms = _freedom(unit[index], size) * _freedom(new, size)
        gains[index] = 1 / size + unit[index] * new + math.sqrt(freedoms)
        residual = y[index] - level - slope * (unit[index] - centre)
        y[index] = level + slope * (new - centre) + residual / gains[index]
    found = 0
    for index in range(count):
        # A twin of the new pair ties with it exactly, whatever the rounding.
        is_twin = rows[index, FORECAST] == forecast
        y[np.uint64(found)] = rows[index, OUTCOME] if is_twin else y[index]
        found += gains[index] > _NEGLIGIBLE
    return y[:found], count - found


class LSPM(Ranking):
    """Ranks the studentised residuals of a line through the window and the new pair.

    With e the residuals of the window's own line and H the hat matrix that includes the new
    forecast, the new residual passes the i-th where the outcome exceeds that line by
    e[i] / (H[i, new] + sqrt((1 - H[i, i]) (1 - H[new, new]))).
    """

    find = staticmethod(_candidates)
