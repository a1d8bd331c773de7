"""What every method promises."""

import pickle

import numpy as np
import pytest

from simulators.generators import streams
from streamuq import Calibrator
from streamuq.methods.registry import METHODS
from tests.support import slow_unless

pytestmark = pytest.mark.parametrize("method", METHODS)
LEVELS = np.linspace(0.01, 0.99, 25)


def trained(method, x, y, window=200, **options):
    calibrator = Calibrator(window, method, **options)
    calibrator.learn_many(x, y)
    return calibrator


def fingerprint(prediction):
    z = np.linspace(-5, 40, 60)
    return [*prediction.cdf(z), *prediction.band.lower(z), *prediction.band.upper(z)]


def assert_valid(prediction):
    quantiles = prediction.quantile(LEVELS)
    assert np.isfinite([*quantiles, prediction.mean(), prediction.crps(1.0)]).all()
    assert (np.diff(quantiles) >= 0).all()
    assert (prediction.cdf(quantiles) >= LEVELS - 1e-6).all()
    assert prediction.cdf([-np.inf, np.inf]).tolist() == [0, 1]
    assert (prediction.band.lower(quantiles) <= prediction.band.upper(quantiles)).all()
    assert 0 <= prediction.pit(1.0, seed=0) <= 1


def test_an_empty_window_gives_a_point_mass_and_the_whole_band(method):
    prediction = Calibrator(method=method).predict(3)
    assert prediction.interval(0.99) == (3, 3)
    assert (prediction.band.lower(9), prediction.band.upper(-9)) == (0, 1)
    assert prediction.epistemic == "high"
    assert Calibrator(method=method, bounds=(0, None)).predict(-3).mean() == 0


@pytest.mark.parametrize("n", [0, 1, 2, 5])
def test_too_little_data_gives_an_unbounded_interval(method, n, rng):
    prediction = trained(method, *streams.gamma(n, rng)).predict(5)
    assert prediction.band.interval(0.95) == (-np.inf, np.inf)
    assert_valid(prediction)


@pytest.mark.parametrize("constant", ["forecasts", "outcomes", "errors", "both", "inverse"])
def test_degenerate_streams_give_finite_results(method, constant, rng):
    v, ones = rng.normal(size=150), np.ones(150)
    x, y = {
        "forecasts": (ones, v),
        "outcomes": (v, ones),
        "errors": (v, v),
        "both": (ones, ones),
        "inverse": (v, -v),
    }[constant]
    for forecast in (1.0, 0.3, 50.0):
        assert_valid(trained(method, x, y).predict(forecast))


def test_bounds_censor_and_keep_the_atom(method, rng):
    x, y = streams.zero_inflated(400, rng)
    free = trained(method, x, y).predict(0.5)
    bounded = trained(method, x, y, bounds=(0, 3)).predict(0.5)
    assert bounded.cdf([-1e-9, 3]).tolist() == [0, 1]
    assert bounded.cdf(0) > 0.25
    assert bounded.cdf([0, 1, 2.5]) == pytest.approx(free.cdf([0, 1, 2.5]), abs=0.02)
    assert 0 <= bounded.sample(200, seed=0).min() <= bounded.sample(200, seed=0).max() <= 3
    assert (bounded.band.upper(-1e-9), bounded.band.lower(3)) == (0, 1)
    assert bounded.band.interval(0.9999) == (0, 3)


def test_predicting_changes_nothing_and_predictions_outlive_learning(method, rng):
    x, y = streams.gamma(300, rng)
    quiet, asked = trained(method, x[:50], y[:50]), trained(method, x[:50], y[:50])
    early = asked.predict(4.0)
    expected = fingerprint(early)
    for pair in zip(x[50:], y[50:], strict=True):
        asked.predict(rng.uniform(0, 10))
        asked.learn(*pair)
        quiet.learn(*pair)
    assert fingerprint(asked.predict(4.0)) == fingerprint(quiet.predict(4.0))
    assert fingerprint(early) == expected


def test_a_pickle_continues_identically(method, rng):
    x, y = streams.gamma(400, rng)
    original = trained(method, x[:250], y[:250], bounds=(0, None))
    copy = pickle.loads(pickle.dumps(original))
    for pair in zip(x[250:], y[250:], strict=True):
        original.learn(*pair)
        copy.learn(*pair)
    prediction = original.predict(4.0)
    assert fingerprint(copy.predict(4.0)) == fingerprint(prediction)
    assert fingerprint(pickle.loads(pickle.dumps(prediction))) == fingerprint(prediction)


@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e9)])
def test_units_do_not_matter(method, scale, shift, rng):
    x, y = streams.gamma(200, rng)
    plain = trained(method, x, y).predict(4.0)
    scaled = trained(method, x * scale + shift, y * scale + shift).predict(4.0 * scale + shift)
    z = np.linspace(0.01, 30, 40)
    assert scaled.band.upper(z * scale + shift) == pytest.approx(plain.band.upper(z), abs=1e-12)
    assert scaled.crps(7 * scale + shift) / scale == pytest.approx(plain.crps(7), rel=1e-3)


@pytest.mark.parametrize(
    "name", slow_unless(["gamma"], ["gamma", "less-isotonic", "zero-inflated"])
)
def test_the_guaranteed_interval_covers_exchangeable_streams(method, name, rng):
    x, y = streams.GENERATORS[name](3200, rng)
    calibrator = trained(method, x[:200], y[:200])
    levels, hits, bounded = np.array([0.5, 0.8, 0.9]), [], []
    for forecast, outcome in zip(x[200:], y[200:], strict=True):
        low, high = np.transpose([*map(calibrator.predict(forecast).band.interval, levels)])
        hits.append((low <= outcome) & (outcome <= high))
        bounded.append(np.isfinite(high[0]))
        calibrator.learn(forecast, outcome)
    assert (np.mean(hits, axis=0) >= levels - 3 * np.sqrt(levels * (1 - levels) / 3000)).all()
    assert np.mean(bounded) > 0.8


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("outlier", [1e12, -1e100])
def test_wild_values_give_finite_results(method, smooth, outlier, rng):
    x, y = streams.gamma(60, rng)
    y[7] = outlier
    assert_valid(trained(method, x, y, smooth=smooth).predict(4.0))
    x[9] = -outlier
    for forecast in (4.0, outlier):
        assert_valid(trained(method, x, y, smooth=smooth).predict(forecast))


@pytest.mark.parametrize("n", [0, 150])
def test_predict_many_is_predict_for_each(method, n, rng):
    calibrator, forecasts = (
        trained(method, *streams.gamma(n, rng), bounds=(0, 25)),
        rng.uniform(0, 10, 140),
    )
    singly = [fingerprint(calibrator.predict(forecast)) for forecast in forecasts]
    assert [fingerprint(prediction) for prediction in calibrator.predict_many(forecasts)] == singly
