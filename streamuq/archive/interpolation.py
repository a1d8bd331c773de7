"""Plain IDR at a new forecast: its fits at the two neighbouring forecasts, interpolated."""

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import kernel, step
from streamuq.archive.band import LOWER, POINTS
from streamuq.distributions.flat import Steps


@step
def right_share(left: float, right: float, forecast: float) -> float:
    """The weight of the fit at the right neighbour."""
    return (forecast - left) / (right - left) if left < right else 0.0


@step
def interpolate(left: Steps, right: Steps, share: float, points: Floats, values: Floats) -> int:
    """Write the mixture of two CDFs, at the points of both. Returns its size."""
    size = on_left = on_right = 0
    left_value = right_value = 0.0
    while on_left < left.size or on_right < right.size:
        left_point = left.points[on_left] if on_left < left.size else np.inf
        right_point = right.points[on_right] if on_right < right.size else np.inf
        if left_point <= right_point:
            left_value, on_left = left.values[on_left], on_left + 1
        if right_point <= left_point:
            right_value, on_right = right.values[on_right], on_right + 1
        points[size] = min(left_point, right_point)
        values[size] = (1 - share) * left_value + share * right_value
        size += 1
    values[size - 1] = 1.0
    return size


@kernel
def interpolate_tables(left: Floats, right: Floats, share: float, into: Floats) -> int:
    """Interpolate between two tables of `fit_band`, into rows of points and values."""
    at_left = Steps(left[POINTS], left[LOWER], left.shape[1])
    at_right = Steps(right[POINTS], right[LOWER], right.shape[1])
    return interpolate(at_left, at_right, share, into[0], into[1])
