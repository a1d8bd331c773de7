"""The interval on which continuous forecasts are compared."""

import numpy as np

from streamuq._checks import Floats
from streamuq.verify.forms import Cases, atoms

_TOLERATED_SHARE = 1e-3


def truncation(cases: Cases, outcomes: Floats, crps: float) -> tuple[float, float]:
    """The outcomes' range, widened by hundredths until the tails hold under 0.1% of the CRPS.

    CDFs that cross only outside it count as ordered (Walz's thesis, section 6.3.2).
    """
    steps = atoms(cases, 256)
    before = steps.levels_before()
    # How much F^2 rises, and (1 - F)^2 falls, at each atom.
    rises, falls = steps.levels**2 - before**2, (1 - before) ** 2 - (1 - steps.levels) ** 2
    low, high = float(outcomes.min()), float(outcomes.max())
    stride = ((high - low) or crps) / 100

    def enough(strides: int) -> bool:
        left = rises @ np.maximum(low - strides * stride - steps.points, 0)
        right = falls @ np.maximum(steps.points - high - strides * stride, 0)
        return not crps or float(left + right) / len(outcomes) <= _TOLERATED_SHARE * crps

    too_few, strides = -1, 0
    while not enough(strides):
        too_few, strides = strides, 2 * strides + 1
    while strides - too_few > 1:
        middle = (too_few + strides) // 2
        too_few, strides = (too_few, middle) if enough(middle) else (middle, strides)
    return low - strides * stride, high + strides * stride
