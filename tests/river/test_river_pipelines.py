"""A pipeline counts as its last step wherever a kind of model is asked for."""

import pytest
from river import compose, linear_model, time_series

from streamuq import InputError
from streamuq.river import (
    CRPS,
    CalibratedClassifier,
    CalibratedEnsemble,
    CalibratedFeature,
    CalibratedForecaster,
    CalibratedRegressor,
    progressive_val_score,
)

LINEAR, LOGISTIC = linear_model.LinearRegression, linear_model.LogisticRegression
USES = {
    "regressor": lambda wrap: CalibratedRegressor(wrap(LINEAR())),
    "ensemble": lambda wrap: CalibratedEnsemble([wrap(LINEAR()), wrap(LINEAR(l2=1))]),
    "pit_model": lambda wrap: CalibratedFeature("a", features=["a"], pit_model=wrap(LOGISTIC())),
    "validation": lambda wrap: wrap(CalibratedFeature("a")),
}


def bare(model):
    return model


def piped(model):
    return compose.Discard("absent") | model


@pytest.fixture
def rows(rng):
    return [({"a": a}, a + rng.normal()) for a in rng.normal(size=150).tolist()]


@pytest.mark.parametrize("use", USES)
def test_a_step_that_changes_nothing_changes_no_score(rows, use):
    scores = [progressive_val_score(rows, USES[use](wrap), CRPS()).get() for wrap in (bare, piped)]
    assert scores[0] == scores[1]


def test_a_classifier_may_be_a_pipeline(rows):
    models = [CalibratedClassifier(wrap(LOGISTIC())) for wrap in (bare, piped)]
    for model in models:
        for x, y in rows:
            model.learn_one(x, y > 0)
    assert models[0].predict_proba_one({"a": 1.0}) == models[1].predict_proba_one({"a": 1.0})


def test_a_forecaster_may_be_a_pipeline(rows):
    models = [
        CalibratedForecaster(wrap(time_series.SNARIMAX(1, 0, 0)), 1) for wrap in (bare, piped)
    ]
    for model in models:
        for x, y in rows:
            model.learn_one(y, x, xs=[x])
    [first], [second] = (model.forecast_dist(1, [{"a": 1.0}]) for model in models)
    assert (first.n, first.interval(0.9)) == (second.n, second.interval(0.9))


@pytest.mark.parametrize("model", [piped(LOGISTIC()), compose.Pipeline()], ids=["other", "empty"])
def test_a_pipeline_that_ends_in_no_regressor_is_refused(model):
    with pytest.raises(InputError, match="must be a river regressor"):
        CalibratedRegressor(model)
