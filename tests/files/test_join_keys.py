"""Joins on years, and on names that the two files spell differently."""

import pytest

from tests.replaying import INPUTS, column, invoke, overall, replayed, write

BY_YEAR = INPUTS / "year-key-forecast.csv", "--outcomes", INPUTS / "year-key-actual.csv"
ZONES = "--wide", "series", "--outcome", "load", "--join", "time,series=name"


@pytest.mark.parametrize("flags", [(), ("--join", "country,target_year"), ("--stream", "country")])
def test_shared_years_are_the_time_and_shared_names_the_stream(flags):
    result = replayed(*BY_YEAR, *flags)
    assert column(result, "n") == [0, 1, 0, 1]
    assert column(result, "stream", str) == [*"AABB"]
    assert overall(result) == (4, 1.0)


@pytest.mark.parametrize("prefix", ["", "W"])
def test_a_year_with_its_week_is_a_key_and_no_time(tmp_path, prefix):
    rows = [(2021, f"{prefix}{week}", week) for week in (1, 2, 3)]
    forecasts = write(tmp_path / "f.csv", "year,week,forecast", rows)
    outcomes = write(tmp_path / "o.csv", "year,week,actual", rows)
    result = replayed(forecasts, "--outcomes", outcomes, "--join", "year,week")
    assert column(result, "n") == [0, 1, 2]


def test_names_meet_whatever_their_case():
    files = INPUTS / "zones-forecast.csv", "--outcomes", INPUTS / "zones-actual.csv"
    result = replayed(*files, *ZONES)
    assert overall(result) == (4, 1.5)
    assert any("'East' with 'EAST'" in note for note in result["notes"])


def sites(folder, own, theirs):
    forecasts = write(folder / "f.csv", "date,site,forecast", [("2024-01-01", n, 0) for n in own])
    rows = [("2024-01-01", name, value) for value, name in enumerate(theirs, 1)]
    outcomes = write(folder / "o.csv", "date,site,actual", rows)
    return forecasts, "--outcomes", outcomes, "--stream", "site"


@pytest.mark.parametrize(
    ("own", "theirs", "outcomes"),
    [
        (["New York", "Long  Isl"], ["LONG_ISL", "newyork"], ["2.0", "1.0"]),
        (["a", "A"], ["A", "a"], ["2.0", "1.0"]),
        (["a", "A"], ["A"], ["", "1.0"]),
        (["ab", "c"], ["AB", "Ab", "c"], ["", "3.0"]),
    ],
)
def test_spellings_are_one_name_unless_a_file_has_both(tmp_path, own, theirs, outcomes):
    assert column(replayed(*sites(tmp_path, own, theirs)), "outcome", str) == outcomes


def test_the_key_that_never_matches_is_named(tmp_path):
    said = invoke("replay", *sites(tmp_path, ["East"], ["Zone 1"]), ok=False).output
    assert "'site' has values such as 'East'" in said
    assert "'Zone 1'" in said
    assert "--date-order" not in said
