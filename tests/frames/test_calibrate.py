from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from streamuq import Calibrator, InputError, backtest, calibrate
from tests.replaying import invoke

FIGURES = ["n", "q0.05", "q0.5", "q0.95", "band_high", "crps", "pit"]


def numbers(table, names=FIGURES):
    return np.column_stack([np.array(table[name].to_numpy(), float) for name in names])


@pytest.mark.parametrize(("name", "options"), [("hourly", {"issued_every": "1d"}), ("monthly", {})])
def test_every_kind_of_table_and_the_commands_agree_in_any_order(name, options, request, tmp_path):
    table = request.getfixturevalue(name)
    before, expected = table.copy(), numbers(calibrate(table, **options))
    pd.testing.assert_frame_equal(table, before)
    for other in (pl.from_pandas(table), pa.Table.from_pandas(table)):
        result = calibrate(other, **options)
        assert type(result) is type(other)
        np.testing.assert_array_equal(numbers(result), expected)
    shuffled = calibrate(table.sample(frac=1, random_state=0), **options)
    np.testing.assert_array_equal(numbers(shuffled.sort_index()), expected)
    table.to_csv(tmp_path / "t.csv", index=False)
    flags = (
        tmp_path / "t.csv",
        "--out",
        tmp_path / "o.parquet",
        *["--issued-every", "1d"] * bool(options),
    )
    for command in (["replay", "--method", "auto", "--pool", "p"], ["calibrate"]):
        invoke(*command, *flags)
        np.testing.assert_array_equal(numbers(pd.read_parquet(tmp_path / "o.parquet")), expected)


def test_an_index_time_zones_categories_and_nullable_types(hourly):
    expected = calibrate(hourly, issued_every="1d", delay="8h")
    table = hourly.astype({"stream": "category", "forecast": "Float64", "outcome": "Float64"})
    table = table.set_index(pd.DatetimeIndex(table.pop("time").to_numpy(), tz="Asia/Tokyo"))
    result = calibrate(table, issued_every=timedelta(days=1), delay=pd.Timedelta(hours=8))
    assert result.index.equals(table.index)
    assert result.dtypes[table.columns].equals(table.dtypes)
    assert result["n"].tolist() == expected["n"].tolist()
    indexed = calibrate(hourly.set_index(["stream", "time"]), issued_every="1d", delay="8h")
    np.testing.assert_array_equal(numbers(indexed), numbers(expected))


def test_rows_without_a_forecast_get_nothing_and_those_without_an_outcome_no_score():
    table = pl.DataFrame({"forecast": [1.0, None, 3.0, 4.0], "outcome": [2.0, 2.0, 5.0, None]})
    result = calibrate(table, method="residual", pool=None, above=[5, 9])
    assert result["n"].to_list() == [0, None, 1, 2]
    assert result["crps"].is_null().to_list() == [False, True, False, True]
    assert result.row(3, named=True).items() >= {"p_above_5": 0.5, "p_above_9": 0}.items()
    assert calibrate(table.clear()).columns[:3] == ["forecast", "outcome", "n"]


def test_several_models_are_kept_apart_or_combined_and_take_nixtlas_names(monthly):
    table = monthly.assign(Other=monthly["Average"] * 1.1, **{"Other-lo-90": 0.0})
    result = calibrate(table, names="nixtla", levels=[0.05, 0.5, 0.95], pool=None)
    alone = calibrate(table, forecast="Other", pool=None)
    assert result["Other-lo-90"].equals(alone["q0.05"].rename("Other-lo-90"))
    assert {"Average-hi-90", "Average-median", "Average-crps"} < set(result.columns)
    combined = calibrate(table, forecast=["Average", "Other"], names="nixtla")
    assert combined["combined-lo-90"].notna().all()


def test_a_column_of_the_table_is_never_overwritten():
    with pytest.warns(UserWarning, match="low"):
        result = calibrate(pd.DataFrame({"low": ["x"], "forecast": [1], "outcome": [2]}))
    assert (result["low"][0], result["low_uq"][0]) == ("x", 1)


def test_an_assumption_that_matters_is_a_warning(hourly, tmp_path):
    with pytest.warns(UserWarning, match="issued_every=1d"):
        calibrate(pd.read_csv(tmp_path / "day-ahead.csv"), method="residual", pool=None)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"forecast": "forcast"}, "did you mean 'forecast'"),
        ({"windw": 5}, "did you mean 'window'"),
        ({"delay": -1}, "delay"),
        ({"delay": 1.5}, "delay"),
        ({"scenarios": 0}, "scenarios"),
        ({"above": "high"}, "above"),
        ({"levels": [90]}, "write 0.9"),
        ({"issued": "time", "issued_every": "1d"}, "give issued or issued_every"),
        ({"scenarios": 5, "copula": "members"}, "members"),
    ],
)
def test_bad_keywords_are_refused_by_name(hourly, options, words):
    with pytest.raises(InputError, match=words):
        calibrate(hourly, **options)


@pytest.mark.parametrize("table", [[1, 2], pl.LazyFrame({"forecast": [1]})])
def test_what_is_no_table_is_refused(table):
    with pytest.raises(InputError, match="data frame"):
        calibrate(table)


def test_a_backtest_has_scores_by_stream_and_horizon_and_a_report(monthly, tmp_path):
    result = backtest(pl.from_pandas(monthly))
    own = result.table.filter(unique_id="item02", horizon=3)
    scores = result.scores.filter(stream="item02", horizon=3).row(0, named=True)
    assert (scores["pairs"], scores["crps"]) == (len(own), pytest.approx(own["crps"].mean()))
    assert scores["mcb"] - scores["dsc"] + scores["unc"] == pytest.approx(scores["mae"])
    result.save_report(tmp_path / "r.html")
    assert "Only what was known at issue" in (tmp_path / "r.html").read_text()
    assert result._repr_html_().startswith("<iframe sandbox")
    assert "<polyline" in Calibrator().predict(1)._repr_html_()


@pytest.mark.parametrize("own", [[0.3], [0.3, 0.4]], ids=str)
def test_a_streams_own_levels_do_not_change_what_the_columns_hold(monthly, own):
    settings = {"method": "residual", "levels": [0.1, 0.9]}
    expected = calibrate(monthly, **settings)
    settings["streams"] = {"*": {"levels": own}}
    pd.testing.assert_frame_equal(calibrate(monthly, **settings), expected)
    pd.testing.assert_frame_equal(backtest(monthly, **settings).table, expected)
