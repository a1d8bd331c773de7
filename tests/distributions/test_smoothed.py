"""Smoothing, censoring and highest-density sets, against sums and integrals done the slow way."""

import numpy as np
import pytest
from scipy import stats

from streamuq import Calibrator, InputError
from streamuq.distributions import Normal, StepDistribution


def mixture(function, sample, bandwidth, z):
    return function((z[:, None] - sample) / bandwidth).mean(axis=1)


def integrated_crps(cdf, y, low, high):
    inside, share = np.clip(y, low, high), np.linspace(0, 1, 1501) ** 3
    left, right = inside - min(inside - low, 300) * share, inside + min(high - inside, 300) * share
    below, above = -np.trapezoid(cdf(left) ** 2, left), np.trapezoid((1 - cdf(right)) ** 2, right)
    return below + above + abs(y - inside)


@pytest.mark.parametrize("df", [2, 5, np.inf])
@pytest.mark.parametrize(("n", "bandwidth"), [(1, 1.0), (12, 0.05), (300, 0.8)])
def test_it_is_the_mixture_of_its_kernels(n, bandwidth, df, rng):
    sample, kernel = rng.gamma(2, 2, n), stats.norm if df == np.inf else stats.t(df)
    smoothed = StepDistribution.from_sample(sample).smoothed(bandwidth, df)

    def cdf(z):
        return mixture(kernel.cdf, sample, bandwidth, z)

    z, levels = np.linspace(-10, 30, 1500), np.linspace(0.001, 0.999, 99)
    assert smoothed.cdf(z) == pytest.approx(cdf(z), abs=1e-4)
    assert cdf(smoothed.quantile(levels)) == pytest.approx(levels, abs=1e-4)
    assert smoothed.pdf(z) == pytest.approx(mixture(kernel.pdf, sample, bandwidth, z) / bandwidth)
    assert smoothed.mean() == pytest.approx(sample.mean())
    for y, low, high in [(3, -np.inf, np.inf), (0, 0, np.inf), (9, 1, 5), (-50, -60, -40)]:
        expected = integrated_crps(cdf, y, low, high)
        assert smoothed._censored(low, high).crps(y) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("low", "high"), [(0, np.inf), (-np.inf, 2), (-1, 3), (100, 200)])
def test_the_crps_of_a_censored_normal(low, high):
    y = [-4, 0, 1.5, 7, 150]
    expected = [integrated_crps(stats.norm(1, 2).cdf, value, low, high) for value in y]
    assert Normal(1, 2)._censored(low, high).crps(y) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("outlier", [1e12, 1e90])
def test_an_outlier_leaves_the_rest_alone(outlier):
    smoothed = StepDistribution.from_sample([0, 1, 2, outlier]).smoothed(0.5)
    assert smoothed.cdf([1, outlier / 2]) == pytest.approx([0.375, 0.75], abs=1e-4)
    assert smoothed.crps(1) == pytest.approx(outlier / 16, rel=1e-4)


def test_the_default_bandwidth_is_silvermans(rng):
    sample = rng.uniform(size=500)
    expected = 0.9 * sample.std() * 500**-0.2
    assert StepDistribution.from_sample(sample).smoothed().bandwidth == pytest.approx(expected)


def test_a_smoothed_normal_is_a_wider_normal():
    z = np.linspace(-15, 15, 50)
    assert Normal(0, 3).smoothed(4).cdf(z) == pytest.approx(stats.norm(0, 5).cdf(z), abs=3e-4)


@pytest.mark.parametrize("given", [{"bandwidth": 0}, {"df": 1}, {"df": "3"}, {"df": np.nan}])
def test_a_bad_kernel_is_refused_by_name(given):
    with pytest.raises(InputError, match=next(iter(given))):
        Normal(0, 1).smoothed(**given)


@pytest.mark.parametrize(
    ("distribution", "coverage", "expected"),
    [
        (Normal(0, 1), 0.9, [(-1.645, 1.645)]),
        (Normal(0, 1, bounds=(0, None)), 0.95, [(0, 1.96)]),
        (StepDistribution([0, 20], [0.5, 1]).smoothed(1), 0.9, [(-1.645, 1.645), (18.355, 21.645)]),
        (Normal(1, 1)._censored(0, np.inf), 0.1587 + 0.3829, [(0, 0), (0.5, 1.5)]),
        (Normal(0, 1)._censored(0, np.inf), 0.975, [(0, 1.96)]),
        (Normal(-50, 1)._censored(0, np.inf), 0.9, [(0, 0)]),
    ],
)
def test_highest_density_sets(distribution, coverage, expected):
    found = np.array(distribution.highest_density(coverage))
    assert found == pytest.approx(np.array(expected), abs=0.005)


def test_a_prediction_gains_a_density_and_keeps_its_band(rng):
    calibrator = Calibrator(method="residual")
    calibrator.learn_many(np.zeros(400), rng.normal(np.tile([-5, 5], 200)))
    prediction = calibrator.predict(0)
    with pytest.raises(InputError, match="no density"):
        prediction.highest_density(0.9)
    assert len(prediction.smoothed().highest_density(0.8)) == 2
    assert prediction.smoothed().band is prediction.band
