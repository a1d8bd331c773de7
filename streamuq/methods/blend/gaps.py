"""Restoring a count's zeros, which averaging quantiles smears over the gap above them."""

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import kernel


@kernel
def gap_above(least: float, rows: Floats, column: int) -> float:
    """How far a column's next value lies above `least`. It is 0 unless that value recurs."""
    if least == -np.inf:
        return 0.0
    following, times = np.inf, 0
    for index in range(len(rows)):
        value = rows[index, column] if rows[index, column] > least else np.inf
        times = (times if value >= following else 0) + (value <= following)
        following = min(following, value)
    return following - least if times > 1 and following < np.inf else 0.0


def snap_to_minimum(quantiles: Floats, least: float, gap: float) -> Floats:
    """Move the quantiles in the lower half of the gap down to `least`."""
    return np.where((least < quantiles) & (quantiles < least + gap / 2), least, quantiles)
