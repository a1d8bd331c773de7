"""Long-run coverage at every level, after multi-level quantile tracking (arXiv 2512.23671).

Each level has an offset, in units of the distribution's spread, which moves against its misses.
The offsets of a central interval's two ends are kept as a shift and a widening. The shift moves
slowly, since the experts follow the location. The widening makes up for a burst of misses on one
side, which that side alone could not. It remembers more than it shows, so width stays bounded.
"""

import math
from statistics import NormalDist

import numpy as np

from streamuq._checks import LARGEST, Floats
from streamuq._jit import kernel, step
from streamuq.methods.blend.experts import LEVELS

_SHIFT_STEP, _WIDENING_STEP, _MOST_SHIFT = 0.0004, 0.002, 1.0
# In units of a level's distance from the median of a normal distribution.
_NARROWEST, _WIDEST, _BEND = -0.3, 30.0, 1.5
_MIDDLE = len(LEVELS) // 2
_NORMAL = NormalDist()
_DISTANCES = np.array([abs(_NORMAL.inv_cdf(level)) for level in LEVELS.clip(0.01, 0.99)])
# A rare miss in a tail says as much as many near the middle.
_GAINS = np.array([1 / _NORMAL.pdf(distance) for distance in _DISTANCES])
# Noise costs most in the narrow intervals, where coverage matters least.
_WIDENING_GAINS = _GAINS * np.minimum(_DISTANCES / 1.645, 1) ** 3
_AT_01, _AT_10 = LEVELS.searchsorted([0.01 - 1e-9, 0.1 - 1e-9]).tolist()
_SHIFT, _WIDENING = range(2)


def new_coverage_offsets() -> Floats:
    """A row of shifts and one of widenings, with a column for each level up to the median."""
    return np.zeros((2, _MIDDLE + 1))


@kernel
def offsets_by_level(coverage_offsets: Floats) -> Floats:
    offsets = np.empty(len(LEVELS))
    for low in range(_MIDDLE + 1):
        widening = coverage_offsets[_WIDENING, low]
        if widening > 0:
            bend = _BEND * _DISTANCES[low] + 1e-9
            widening = bend * math.log1p(widening / bend)
        offsets[low], offsets[-1 - low] = (
            coverage_offsets[_SHIFT, low] - widening,
            coverage_offsets[_SHIFT, low] + widening,
        )
    return offsets


@kernel
def shifted(quantiles: Floats, coverage_offsets: Floats, floor: float, ceiling: float) -> Floats:
    """The nearest quantiles to the shifted ones that do not cross. Those on an atom stay there."""
    spread = max(
        (quantiles[-1 - _AT_10] - quantiles[_AT_10]) / 2.563,
        (quantiles[-1 - _AT_01] - quantiles[_AT_01]) / 10,
    )
    result, sizes = offsets_by_level(coverage_offsets), np.empty(len(LEVELS), np.int64)
    means, blocks = np.empty(len(LEVELS)), 0
    for level in range(len(LEVELS)):
        value = quantiles[level]
        means[blocks], sizes[blocks] = value + spread * result[level] * (floor < value < ceiling), 1
        while blocks and means[blocks - 1] > means[blocks]:
            blocks -= 1
            sizes[blocks] += sizes[blocks + 1]
            means[blocks] += (means[blocks + 1] - means[blocks]) * sizes[blocks + 1] / sizes[blocks]
        blocks += 1
    level = 0
    for block in range(blocks):
        for _ in range(sizes[block]):
            value = means[block] if floor < quantiles[level] < ceiling else quantiles[level]
            result[level] = min(max(value, floor, -LARGEST), ceiling, LARGEST)
            level += 1
    return result


@step
def _excess(level: float, below: float, through: float) -> float:
    """The level less the hit. On an atom, the hit is the chance of a randomised one."""
    if through > below:
        return level - min(max((level - below) / (through - below), 0.0), 1.0)
    return level - (level > below)


@kernel
def track(
    coverage_offsets: Floats, points: Floats, cdf: Floats, outcome: float, delay: float
) -> None:
    """Move the offsets by the hits of the distribution that was issued `delay` pairs ago."""
    if len(points) == 1:
        return
    below = through = 0.0
    for index in range(len(points)):
        below = cdf[index] if points[index] < outcome else below
        through = cdf[index] if points[index] <= outcome else through
    # Misses of forecasts that wait together come together.
    slow = _SHIFT_STEP / math.sqrt(1 + delay / 4)
    for low in range(_MIDDLE + 1):
        under, over = (
            _excess(LEVELS[low], below, through),
            _excess(LEVELS[-1 - low], below, through),
        )
        shift = coverage_offsets[_SHIFT, low] + slow * _GAINS[low] * (over + under) / 2
        widening = (
            coverage_offsets[_WIDENING, low]
            + _WIDENING_STEP * _WIDENING_GAINS[low] * (over - under) / 2
        )
        coverage_offsets[_SHIFT, low] = min(max(shift, -_MOST_SHIFT), _MOST_SHIFT)
        coverage_offsets[_WIDENING, low] = min(
            max(widening, _NARROWEST * _DISTANCES[low]), _WIDEST * _DISTANCES[low]
        )
