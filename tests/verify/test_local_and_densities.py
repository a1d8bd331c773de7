import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from streamuq import Calibrator, CalPIT, InputError, verify
from streamuq.distributions import Logistic, Normal, StepDistribution
from tests.oracles import point_decomposition

ROOT_PI = np.sqrt(np.pi)


def test_the_potential_crps_is_easyuq_in_sample_and_reads_only_ranks(rng):
    x = rng.normal(size=40).round(1)
    y = rng.normal(x)
    score, mcb, _, _ = point_decomposition(x, y)
    assert verify.potential_crps(x, y) == pytest.approx(score - mcb)
    assert verify.potential_crps(100 + np.exp(x), y) == pytest.approx(score - mcb)


@pytest.mark.parametrize(
    ("forecast", "squared"),
    [
        (Normal(1, 2), 1 / (4 * ROOT_PI)),
        (Normal(1, 1e-6), 1e6 / (2 * ROOT_PI)),
        (Logistic(0, 3), 1 / 18),
        (stats.uniform(0, 4), 1 / 4),
        (stats.expon(scale=2), 1 / 4),
        (stats.t(2), 3 * np.sqrt(2) * np.pi / 64),
        (StepDistribution([1, 500], [0.3, 1]).smoothed(0.01), 58 / (2 * ROOT_PI)),
    ],
)
def test_the_density_loss_equals_its_closed_form(forecast, squared):
    [loss] = verify.density_loss([forecast], [1])
    assert loss + 2 * forecast.pdf(1) == pytest.approx(squared, rel=1e-5)


@pytest.mark.parametrize("settings", [{"method": "neural"}, {"smooth": True, "bounds": (0, None)}])
def test_the_density_loss_of_predictions_equals_a_fine_sum(settings, rng):
    calibrator, x = Calibrator(**settings), rng.normal(size=200)
    calibrator.learn_many(x, rng.normal(x).clip(settings.get("bounds", [None])[0], 99))
    issued, step = calibrator.predict(0.5), 5e-4
    squared = (issued.pdf(np.arange(-15, 15, step) + step / 2) ** 2).sum() * step
    at_zero = 0 if "bounds" in settings else issued.pdf(0)
    expected = squared - 2 * np.array([issued.pdf(1), at_zero])
    assert verify.density_loss([issued] * 2, [1, 0]) == pytest.approx(expected, abs=1e-4)


def test_the_density_loss_needs_a_density():
    for forecasts in ([[1, 2]], [StepDistribution([0], [1])]):
        with pytest.raises(InputError, match="density"):
            verify.density_loss(forecasts, [1])


def test_the_local_statistic_finds_where_forecasts_are_biased(rng):
    night = rng.random(1500) < 0.5
    y, forecasts, levels = rng.normal(1.0 * night), [Normal(0, 1)] * 1500, np.arange(1, 100) / 100
    truth = np.mean((stats.norm.cdf(stats.norm.ppf(levels) - 1) - levels) ** 2)
    found = verify.local_cramer_von_mises(forecasts, y, {"night": night})
    assert found[night] == pytest.approx(truth, rel=0.25)
    assert found[~night].max() < truth / 20
    local = CalPIT()
    assert local.cramer_von_mises({"night": True}) == pytest.approx(0, abs=1e-12)
    for outcome, own in zip(y, night, strict=True):
        local.learn(forecasts[0], outcome, {"night": own})
    assert local.cramer_von_mises({"night": True}) == pytest.approx(truth, rel=0.25)
    assert local.cramer_von_mises({"night": False}) < truth / 20


def test_features_come_in_any_form(rng):
    members, y, table = rng.normal(size=(30, 4)), rng.normal(size=30), rng.normal(size=(30, 2))
    frame = pd.DataFrame(table, columns=["0", "1"], index=np.arange(30) + 5)
    expected = verify.local_cramer_von_mises(members, y, table)
    assert np.isfinite(expected).all()
    assert expected.std() > 0
    forms = frame.to_dict("records"), frame.to_dict("list"), pl.DataFrame(frame.to_dict("list"))
    for features in (*forms, frame[::-1]):
        found = verify.local_cramer_von_mises(members, pd.Series(y, frame.index), features)
        assert (found == expected).all()
    for features in (table[1:], "hour", {"a": [1], "b": [1, 2]}):
        with pytest.raises(InputError, match="features"):
            verify.local_cramer_von_mises(members, y, features)
