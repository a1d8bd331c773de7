"""The compiled rank tests of whether a series' latest values have shifted from its earlier ones."""

import math

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import step, subroutine
from streamuq.monitor.cusum import normal_quantile

# A shift is sought in so many of the latest values, against at least LEAST_BEFORE before them.
LENGTHS = 8, 11, 16, 22, 32, 45, 64, 90, 128, 180
LEAST_BEFORE = 40
_BLOCKS = 8


@subroutine
def normal_scores(values: Floats) -> Floats:
    """Normal scores from the values' ranks among themselves. Equal ones share theirs."""
    scores = np.empty(len(values))
    for index in range(len(values)):
        value, halves = values[index], 0
        for other in range(len(values)):
            halves += int(values[other] < value) + int(values[other] <= value)
        scores[index] = normal_quantile((halves + 1) / (2 * len(values) + 2))
    return scores


@subroutine
def distances(values: Floats, scores: Floats) -> Floats:
    """How far each value is from the one whose score is nearest to 0."""
    middle, found = 0, np.empty(len(values))
    for index in range(len(values)):
        if abs(scores[index]) < abs(scores[middle]):
            middle = index
    for index in range(len(values)):
        found[index] = abs(values[index] - values[middle])
    return found


@step
def moments(values: Floats) -> tuple[float, float]:
    """The mean and the variance."""
    total = squares = 0.0
    for index in range(len(values)):
        total += values[index]
        squares += values[index] ** 2
    mean = total / len(values)
    return mean, max(squares / len(values) - mean**2, 0.0)


@step
def shift_of(scores: Floats, length: int) -> float:
    """The mean of the last `length` less that of the others, in standard deviations of those."""
    before, variance = moments(scores[: len(scores) - length])
    # Earlier values that are all alike would make any shift infinite.
    return (moments(scores[len(scores) - length :])[0] - before) / math.sqrt(max(variance, 0.04))


@step
def strongest_split(scores: Floats) -> tuple[float, int]:
    """The most evidence of a shift if values are independent, and in how many of the latest.

    The evidence is half the square of a two-sample statistic, as a log likelihood ratio is.
    """
    size, (mean, variance) = len(scores), moments(scores)
    most, best, taken, total = 0.0, 0, 0, 0.0
    for length in LENGTHS:
        if size - length < LEAST_BEFORE or variance < 1e-12:
            break
        while taken < length:
            taken += 1
            total += scores[size - taken] - mean
        evidence = total**2 * size / (2 * variance * length * (size - length))
        if evidence > most:
            most, best = evidence, length
    return most, best


@step
def inflation_of(scores: Floats) -> float:
    """How many times the variance of a long mean is that of independent scores, at least 1.

    It is the larger of what the lag-1 correlation implies, and what sums over blocks show.
    """
    size, (mean, variance) = len(scores), moments(scores)
    if variance < 1e-12:
        return 1.0
    length, products, squares = size // _BLOCKS, 0.0, 0.0
    for index in range(1, size):
        products += (scores[index] - mean) * (scores[index - 1] - mean)
    for block in range(_BLOCKS):
        squares += (moments(scores[block * length : (block + 1) * length])[0] - mean) ** 2
    rho = max(products / (size * variance), 0.0)
    # A short series shows less correlation than it has, and is unsure of it: assume the worse.
    rho = min(rho + (1 + 4 * rho) / size + 3 * rho * math.sqrt((1 - rho) / size), 0.98)
    # Deflated by its own sampling error, so that a calm series loses no power.
    of_blocks = squares * length / ((_BLOCKS - 1) * variance) / (1 + 1.5 / math.sqrt(_BLOCKS))
    return max((1 + rho) / (1 - rho), of_blocks)
