"""Calls that run, but hardly as they were meant, come with a warning."""

import warnings

import numpy as np
import pandas as pd
import pytest

import streamuq

QUICK = {"method": "residual", "pool": None, "band": False}


def warned(function, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **keywords)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("models", [["A"], ["A", "B"]])
@pytest.mark.parametrize("first", [np.nan, 10.5])
def test_a_table_without_any_outcome(models, first):
    times = pd.date_range("2025-01-02", periods=3)
    table = pd.DataFrame({"unique_id": "a", "ds": times, "cutoff": times - pd.Timedelta("1D")})
    table = table.assign(y=[first, np.nan, np.nan], **dict.fromkeys(models, (10.0, 11, 12)))
    assert ("learned nothing" in warned(streamuq.calibrate, table, **QUICK)) == np.isnan(first)


@pytest.mark.parametrize(
    ("keywords", "mixes"),
    [
        ({}, True),
        ({"period": "1w"}, True),
        ({"period": "1d"}, False),
        ({"period": "12h"}, False),
        ({"period": "1w", "issued_every": "1d"}, False),
    ],
    ids=str,
)
def test_a_total_over_several_runs(keywords, mixes, rng):
    table = pd.DataFrame({"time": pd.date_range("2025-01-06", periods=40, freq="6h")})
    table["forecast"] = rng.normal(10, 3, 40)
    table["outcome"] = rng.normal(table["forecast"])
    drawn = streamuq.calibrate(table, issued_every="1d", scenarios=5, **QUICK)
    assert ("several runs" in warned(streamuq.totals, drawn, **keywords)) == mixes


def test_a_daily_run_with_other_settings_than_the_last(tmp_path, rng):
    table = pd.DataFrame({"time": pd.date_range("2025-01-06", periods=20)})
    table["forecast"] = rng.normal(10, 3, 20)
    table["outcome"] = rng.normal(table["forecast"])
    job = QUICK | {"state": tmp_path / "job"}
    assert warned(streamuq.calibrate, table[:10], **job, bounds=(0, None)) == ""
    assert warned(streamuq.calibrate, table[:12], **job, bounds=(0, None)) == ""
    text = warned(streamuq.calibrate, table[:14], **job | {"method": "gaussian"})
    assert "method was residual, and is gaussian; bounds was (0.0, None), and is" in text
    assert warned(streamuq.calibrate, table, **job | {"method": "gaussian"}) == ""
