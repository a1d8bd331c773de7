"""`streamuq.grid` against a plain loop, the published values, and what it must refuse."""

import os
import subprocess
import sys
from datetime import timedelta

import numpy as np
import pytest
import xarray as xr

from streamuq import Calibrator, InputError, grid, verify
from streamuq.cluster import runtime
from streamuq.grid import calibration, scores
from tests.support import ROOT, data_file

DAY = np.timedelta64(1, "D")
# netCDF4's wheel is built against another numpy, and says so on import.
pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")


def fields(n=30, seed=0):
    rng = np.random.default_rng(seed)
    times = np.datetime64("2024-01-01", "ns") + np.arange(n) * DAY
    coords = {"time": times, "lat": [10.0, 20.0], "lon": [1, 2, 3]}
    x = xr.DataArray(rng.normal(size=(n, 2, 3)), coords, attrs={"units": "K"})
    return x, x + rng.normal(size=x.shape)


X, Y = fields()
EARLY, LATE = {"time": slice(20)}, {"time": slice(20, None)}
HISTORY = X[EARLY], Y[EARLY]
LEADS = X.expand_dims(lead=np.array([0, 1, 3]) * DAY)


def quick(*arrays, **options):
    return grid.calibrate(*arrays, **{"method": "easyuq", **options})


@pytest.mark.parametrize("chosen", [{}, {"method": "neural"}], ids=str)
def test_a_point_equals_a_loop_that_hands_predictions_back(chosen):
    x, y = (each[:, 1, 2] for each in fields(80))
    asked = {"above": 0.5, "levels": [0.1, 0.9], "coverage": 0.8, "window": 50}
    found = grid.calibrate(x, y, delay=2, **asked, **chosen)
    calibrator, issued, times = Calibrator(50, chosen.get("method", "auto")), [], x.time.values
    for k in range(80):
        if k > 2:
            pair = x.values[k - 3], y.values[k - 3]
            calibrator.learn(*pair, time=times[k - 3], prediction=issued[k - 3])
        issued.append(calibrator.predict(x.values[k], time=times[k]))
    issued, x, y = issued[3:], x.values[3:], y.values[3:]
    quantiles = np.array([each.quantile([0.1, 0.9]) for each in issued])
    assert found.quantiles[:3].isnull().all()
    assert np.array_equal(found.quantiles[3:], quantiles)
    assert found.exceedance.values[3:, 0] == pytest.approx([1 - p.cdf(0.5) for p in issued])
    assert found.crps.values[3:] == pytest.approx(verify.crps(issued, y))
    assert (found.scored, found.cpa) == (77, verify.cpa(x, y))
    assert found.mae.item() == pytest.approx(np.abs(x - y).mean())
    assert found.coverage == np.mean((quantiles[:, 0] <= y) & (y <= quantiles[:, 1]))
    parts = verify.decompose(np.array([p.quantile(scores.PART_LEVELS) for p in issued]), y)
    assert found.unc.item() == pytest.approx(parts.unc)
    assert found.dsc.item() == pytest.approx(parts.dsc)
    assert found.mcb.item() == pytest.approx(parts.mcb, rel=0.01)


def test_arrays_are_matched_by_coordinates_and_keep_their_order():
    order = np.random.default_rng(0).permutation(30)
    x = X.isel(time=order).transpose("lon", "time", "lat").sel(lon=[3, 1])
    found = quick(x, Y.isel(time=order[::-1], lat=[1, 0]))
    assert found.quantiles.dims == (*x.dims, "quantile")
    expected = quick(X, Y).isel(time=order).sel(lon=[3, 1]).transpose(*x.dims, ...)
    xr.testing.assert_identical(found, expected)


def first_change(run, altered):
    """The first time whose quantiles move when the outcomes from `altered` on do."""
    y = Y.where(Y.time < Y.time[altered], Y + 100)
    before, after = run(Y).quantiles.fillna(0), run(y).quantiles.fillna(0)
    return (before != after).any(["lat", "lon", "quantile"]).argmax("time").values.tolist()


@pytest.mark.parametrize(
    ("delay", "unseen"),
    [(None, 0), (2, 2), ("2", 2), ("36h", 1), (timedelta(2), 2), (3 * DAY, 3), (timedelta(0), 0)],
)
def test_an_outcome_counts_once_its_delay_is_over(delay, unseen):
    assert first_change(lambda y: quick(X, y, delay=delay, method="gaussian"), 15) == 16 + unseen


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"dim_is": "valid"}, [16, 16, 18]),
        ({"dim_is": "valid", "delay": 1}, [17, 17, 19]),
        ({"dim_is": "valid", "delay": "1d"}, [17, 17, 19]),
        ({"dim_is": "issued"}, [16, 15, 15]),
    ],
)
def test_each_lead_time_has_its_own_delay(options, expected):
    assert first_change(lambda y: quick(LEADS, y, method="gaussian", **options), 15) == expected


