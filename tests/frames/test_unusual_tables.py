"""Issue times are found wherever they stand and however they are written, or it is said."""

import numpy as np
import pandas as pd
import pytest

from streamuq import InputError, calibrate

PLAIN = {"method": "residual", "pool": None}


def cross_validation(times):
    """Two horizons, so the last row knows all but three of its window's outcomes."""
    rows = [
        ("a", times[now + ahead], times[now], 10.0, 10.0 + (now + ahead) % 5)
        for now in range(len(times) - 2)
        for ahead in (1, 2)
    ]
    return pd.DataFrame(rows, columns=["unique_id", "ds", "cutoff", "model", "y"])


def known(table, **options):
    return calibrate(table, **PLAIN | options)[["horizon", "n"]].to_numpy().tolist()


MONTHS = pd.date_range("2020-06-01", periods=16, freq="MS")
EXPECTED = [[ahead, max(now - ahead + 1, 0)] for now in range(14) for ahead in (1, 2)]


@pytest.mark.parametrize(
    "times",
    [
        pd.period_range("2020-01-01", periods=16, freq="W"),
        MONTHS.strftime("%b-%y"),
        MONTHS.strftime("%b %Y"),
        MONTHS.strftime("%B %d, %Y"),
        MONTHS.strftime("%Y%m").astype(int),
        range(200_001, 200_017),
    ],
)
def test_ways_to_write_a_time(times):
    assert known(cross_validation(times)) == EXPECTED


def test_cutoffs_that_cannot_be_read_are_refused():
    table = cross_validation([f"FY20 P{period}" for period in range(8)])
    with pytest.raises(InputError, match="'FY20 P0'"):
        calibrate(table)
    assert calibrate(table.assign(ds=table.index), issued="none")["n"].max() == 11


@pytest.mark.parametrize("rows", [60, 400])
def test_history_without_cutoffs_may_come_first(rows):
    past = pd.date_range(end="2020-01-01", periods=rows, freq="MS")
    history = pd.DataFrame({"unique_id": "a", "ds": past, "y": 1.0})
    table = pd.concat([history, cross_validation(MONTHS)])
    assert known(table)[rows:] == EXPECTED


def test_a_table_sorted_by_lead_has_its_issue_times_found():
    days = pd.date_range("2024-01-01", periods=322)
    rows = [(days[k], days[k + lead], 1.0, 2.0) for lead in range(3) for k in range(320)]
    table = pd.DataFrame(rows, columns=["forecast_date", "target_date", "forecast", "actual"])
    assert known(table) == known(table, issued="forecast_date")


def test_a_capital_m_is_a_month():
    table = cross_validation(MONTHS)
    assert known(table, delay="3M") == known(table, delay="3mo") != known(table, delay="3m")


def test_what_looks_like_a_mistake_is_said():
    table = cross_validation(MONTHS)
    with pytest.warns(UserWarning, match="swapped"):
        calibrate(table, time="cutoff", issued="ds", **PLAIN)
    with pytest.warns(UserWarning, match="13 times have different outcomes"):
        calibrate(table.assign(y=np.arange(28.0)), **PLAIN)
    with pytest.warns(UserWarning, match="'h' looks like a horizon"):
        calibrate(table.drop(columns="cutoff").assign(h=[1, 2] * 14), **PLAIN)


@pytest.mark.filterwarnings("error")
def test_forecasts_issued_within_their_own_period_are_no_mistake(rng):
    quarters = pd.period_range("2010Q1", periods=20, freq="Q")
    table = pd.DataFrame({"time": quarters.astype(str), "forecast": rng.normal(size=20)})
    table["issued"] = quarters.to_timestamp() + pd.Timedelta(days=40)
    table["outcome"] = table["forecast"] + rng.normal(size=20)
    assert calibrate(table, **PLAIN)["n"].tolist() == [*range(20)]
