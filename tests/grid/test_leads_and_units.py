"""Leads under the names and units that archives give them, and arrays whose units differ."""

import numpy as np
import pytest
import xarray as xr

from streamuq import InputError, grid

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = xr.date_range("2025-01-01", periods=40)
Y = xr.DataArray(np.arange(40.0) ** 1.5, {"time": TIMES}, attrs={"units": "degC"})
PLAIN = {"method": "residual"}


def perfect(name, labels, days, attrs=None):
    """Forecasts by issue time, which equal the outcome only at their own lead."""
    values = [Y.shift(time=-ahead).values for ahead in days]
    return xr.DataArray(values, {name: (name, labels, attrs), "time": TIMES}, (name, "time"))


@pytest.mark.parametrize(
    ("name", "labels", "attrs"),
    [
        ("fhour", [168, 336], None),
        ("lead_days", [7, 14], None),
        ("prediction_timedelta", [168, 336], {"units": "hours"}),
        ("tau", [168, 336], {"units": "hr"}),
        ("L", [1, 2], {"units": "weeks"}),
        ("step", [604_800, 1_209_600], {"units": "s"}),
    ],
)
def test_each_lead_meets_its_own_outcome(name, labels, attrs):
    result = grid.calibrate(perfect(name, labels, [7, 14], attrs), Y, dim_is="issued", **PLAIN)
    assert result.mae.values.tolist() == [0, 0]
    assert result.scored.values.tolist() == [26, 12]


@pytest.mark.parametrize(
    ("name", "attrs", "cause"),
    [
        ("forecastMonth", None, "counts months"),
        ("forecastMonth", {"units": "1"}, "counts months"),
        ("L", {"units": "months"}, "counts months"),
        ("L", None, "has no unit"),
        ("prediction_timedelta", None, "has no unit"),
        ("k", {"long_name": "Lead time", "units": "cycles"}, "but 'cycles'"),
    ],
)
def test_a_lead_of_no_fixed_length_is_refused(name, attrs, cause):
    with pytest.raises(InputError, match=cause):
        grid.calibrate(perfect(name, [1, 2], [1, 2], attrs), Y, **PLAIN)


def test_a_numbered_dimension_that_the_outcomes_lack_is_doubted():
    with pytest.warns(UserWarning, match="Every label of 'k' meets the same outcome"):
        grid.calibrate(perfect("k", [1, 2], [1, 2]), Y, **PLAIN)
    assert grid.calibrate(perfect("number", [1, 2], [0, 0]), Y, **PLAIN).mae.max() == 0
    levels = perfect("L", [1, 2], [0, 0], {"units": "m"})
    assert grid.calibrate(levels, levels, **PLAIN).mae.max() == 0


def test_a_dimension_of_issue_times_meets_the_outcomes_own_time():
    dim = "forecast_reference_time"
    forecast = perfect("fhour", [24, 72], [1, 3]).rename(time=dim)
    result = grid.calibrate(forecast, Y, dim=dim, **PLAIN)
    assert (result.mae.values.tolist(), result.scored.values.tolist()) == ([0, 0], [38, 34])
    without = forecast.isel(fhour=0, drop=True)
    with pytest.raises(InputError, match="give forecast a timedelta"):
        grid.calibrate(without, Y, dim=dim, **PLAIN)
    with pytest.warns(UserWarning, match="names issue times"):
        grid.calibrate(without, Y.rename(time=dim), dim=dim, **PLAIN)


def test_results_have_the_outcomes_units():
    kelvin = (Y + 273.15).assign_attrs(units="K")
    with pytest.warns(UserWarning, match="outcome in 'degC', forecast in 'K'"):
        result = grid.calibrate(kelvin, Y, method="easyuq")
    assert result.quantiles.units == result.mean_crps.units == "degC"
    assert "units" not in result.mae.attrs
    with pytest.warns(UserWarning, match="units differ"):
        later = grid.calibrate(kelvin[30:], history=(kelvin[:30], Y), method="easyuq")
    assert later.quantiles.units == "degC"


@pytest.mark.parametrize("units", [("°C", "degree_Celsius"), ("m s**-1", "m/s"), ("K", "kelvin")])
def test_spellings_of_one_unit_are_no_doubt(units):
    forecast, outcome = (Y.assign_attrs(units=each) for each in units)
    assert grid.calibrate(forecast, outcome, **PLAIN).mae.units == units[1]
