import itertools
import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from streamuq import Calibrator, InputError


def trained(pairs, method="conformal-idr"):
    calibrator = Calibrator(method=method)
    for pair in pairs:
        calibrator.learn(*pair)
    return calibrator


def test_a_band_worked_out_by_hand():
    band = trained([(1, 1), (2, 3), (3, 2), (4, 5), (5, 4)]).predict(3.5).band
    assert band.lower(range(6)) == pytest.approx([0, 0, 0, 0, 1 / 3, 2 / 3])
    assert band.upper(range(6)) == pytest.approx([1 / 4, 1 / 3, 2 / 3, 1, 1, 1])


def test_ties_pool_in_any_order():
    for pairs in itertools.permutations([(0, 1), (1, 0), (1, 0), (1, 0)]):
        prediction = trained(pairs, "easyuq").predict(1)
        values = prediction.band.lower(0), prediction.cdf(0), prediction.band.upper(0)
        assert values == pytest.approx((0.6, 0.75, 0.8))


def test_a_forecast_out_of_range_has_the_thickest_band():
    prediction = trained([(1, 1), (2, 2), (3, 3)]).predict(10)
    assert (prediction.band.thickness, prediction.epistemic) == (1, "high")
    assert np.isfinite(prediction.interval(0.9)).all()


@pytest.mark.parametrize(("n", "light"), [(4, "low"), (3, "medium"), (1, "medium")])
def test_the_traffic_light_turns_at_a_quarter_and_a_half(n, light):
    assert trained([(0, y) for y in range(n)]).predict(0).epistemic == light


@pytest.mark.parametrize("method", ["conformal-idr", "easyuq"])
def test_the_cdf_stays_in_the_band_when_the_relation_is_inverse(method, rng):
    x = rng.normal(size=100)
    prediction, z = trained(zip(x, -x, strict=True), method).predict(0.2), np.sort(-x)[:-1]
    assert (prediction.band.lower(z) <= prediction.cdf(z) + 1e-15).all()
    assert (prediction.cdf(z) <= prediction.band.upper(z) + 1e-15).all()


@pytest.mark.parametrize(
    "convert",
    [list, iter, np.float32, lambda v: pd.Series(v, index=v[::-1]), lambda v: pd.array(v, "Int64")],
)
def test_learn_many_takes_lists_arrays_and_columns(convert, rng):
    x, y = rng.integers(0, 50, (2, 80)).tolist()
    bulk = Calibrator()
    bulk.learn_many(convert(x), convert(y))
    expected = trained(zip(x, y, strict=True)).predict(20).cdf(y)
    assert np.array_equal(bulk.predict(20).cdf(y), expected)


@pytest.mark.parametrize("bad", [np.nan, np.inf, None, "3", True, np.True_, pd.NA, 1e200, 10**500])
def test_a_bad_value_is_refused_by_name_and_nothing_is_learned(bad):
    calibrator = Calibrator()
    with pytest.raises(InputError, match="outcome must be"):
        calibrator.learn(1, bad)
    with pytest.raises(InputError, match=r"forecasts\[1\] must be"):
        calibrator.learn_many([1, bad], [1, 2])
    with pytest.raises(InputError, match="forecast must be"):
        calibrator.predict(bad)
    assert calibrator.n == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"window": 0}, "from 1 to 1,000,000"),
        ({"window": 2.5}, "whole number"),
        ({"method": "easy-uq"}, "did you mean 'easyuq'"),
        ({"bounds": (1, 0)}, "rising"),
        ({"bounds": 0}, "pair"),
        ({"bounds": "0:"}, "pair"),
        ({"max_age": "soon"}, "duration"),
    ],
)
def test_bad_options_are_explained(options, words):
    with pytest.raises(InputError, match=words):
        Calibrator(**options)


@pytest.mark.parametrize("bulk", [False, True])
def test_pairs_age_out_even_when_they_came_out_of_order(bulk):
    calibrator, days = Calibrator(max_age=timedelta(days=5)), [3, 1, 6, 2, 8, 1]
    times = [f"2024-01-0{day}" for day in days]
    if bulk:
        calibrator.learn_many([0] * 6, days, times=times)
    else:
        for day, time in zip(days, times, strict=True):
            calibrator.learn(0, day, time=time)
    assert calibrator.predict(0).band.points.tolist() == [3, 6, 8]
    calibrator.expire("2024-01-12")
    assert calibrator.n == 1


@pytest.mark.parametrize("options", [{}, {"method": "gaussian", "bounds": (0, 5)}])
def test_without_a_band_the_distribution_is_the_same_and_is_saved(options, tmp_path, rng):
    whole, bare = Calibrator(**options), Calibrator(band=False, **options)
    x, y = rng.normal(2, 1, (2, 40))
    for calibrator in (whole, bare):
        calibrator.learn_many(x, y)
    bare.save(tmp_path / "saved")
    expected, levels = whole.predict(2), [0.05, 0.5, 0.95]
    for found in (
        Calibrator.load(tmp_path / "saved").predict(2),
        pickle.loads(pickle.dumps(bare.predict(2))),
        *bare.predict_many([2]),
    ):
        assert (found.band, found.epistemic, found.smoothed().band) == (None, None, None)
        assert found.quantile(levels).tolist() == expected.quantile(levels).tolist()
        assert repr(found).endswith("no band, n=40>")
        assert "<polyline" in found._repr_html_()
        assert "<polygon" not in found._repr_html_()
    assert "<polygon" in expected._repr_html_()
