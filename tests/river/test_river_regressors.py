import math
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from river import (
    checks,
    dummy,
    evaluate,
    linear_model,
    metrics,
    neighbors,
    preprocessing,
    stats,
    time_series,
)

from simulators.studies.river_estimators import heteroscedastic, score
from streamuq import Calibrator, InputError
from streamuq.engine.settings import Settings
from streamuq.river import (
    CRPS,
    CalibratedEnsemble,
    CalibratedFeature,
    CalibratedForecaster,
    CalibratedRegressor,
    _watch,
    progressive_val_score,
)

LEVELS = [0.05, 0.3, 0.5, 0.95]


def linear():
    return preprocessing.StandardScaler() | linear_model.LinearRegression(intercept_lr=0.1)


def running_mean():
    return dummy.StatisticRegressor(stats.Mean())


BUILDERS = [
    lambda **options: CalibratedRegressor(linear(), **options),
    lambda **options: CalibratedFeature("level", **options),
    lambda **options: CalibratedEnsemble([linear(), running_mean()], **options),
]


@pytest.mark.parametrize(
    "kind", [CalibratedRegressor, CalibratedFeature, CalibratedEnsemble, CalibratedForecaster]
)
def test_rivers_checks_pass(kind):
    for params in kind._unit_test_params():
        checks.check_estimator(kind(**params))


