"""`support="counts"`, and `below`."""

import pickle

import numpy as np
import pandas as pd
import pytest

from streamuq import Calibrator, Engine, InputError, backtest, calibrate
from streamuq.distributions import Normal
from streamuq.distributions.whole import whole
from streamuq.methods.registry import METHODS
from tests.replaying import invoke, write
from tests.support import data_file, forecast, handle_all, live, outcome, pair, stats

LEVELS = np.arange(1, 20) / 20


def demand(rng, n):
    mean = rng.gamma(2, 0.6, n)
    return mean, rng.poisson(mean).astype(float)


def demand_table(rng, n):
    return pd.DataFrame(dict(zip(("forecast", "outcome"), demand(rng, n), strict=True)))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_a_distribution_on_the_whole_numbers(method, rng):
    calibrator = Calibrator(200, method, support="counts")
    calibrator.learn_many(*demand(rng, 150))
    prediction, numbers = pickle.loads(pickle.dumps(calibrator)).predict(1.7), np.arange(3000)
    values = np.concatenate((prediction.quantile(LEVELS), prediction.sample(200, seed=0)))
    assert (values == values.round()).all()
    assert values.min() >= 0 == prediction.cdf(-0.01)
    cdf = prediction.cdf(numbers)
    assert (prediction.cdf(numbers + 0.99) == cdf).all()
    assert prediction.quantile(LEVELS).tolist() == cdf.searchsorted(LEVELS - 1e-12).tolist()
    for y in (0, 2, 40):
        assert prediction.crps(y) == pytest.approx(((cdf - (numbers >= y)) ** 2).sum(), abs=1e-6)
    assert prediction.mean() == pytest.approx((1 - cdf).sum(), abs=1e-4)
    assert cdf[1] < prediction.pit(2, seed=0) < cdf[2]
    assert not (np.array(prediction.band.interval(0.8)) % 1).any()


def test_the_crps_of_large_counts_is_that_of_the_sum():
    rounded, numbers = whole(Normal(5000, 400)), np.arange(10_000)
    expected = ((rounded.cdf(numbers) - (numbers >= 5300)) ** 2).sum()
    assert rounded.crps(5300) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("bad", [0.5, -1, True])
def test_an_outcome_that_is_no_count_is_refused_by_name(bad):
    engine, calibrator = Engine(support="counts"), Calibrator(support="counts")
    engine.handle(forecast(1, 0.58))
    for event in (outcome(1, bad), pair(2, 1.0, bad)):
        [reply] = engine.handle(event)
        assert reply["type"] == "error"
        assert f"got {bad}" in reply["message"]
    assert engine.handle(stats())[0]["pairs"] == 0
    with pytest.raises(InputError, match=f"outcome must be .* got {bad}"):
        calibrator.learn(1.0, bad)
    with pytest.raises(InputError, match=r"outcomes\[1\] must be"):
        calibrator.learn_many([1, 2], [1, bad])
    assert calibrator.n == 0


@pytest.mark.parametrize("method", ["conformal-idr", "neural"])
def test_a_table_names_the_line_of_an_outcome_that_is_no_count(method, tmp_path):
    path = write(tmp_path / "t.csv", "forecast,outcome", [(1, 1), (2, 2.5), (1, 0)])
    text = invoke("replay", path, "--support", "counts", "--method", method, ok=False).output
    assert "line 3: outcome value must be a whole number from 0" in text


def test_bounds_of_counts_must_be_whole():
    with pytest.raises(InputError, match="must be whole"):
        Calibrator(support="counts", bounds=(0, 2.5))


def test_the_setting_is_suggested_for_small_whole_outcomes_only(rng):
    table = demand_table(rng, 60)
    with pytest.warns(UserWarning, match="support=counts"):
        calibrate(table, method="residual")
    for other in (table + 0.5, table + 100):
        calibrate(other, method="residual")
    engine = Engine()
    handle_all(engine, live(table["forecast"], table["outcome"]))
    assert "--support=counts" in engine.handle(stats())[0]["advice"]


def test_above_and_below_leave_out_the_threshold(rng):
    table = demand_table(rng, 300)
    asked = {"support": "counts", "above": [1, 2], "below": [0, 2, 2.5], "scenarios": 5}
    for more in ({"method": "neural"}, {"method": "residual"}, {"max_waiting": 50}):
        rows = calibrate(table, **asked, **more).tail(100)
        assert not rows["p_below_0"].any()
        np.testing.assert_allclose(rows["p_below_2"], 1 - rows["p_above_1"], atol=1e-12)
        np.testing.assert_allclose(rows["p_below_2.5"], 1 - rows["p_above_2"], atol=1e-12)
        assert (rows["p_below_2.5"] > rows["p_below_2"]).mean() > 0.9
        assert not (rows[["s1", "s5"]] % 1).any(axis=None)


def test_whole_numbers_are_not_called_too_wide(rng):
    result = backtest(demand_table(rng, 6000), support="counts", method="conformal-idr")
    assert result.scores["coverage"][0] > 0.95
    assert result.scores["pit_coverage"][0] == pytest.approx(0.9, abs=0.02)
    assert "calibrated: no<" not in result.report
    assert "as the PIT does" in result.report


def test_retail():
    table = pd.read_csv(data_file("retail.csv"))
    asked = {"method": "neural", "support": "counts", "levels": LEVELS, "band": False}
    rows = calibrate(table, stream=["store", "item"], **asked)
    rows = rows[rows["cutoff"] >= sorted(set(rows["cutoff"]))[-15]]
    misses = rows[[f"q{level:g}" for level in LEVELS]].to_numpy() - rows[["y"]].to_numpy()
    assert (((misses >= 0) - LEVELS) * misses).mean() <= 0.2234
