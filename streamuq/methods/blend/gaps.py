"""Averaging quantiles smears a count's zeros over the gap above them. This puts them back."""

import numpy as np

from streamuq._checks import Floats


def gap_above(least: float, outcomes: Floats) -> float:
    """How far the next outcome lies above the least, if it recurs; otherwise 0."""
    above = outcomes[outcomes > least]
    following = above.min(initial=np.inf)
    return float(following - least) if np.count_nonzero(above == following) > 1 else 0.0


def closed(quantiles: Floats, least: float, gap: float) -> Floats:
    """Those in the lower half of the gap move down."""
    return np.where((least < quantiles) & (quantiles < least + gap / 2), least, quantiles)
