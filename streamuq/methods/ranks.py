"""The conformal predictive system of outcomes that are exchangeable with the next one."""

import numpy as np

from streamuq._checks import LARGEST, Floats
from streamuq.distributions import Band, unchecked
from streamuq.distributions.step import steps_of
from streamuq.methods.base import Fit


def ranked(candidates: Floats, undecided: int = 0) -> Fit:
    """Their empirical CDF, and the band of the rank that a new outcome could take among them.

    `undecided` counts further pairs that tie with the new one whatever its outcome.
    """
    ordered = np.sort(candidates)
    if ordered[0] < -LARGEST or ordered[-1] > LARGEST:
        # No outcome lies beyond, and a store would refuse such a point.
        ordered = ordered.clip(-LARGEST, LARGEST)
    last = np.ones(len(ordered), dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=last[:-1])
    points, counts = ordered[last], last.nonzero()[0] + 1.0
    free = undecided + 1
    total = len(ordered) + free
    band = Band(points, counts / total, (counts + free) / total, free / total)
    return Fit(steps_of(points, counts / len(ordered)), band)


def unsupported(guesses: Floats) -> Fit:
    """For an empty bin: a crisp CDF from other pairs, in a band that claims nothing."""
    crisp = ranked(guesses).crisp
    return Fit(
        crisp, Band(unchecked.quantile(crisp, np.array([0.5])), np.zeros(1), np.ones(1), 1.0)
    )


def same_bin(edges: Floats, forecasts: Floats, forecast: float) -> np.ndarray:
    """Which forecasts share the new one's bin. A bin includes its upper edge."""
    index = int(edges.searchsorted(forecast))
    low = edges[index - 1] if index else -np.inf
    high = edges[index] if index < len(edges) else np.inf
    return (forecasts > low) & (forecasts <= high)
