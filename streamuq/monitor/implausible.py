"""Whether pairs could have come from the same source as a stream's earlier ones."""

import math

import numpy as np

from streamuq._checks import Floats

SIDES = FORECAST, OUTCOME = 0, 1
# The chance that an ordinary value is called absurd, if errors have a tail like a power law.
_CHANCE = 1e-6
_LEAST_TAIL, _MOST_TAIL = 8, 50
# An absurd error is at least so many times the largest before it, and always absurd at so many.
_LEAST_RATIO, _SURE_RATIO = 10, 1000
_LEAST_JUMP = 5


def usual_errors(past: Floats) -> tuple[float, Floats]:
    """The median error, and the sorted distances from it."""
    errors = np.sort(past[:, OUTCOME] - past[:, FORECAST])
    centre = float(errors[len(errors) // 2])
    return centre, np.sort(np.abs(errors - centre))


def absurd_distance(past: Floats, distances: Floats) -> float:
    """How far an absurd error is from the median: the heavier the tail, the farther."""
    # What is left of an error of zero after rounding is no error.
    distances = distances[distances > 1e-12 * np.abs(past).max()]
    tail = min(len(distances) // 4, _MOST_TAIL)
    if tail < _LEAST_TAIL:
        return math.inf
    base, largest = float(distances[-tail - 1]), float(distances[-1])
    # A new distance passes base * e^t with the chance (tail / n) (1 + t / excess)^-tail, whatever
    # the power.
    excess = float(np.log(distances[-tail:] / base).sum())
    reach = excess * ((tail / (len(past) + 1) / _CHANCE) ** (1 / tail) - 1)
    limit = base * math.exp(min(reach, 50))
    return min(max(limit, _LEAST_RATIO * largest), _SURE_RATIO * largest)


def absurd_side(past: Floats, forecast: float, outcome: float) -> int | None:
    """Which of the two is far beyond all earlier values, if their error is absurd."""
    centre, distances = usual_errors(past)
    if abs(outcome - forecast - centre) <= absurd_distance(past, distances):
        return None
    # A first shower or a first sale is nothing like what went before.
    flat = len(np.unique(past[:, OUTCOME])) < 3
    if flat and abs(outcome - forecast) < _SURE_RATIO**2 * np.ptp(past):
        return None
    low, high = past.min(axis=0), past.max(axis=0)
    pair = np.array([forecast, outcome])
    beyond = np.maximum(low - pair, pair - high) - (high - low) / 2
    side = OUTCOME if beyond[OUTCOME] >= beyond[FORECAST] else FORECAST
    return side if beyond[side] > 0 else None


def unit_jump(past: Floats, new: Floats) -> tuple[list[int], float] | None:
    """The sides whose `new` values are all in another unit, and the factor."""
    before, after = np.abs(past), np.abs(new)
    levels, new_levels = before.mean(axis=0), after.mean(axis=0)
    if not (levels.all() and after.all()) or np.ptp(new[:, OUTCOME]) == 0:
        return None
    factors = new_levels / levels
    risen = after.min(axis=0) > _LEAST_JUMP * before.max(axis=0)
    fallen = after.max(axis=0) * _LEAST_JUMP < before.min(axis=0)
    jumped = [side for side in SIDES if risen[side] or fallen[side]]
    # Both sides rise at once in a promotion or an outbreak too, but not a hundredfold.
    if len(jumped) == 2 and not 0.02 < factors[OUTCOME] < 50:
        return jumped, float(factors[OUTCOME])
    side = int(np.abs(np.log(factors)).argmax())
    factor = float(new_levels[side] / new_levels[1 - side] * levels[1 - side] / levels[side])
    power = math.log10(factor)
    if abs(power) < 0.85 or not (jumped == [side] or abs(power - round(power)) < 0.15):
        return None
    mended = new / np.where(np.arange(2) == side, factor, 1)
    centre, distances = usual_errors(past)
    large = distances[len(distances) * 49 // 50]
    wrong, right = (np.abs(p[:, OUTCOME] - p[:, FORECAST] - centre) for p in (new, mended))
    return ([side], factor) if wrong.min() > large >= np.median(right) * 1.5 else None
