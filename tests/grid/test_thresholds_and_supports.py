"""Probabilities of events in grids, their Brier maps, and outcomes that are counts or 0 and 1."""

import numpy as np
import pytest

from streamuq import Calibrator, InputError, grid, verify
from tests.grid.test_grid import EARLY, LATE, X, Y

COUNTS, EVENTS, CHANCES = np.exp(Y).round(), Y > 0, 1 / (1 + np.exp(-X))
POINT = {"lat": 1, "lon": 2}


def loop(x, y, **settings):
    calibrator, issued = Calibrator(**settings), []
    for time, value, outcome in zip(x.time.values, x[POINT].values, y[POINT].values, strict=True):
        issued.append(calibrator.predict(value, time=time))
        calibrator.learn(value, outcome, time=time, prediction=issued[-1])
    return issued[1:]


@pytest.mark.parametrize("method", ["easyuq", "gaussian", "auto", "neural"])
def test_counts_with_their_probabilities_and_brier_maps(method):
    settings = {"method": method, "support": "counts"}
    asked = {"above": [1, 1e6], "below": 1, **settings}
    whole = grid.calibrate(np.exp(X), COUNTS, **asked)
    found, issued = whole[POINT], loop(np.exp(X), COUNTS, **settings)
    y = COUNTS[POINT].values[1:]
    assert not (found.quantiles[1:] % 1).any()
    assert found.exceedance[1:, 0].values == pytest.approx([1 - p.cdf(1) for p in issued])
    assert found.shortfall[1:, 0].values == pytest.approx([p.cdf(0) for p in issued])
    for name, threshold in (("brier", 1), ("shortfall_brier", 0)):
        scores, frequency = verify.brier_score(issued, y, threshold), np.mean(y <= threshold)
        skill = verify.skill_score(scores, (frequency - (y <= threshold)) ** 2)
        assert found[name][0] == pytest.approx(scores.mean())
        assert found[f"{name}_skill"][0] == pytest.approx(skill)
    assert np.isnan(found.brier_skill[1])
    assert found.brier[1] < 1e-6
    maps = grid.calibrate(np.exp(X), COUNTS, maps_only=True, **asked)
    assert "brier" in maps
    assert not any("time" in each.dims for each in maps.values())
    assert all(maps[name].identical(whole[name]) for name in maps)


def test_brier_maps_need_scored_cases():
    masked = grid.calibrate(X.where(X.lon > 1), Y, above=0, below=0, method="easyuq")
    for name in ("brier", "brier_skill", "shortfall_brier", "shortfall_brier_skill"):
        assert masked[name].sel(lon=1).isnull().all()
        assert masked[name].sel(lon=2).notnull().all()
    unscored = grid.calibrate(X[LATE], history=(X[EARLY], Y[EARLY]), below=0, method="easyuq")
    assert set(unscored) == {"quantiles", "shortfall"}


@pytest.mark.parametrize("method", ["conformal-idr", "auto"])
def test_binary_outcomes_get_a_probability_and_its_pair(method):
    settings = {"method": method, "support": "binary"}
    found = grid.calibrate(CHANCES, EVENTS, above=0, **settings)[POINT]
    issued = loop(CHANCES, EVENTS, **settings)
    for name in ("probability", "probability_low", "probability_high"):
        assert found[name][1:].values == pytest.approx([getattr(p, name) for p in issued])
    assert found.exceedance[1:, 0].values == pytest.approx(found.probability[1:].values)
    assert found.brier.item() == pytest.approx(found.mean_crps.item())
    assert grid.calibrate(CHANCES * np.nan, EVENTS, **settings).probability.isnull().all()


def test_values_that_do_not_fit_the_support_are_refused_by_name():
    odd = COUNTS.copy()
    odd[3, 1, 0] = 2.5
    where = "at time=2024-01-04.*lat=20.0, lon=1 must be a whole number.*2.5"
    with pytest.raises(InputError, match=f"outcome {where}"):
        grid.calibrate(X, odd, support="counts")
    with pytest.raises(InputError, match=rf"history\[1\] {where}"):
        grid.calibrate(X[LATE], history=(X[EARLY], odd[EARLY]), support="counts")
    with pytest.raises(InputError, match=r"outcome at .* must be 0, 1"):
        grid.calibrate(CHANCES, COUNTS, support="binary")
    with pytest.raises(InputError, match=r"forecast at .* must be a probability"):
        grid.calibrate(100 * CHANCES, EVENTS, support="binary")
