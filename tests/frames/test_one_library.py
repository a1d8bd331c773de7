"""Any one of pandas, polars and pyarrow is enough.

`make test-installs` runs this without the other two, and so also without any conftest.py.
"""

import importlib
import os
from datetime import UTC, date, datetime, timedelta
from importlib.util import find_spec

import narwhals as nw
import numpy as np
import pytest
from river import linear_model, preprocessing

from streamuq import Calibrator, InputError, backtest, calibrate, totals
from streamuq.river import CalibratedRegressor

LIBRARIES = {"pandas", "polars", "pyarrow"}
ONLY = os.environ.get("STREAMUQ_TEST_ONLY")
DAYS = 28
FORECASTS = 10.0 + np.arange(DAYS) % 5
OUTCOMES = FORECASTS + np.sin(np.arange(DAYS))
STARTS = {
    "dates": date(2024, 1, 1),
    "times": datetime(2024, 1, 1),
    "zoned": datetime(2024, 1, 1, tzinfo=UTC),
}
WEEKLY = {"issued_every": "1w", "scenarios": 4}


@pytest.fixture(params=[ONLY] if ONLY else sorted(LIBRARIES))
def table_of(request):
    """Makes a table of one library from lists."""
    if ONLY:
        assert set(filter(find_spec, LIBRARIES)) == {ONLY}
    library = importlib.import_module(request.param)
    return library.table if request.param == "pyarrow" else library.DataFrame


def shops(start=STARTS["times"], days=DAYS):
    """Two streams, whose last outcomes are still to come."""
    return {
        "shop": ["a"] * days + ["b"] * days,
        "time": [start + timedelta(day) for day in range(days)] * 2,
        "forecast": FORECASTS[:days].tolist() * 2,
        "outcome": [*OUTCOMES[: days - 1].tolist(), None] * 2,
    }


def values(table, name):
    column = nw.from_native(table)[name]
    listed = zip(column.to_list(), column.is_null().to_list(), strict=True)
    return [None if is_missing else value for value, is_missing in listed]


def test_calibrate_gives_a_calibrators_numbers(table_of):
    table = table_of({"forecast": FORECASTS.tolist(), "outcome": [*OUTCOMES[:-1].tolist(), None]})
    result = calibrate(table, method="residual", pool=None, delay=0)
    calibrator = Calibrator(method="residual")
    calibrator.learn_many(FORECASTS[:-1], OUTCOMES[:-1])
    assert type(result) is type(table)
    assert values(result, "n") == [*range(DAYS)]
    assert values(result, "q0.5")[-1] == calibrator.predict(FORECASTS[-1]).quantile(0.5)
    assert [crps is None for crps in values(result, "crps")] == [False] * (DAYS - 1) + [True]


def test_rows_without_a_forecast_get_missing_values(table_of):
    result = calibrate(table_of({"forecast": [None, 1.0, 2.0], "outcome": [1.0, 2.0, 3.0]}))
    assert values(result, "n") == [None, 0, 1]
    assert values(result, "epistemic") == [None, "high", "high"]


def test_backtest(table_of):
    table = table_of(shops())
    result = backtest(table, stream="shop", horizon="steps", issued_every="1w")
    assert type(result.scores) is type(table)
    assert values(result.scores, "horizon")[:3] == [None, 1, 2]
    error = np.abs(FORECASTS - OUTCOMES)[:-1].mean()
    assert values(result.scores, "mae")[0] == pytest.approx(error)


@pytest.mark.parametrize("start", STARTS)
def test_totals_by_period(table_of, start):
    table = calibrate(table_of(shops(STARTS[start])), stream="shop", **WEEKLY)
    result = totals(table, stream="shop", period="1w")
    assert type(result) is type(table)
    assert values(result, "shop") == ["a"] * 4 + ["b"] * 4
    assert values(result, "period") == [datetime(2024, 1, day) for day in (1, 8, 15, 22)] * 2
    assert values(result, "outcome")[2:4] == [pytest.approx(OUTCOMES[14:21].sum()), None]
    assert values(result, "s1") == pytest.approx(np.reshape(values(table, "s1"), (8, 7)).sum(1))


def test_a_row_without_a_time_has_no_period(table_of):
    times = [None, datetime(2024, 1, 2)]
    table = table_of(
        {"time": times, "forecast": [1.0, 2.0], "outcome": [2.0, 1.0], "s1": [3.0, 4.0]}
    )
    assert values(totals(table, period="1d"), "period") == times


def test_the_daily_job_goes_on_from_its_state(table_of, tmp_path):
    expected = calibrate(table_of(shops()), stream="shop", issued_every="1d")
    for days in (DAYS - 1, DAYS):
        table = table_of(shops(days=days))
        result = calibrate(table, stream="shop", issued_every="1d", state=tmp_path)
    assert values(result, "q0.95") == values(expected, "q0.95")


@pytest.mark.parametrize("transform", [None, "log"])
def test_rivers_mini_batches(table_of, transform):
    features = table_of({"x": FORECASTS.tolist(), "kind": [0, 1] * (DAYS // 2)})
    labels = table_of({"y": OUTCOMES.tolist()})["y"]
    scaled = np.log(OUTCOMES) if transform else OUTCOMES
    bare = preprocessing.StandardScaler() | linear_model.LinearRegression()
    model = CalibratedRegressor(bare.clone(), by="kind", features=["x"], transform=transform)
    for _ in range(2):
        model.learn_many(features, labels)
        bare.learn_many(features, table_of({"y": scaled.tolist()})["y"])
    forecasts, expected = model.predict_many(features), np.asarray(bare.predict_many(features))
    assert type(forecasts) is type(labels)
    assert np.asarray(forecasts) == pytest.approx(np.exp(expected) if transform else expected)
    assert [(type(kind), each.n) for kind, each in model.calibrators.items()] == [(int, DAYS)] * 2
    predictions = model.predict_dist_many(features)
    assert [each.forecast for each in predictions] == pytest.approx(np.asarray(forecasts))
    with pytest.raises(InputError, match="X must be a data frame"):
        model.predict_dist_many(labels)