@pytest.mark.parametrize("build", BUILDERS)
def test_memory_is_bounded_with_endless_groups_and_missing_labels(build):
    model, sizes = build(window=10, by="shop", max_groups=3, max_pending=20), []
    for step, (x, y) in enumerate(heteroscedastic(900), 1):
        x = x | {"shop": step // 30}
        model.predict_one(x, id=step)
        model.learn_one(x, y)
        if step % 300 == 0:
            sizes.append(len(pickle.dumps(model)))
    assert sizes[2] < 1.1 * sizes[0]
    assert list(model.calibrators) == [28, 29, 30]


@pytest.mark.parametrize("build", BUILDERS)
def test_a_pickle_keeps_waiting_forecasts_and_a_clone_forgets(build):
    model, cases = build(method="adaptive"), heteroscedastic(80)
    progressive_val_score(cases, model, CRPS())
    x = {"level": 3.0}
    model.predict_one(x, id="late")
    twin = pickle.loads(pickle.dumps(model))
    for one in (model, twin):
        one.learn_one({"level": 9.0}, 5.0, id="late")
    assert twin.predict_dist_one(x).crps(4) == pytest.approx(model.predict_dist_one(x).crps(4))
    assert model.clone().predict_one(x) == build().predict_one(x)
    assert model.clone().predict_dist_one(x).n == 0


@pytest.mark.parametrize("build", BUILDERS)
def test_a_waiting_forecast_loads_under_its_released_class_name(build):
    model = build()
    model.learn_one({"level": 1.0}, 2.0)
    model.predict_one({"level": 3.0}, id="late")
    saved, today = pickle.dumps(model, 2), b"streamuq.river._watch\nQuery\n"
    assert today in saved
    twin = pickle.loads(saved.replace(today, b"streamuq.river._base\nCase\n"))
    for one in (model, twin):
        one.learn_one({"level": 9.0}, 5.0, id="late")
    x = {"level": 3.0}
    assert twin.predict_dist_one(x).crps(4) == model.predict_dist_one(x).crps(4)


@pytest.mark.parametrize("build", BUILDERS)
def test_refusals_and_plain_predictions_change_nothing(build):
    model = build(transform="log", by="shop", features=["hour"])
    # river's scaler grows when it first meets a name, even in a prediction.
    model.learn_one({"level": 1.0, "shop": 1}, 2.0)
    model.predict_one({"level": 1.0}, id=1)
    before = pickle.dumps(model)
    model.predict_dist_one({"level": 2.0, "shop": 7})
    for cause, call in {
        "finite": lambda: model.learn_one({"level": 1.0}, math.nan, id=1),
        "above 0": lambda: model.learn_one({"level": 1.0}, 0, id=1),
        "hashable": lambda: model.learn_one({"level": 1.0}, 1, id=[]),
        "dict": lambda: model.learn_one(None, 1),
        "coverage": lambda: model.predict_interval_one({"level": 1.0}, 90, id=2),
    }.items():
        with pytest.raises(InputError, match=cause):
            call()
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("method", ["conformal-idr", "adaptive", "auto", "neural"])
@pytest.mark.parametrize("last_step", [False, True])
def test_late_labels_meet_the_forecasts_as_issued(method, last_step):
    cases, bare, oracle, issued = heteroscedastic(120), linear(), Calibrator(method=method), {}
    scores = []
    for step in range(len(cases) + 5):
        if step >= 5:
            (x, y), prediction = cases[step - 5], issued.pop(step - 5)
            scores.append(prediction.crps(y))
            oracle.learn(prediction.forecast, y, prediction=prediction)
            bare.learn_one(x, y)
        if step < len(cases):
            issued[step] = oracle.predict(bare.predict_one(cases[step][0]))
    model = CalibratedRegressor(linear()[-1] if last_step else linear(), method=method)
    model = preprocessing.StandardScaler() | model if last_step else model
    metric = progressive_val_score(cases, model, CRPS(), delay=5)
    assert metric.get() == pytest.approx(np.mean(scores))


def test_a_model_that_memorises_does_not_look_certain():
    model, rng = CalibratedRegressor(neighbors.KNNRegressor(1)), np.random.default_rng(0)
    for a, y in rng.normal(size=(100, 2)).tolist():
        model.learn_one({"a": a}, y)
    assert model.predict_interval_one({"a": 0.0}).width > 2


def test_log_returns_counts_exactly_with_their_band():
    plain, logged = (CalibratedFeature("f", transform=t, bounds=(0, None)) for t in (None, "log1p"))
    rng = np.random.default_rng(0)
    for rate in rng.uniform(1, 20, 200):
        y = rng.poisson(rate)
        plain.learn_one({"f": rate}, y)
        logged.learn_one({"f": rate}, y)
    a, b, z = plain.predict_dist_one({"f": 9}), logged.predict_dist_one({"f": 9}), np.arange(30)
    assert b.band.lower(z) == pytest.approx(a.band.lower(z))
    assert b.band.upper(z) == pytest.approx(a.band.upper(z))
    assert b.band.interval(0.5) == a.band.interval(0.5)
    assert b.forecast == pytest.approx(9)


def test_a_gaussian_under_log_is_lognormal():
    model = CalibratedRegressor(running_mean(), method="gaussian", transform="log")
    for y in np.random.default_rng(0).lognormal(1, 0.5, 1000):
        model.learn_one({}, y)
    p = model.predict_dist_one({})
    assert model.predict_one({}) == pytest.approx(math.e, rel=0.05)
    assert p.mean() == pytest.approx(math.exp(1.125), rel=0.06)
    assert p.cdf(p.quantile(LEVELS)) == pytest.approx(LEVELS)
    assert p.pdf(3) == pytest.approx((p.cdf(3.001) - p.cdf(2.999)) / 0.002, rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"by": "night"},
        {"features": ["night"]},
        {"features": True},
        {"features": ["night"], "pit_model": linear_model.LogisticRegression()},
    ],
)
def test_nights_get_wider_intervals(options):
    model, rng = CalibratedFeature("f", **options), np.random.default_rng(0)
    for night in (rng.random(1500) < 0.5).tolist():
        model.learn_one({"f": 0.0, "night": night, "junk": []}, rng.normal(0, 4 if night else 1))
    day, night = (model.predict_interval_one({"f": 0.0, "night": n}, 0.7) for n in (False, True))
    assert night.width > 1.3 * day.width


