"""The compiled steps of `Tailed`: straight lines between 23 quantiles, and two Pareto tails.

A distribution is one row: the knots, and then its limits. Mass beyond `FLOOR` and `CEILING` lies
on them, but for a millionth of it, which goes on as far as the bounds `LOW` and `HIGH`.
"""

import math

import numpy as np

from streamuq._checks import LARGEST, Floats
from streamuq._jit import step

LEVELS = np.array([0.01, 0.025, *(np.arange(1, 20) / 20), 0.975, 0.99])
KNOTS = len(LEVELS)
MEDIAN = KNOTS // 2
LOW, FLOOR, CEILING, HIGH, ROW = range(KNOTS, KNOTS + 5)
_TAIL, _BEYOND = 0.01, 1e-6
# The mass beyond a distance d is _TAIL * (1 + d / reach)^-4. This reach fits the last two knots.
_REACH = 1 / (1 - 0.4**0.25)
_ABOVE_0, _BELOW_1 = 1e-300, 1 - 2.0**-53


@step
def _reaches(row: Floats) -> tuple[float, float]:
    # Neither is 0 unless all knots are alike.
    least = 1e-3 * (row[KNOTS - 1] - row[0])
    return _REACH * max(row[1] - row[0], least), _REACH * max(
        row[KNOTS - 1] - row[KNOTS - 2], least
    )


@step
def _tail_share(distance: float, reach: float) -> float:
    """The fourth root of the share of a tail's mass that lies beyond this distance."""
    return reach / (reach + distance) if reach > 0 else 0.0


@step
def _free_quantile(row: Floats, level: float) -> float:
    """The quantile at a level, before any limit applies."""
    if level < _TAIL:
        return float(row[0] - _reaches(row)[0] * (math.sqrt(math.sqrt(_TAIL / level)) - 1))
    if level > LEVELS[KNOTS - 1]:
        rise = math.sqrt(math.sqrt(_TAIL / max(1 - level, _ABOVE_0))) - 1
        return float(row[KNOTS - 1] + _reaches(row)[1] * max(rise, 0.0))
    k = min(max(int(level * 20) + 2, 0), KNOTS - 2)
    while k and LEVELS[k] > level:
        k -= 1
    share = (level - LEVELS[k]) / (LEVELS[k + 1] - LEVELS[k])
    rise = share * (row[k + 1] - row[k])
    value = row[k] + rise
    # Far from 0, rounding down would leave the CDF visibly short of the level.
    if value - row[k] < rise * (1 - 1e-9):
        value = np.nextafter(value, math.inf)
    return float(min(value, row[k + 1]))


@step
def _free_cdf(row: Floats, z: float, inclusive: bool) -> float:
    """The mass below `z`, and at it if `inclusive`, before any limit applies."""
    passed = 0
    for k in range(KNOTS):
        passed += row[k] < z or (inclusive and row[k] == z)
    if not passed:
        return _TAIL * _tail_share(row[0] - z, _reaches(row)[0]) ** 4
    if passed == KNOTS:
        return 1 - _TAIL * _tail_share(z - row[KNOTS - 1], _reaches(row)[1]) ** 4
    k = passed - 1
    share = (z - row[k]) / (row[k + 1] - row[k])
    return float(min(LEVELS[k] + share * (LEVELS[k + 1] - LEVELS[k]), LEVELS[k + 1]))


@step
def quantile_at(row: Floats, level: float) -> float:
    value = _free_quantile(row, level)
    if value < row[FLOOR]:
        value = (
            min(_free_quantile(row, level / _BEYOND), row[FLOOR]) if level < _BEYOND else row[FLOOR]
        )
    elif value > row[CEILING]:
        rest = (1 - level) / _BEYOND
        value = max(_free_quantile(row, 1 - rest), row[CEILING]) if rest < 1 else row[CEILING]
    return float(min(max(value, row[LOW], -LARGEST), row[HIGH], LARGEST))