def test_issue_times_find_their_outcomes_a_lead_later():
    lead = xr.DataArray(48, attrs={"units": "hours"})
    valid = X.assign_coords(step=lead)
    issued = quick(valid.assign_coords(time=X.time - 2 * DAY), Y, dim_is="issued")
    assert np.array_equal(issued.crps, quick(valid, Y, dim_is="valid").crps, equal_nan=True)
    assert np.array_equal(issued.crps, quick(X, Y, delay=1).crps, equal_nan=True)


@pytest.mark.parametrize("learn", [True, False])
def test_the_end_of_a_history_waits_for_its_delay_too(learn):
    def run(y):
        history = X[EARLY], y[EARLY]
        return quick(X[LATE], y, history=history, delay=3, learn=learn, method="gaussian")

    assert first_change(run, 19) == 3


def test_a_history_is_learned_first_and_without_learn_nothing_else():
    whole = quick(X, Y).quantiles[LATE]
    xr.testing.assert_identical(quick(X[LATE], Y, history=HISTORY).quantiles, whole)
    frozen, unscored = (quick(X[LATE], y, history=HISTORY, learn=False) for y in (Y, None))
    xr.testing.assert_identical(frozen.quantiles, unscored.quantiles)
    assert list(unscored) == ["quantiles"]
    assert frozen.attrs["learned_from"] == "the history only"


def test_missing_cases_and_masked_points():
    x, y = X.copy(), Y.copy()
    x[:, 0, 0] = y[:, 0, 1] = x[10, 1, 1] = y[12, 1, 1] = np.nan
    found = quick(x, y[:-1], min_pairs=5)
    assert found.scored.values.tolist() == [[0, 0, 24], [24, 22, 24]]
    assert found.quantiles[:, 0, :2].isnull().all()
    assert found.mean_crps.isnull().values.tolist() == (found.scored == 0).values.tolist()
    assert found.quantiles[[10, 12, -1], 1, 1, 0].isnull().values.tolist() == [True, False, False]


@pytest.mark.parametrize(
    "change",
    [
        lambda a: a.assign_coords(time=np.arange(30)),
        lambda a: a.convert_calendar("noleap"),
        lambda a: a.assign_coords(time=a.indexes["time"].tz_localize("Asia/Tokyo")),
        lambda a: a.assign_coords(height=a.lat * a.lon).drop_vars(["lat", "lon"]),
        lambda a: a.to_dataset(name="t"),
    ],
    ids=["numbers", "calendar", "zone", "curved", "dataset"],
)
def test_other_forms_give_the_same_values(change):
    assert np.array_equal(quick(change(X), change(Y)).mean_crps, quick(X, Y).mean_crps)


def test_the_parts_of_a_long_series_add_up_from_a_sample(monkeypatch):
    sizes, decompose = [], verify.decompose
    monkeypatch.setattr(scores, "MOST_CASES", 12)
    monkeypatch.setattr(verify, "decompose", lambda x, y: sizes.append(len(y)) or decompose(x, y))
    found = quick(X, Y, maps_only=True)
    assert set(found) == set(scores.MAPS)
    assert max(sizes) <= 12
    assert min(found.mcb.min(), found.dsc.min()) >= 0
    xr.testing.assert_allclose(found.mean_crps, found.mcb - found.dsc + found.unc)


def test_a_file_is_read_in_blocks_and_the_result_can_be_written(tmp_path, monkeypatch):
    from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper as Reader

    options = {"dim_is": "valid", "above": [0], "bounds": (-9, None), "smooth": False}
    expected = quick(LEADS, Y, **options)
    xr.Dataset({"x": LEADS, "y": Y}).to_netcdf(tmp_path / "in.nc")
    monkeypatch.setattr(calibration, "_CASES_PER_BLOCK", 60)
    sizes, read = [], Reader._getitem
    with xr.open_dataset(tmp_path / "in.nc") as file, monkeypatch.context() as patch:
        patch.setattr(Reader, "_getitem", lambda *a: sizes.append(read(*a).size) or read(*a))
        found = quick(file.x, file.y, jobs=2, **options)
    assert max(sizes) == 60
    xr.testing.assert_identical(found, expected)
    found.to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "out.nc"), expected)


def python(code):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200)


