"""A data frame takes the layouts of a file, and gets its notes."""

import pandas as pd
import polars as pl
import pytest

import streamuq
from tests.replaying import INPUTS, column, replayed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SETTINGS = {"method": "conformal-idr", "pool": None}


@pytest.fixture(autouse=True)
def _among_the_inputs(monkeypatch):
    monkeypatch.chdir(INPUTS)


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
@pytest.mark.parametrize(
    ("file", "keywords"),
    [
        ("yhat-steps.csv", {"wide": "steps", "time": "ds"}),
        ("tomorrow.csv", {"issued": "run_date", "outcome": "today"}),
        ("wide-forecast.csv", {"outcomes": "wide-actual.csv"}),
        ("sites-forecast.csv", {"outcomes": "sites-actual.csv"}),
        ("hub-model.csv", {"outcomes": "hub-target.csv"}),
        (
            "prefix-forecast.csv",
            {"outcomes": "prefix-actual.csv", "forecast": "value", "join": "date"},
        ),
    ],
)
def test_a_layout_gives_what_the_command_gives(read, file, keywords):
    expected = replayed(file, *(word for k, v in keywords.items() for word in (f"--{k}", v)))
    rows = sorted(zip(column(expected, "n"), column(expected, "thickness", float), strict=True))
    as_frames = {k: read(v) if k == "outcomes" else v for k, v in keywords.items()}
    for given in (keywords, as_frames):
        result = streamuq.calibrate(read(file), **given, **SETTINGS)
        pairs = zip(result["n"].to_list(), result["thickness"].to_list(), strict=True)
        assert sorted(pair for pair in pairs if pair[0] is not None and pair[0] >= 0) == rows


def test_a_wide_frame_gives_a_long_one(tmp_path):
    table, keywords = pd.read_csv("yhat-steps.csv"), {"wide": "steps", "time": "ds", **SETTINGS}
    result = streamuq.calibrate(table, **keywords)
    assert result.iloc[-1, :8].tolist() == [
        *(7, "table", pd.Timestamp("2024-01-08"), pd.Timestamp("2024-01-05"), 3, 73, 70, 5)
    ]
    assert streamuq.backtest(table, **keywords).table.equals(result)
    assert streamuq.calibrate(table, state=tmp_path, **keywords)["n"].equals(result["n"])


def test_the_notes_of_the_command_are_warnings():
    with pytest.warns(UserWarning, match='issue time, give issued="current_timestamp"'):
        streamuq.calibrate(pd.read_csv("epoch-twin.csv"), **SETTINGS)
    with pytest.warns(UserWarning, match="has its newest row first"):
        streamuq.calibrate(pd.read_csv("epoch-twin.csv")[::-1], **SETTINGS)


def test_a_refused_guess_gives_keywords_and_leaves_no_state(tmp_path):
    with pytest.raises(streamuq.InputError, match='Try forecast="estimate"'):
        streamuq.calibrate(pd.read_csv("prefix-one.csv"), state=tmp_path / "state")
    assert not (tmp_path / "state").exists()


def test_two_levels_of_columns_are_a_stream_each():
    columns = pd.MultiIndex.from_product([["east", "west"], ["actual", "forecast"]])
    rows = [[10 + k, 11 + k, 20 + k, 22 + k] for k in range(3)]
    table = pd.DataFrame(rows, pd.date_range("2024", periods=3), columns)
    scores = streamuq.backtest(table).scores
    assert dict(zip(scores["stream"], scores["mae"], strict=True)) == {"east": 1, "west": 2}


def test_a_method_that_cannot_use_the_features_of_short_series_says_so(monthly, tmp_path):
    table = monthly.assign(odd=monthly["ds"].dt.month % 2)
    for state in (None, tmp_path / "state"):
        with pytest.warns(UserWarning, match="change little or nothing: auto .*method=neural"):
            streamuq.calibrate(table, features=["odd"], state=state)
    with_them, without = (
        streamuq.calibrate(table, method="neural", features=f) for f in (["odd"], None)
    )
    assert not with_them["q0.95"].equals(without["q0.95"])
