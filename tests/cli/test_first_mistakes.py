"""Slips on a first command line get an answer that names them."""

import json

import pytest

from tests.replaying import invoke, write

QUICK = "--method", "residual"


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "t.csv", "forecast,outcome", [(k, k + k % 3) for k in range(40)])


@pytest.mark.parametrize("more", [[], ["t.csv"]])
def test_a_file_after_pool_is_not_taken_for_its_name(more):
    assert "put --pool after" in invoke("replay", "--pool", "t.csv", *more, ok=False).stderr


def test_a_pool_may_share_its_name_with_a_folder(tmp_path):
    (tmp_path / "shop").mkdir()
    printed = invoke("replay", "--pool", "shop", "t.csv", "--json", *QUICK).stdout
    assert json.loads(printed)["summary"]["verdict"]["pools"] == ["shop"]


def test_lists_may_have_spaces():
    flags = "--methods", "residual, gaussian", "--windows", "10, 20", "--alerts", "bias, spread"
    assert len(json.loads(invoke("compare", "t.csv", "--json", *flags).stdout)["ranking"]) == 4


@pytest.mark.parametrize(
    ("command", "flag", "form"),
    [
        ("compare", "--windows", "200,1000"),
        ("replay", "--levels", "0.1,0.9"),
        ("replay", "--slope", "auto"),
    ],
)
def test_what_is_no_number_is_told_the_form(command, flag, form):
    assert form in invoke(command, "t.csv", flag, "10%", ok=False).stderr


@pytest.mark.parametrize(
    ("flag", "given", "meant"),
    [("--quantiles", "0.1,0.9", "--levels"), ("--issued-every", "day", "1day")],
)
def test_what_is_no_column_is_told_what_was_meant(flag, given, meant):
    assert meant in invoke("replay", "t.csv", flag, given, ok=False).stderr


@pytest.mark.parametrize("flag", ["--out", "--report"])
def test_a_dash_is_not_written_as_a_file(flag, tmp_path):
    assert f"give {flag} a file's name" in invoke("replay", "t.csv", flag, "-", ok=False).stderr
    assert not (tmp_path / "-").exists()


@pytest.mark.parametrize("name", ["s.parquet", "s.XLSX", "-"])
def test_a_sample_is_not_written_under_a_misleading_name(name, tmp_path):
    assert "CSV file" in invoke("sample", name, ok=False).stderr
    assert not (tmp_path / name).exists()


def test_new_forecasts_alone_are_said_to_have_learned_nothing(tmp_path):
    write(tmp_path / "new.csv", "forecast,outcome", [(1, ""), (2, "")])
    assert "learned nothing" in invoke("calibrate", "new.csv", "--out", "p.csv", *QUICK).stdout
    assert "learned nothing" not in invoke("calibrate", "t.csv", "--out", "p.csv", *QUICK).stdout


def test_a_comparison_with_a_report_names_its_columns_once():
    flags = "--methods", "residual", "--report", "r.html"
    assert invoke("compare", "t.csv", *flags).output.count("Columns:") == 1


def test_a_line_of_a_wide_file_is_named_once(tmp_path):
    days = [f"2025-01-0{day}" for day in range(1, 6)]
    write(tmp_path / "f.csv", "date,north,south", [(day, 1, 2) for day in days[1:]])
    write(tmp_path / "o.csv", "date,north,south", [(day, 2, 3) for day in days])
    printed = invoke("replay", "f.csv", "--outcomes", "o.csv", "--wide", "series", *QUICK).stdout
    assert printed.endswith("(outcomes file): line 2\n")