@step
def cdf_at(row: Floats, z: float, inclusive: bool) -> float:
    """The mass below `z`, and at it if `inclusive`. Inside the bounds it is never 0 or 1."""
    if z < row[LOW] or (z == row[LOW] and not inclusive) or z == -math.inf:
        return 0.0
    if z > row[HIGH] or (z == row[HIGH] and inclusive):
        return 1.0
    mass = _free_cdf(row, z, inclusive)
    if z < row[FLOOR] or (z == row[FLOOR] and not inclusive):
        mass *= _BEYOND
    elif z > row[CEILING] or (z == row[CEILING] and inclusive):
        mass = 1 - (1 - mass) * _BEYOND
    return min(max(mass, _ABOVE_0), _BELOW_1) if row[0] < row[KNOTS - 1] else mass


@step
def density_at(row: Floats, z: float) -> float:
    """The density, which leaves out the atoms."""
    if not row[LOW] <= z <= row[HIGH]:
        return 0.0
    passed, (left, right) = 0, _reaches(row)
    for k in range(KNOTS):
        passed += row[k] <= z
    if 0 < passed < KNOTS:
        density = (LEVELS[passed] - LEVELS[passed - 1]) / (row[passed] - row[passed - 1])
    else:
        distance, reach = (z - row[KNOTS - 1], right) if passed else (row[0] - z, left)
        density = 4 * _TAIL * _tail_share(distance, reach) ** 5 / reach
    return float(density if row[FLOOR] <= z <= row[CEILING] else density * _BEYOND)


@step
def _tail_areas(near: float, far: float, reach: float) -> tuple[float, float]:
    """Between two distances along a tail: the integrals of its mass, and of that squared."""
    if not near < far:
        return 0.0, 0.0
    a, b = _tail_share(near, reach), _tail_share(far, reach)
    return _TAIL * reach * (a**3 - b**3) / 3, _TAIL * _TAIL * reach * (a**7 - b**7) / 7


@step
def _tail_score(limits: tuple[float, float], outcome: float, reach: float) -> float:
    """A tail's part of the CRPS. The limits and the outcome are distances along it."""
    near, far = max(limits[0], 0.0), limits[1]
    missed = min(outcome, far)
    squares = _tail_areas(near, far, reach)[1]
    return squares + max(missed - near, 0.0) - 2 * _tail_areas(near, missed, reach)[0]


@step
def _square_area(width: float, first: float, last: float) -> float:
    return width * (first * first + first * last + last * last) / 3


@step
def crps_at(row: Floats, y: float) -> float:
    """The CRPS, with the millionth beyond the floor and the ceiling counted as lying on them."""
    floor, ceiling, (left, right) = row[FLOOR], row[CEILING], _reaches(row)
    inside, first, last = min(max(y, floor), ceiling), row[0], row[KNOTS - 1]
    total = abs(y - inside)
    total += _tail_score((first - ceiling, first - floor), first - inside, left)
    total += _tail_score((floor - last, ceiling - last), inside - last, right)
    for k in range(KNOTS - 1):
        start, end = max(row[k], floor), min(row[k + 1], ceiling)
        if start < end:
            cut, rise, run = (
                min(max(inside, start), end),
                LEVELS[k + 1] - LEVELS[k],
                row[k + 1] - row[k],
            )
            at_start = LEVELS[k] + rise * ((start - row[k]) / run)
            at_cut = LEVELS[k] + rise * ((cut - row[k]) / run)
            at_end = LEVELS[k] + rise * ((end - row[k]) / run)
            total += _square_area(cut - start, at_start, at_cut)
            total += _square_area(end - cut, 1 - at_cut, 1 - at_end)
    return float(total)


@step
def mean_of(row: Floats) -> float:
    """The mean, with the millionth counted as in `crps_at`."""
    floor, ceiling, (left, right) = row[FLOOR], row[CEILING], _reaches(row)
    first, last = row[0], row[KNOTS - 1]
    total = _tail_areas(max(floor - last, 0.0), ceiling - last, right)[0]
    total -= _tail_areas(max(first - ceiling, 0.0), first - floor, left)[0]
    for k in range(KNOTS - 1):
        start, end = max(row[k], floor), min(row[k + 1], ceiling)
        if start < end:
            middle = (start / 2 + end / 2 - row[k]) / (row[k + 1] - row[k])
            total += (end - start) * (1 - LEVELS[k] - middle * (LEVELS[k + 1] - LEVELS[k]))
    return float(min(max(first, floor), ceiling) + total)
