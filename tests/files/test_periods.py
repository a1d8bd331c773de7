"""Targets that are whole periods, and dates that come as numbers or in parts."""

from datetime import date, timedelta

import pandas as pd
import pytest

import streamuq
from tests.replaying import INPUTS, column, invoke, replayed, write

YEARS = "--issued", "baseline_date", "--time", "fiscal_year"
KNOWN = [0, 0, 0, 1, 0, 0, 2, 1, 0]


def test_a_year_is_known_once_it_has_ended():
    result = replayed(INPUTS / "target-year.csv", *YEARS)
    assert column(result, "n") == KNOWN
    assert column(result, "horizon") == [0, 1, 2] * 3


@pytest.mark.parametrize("spelled", [int, float, str, "FY{}".format])
def test_a_frame_reads_years_however_they_are_spelled(spelled):
    table = pd.read_csv(INPUTS / "target-year.csv", parse_dates=["baseline_date"])
    table["fiscal_year"] = table["fiscal_year"].map(spelled)
    found = streamuq.calibrate(table, issued="baseline_date", time="fiscal_year")
    assert found["n"].tolist() == KNOWN


def test_years_beside_issue_dates_are_found_by_their_values():
    table = pd.read_csv(INPUTS / "target-year.csv").rename(columns={"fiscal_year": "x"})
    assert streamuq.calibrate(table, issued="baseline_date")["n"].tolist() == KNOWN
    table = table.rename(columns={"baseline_date": "issued"})
    assert streamuq.calibrate(table)["n"].tolist() == KNOWN


def test_the_year_of_the_issue_date_is_not_taken_for_the_target(tmp_path):
    rows = [(f"{year}-03-01", year, 1, 2) for year in range(2001, 2005)]
    file = write(tmp_path / "t.csv", "made,year,forecast,actual", rows)
    assert "--time" in invoke("replay", file, "--issued", "made", ok=False).output


@pytest.mark.parametrize(
    ("targets", "last_day"),
    [
        (["2001", "2002", "2003"], "2001-12-31"),
        (["2001Q3", "2001Q4", "2002Q1"], "2001-09-30"),
        (["2001.3", "2001.4", "2002.1"], "2001-09-30"),
        (["2001-02", "2001-03", "2001-04"], "2001-02-28"),
        (["Feb 2001", "Mar 2001", "Apr 2001"], "2001-02-28"),
        (["200102", "200103", "200104"], "2001-02-28"),
        (["2001.09", "2001.1", "2001.11"], "2001-09-30"),
        (["2001-W02", "2001-W03", "2001-W04"], "2001-01-14"),
        (["2001-01-08/2001-01-14", "2001-01-15/2001-01-21", "2001-01-22/2001-01-28"], "2001-01-14"),
    ],
)
def test_a_period_is_unknown_on_its_last_day_and_known_on_the_next(tmp_path, targets, last_day):
    end = date.fromisoformat(last_day)
    issued = ["2000-12-01", f"{end} 23:00", end + timedelta(1)]
    rows = [(*times, 1, 2) for times in zip(issued, targets, strict=True)]
    file = write(tmp_path / "t.csv", "issued,for,forecast,actual", rows)
    flags = file, "--time", "for", "--horizon", "none"
    assert column(replayed(*flags), "n") == [0, 0, 1]
    assert column(replayed(*flags, "--delay", "1d"), "n") == [0, 0, 0]


def test_an_issue_time_that_is_such_a_period_itself_knows_that_period(tmp_path):
    rows = [(f"2001-0{month}", f"2001-0{month + 1}", 1, 2) for month in (1, 2, 3)]
    file = write(tmp_path / "t.csv", "cutoff,ds,forecast,actual", rows)
    assert column(replayed(file), "n") == [0, 1, 2]


def test_years_meet_their_outcomes_in_a_second_file(tmp_path):
    table = pd.read_csv(INPUTS / "target-year.csv")
    table.drop(columns="actual").to_csv(forecasts := tmp_path / "f.csv", index=False)
    table[["fiscal_year", "actual"]].drop_duplicates().to_csv(tmp_path / "o.csv", index=False)
    assert column(replayed(forecasts, "--outcomes", tmp_path / "o.csv", *YEARS), "n") == KNOWN


@pytest.mark.filterwarnings("ignore:3 rows are doubted")
def test_the_daily_job_waits_for_the_end_of_a_year(tmp_path):
    table, known = pd.read_csv(INPUTS / "target-year.csv"), []
    keywords = {"issued": "baseline_date", "time": "fiscal_year", "state": tmp_path}
    for _, run in table.groupby("baseline_date"):
        known += streamuq.calibrate(run, **keywords)["n"].tolist()
    assert known == KNOWN


def test_dotted_quarters_are_one_step_apart_over_the_new_year():
    file, known = INPUTS / "dotted-quarters.csv", [0, 0, 1, 2, 3, 4, 5, 6]
    assert column(replayed(file, "--time", "quarter", "--horizon", 2), "n") == known
    assert streamuq.calibrate(pd.read_csv(file), horizon=2)["n"].tolist() == known


def test_tenths_of_a_year_stay_numbers(tmp_path):
    rows = [(f"{2001 + k / 10:.1f}", 1, 2) for k in range(1, 13)]
    file = write(tmp_path / "t.csv", "t,forecast,actual", rows)
    assert column(replayed(file, "--time", "t", "--horizon", 1), "time", str)[0] == "2001.1"


def test_years_put_rows_in_order():
    table = pd.DataFrame({"year": ["2003", "2002", "2001"], "forecast": 1.0, "actual": 2.0})
    assert streamuq.calibrate(table)["n"].tolist() == [2, 1, 0]


def test_parts_with_shortened_names_are_a_time():
    assert column(replayed(INPUTS / "short-parts.csv"), "n") == [2, 0, 1]


@pytest.mark.parametrize(
    ("parts", "frequency"),
    [
        ("year month day", "D"),
        ("day month year", "D"),
        ("month day year", "B"),
        ("year month", "MS"),
    ],
)
def test_parts_with_meaningless_names_are_found_by_their_values(parts, frequency):
    days = pd.date_range("2001-01-10", periods=40, freq=frequency)[::-1]
    table = pd.DataFrame({f"c{k}": getattr(days, part) for k, part in enumerate(parts.split())})
    found = streamuq.calibrate(table.assign(forecast=1.0, actual=2.0), method="residual")
    assert found["n"].tolist() == list(range(40))[::-1]


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("obs_year,obs_month,x,z", "time = obs_year, obs_month"),
        ("run_year,run_month,due_year,due_month", None),
    ],
)
def test_qualified_parts_are_the_time_unless_there_are_two_dates(tmp_path, header, time):
    other = 2001 if time is None else 7
    rows = [(2001, month, other, month + 1, 1, 2) for month in (3, 1, 2)]
    said = invoke("replay", write(tmp_path / "t.csv", f"{header},forecast,actual", rows)).output
    assert time in said if time else "time =" not in said


@pytest.mark.parametrize("name", ["week", "shop", "lead_month"])
def test_small_numbers_beside_a_year_are_no_months(tmp_path, name):
    rows = [(2001, number, 1, 2) for number in (3, 1, 2)]
    file = write(tmp_path / "t.csv", f"year,{name},forecast,actual", rows)
    assert f"year, {name}" not in invoke("replay", file).output
