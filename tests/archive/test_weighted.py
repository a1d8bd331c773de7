import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamuq import Calibrator, InputError
from tests import oracles
from tests.archive.test_kernel import SHAPES


def assert_exact(calibrator, x, y, half_life, forecast):
    z, weights = np.append(y.min() - 1, np.unique(y)), 0.5 ** (np.arange(len(x), 0, -1) / half_life)
    prediction, close = calibrator.predict(forecast), {"rtol": 0, "atol": 1e-12}
    lower, upper = oracles.band(x, y, forecast, z, weights)
    assert_allclose(prediction.band.lower(z), lower, **close)
    assert_allclose(prediction.band.upper(z), upper, **close)
    assert_allclose(prediction.cdf(z), oracles.easyuq(x, y, forecast, z, weights), **close)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("size", "half_life"),
    [(1, 3), (9, 2), (90, 0.7), (150, 40), pytest.param(400, 4, marks=pytest.mark.slow)],
)
def test_weighted_fits_equal_the_oracle(shape, size, half_life, rng):
    x, y = SHAPES[shape](rng, rng.uniform(0, 10, size + 20))
    calibrator = Calibrator(size, "easyuq", half_life=half_life)
    calibrator.learn_many(x, y)
    for forecast in (x.min() - 1, *rng.choice(x, 4), *rng.uniform(x.min(), x.max(), 4), 99):
        assert_exact(calibrator, x[20:], y[20:], half_life, forecast)


def test_weights_stay_exact_after_millions_of_pairs(rng):
    x, y = rng.normal(size=(2, 3_000_000))
    calibrator = Calibrator(80, "easyuq", half_life=10)
    calibrator.learn_many(x[:-500], y[:-500])
    for pair in zip(x[-500:], y[-500:], strict=True):
        calibrator.learn(*pair)
    assert_exact(calibrator, x[-80:], y[-80:], 10, 0.1)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_default_method_has_the_same_band_as_easyuq(shape, rng):
    x, y = SHAPES[shape](rng, rng.uniform(0, 10, 400))
    plain, conformal = (Calibrator(300, name, half_life=9) for name in ("easyuq", "conformal-idr"))
    for calibrator in (plain, conformal):
        calibrator.learn_many(x[:380], y[:380])
    for forecast, outcome in zip(x[380:], y[380:], strict=True):
        band, prediction = plain.predict(forecast).band, conformal.predict(forecast)
        lower, upper = band.lower(y), band.upper(y)
        assert_allclose(prediction.band.lower(y), lower, atol=1e-14)
        assert_allclose(prediction.band.upper(y), upper, atol=1e-14)
        inner = (prediction.band.points[0] <= y) & (y < prediction.band.points[-1])
        crisp = upper - upper**2 / 2 + lower**2 / 2
        assert_allclose(prediction.cdf(y)[inner], crisp[inner], atol=1e-14)
        for calibrator in (plain, conformal):
            calibrator.learn(forecast, outcome)


def test_an_endless_half_life_is_no_weighting(rng):
    x, y = SHAPES["gamma"](rng, rng.uniform(0, 10, 300))
    plain, weighted = Calibrator(), Calibrator(half_life=1e30)
    for calibrator in (plain, weighted):
        calibrator.learn_many(x, y)
    assert_allclose(weighted.predict(4).cdf(y), plain.predict(4).cdf(y), atol=1e-12)
    with pytest.raises(InputError, match="half_life"):
        Calibrator(half_life=0)
