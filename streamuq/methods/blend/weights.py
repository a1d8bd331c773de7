"""Blending experts' quantiles, with weights exponential in their past gradients."""

import math

import numpy as np

from streamuq._checks import LARGEST, Floats
from streamuq._jit import kernel
from streamuq.methods.blend.experts import LEVELS

_CDF = np.append((LEVELS[:-1] + LEVELS[1:]) / 2, 1.0)
# Experts are judged at the levels 0.03, 0.08, ... 0.98.
JUDGED_LEVELS = LEVELS[4:-2:5].copy()
# After a gradient sum for each expert, a tally holds these.
_SQUARES, _SIZE, _UPDATES = range(-3, 0)
_RATE, _MEMORY = 2.0, 2000
# Beyond this, the square of a gradient could overflow.
_FARTHEST = 1e140


def new_tally(experts: int) -> Floats:
    return np.zeros(experts - _SQUARES)


@kernel
def weights_of(tally: Floats) -> Floats:
    weights, best, total = np.empty(len(tally) + _SQUARES), tally[0], 0.0
    # Loops, since an array's own `min` and `sum` take long to compile.
    for expert in range(len(weights)):
        best = min(best, tally[expert])
    for expert in range(len(weights)):
        weights[expert] = math.exp(_RATE * (best - tally[expert]) / math.sqrt(tally[_SQUARES] + 5))
        total += weights[expert]
    for expert in range(len(weights)):
        weights[expert] /= total
    return weights


@kernel
def blend(quantiles: Floats, tally: Floats, floor: float, ceiling: float) -> tuple[Floats, Floats]:
    """The blend's quantiles; and the experts' and its own at the judged levels."""
    weights, experts = weights_of(tally), len(quantiles)
    blended, judged = np.empty(len(LEVELS)), np.empty((experts + 1, len(JUDGED_LEVELS)))
    for level in range(len(LEVELS)):
        base = quantiles[0, level]
        offset = at_floor = at_ceiling = 0.0
        for expert in range(experts):
            value = min(max(quantiles[expert, level], floor, -_FARTHEST), ceiling, _FARTHEST)
            quantiles[expert, level] = value
            offset += weights[expert] * (value - base)
            at_floor += weights[expert] * (value == floor)
            at_ceiling += weights[expert] * (value == ceiling)
        # An average would leave an atom as soon as one expert does, so the majority decides.
        value = floor if at_floor >= 0.5 else ceiling if at_ceiling > 0.5 else base + offset
        blended[level] = min(max(value, -LARGEST), LARGEST)
        if level % 5 == 4:
            for expert in range(experts):
                judged[expert, level // 5] = quantiles[expert, level]
            judged[experts, level // 5] = blended[level]
    return blended, judged


@kernel
def as_steps(quantiles: Floats) -> tuple[Floats, Floats]:
    """The points and the CDF of quantiles at `LEVELS`."""
    points, cdf, size = np.empty(len(LEVELS)), np.empty(len(LEVELS)), 0
    for level in range(len(LEVELS)):
        if size == 0 or quantiles[level] > points[size - 1]:
            points[size] = quantiles[level]
            size += 1
        cdf[size - 1] = _CDF[level]
    return points[:size], cdf[:size]


@kernel
def judge(tally: Floats, judged: Floats, outcome: float, overlap: float) -> None:
    """Add each expert's gradient of the pinball loss, in units of the gradients' recent size."""
    experts = len(judged) - 1
    gradients, square = np.zeros(experts), 0.0
    for expert in range(experts):
        for level in range(len(JUDGED_LEVELS)):
            blended = judged[experts, level]
            slope = (outcome < blended) - JUDGED_LEVELS[level] if outcome != blended else 0.0
            gradients[expert] += slope * (judged[expert, level] - blended)
        square += gradients[expert] ** 2 / experts
    if square == 0:
        return
    tally[_UPDATES] += 1
    size = math.sqrt(square)
    # Clipped, so that one outlier neither decides the weights nor mutes what follows it.
    unit = max(tally[_SIZE], size / 8)
    tally[_SIZE] += (
        (min(size, 8 * tally[_SIZE]) - tally[_SIZE]) / min(tally[_UPDATES], 50)
        if tally[_SIZE]
        else size
    )
    keep = 1 - 1 / _MEMORY
    for expert in range(experts):
        tally[expert] = keep * tally[expert] + gradients[expert] / max(unit, tally[_SIZE])
    tally[_SQUARES] = keep * tally[_SQUARES] + overlap * (size / max(unit, tally[_SIZE])) ** 2
