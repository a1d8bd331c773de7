"""The estimators give the statistics and the alerts of an `Engine` with the same events."""

import pickle

import numpy as np
import pytest
from river import dummy, linear_model, naive_bayes, time_series
from river import stats as statistics

from streamuq import Calibrator, Engine, InputError
from streamuq.archive.sorted_pairs import SortedPairs
from streamuq.calibration.learner import Learner
from streamuq.engine.alerting import Alerting
from streamuq.river import (
    CalibratedClassifier,
    CalibratedEnsemble,
    CalibratedFeature,
    CalibratedForecaster,
    CalibratedRegressor,
)
from tests.support import differences, forecast, handle_all, outcome, slow_unless, stats

ALERTS = {"rules": [{"statistic": "scored", "above": 120}]}


def drifting(n=260):
    """From step 200 on, labels are far too high, and one before is absurd."""
    rng = np.random.default_rng(0)
    for step, level in enumerate(rng.uniform(5, 9, n).tolist()):
        y = 1e4 if step == 190 else rng.normal(level + 4 * (step >= 200), 1)
        yield {"level": level, "low": level - 1, "high": level + 1, "hour": step % 3}, y


def mean():
    return dummy.StatisticRegressor(statistics.Mean())


def by_level(model, x):
    return {"value": x["level"]}


# Each has its maker, the engine's settings, and the fields of a forecast.
KINDS = {
    "regressor": (
        lambda **o: CalibratedRegressor(mean(), 100, **o),
        {"window": 100},
        lambda model, x: {"value": model.regressor.predict_one(x)},
    ),
    **{
        method: (
            lambda method=method, **o: CalibratedFeature("level", method=method, **o),
            {"method": method},
            by_level,
        )
        for method in ("residual", "adaptive", "auto", "neural")
    },
    "features": (
        lambda **o: CalibratedFeature("level", features=["hour"], **o),
        {},
        lambda model, x: {"value": x["level"], "features": {"hour": x["hour"]}},
    ),
    "given": (
        lambda **o: CalibratedFeature("level", quantiles={0.1: "low", 0.9: "high"}, **o),
        {},
        lambda model, x: {"value": x["level"], "quantiles": {0.1: x["low"], 0.9: x["high"]}},
    ),
    "ensemble": (
        lambda **o: CalibratedEnsemble([mean(), linear_model.PARegressor()], **o),
        {},
        lambda model, x: {"members": [float(own.predict_one(x)) for own in model.models]},
    ),
    "classifier": (
        lambda **o: CalibratedClassifier(naive_bayes.GaussianNB(), **o),
        {"support": "binary"},
        lambda model, x: {
            "value": (model.classifier.predict_proba_one(x) or {True: 0.5}).get(True, 0.0)
        },
    ),
}


def assert_as_engine(model, engine, messages, *asked, **fields):
    expected = [each for each in messages if each["type"] == "alert"]
    expected.append(engine.handle(stats("model", **fields))[0])
    found = [*model.take_alerts(), model.stats(*asked)]
    assert differences(expected, found) + differences(found, expected) == []
    assert model.take_alerts() == []
    return {each["kind"] for each in expected[:-1]}


def played(kind, delay=0, has_ids=True, alerts=ALERTS):
    """Labels without ids also come without a prediction before them."""
    build, settings, fields = KINDS[kind]
    model, engine = build(alerts=alerts).clone(), Engine(**settings, alerts=alerts)
    cases, messages = [(x, y > 7 if kind == "classifier" else y) for x, y in drifting()], []
    for step, (x, _) in enumerate(cases):
        event = {"type": "forecast", "stream": "model", "id": step, **fields(model, x)}
        messages += engine.handle(event)
        if has_ids:
            model.predict_one(x, id=step)
            model.predict_dist_one(x, id=step)
        if (id := step - delay) >= 0:
            model.learn_one(*cases[id], id=id if has_ids else None)
            messages += engine.handle(outcome(id, cases[id][1], "model"))
        if step in (1, 205):
            model = pickle.loads(pickle.dumps(model))
    return model, engine, messages


@pytest.mark.parametrize("kind", slow_unless(["regressor", "features", "classifier"], KINDS))
def test_labels_with_ids_give_the_engines_statistics_and_alerts(kind):
    # These two are told by an engine in which order forecasts came, and by no calibrator.
    kinds = assert_as_engine(*played(kind, delay=0 if kind in ("auto", "neural") else 12))
    assert {"rule"} | ({"bad_data", "bias"} if kind == "features" else set()) <= kinds


@pytest.mark.parametrize(
    "kind", slow_unless(["regressor"], ["regressor", "features", "ensemble", "classifier"])
)
def test_so_do_labels_alone(kind):
    assert "rule" in assert_as_engine(*played(kind, has_ids=False))


def test_alerts_can_make_the_calibrator_forget():
    model, engine = CalibratedFeature("f", alerts={"forget": True}), Engine(alerts={"forget": True})
    messages = []
    for id, error in enumerate(np.random.default_rng(0).normal(size=400).tolist()):
        model.learn_one({"f": 0.0}, y := error + 3 * (id >= 200))
        messages += handle_all(engine, [forecast(id, 0.0, "model"), outcome(id, y, "model")])
    assert "bias" in assert_as_engine(model, engine, messages)
    assert model.calibrators[None].n < 250