@pytest.mark.slow
def test_ray_gives_the_same_and_leaves_the_environment_as_it_was():
    # In a process of its own, since Ray reads its variables on import.
    result = python("""
import os, numpy as np, xarray as xr, streamuq
coords = {"time": range(40), "site": range(5)}
x, y = (xr.DataArray(a, coords) for a in np.random.default_rng(0).normal(size=(2, 40, 5)))
expected, before = streamuq.grid.calibrate(x, y, method="easyuq"), dict(os.environ)
found = streamuq.grid.calibrate(x, y, method="easyuq", jobs=2, ray="local")
xr.testing.assert_identical(found, expected)
assert os.environ == before
""")
    assert result.returncode == 0, result.stderr


def test_a_second_start_of_ray_has_the_token_that_the_process_already_read():
    with runtime.private_environment() as first, runtime.private_environment() as second:
        assert first["RAY_AUTH_TOKEN"] == second["RAY_AUTH_TOKEN"]


def test_without_xarray_the_error_names_the_extra():
    result = python("import sys; sys.modules['xarray'] = None; import streamuq; streamuq.grid")
    assert "pip install 'streamuq[grid]'" in result.stderr.splitlines()[-1]


# The smoothing is tuned on a sample of so long a window, so it agrees less closely.
@pytest.mark.parametrize(
    ("method", "published", "margin"),
    [("gaussian", 0.401656, 5e-6), ("easyuq", 0.362215, 5e-6), ("smooth-easyuq", 0.363371, 1e-4)],
)
def test_weatherbench(method, published, margin):
    x, y, *history = (
        xr.load_dataset(data_file(f"weatherbench/cnn_{name}.nc")).sel(lat=[8.4375], lon=[180])
        for name in ("fct_test", "obs_test", "fct_train", "obs_train")
    )
    options = {"history": history, "learn": False, "method": method, "window": 6000}
    found = grid.calibrate(x, y, variable="t", **options)
    print(method, found.mean_crps.item())
    assert found.scored.item() == 1460
    assert found.mean_crps.item() == pytest.approx(published, abs=margin)


NUMBERED = [each.assign_coords(time=np.arange(30)) for each in (X, Y)]
REFUSED = {
    "must be a DataArray": (X.values, Y, {}),
    "name one as variable": (xr.Dataset({"a": X, "b": X}), Y, {}),
    "unknown variable of forecast": (X.to_dataset(name="a"), Y, {"variable": "b"}),
    "must hold numbers": (X > 0, Y, {}),
    "no dimension 'day'": (X, Y, {"dim": "day"}),
    "no coordinate for 'time'": (X.drop_vars("time"), Y, {}),
    "must hold dates or numbers": (LEADS, Y, {"dim": "lead"}),
    "repeats the time": (X[[0, 0]], Y, {}),
    "has no points": (X[:, :0], Y, {}),
    "never matched by position": (X.drop_vars("lat"), Y.drop_vars("lat"), {}),
    "lacks the lon 3": (X, Y[..., :2], {}),
    "which forecast lacks": (X[:, 0], Y, {}),
    "is for the lat 20": (X[:, 0], Y[:, 1], {}),
    "none of the times": (X[LATE], Y[EARLY], {}),
    "times of outcome are numbers": (X, NUMBERED[1], {}),
    "outcome is inf at time=2024-01-01.*lat=20": (X, Y.where(Y.lat < 15, np.inf), {}),
    "must end before them": (X[19:], Y, {"history": HISTORY}),
    "history must be a pair": (X, Y, {"history": X}),
    "lacks the dimension 'lead'": (LEADS[LATE], None, {"history": HISTORY}),
    "nothing to learn": (X, Y, {"learn": False}),
    "pass dim_is": (LEADS, Y, {}),
    "needs a timedelta": (X, Y, {"dim_is": "issued"}),
    "has no unit": (X.expand_dims(lead=[1, 2]), Y, {}),
    "could each be": (LEADS.assign_coords(other=DAY), Y, {}),
    "changes along": (X.assign_coords(lead=X.time - X.time.values[0]), Y, {}),
    "negative or missing": (X.assign_coords(lead=-DAY), Y, {}),
    "has issue times": (X.assign_coords(init_time=X.time.values[0]), Y, {}),
    "needs dates": (*NUMBERED, {"delay": "1d"}),
    "max_age needs": (*NUMBERED, {"max_age": "1d"}),
    "whole number of steps": (X, Y, {"delay": 1.5}),
    "delay must be from 0": (X, Y, {"delay": -1}),
    "write 0.9": (X, Y, {"levels": [90]}),
    "must not repeat": (X, Y, {"above": [1, 1]}),
    "did you mean 'window'": (X, Y, {"windw": 5}),
    "needs the name 'quantile'": (X.assign_coords(quantile=0.5), Y, {}),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_bad_input_is_refused_with_its_cause(cause):
    forecast, outcome, options = REFUSED[cause]
    with pytest.raises(InputError, match=cause):
        quick(forecast, outcome, **options)
