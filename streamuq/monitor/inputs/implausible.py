"""Whether pairs could have come from the same source as a stream's earlier ones."""

import math
from typing import NamedTuple, Self

import numpy as np

from streamuq._checks import Floats

SIDES = FORECAST, OUTCOME = 0, 1
# The chance that an ordinary value is called absurd, if errors have a tail like a power law.
_CHANCE = 1e-6
_LEAST_TAIL, _MOST_TAIL = 8, 50
# An absurd error is at least so many times the largest before it, and always absurd at so many.
_LEAST_RATIO, _SURE_RATIO = 10, 1000
# Less will do for a sign that never came before, and for what meters send in place of a value.
_SIGN_RATIO, _CODE_RATIO = 5, 2
# In logarithms: the most that a smooth stream usually moves at once, and a move that stands out.
_SMALL_STEP, _LARGE_STEP = math.log(1.4), math.log(3)
_CODES = {10.0**digits - 1 for digits in range(3, 11)} | {999.9, 9999.9, 32_767, 32_768, 65_535}


class Usual(NamedTuple):
    """Bounds within which a pair needs no closer look."""

    centre: float = 0.0
    distance: float = math.inf  # of the error from its centre
    small: float = 0.0  # an outcome that is not zero
    large: float = math.inf
    lowest: float = -math.inf
    highest: float = math.inf

    @classmethod
    def of(cls, past: Floats) -> Self:
        (centre, distances), outcomes = _errors(past), past[:, OUTCOME]
        distance = distances.item(len(distances) * 49 // 50)
        extremes = outcomes.item(outcomes.argmin()), outcomes.item(outcomes.argmax())
        return cls(centre, distance, *_sizes(outcomes)[:2], *extremes)

    def has_error(self, forecast: float, outcome: float, slack: float = 1.0) -> bool:
        return abs(outcome - forecast - self.centre) <= slack * self.distance


class Jump(NamedTuple):
    """A change of unit: which `sides` of the pairs have jumped, and by what `factor`."""

    sides: list[int]
    factor: float
    level: float  # of the last of the sides, before

    def undone(self, pairs: Floats) -> Floats:
        """The pairs in the old unit."""
        return pairs / np.where(np.isin(SIDES, self.sides), self.factor, 1)


def _errors(past: Floats) -> tuple[float, Floats]:
    """The median error, and the sorted distances from it."""
    (errors := past[:, OUTCOME] - past[:, FORECAST]).sort()
    centre = errors.item(len(errors) // 2)
    (distances := np.abs(errors - centre)).sort()
    return centre, distances


def _sizes(values: Floats) -> tuple[float, float, float]:
    """Of the values that are not zero: what would be a small one, a large one, and the median."""
    (sizes := np.abs(values)).sort()
    sizes = sizes[len(sizes) - np.count_nonzero(sizes) :]
    if len(sizes) < _LEAST_TAIL:
        return 0.0, math.inf, 0.0
    tenth = len(sizes) // 10
    least, low, median, high, most = map(sizes.item, (0, tenth, len(sizes) // 2, -1 - tenth, -1))
    return max(least / 5, low / 10), min(5 * most, 10 * high), median


def _absurd_distance(past: Floats, distances: Floats) -> float:
    """How far an absurd error is from the median: the heavier the tail, the farther."""
    # What is left of an error of zero after rounding is no error.
    distances = distances[distances > 1e-12 * np.abs(past).max()]
    tail = min(len(distances) // 4, _MOST_TAIL)
    if tail < _LEAST_TAIL:
        # Exact forecasts leave the values themselves to go by.
        return _SURE_RATIO * float(np.abs(past).max()) or math.inf
    base, largest = float(distances[-tail - 1]), float(distances[-1])
    # A new distance passes base * e^t with the chance (tail / n) (1 + t / excess)^-tail, whatever
    # the power.
    excess = float(np.log(distances[-tail:] / base).sum())
    reach = excess * ((tail / (len(past) + 1) / _CHANCE) ** (1 / tail) - 1)
    limit = base * math.exp(min(reach, 50))
    return min(max(limit, _LEAST_RATIO * largest), _SURE_RATIO * largest)


def is_code(value: float) -> bool:
    return abs(value) in _CODES


def _limit(past: Floats, distances: Floats, pair: Floats) -> float:
    limit, largest = _absurd_distance(past, distances), float(distances[-1])
    if any(map(is_code, pair.tolist())):
        return min(limit, _CODE_RATIO * largest)
    if ((past.min(axis=0) >= 0) & (pair < -past.max(axis=0))).any() and largest:
        return min(limit, _SIGN_RATIO * largest)
    return limit


def absurd_side(past: Floats, forecast: float, outcome: float) -> int | None:
    """Which of the two is far beyond all earlier values, if their error is absurd."""
    (centre, distances), pair = _errors(past), np.array([forecast, outcome])
    if abs(outcome - forecast - centre) <= _limit(past, distances, pair):
        return None
    # A first shower or a first sale is nothing like what went before.
    values = len(np.unique(past[:, OUTCOME]))
    if values < 3 and abs(outcome - forecast) < _SURE_RATIO ** (3 - values) * np.ptp(past):
        return None
    low, high = past.min(axis=0), past.max(axis=0)
    beyond = np.maximum(low - pair, pair - high) - (high - low) / 2
    side = OUTCOME if beyond[OUTCOME] >= beyond[FORECAST] else FORECAST
    return side if beyond[side] > 0 else None


def unit_jump(past: Floats, new: Floats) -> Jump | None:
    """Whether the `new` forecasts, outcomes or both are all in another unit."""
    small, large, levels = np.transpose([_sizes(past[:, side]) for side in SIDES])
    before, after = np.abs(past), np.abs(new)
    turned = (past.min(axis=0) >= 0) & (new.max(axis=0) < 0)
    if not (levels.all() and after.all()) or turned.any():
        return None
    # A jump is far from the usual level and from the latest. A fall at dusk is gradual.
    latest = [np.median(column[column > 0][-len(new) :]) for column in before.T]
    steps = np.log10(np.median(after, axis=0)) - np.log10([levels, latest])
    powers = np.median([*steps, np.zeros(2)], axis=0)
    rare = (((before < small) & (before > 0)) | (before > large)).mean(axis=0) < 0.03
    outside = rare & ((after < small).all(axis=0) | (after > large).all(axis=0))
    if outside.all():
        # Both rise at once in a promotion or an outbreak too, but not so far.
        beyond = after.min() > before.max() or after.max() < before.min()
        far = beyond and np.abs(powers).min() > 1.7
        return Jump([*SIDES], _ten_to(steps[0, OUTCOME]), float(levels[OUTCOME])) if far else None
    side = int(np.abs(powers).argmax())
    paired = before[before.all(axis=1)]
    if len(paired) < _LEAST_TAIL:
        return None
    now, then = (
        np.median(np.log10(p[:, side]) - np.log10(p[:, 1 - side])) for p in (after, paired)
    )
    power, usual = now - then, Usual.of(past)
    jump = Jump([side], _ten_to(power), float(levels[side]))
    if outside[side] and min(abs(power), abs(powers[side])) > 2 and abs(powers[1 - side]) < 1:
        return jump
    decimal = abs(powers[side]) > 0.7 and round(power) != 0 and abs(power - round(power)) < 0.08
    if not (decimal or (outside[side] and abs(power) > 1.7)):
        return None
    # A smaller factor must explain the errors, which were all large.
    wrong = not any(usual.has_error(*pair) for pair in new.tolist())
    right = sum(usual.has_error(x, y, slack=0.7) for x, y in jump.undone(new).tolist())
    return jump if wrong and right > len(new) / 2 else None


def may_be_real(jump: Jump, past: Floats, new: Floats) -> bool:
    """Whether a jump may be a dip or a spike, as streams have that move in small steps.

    Another unit comes in one step, and its factor is all that is wrong with the `new` pairs.
    """
    side, logs = jump.sides[-1], np.log(np.abs(past[past.all(axis=1)]))
    if len(logs) < _LEAST_TAIL or np.median(np.abs(np.diff(logs[:, side]))) > _SMALL_STEP:
        return False
    ratios = logs[:, side] - logs[:, 1 - side]
    # What a new unit would move: the ratio of the two sides, or with both their level.
    course = ratios if len(jump.sides) == 1 else logs[:, side]
    builds_up = (course[-1] - np.median(course)) * np.sign(jump.factor - 1) > _LARGE_STEP
    scatter = max(_LARGE_STEP, 2 * float(np.ptp(np.quantile(ratios, [0.1, 0.9]))))
    is_steady = np.ptp(np.diff(np.log(np.abs(new)))) <= scatter
    keeps_sign = np.ptp(np.sign(new).prod(axis=1)) == 0
    usual = Usual.of(past)
    is_explained = all(usual.has_error(x, y) for x, y in jump.undone(new).tolist())
    return bool(builds_up or not (is_steady and keeps_sign and is_explained))


def _ten_to(power: float) -> float:
    return float(10 ** min(max(power, -100), 100))
