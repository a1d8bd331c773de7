"""Probabilities, counts and given quantiles in river."""

import pickle

import pytest
from river import checks, datasets, linear_model, metrics, naive_bayes, preprocessing

from streamuq import InputError
from streamuq.river import CalibratedClassifier, CalibratedFeature


def logistic():
    return preprocessing.StandardScaler() | linear_model.LogisticRegression()


def test_the_classifier_passes_rivers_checks():
    checks.check_estimator(CalibratedClassifier(logistic()))


def test_an_overconfident_classifier_is_mended():
    plain, model = naive_bayes.GaussianNB(), CalibratedClassifier(naive_bayes.GaussianNB())
    losses = metrics.LogLoss(), metrics.LogLoss()
    for x, y in datasets.Phishing():
        for own, loss in zip((plain, model), losses, strict=True):
            loss.update(y, own.predict_proba_one(x) or {True: 0.5, False: 0.5})
            own.learn_one(x, y)
    assert losses[1].get() < 0.8 * losses[0].get()
    assert pickle.loads(pickle.dumps(model)).predict_proba_one(x) == model.predict_proba_one(x)
    assert model.predict_one(x) == (model.predict_dist_one(x).probability > 0.5)


def test_a_third_label_is_refused_before_the_classifier_learns_it():
    model = CalibratedClassifier(naive_bayes.GaussianNB())
    with pytest.raises(InputError, match="y must be"):
        model.learn_one({"a": 1.0}, "spam")
    assert not model.classifier.class_counts


def test_a_features_quantiles_are_widened_to_whole_numbers(rng):
    model = CalibratedFeature("p50", quantiles={0.1: "p10", 0.9: "p90"}, support="counts")
    x = {"p10": 19.5, "p50": 20, "p90": 20.5}
    for y in rng.poisson(20, 400).tolist():
        model.learn_one(x, y)
    low, high = model.clone(include_attributes=True).predict_dist_one(x).interval(0.8)
    assert low in (13, 14, 15, 16)
    assert high in (24, 25, 26, 27)
