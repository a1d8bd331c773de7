"""`support="binary"`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.isotonic import IsotonicRegression
from sklearn.metrics import brier_score_loss, log_loss, roc_auc_score

from streamuq import Calibrator, Engine, InputError, backtest, calibrate
from tests.replaying import invoke, replayed, write
from tests.support import data_file, forecast, handle_all, live, outcome, stats

PAIR = ["probability_low", "probability_high"]


def chances(rng, n):
    true = rng.beta(1.5, 3, n)
    return true, (rng.random(n) < true).astype(float)


def two_isotonic_fits(x, y, new):
    fits = (IsotonicRegression().fit([*x, new], [*y, label]) for label in (0, 1))
    return [fit.predict([new])[0] for fit in fits]


@pytest.mark.parametrize("n", [0, 1, 3, 40])
@pytest.mark.parametrize("method", ["conformal-idr", "auto", "neural", "gaussian"])
def test_the_pair_equals_two_isotonic_fits(method, n, rng):
    x, y = chances(rng, n)
    calibrator = Calibrator(method=method, support="binary")
    calibrator.learn_many(x.round(1), y > 0)
    for new in (0.0, 0.2, 0.33, 1.0):
        prediction = calibrator.predict(new)
        low, high = prediction.probability_low, prediction.probability_high
        assert [low, high] == pytest.approx(two_isotonic_fits(x.round(1), y, new))
        assert low <= prediction.probability <= high
        assert prediction.mean() == pytest.approx(prediction.probability)
        assert prediction.crps(1) == pytest.approx((1 - prediction.probability) ** 2)


@pytest.mark.parametrize(("merge", "expected"), [("brier", 0.625), ("log", 2 / 3)])
def test_both_merges(merge, expected):
    calibrator = Calibrator(method="auto", support="binary", merge=merge)
    calibrator.learn(0.4, True)
    prediction = calibrator.predict(0.6)
    assert (prediction.probability_low, prediction.probability_high) == (0.5, 1)
    assert prediction.probability == pytest.approx(expected)


def test_other_predictions_have_no_probability_and_no_merge():
    assert Calibrator().predict(0.5).probability is None
    with pytest.raises(InputError, match="merge needs the support binary"):
        Calibrator(merge="log")


def test_good_probabilities_lose_little_and_poor_ones_are_mended(rng):
    true, y = chances(rng, 1500)
    ideal = ((true - y) ** 2).mean()
    for given, most in ((true, 1.015), (true**0.3, 1.03)):
        rows = calibrate(pd.DataFrame({"forecast": given, "outcome": y}), support="binary")
        assert rows["crps"].mean() < most * ideal


def test_members_and_features_get_learned_weights(rng):
    (true, _), busy = chances(rng, 1200), rng.random(1200) < 0.3
    actual = np.where(busy, true**0.4, true)
    table = pd.DataFrame({"good": true, "noise": rng.random(1200), "day": np.where(busy, "a", "b")})
    table["outcome"] = rng.random(1200) < actual
    table["noise"] = table["noise"].mask(rng.random(1200) < 0.1)
    rows = calibrate(table, forecast=["good", "noise"], features=["day"], support="binary")
    assert ((rows["probability"] - actual)[600:] ** 2).mean() < 0.3 * ((true - actual) ** 2).mean()
    assert rows["probability"].between(*(rows[name] for name in PAIR)).all()


def test_an_engine_takes_booleans_and_goes_on_after_pickling(rng):
    (x, y), engines = chances(rng, 80), [Engine(method="auto", support="binary")]
    for id, (value, happened) in enumerate(zip(x.tolist(), y > 0, strict=True)):
        event = forecast(id, None, members=[value, 0.3], features={"odd": id % 2})
        replies = [engine.handle(event)[0] for engine in engines]
        assert replies[0] == replies[-1]
        engines = [engines[0], pickle.loads(pickle.dumps(engines[0]))]
        scores = [engine.handle(outcome(id, bool(happened)))[0] for engine in engines]
        assert scores[0]["crps"] == pytest.approx((replies[0]["probability"] - happened) ** 2)
    assert engines[0].handle(stats()) == engines[1].handle(stats())


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (outcome(0, 2), "must be 0, 1, true or false"),
        (forecast(0, 70), "divide percentages by 100"),
        (forecast(0, None, members={"a": 0.5, "b": -0.1}), "member 'b' must be a probability"),
        (forecast(0, 0.5, quantiles={"0.1": 0}), "quantiles cannot be given"),
    ],
)
def test_what_is_no_probability_is_refused(event, cause):
    assert cause in Engine(support="binary").handle(event)[0]["message"]


def test_the_statistics_are_scikit_learns_and_follow_corrections(rng):
    (x, y), engine = chances(rng, 200), Engine(support="binary")
    issued = [m["probability"] for m in handle_all(engine, live(x, y)) if "probability" in m]
    y[5] = 1 - y[5]
    handle_all(engine, [outcome(5, y[5]), {"type": "retract", "stream": "s", "id": 0}])
    found = engine.handle(stats())[0]["probability"]
    for own, stated in ((found, issued[1:]), (found["given"], x[1:])):
        fit = IsotonicRegression().fit_transform(stated, y[1:])
        assert own["brier"] == pytest.approx(brier_score_loss(y[1:], stated))
        assert own["log_score"] == pytest.approx(log_loss(y[1:], stated))
        assert own["auc"] == pytest.approx(roc_auc_score(y[1:], stated))
        assert own["brier"] - own["mcb"] == pytest.approx(brier_score_loss(y[1:], fit))
        assert np.interp(stated, *own["reliability"].values()) == pytest.approx(fit)


def test_a_file_of_true_and_false_replays_as_the_engine_does(rng, tmp_path):
    x, y = chances(rng, 120)
    path = write(tmp_path / "t.csv", "forecast,outcome", zip(x, y > 0, strict=True))
    flags = path, "--support", "binary", "--report", tmp_path / "r.html"
    (config := tmp_path / "c.toml").write_text("[defaults]\nmax_waiting = 50\n")
    by_rows, by_engine = replayed(*flags), replayed(*flags, "--config", config)
    assert by_rows["summary"]["probability"]["pairs"] == 120
    assert (by_rows["summary"], by_rows["rows"]) == (by_engine["summary"], by_engine["rows"])
    assert "Reliability as calibrated" in (tmp_path / "r.html").read_text()
    assert "a Brier score of" in invoke("replay", *flags).output


def test_flares():
    table = pd.read_csv(data_file("flares.csv")).dropna()
    alone = backtest(table, forecast="NOAA", support="binary")
    assert alone.scores["given_brier"][0] == pytest.approx(0.1441, abs=5e-5)
    last, past = alone.table.iloc[-1], table[:-1]
    assert [*last[PAIR]] == pytest.approx(
        two_isotonic_fits(past["NOAA"], past["outcome"], last["NOAA"])
    )
    assert calibrate(table, forecast=[*table][2:], support="binary")["crps"].mean() <= 0.142


def test_a_changing_base_rate_raises_no_alert_and_a_real_change_does(rng):
    stated = 1 / (1 + np.exp(1.5 + 2 * np.sin(np.arange(4000) / 100) + rng.normal(size=4000)))
    actual = np.where(np.arange(4000) < 3000, stated, stated**0.25)
    table = pd.DataFrame({"forecast": stated, "outcome": rng.random(4000) < actual})
    first = backtest(table, support="binary").alerts[0]
    assert 3000 < first["pairs"] < 3200
    assert "Probabilities have turned too" in first["message"]
