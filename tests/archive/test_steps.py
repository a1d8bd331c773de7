"""The kernels' own sort and sum against numpy's."""

import numpy as np
import pytest

from streamuq._jit import kernel
from streamuq.archive.lanes import WIDTH
from streamuq.archive.pointers import at
from streamuq.archive.sorting import sort
from streamuq.archive.sums import pairwise_sum
from streamuq.distributions import StepDistribution
from streamuq.distributions.flat import Steps, fill_quantiles

SIZES = [0, 1, 7, 8, 9, 48, 49, 128, 129, 255, 1000, 20_001]
PATTERNS = {
    "random": lambda rng, size: rng.normal(size=size),
    "rising": lambda rng, size: np.arange(size) * 0.1,
    "falling": lambda rng, size: np.arange(size) * -0.1,
    "seasonal": lambda rng, size: np.arange(size) % 24 * 0.1,
    "constant": lambda rng, size: np.full(size, 0.1),
    "extreme": lambda rng, size: rng.choice([-1e112, 0.0, 5e-324, 1e112], size),
}


@kernel
def sum_and_sort(values, size):
    total = pairwise_sum(at(values, 0), size)
    sort(at(values, 0), size)
    return total


@pytest.mark.parametrize("pattern", PATTERNS)
def test_sums_and_sorts_equal_numpys(pattern, rng):
    for size in SIZES:
        values = PATTERNS[pattern](rng, size)
        padded = np.append(values, np.full(WIDTH, -7.0))
        assert sum_and_sort(padded, size) == values.sum()
        assert padded.tolist() == [*np.sort(values), *[-7.0] * WIDTH]


@kernel
def quantiles_of(points, values, levels):
    into = np.empty(len(levels))
    fill_quantiles(Steps(points, values, len(points)), levels, into)
    return into


@pytest.mark.parametrize("size", [*range(1, 12), 63, 64, 65, 1000])
def test_quantiles_in_step_equal_a_distributions(size, rng):
    steps = StepDistribution.from_sample(rng.choice(rng.normal(size=size), 20 * size))
    levels = np.concatenate((rng.random(30), steps.values[:-1], [1e-300, 1 - 1e-16]))
    assert np.array_equal(quantiles_of(steps.points, steps.values, levels), steps.quantile(levels))