def test_a_forecaster_has_them_for_each_horizon():
    model = CalibratedForecaster(time_series.HoltWinters(0.5), 2, alerts=ALERTS)
    engine, messages = Engine(alerts=ALERTS), []
    for step, (_, y) in enumerate(drifting()):
        model.learn_one(y)
        messages += engine.handle(outcome(step, y, "model")) if step > 1 else []
        for h, value in enumerate(model.forecast(2) if step else (), 1):
            messages += engine.handle(forecast(step + h, value, "model", horizon=h))
        model = pickle.loads(pickle.dumps(model)) if step == 205 else model
    assert {"bad_data", "rule"} <= assert_as_engine(model, engine, messages, horizon=1)
    assert_as_engine(model, engine, [], 2, horizon=2)
    with pytest.raises(InputError, match="horizon"):
        model.stats(3)


@pytest.mark.parametrize("method", ["auto", "neural"])
def test_a_label_without_an_id_is_learned_as_a_calibrator_learns_it(method):
    model = CalibratedFeature("level", method=method, features=["hour"])
    oracle = Calibrator(method=method)
    for x, y in drifting(80):
        given = {"hour": x["hour"]}
        assert model.predict_dist_one(x).crps(y) == oracle.predict(x["level"], given).crps(y)
        model.learn_one(x, y)
        oracle.learn(x["level"], y, time=0.0, features=given)
    assert model.stats()["scored"] == 80


@pytest.mark.parametrize("asked", ["never", "without an id", "long before"])
@pytest.mark.parametrize("options", [{}, {"features": True}, {"method": "residual"}])
def test_no_prediction_is_made_twice(monkeypatch, asked, options):
    model, made = CalibratedFeature("level", **options), []
    for x, y in drifting(300 if "method" in options else 40):
        model.learn_one(x, y)
    owner, name = (Learner, "predict") if options else (SortedPairs, "conformal_table")
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: made.append(1) or original(*given))
    cases = list(drifting(20))
    for id, (x, _) in enumerate(cases if asked == "long before" else ()):
        model.predict_dist_one(x, id=id)
    for id, (x, y) in enumerate(cases):
        if asked == "without an id":
            model.predict_dist_one(x)
        model.learn_one(x, y, id=id)
    assert len(made) == len(cases)


def test_each_group_is_a_stream_and_a_dropped_one_withdraws_its_alerts():
    rule = {"statistic": "n", "above": 10}
    model = CalibratedFeature("f", by="shop", max_groups=2, alerts={"rules": [rule]})
    for shop, count in (("a", 25), (("b", 2), 3), (7, 1)):
        for step in range(count):
            model.learn_one({"f": step, "shop": shop}, step + 1)
    told = [(each["stream"], each.get("reason")) for each in model.take_alerts()]
    assert told == [("a", None), ("a", "withdrawn")]
    assert [model.stats(shop)["n"] for shop in model.calibrators] == [3, 1]
    with pytest.raises(InputError, match="unknown group 'a'"):
        model.stats("a")


def test_ids_may_return_move_between_groups_and_be_dropped():
    model, x = CalibratedFeature("f", by="shop", max_pending=2), {"f": 1.0}
    for _ in range(3):
        model.predict_one(x, id=("order", 1))
        model.learn_one(x, 2.0, id=("order", 1))
    for id, own in (("a", {}), ("a", {"f": 2.0}), ("b", {}), ("c", {}), ("c", {"shop": 1})):
        model.predict_one(x | own, id=id)
    counts = {"scored": 3, "revised": 0, "replaced": 1, "expired_forecasts": 2}
    assert (counts | {"waiting_forecasts": 1}).items() <= model.stats().items()


def test_statistics_are_there_before_any_label_and_bad_options_are_refused():
    model = CalibratedFeature("f")
    model.predict_one({"f": 1.0}, id=1)
    assert (model.stats()["waiting_forecasts"], model.calibrators) == (1, {})
    with pytest.raises(InputError, match="forget"):
        CalibratedFeature("f", alerts={"forgt": True})


@pytest.mark.parametrize("id", [None, "late"])
def test_a_label_that_is_cut_short_leaves_no_trace(monkeypatch, id):
    model = CalibratedFeature("level", features=["hour"])
    for x, y in drifting(40):
        model.learn_one(x, y)
    model.predict_one(x, id="late")
    before = pickle.dumps(model)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Alerting, "review_data", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.learn_one(x, y, id=id)
    assert pickle.dumps(model) == before


def test_a_clone_with_its_attributes_goes_on_alone():
    model = CalibratedFeature("f")
    model.learn_one({"f": 1.0}, 2.0)
    twin = model.clone(include_attributes=True)
    twin.learn_one({"f": 1.0}, 2.0)
    assert [(own.stats()["n"], own.calibrators[None].n) for own in (model, twin)] == [
        (1, 1),
        (2, 2),
    ]
