"""Step functions as kernels handle them: flat arrays and a size, and the steps that read them."""

from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import step

# (1 - 0.7) / 2 rounds to just above 0.15; a CDF value of exactly 0.15 must still reach it.
REACH = 1 - 1e-13
# A count is rounded to the nearest whole number, but to 1 from this value on. Quantiles that were
# learned from many zeros cling to 0.
FIRST_EDGE = 0.4


class Steps(NamedTuple):
    """A step CDF. The arrays may be longer than `size`, or be bare addresses."""

    points: Floats
    values: Floats
    size: int


class BandSteps(NamedTuple):
    """A band, held likewise. A size of 0 stands for no band."""

    points: Floats
    lower: Floats
    upper: Floats
    size: int
    upper_below: float


@step
def count_below(values: Floats, size: int, limit: float) -> int:
    """How many of `size` rising values, at least one, are below the limit."""
    start = 0
    while size > 1:
        half = size >> 1
        start += half * (values[np.uint64(start + half - 1)] < limit)
        size -= half
    return int(start + (values[start] < limit))


@step
def quantile_at(steps: Steps, level: float) -> float:
    index = count_below(steps.values, steps.size, level * REACH)
    return float(steps.points[min(index, steps.size - 1)])


@step
def fill_quantiles(steps: Steps, levels: Floats, into: Floats) -> None:
    """Write the quantile at each level.

    The searches go in step, so that none waits for its own loads.
    """
    size = steps.size
    for index in range(len(levels)):
        into[index] = 0.0
    while size > 1:
        half = size >> 1
        for index in range(len(levels)):
            is_below = steps.values[np.uint64(int(into[index]) + half - 1)] < levels[index] * REACH
            into[index] += half * is_below
        size -= half
    for index in range(len(levels)):
        into[index] = steps.points[int(into[index])]


@step
def jump_at(steps: Steps, z: float) -> tuple[float, float]:
    """The CDF just below `z`, and at it."""
    before = count_below(steps.points, steps.size, z)
    below = steps.values[before - 1] if before else 0.0
    is_atom = before < steps.size and steps.points[before] == z
    return below, steps.values[before] if is_atom else below


@step
def crps_at(steps: Steps, y: float) -> float:
    points, cdf, size = steps
    total = max(points[0] - y, 0.0) + max(y - points[size - 1], 0.0)
    for index in range(size - 1):
        start, end = points[index], points[index + 1]
        cut = min(max(y, start), end)
        total += cdf[index] ** 2 * (cut - start) + (1 - cdf[index]) ** 2 * (end - cut)
    return float(total)


@step
def band_figures(
    band: BandSteps, low_level: float, high_level: float
) -> tuple[float, float, float]:
    """The band's thickness and the ends of its interval, which may be infinite."""
    points, lower, upper, size, upper_below = band
    if not size:
        return np.nan, np.nan, np.nan
    thickness = upper_below
    for index in range(size):
        thickness = max(thickness, upper[index] - lower[index])
    is_open = upper_below >= low_level * REACH
    low = -np.inf if is_open else quantile_at(Steps(points, upper, size), low_level)
    end = count_below(lower, size, high_level * REACH)
    return thickness, low, points[end] if end < size else np.inf


@step
def censor_steps(steps: Steps, low: float, high: float, points: Floats, values: Floats) -> int:
    """Write the CDF with its mass beyond the bounds moved onto them. Returns its size."""
    size = 0
    for index in range(steps.size):
        point = min(max(steps.points[index], low), high)
        size += size == 0 or point > points[size - 1]
        points[size - 1], values[size - 1] = point, steps.values[index]
    values[size - 1] = 1.0
    return size


@step
def censor_band(band: BandSteps, low: float, high: float, into: BandSteps) -> tuple[int, float]:
    """Write the band at each finite bound and at its points between. Returns `into`'s numbers.

    It needs room for two more points.
    """
    points, lower, upper, _, _ = into
    points[0], lower[0], upper[0] = low, 0.0, band.upper_below
    size = int(low > -np.inf)
    for index in range(band.size):
        if band.points[index] >= high:
            break
        size += band.points[index] > low
        points[size - 1] = max(band.points[index], low)
        lower[size - 1], upper[size - 1] = band.lower[index], band.upper[index]
    points[size], lower[size], upper[size] = high, 1.0, 1.0
    return size + int(high < np.inf), 0.0 if low > -np.inf else band.upper_below


@step
def rounded(value: float) -> float:
    return 1.0 if FIRST_EDGE < value <= 1 else float(np.ceil(value - 0.5) + 0.0)


@step
def edge_of(number: float) -> float:
    """The largest value that is rounded to this whole number."""
    return number + 0.5 if number else FIRST_EDGE


@step
def round_steps(steps: Steps) -> int:
    """Move the CDF's mass to whole numbers, in place. Returns its size."""
    points, values, size = steps.points, steps.values, 0
    for index in range(steps.size):
        point = rounded(points[index])
        size += size == 0 or point > points[size - 1]
        points[size - 1], values[size - 1] = point, values[index]
    return size


@step
def round_band(band: BandSteps) -> int:
    """Move both bounds' steps to whole numbers, in place. Returns the band's size."""
    points, lower, upper, size = band.points, band.lower, band.upper, 0
    for index in range(band.size):
        point = rounded(points[index])
        size += size == 0 or point > points[size - 1]
        points[size - 1], lower[size - 1], upper[size - 1] = point, lower[index], upper[index]
    return size