def test_a_batch_is_forecast_before_it_is_learned():
    model, bare, oracle = CalibratedRegressor(linear()), linear(), Calibrator()
    for seed in range(3):
        rows, labels = zip(*heteroscedastic(40, seed), strict=True)
        frame, y = pd.DataFrame(rows), pd.Series(labels)
        oracle.learn_many(bare.predict_many(frame), y)
        bare.learn_many(frame, y)
        model.learn_many(frame, y)
    expected = oracle.predict(model.predict_many(frame).iloc[0]).quantile(LEVELS)
    assert model.predict_dist_many(frame)[0].quantile(LEVELS) == pytest.approx(expected)
    with pytest.raises(InputError, match="no mini-batch"):
        CalibratedRegressor(running_mean()).learn_many(frame, y)


def test_a_misspelt_feature_is_named():
    with pytest.raises(InputError, match="levle"):
        progressive_val_score(heteroscedastic(5), CalibratedFeature("levle"), CRPS())


def test_each_horizon_has_its_own_bounded_window(monkeypatch):
    # Statistics grow until they have `history` pairs.
    monkeypatch.setattr(_watch, "Settings", partial(Settings, history=200, remember=200))
    model = CalibratedForecaster(time_series.HoltWinters(0.99), 4, window=200, method="residual")
    with pytest.raises(InputError, match="more values"):
        model.forecast_dist(1)
    sizes = []
    for step, y in enumerate(np.random.default_rng(0).normal(size=900).cumsum(), 1):
        model.learn_one(y)
        if step % 300 == 0:
            sizes.append(len(pickle.dumps(model)))
    assert sizes[2] < 1.1 * sizes[1]
    widths = [np.diff(p.interval())[0] for p in pickle.loads(pickle.dumps(model)).forecast_dist(4)]
    assert widths == pytest.approx(3.29 * np.sqrt([1, 2, 3, 4]), rel=0.25)


def test_a_forecaster_is_calibrated_with_the_coming_features():
    forecaster = time_series.SNARIMAX(0, 0, 0, regressor=linear())
    model = CalibratedForecaster(forecaster, 2, window=100, method="residual")
    xs = [{"a": a} for a in np.random.default_rng(0).normal(size=402).tolist()]
    for step in range(400):
        model.learn_one(10 * xs[step]["a"], xs[step], xs=xs[step + 1 :])
    assert np.diff(model.forecast_dist(2, xs[400:])[1].interval())[0] < 5


def test_the_jackknife_is_beaten_on_a_heteroscedastic_stream():
    cases = heteroscedastic(3000)
    coverage, _, ours = score(cases, "conformal-idr")
    assert 0.85 < coverage < 0.95
    assert ours < score(cases, "jackknife")[2]


def test_a_sample_weight_goes_only_to_models_that_take_one():
    data = [({"a": step % 5}, step % 5, {"w": 2}) for step in range(20)]
    weighted, plain = linear_model.LinearRegression(), linear_model.PARegressor()
    for model in (CalibratedRegressor(plain.clone()), CalibratedEnsemble([weighted, plain])):
        evaluate.progressive_val_score(data, model, metrics.MAE())
        assert model.calibrators[None].n == 20
    alone = weighted.clone()
    evaluate.progressive_val_score(data, alone, metrics.MAE())
    assert weighted.weights == alone.weights


def test_every_estimator_can_leave_out_the_band():
    options = {"band": False, "transform": "log"}
    for model in (
        CalibratedFeature("a", **options),
        CalibratedRegressor(running_mean(), **options),
        CalibratedEnsemble([running_mean(), running_mean()], **options),
    ):
        clone = model.clone()
        clone.learn_one({"a": 1}, 2)
        assert clone.predict_dist_one({"a": 1}).band is None
    forecaster = CalibratedForecaster(time_series.HoltWinters(alpha=0.5), 1, **options)
    for y in range(1, 6):
        forecaster.learn_one(y)
    assert forecaster.forecast_dist(1)[0].band is None


def test_an_estimator_that_was_pickled_without_the_parameter_keeps_its_band():
    model = CalibratedFeature("a")
    del vars(model)["band"]
    model = pickle.loads(pickle.dumps(model))
    model.learn_one({"a": 1}, 2)
    assert model.predict_dist_one({"a": 1}).band is not None
