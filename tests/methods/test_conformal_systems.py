"""LSPM, residuals and binning against their definitions."""

import crepes
import numpy as np
import pytest

from simulators.generators import streams
from simulators.studies import conformal
from streamuq import Calibrator
from streamuq.calibration.options import Options
from streamuq.methods.registry import build


def predicted(method, x, y, forecast, **options):
    calibrator = Calibrator(len(x), method, **options)
    calibrator.learn_many(x, y)
    return calibrator.predict(forecast)


def studentised_ranks(x, y):
    design = np.column_stack((np.ones(len(x)), x))
    hat = design @ np.linalg.pinv(design)
    scores = (y - hat @ y) / np.sqrt(1 - hat.diagonal())
    return np.mean(scores < scores[-1] - 1e-9), np.mean(scores <= scores[-1] + 1e-9)


@pytest.mark.parametrize("x", [[-1, 0, 0, 0, 1], [0, 0, 1, 1], [2] * 6, np.arange(30) ** 2 % 17])
def test_lspm_ranks_the_studentised_residual_of_a_refit(x, rng):
    y = rng.normal(x[:-1], 2)
    band = predicted("lspm", x[:-1], y, x[-1]).band
    for z in rng.normal(x[-1], 4, 50):
        expected = studentised_ranks(x, np.append(y, z))
        assert (band.lower(z), band.upper(z)) == pytest.approx(expected)


@pytest.mark.parametrize("bins", [None, 4])
def test_residual_agrees_with_crepes(bins, rng):
    x, y = streams.gamma(220, rng)
    for forecast, outcome in zip(x[199:], y[199:], strict=True):
        category = np.append(x[:199], forecast).argsort().argsort() // (200 // (bins or 1))
        system = crepes.ConformalPredictiveSystem().fit(y[:199] - x[:199], bins=category[:-1])
        new = {"y_hat": np.array([forecast]), "bins": category[-1:]}
        theirs = np.ravel(system.predict(**new, return_cpds=True)[0])
        p_value = np.ravel(system.predict(**new, y=np.array([outcome]), smoothing=False))[0]
        ours = predicted("residual", x[:199], y[:199], forecast, bins=bins)
        assert ours.crisp.points == pytest.approx(theirs)
        assert ours.band.upper(outcome) == pytest.approx(p_value)


@pytest.mark.parametrize(("method", "bins"), [("lspm", None), ("residual", 3), ("binning", 4)])
def test_ranks_are_exactly_uniform_over_which_pair_comes_last(method, bins, rng):
    x, y = streams.gamma(60, rng)
    levels, shares = np.linspace(0.05, 0.95, 19), []
    for last in range(60):
        band = predicted(method, np.delete(x, last), np.delete(y, last), x[last], bins=bins).band
        low, high = band.lower(y[last]), band.upper(y[last])
        shares.append(((levels - low) / (high - low)).clip(0, 1))
    assert np.mean(shares, axis=0) == pytest.approx(levels)


def test_k_means_finds_clusters_of_unequal_size(rng):
    x = rng.normal(np.repeat([0, 10, 20], [40, 25, 35]), 0.5)
    assert predicted("binning", x, np.arange(100), 10, bins=3).band.points.tolist() == [
        *range(40, 65)
    ]


def test_isotonic_bins_are_chosen_by_pairs_that_do_not_fill_them():
    x, y = np.repeat([1, 2, 3, 4], 2), [10, 1, 20, 0, 30, 6, 40, 5]
    assert predicted("binning", x, y, 2.4, bins="isotonic").band.points.tolist() == [10, 20]
    assert predicted("binning", x, y, 2.6, bins="isotonic").band.points.tolist() == [30, 40]


def test_a_forecast_alone_in_its_bin_has_no_guarantee():
    prediction = predicted("binning", np.arange(9), np.arange(9), 1000, bins=2)
    assert (prediction.band.thickness, prediction.mean()) == (1, 7)


def test_the_conformal_papers_findings():
    results = conformal.study("gamma", train=2000, test=3000, runs=1)
    lspm = results.pop("lspm")
    for result in results.values():
        assert 0.89 < result.crps / lspm.crps < 0.96
        assert result.threshold_gap < lspm.threshold_gap / 2
        assert max(result.pit_gap, lspm.pit_gap) < 0.05


def test_lspm_fits_a_constant_where_forecasts_differ_by_next_to_nothing():
    calibrator = Calibrator(method="lspm")
    calibrator.learn_many([0.0] * 5, [1, 2, 3, 4, 5])
    for forecast in 10.0 ** np.linspace(-163, -155, 50):
        assert calibrator.predict(forecast).quantile(0.5) == 3


def test_an_empty_bin_guesses_from_the_nearest_forecasts_and_the_older_of_equals():
    x = [0, 3, 2, 2, 1, 2, 0, 0, 0]
    assert predicted("binning", x, np.arange(9), 1000, bins=2).crisp.points.tolist() == [1, 2, 3]


@pytest.mark.parametrize("method", ["easyuq", "gaussian", "residual", "lspm", "binning"])
def test_a_method_makes_no_band_that_is_not_wanted(method, rng):
    x, y = streams.gamma(50, rng)
    fits = []
    for band in (True, False):
        model = build(Options(method=method, band=band))
        model.window.extend(x, y, np.zeros(50))
        fits.append(model.predict(5.0))
    assert [fit.band is None for fit in fits] == [False, True]
    assert fits[0].crisp.crps(4) == fits[1].crisp.crps(4)
