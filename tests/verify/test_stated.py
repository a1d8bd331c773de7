"""Probabilities and quantiles, taken as such."""

import numpy as np
import pandas as pd
import pytest

from streamuq import InputError, verify
from streamuq.distributions import StepDistribution
from tests.support import data_file

STANDARD = pd.DataFrame(
    [[-1.6449, -1.2816, 0, 1.2816, 1.6449]], columns=["0.05", "0.1", "0.5", "0.9", "0.95"]
)


def test_probabilities_score_as_their_distributions_do(rng):
    p = rng.random(60).round(1)
    y, stated = rng.random(60) < p, verify.Probabilities(p)
    steps = [StepDistribution([0, 1], [1 - each, 1]) for each in p]
    assert verify.brier_score(stated, y) == pytest.approx(verify.brier_score(steps, y * 1, 0))
    assert verify.brier_score(stated, y, 0.5) == pytest.approx(verify.crps(steps, y * 1))
    assert verify.log_score(stated, y) == pytest.approx(-np.log(np.where(y, p, 1 - p)))
    curve, parts = verify.reliability(stated, y), verify.decompose(stated, y)
    assert curve.forecast.tolist() == sorted(set(p))
    assert (curve.mcb, curve.dsc, curve.unc) == pytest.approx((parts.mcb, parts.dsc, parts.unc))


def test_noaa_is_not_silently_taken_for_point_forecasts():
    table = pd.read_csv(data_file("flares.csv")).dropna()
    stated, y = verify.Probabilities(table["NOAA"]), table["outcome"][::-1]
    assert verify.brier_score(stated, y).mean() == pytest.approx(0.1441, abs=5e-5)
    assert verify.reliability(stated, y).score == pytest.approx(0.1441, abs=5e-5)
    with pytest.warns(UserWarning, match="verify.Probabilities"):
        verify.brier_score(table["NOAA"], y, 0.5)
    with pytest.warns(UserWarning, match="verify.Probabilities"):
        verify.reliability(table["NOAA"], y, threshold=0.5)


def test_quantile_columns_are_not_silently_taken_for_an_ensemble():
    assert verify.interval_score(verify.QuantileTable(STANDARD), [0], 0.8) == pytest.approx(2.5632)
    with pytest.warns(UserWarning, match="verify.QuantileTable"):
        assert verify.interval_score(STANDARD, [0], 0.8) == pytest.approx(3.2898)


def test_the_weighted_interval_score_is_the_hubs_sum():
    stated, y = verify.QuantileTable(STANDARD), [1.5]
    parts = [alpha / 2 * verify.interval_score(stated, y, 1 - alpha) for alpha in (0.1, 0.2)]
    assert verify.weighted_interval_score(stated, y) == pytest.approx((0.75 + sum(parts)) / 2.5)


def test_crossing_quantiles_are_scored_as_they_are():
    stated = verify.QuantileTable([[3, 1]], [0.25, 0.75])
    assert verify.quantile_score(stated, [0], 0.25) == 0.75 * 3
    assert verify.quantile_score(stated, [0], 0.5) == 0.5 * 2


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: verify.Probabilities([70]), "from 0 to 1"),
        (lambda: verify.brier_score(verify.Probabilities([0.5]), [2]), "0 or 1"),
        (lambda: verify.brier_score([0.5], [1]), "give a threshold"),
        (lambda: verify.QuantileTable([[1, 2]]), "give the quantiles' levels"),
        (lambda: verify.QuantileTable([[1, 2]], [0.1, 0.1]), "different levels"),
        (lambda: verify.weighted_interval_score([[1, 2]], [1]), "give the levels"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@pytest.mark.parametrize("score", [verify.brier_score, verify.crps, verify.log_score])
def test_boolean_outcomes_point_to_probabilities(score):
    with pytest.raises(InputError, match=r"verify\.Probabilities"):
        score([0.2, 0.9], np.array([False, True]))
