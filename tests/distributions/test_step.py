import numpy as np
import pytest
from scipy import stats

from streamuq import InputError
from streamuq.distributions import StepDistribution
from tests import oracles

COIN = StepDistribution([0, 1], [0.5, 1])


def test_crps_equals_the_kernel_form(rng):
    sample = rng.normal(size=30).round(1)
    step, y = StepDistribution.from_sample(sample), np.append(rng.normal(0, 3, 20), sample)
    assert step.crps(y) == pytest.approx([oracles.crps(step.points, step.values, v) for v in y])
    assert step.mean() == pytest.approx(sample.mean())
    assert COIN.crps(10) == 9.25


def test_cdf_is_right_continuous_and_quantiles_are_lower():
    assert COIN.cdf([-np.inf, -1e-9, 0, 0.5, 1, np.inf]).tolist() == [0, 0, 0.5, 0.5, 1, 1]
    assert COIN.quantile([1e-300, 0.5, 0.5001]).tolist() == [0, 0, 1]
    assert StepDistribution([0, 1, 2], [0.15, 0.85, 1]).interval(0.7) == (0, 1)


def test_results_take_the_shape_of_the_argument():
    for method in (COIN.cdf, COIN.quantile, COIN.crps, COIN.pit):
        assert type(method(0.3)) is float
        assert method([[0.3, 0.6]]).shape == (1, 2)


def test_pit_is_uniform_over_atoms_and_seeded():
    sample = COIN.sample(4000, seed=1)
    assert stats.kstest(COIN.pit(sample, seed=2), "uniform").pvalue > 0.01
    assert COIN.pit(0, seed=3) == COIN.pit(0, seed=3) != COIN.pit(0, seed=4)
    assert np.array_equal(sample, COIN.sample(4000, seed=1))


@pytest.mark.parametrize(
    ("level", "words"), [(-5, "between 0 and 1"), (np.nan, "nan"), (90, "write 0.9"), (1, "got 1")]
)
def test_bad_levels_are_explained(level, words):
    for method in (COIN.quantile, COIN.interval):
        with pytest.raises(InputError, match=words):
            method(level)


@pytest.mark.parametrize(
    ("points", "values"), [([], []), ([1, 1], [0.5, 1]), ([0, 1], [0.6, 0.5]), ([0], [0.5])]
)
def test_an_invalid_cdf_is_refused(points, values):
    with pytest.raises(InputError):
        StepDistribution(points, values)
