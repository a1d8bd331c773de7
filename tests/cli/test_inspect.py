"""`inspect` says how a file or a frame would be read."""

import shlex

import pandas as pd
import pytest

import streamuq
from tests.replaying import INPUTS, column, invoke, replayed, write


@pytest.fixture(autouse=True)
def _among_the_inputs(monkeypatch):
    monkeypatch.chdir(INPUTS)


def inspected(*arguments, ok=True):
    return [
        " ".join(line.split()) for line in invoke("inspect", *arguments, ok=ok).stdout.splitlines()
    ]


def test_it_gives_roles_schedule_example_and_command():
    lines = inspected("epoch-twin.csv", "--delay", "1", "--method", "residual")
    assert {
        "valid_time time by its name",
        "current_timestamp unused dates, such as 2024-01-01 00:00",
        "Streams: 1 (epoch-twin)",
        "Step: 1 hour",
        "The forecast 3 in line 4 (stream epoch-twin) is issued just before its time, for "
        "2024-01-01T08:00:00. Of its window it knows one outcome, for 2024-01-01T06:00:00.",
    } <= set(lines)
    assert lines[-1] == (
        "streamuq replay epoch-twin.csv --delay 1 --method residual --forecast forecast "
        "--outcome actual --time valid_time"
    )


@pytest.mark.parametrize(
    "arguments",
    [
        "cutoff.csv",
        "horizon.csv",
        "ymd.csv",
        "hub-model.csv --outcomes hub-target.csv",
        "yhat-steps.csv --wide steps --time ds",
        "target-year.csv --issued baseline_date --time fiscal_year",
    ],
)
def test_its_command_and_its_example_agree_with_the_run(arguments):
    lines, result = inspected(*arguments.split()), replayed(*arguments.split())
    assert replayed(*shlex.split(lines[-1])[2:])["rows"] == result["rows"]
    words = next(line for line in lines if line.startswith("The forecast ")).split()
    known = words[words.index("knows") + 1]
    rows = zip(column(result, "line"), column(result, "forecast", float), strict=True)
    n = dict(zip(rows, column(result, "n"), strict=True))[int(words[5]), float(words[2])]
    assert str(n) == {"no": "0", "one": "1"}.get(known, known)


@pytest.mark.parametrize(
    ("file", "role", "flags"),
    [
        ("prefix-one.csv", "forecast_horizon forecast by its name", "--forecast estimate"),
        ("yhat-steps.csv", "yhat1 none yet numbers, such as 1.0", "--wide steps --time ds"),
    ],
)
def test_a_refused_reading_is_shown_with_the_command_that_mends_it(file, role, flags):
    lines = inspected(file, ok=False)
    assert role in lines
    assert any(line.startswith("Refused. ") for line in lines)
    assert lines[-1] == f"streamuq replay {file} {flags}"


def test_it_writes_nothing_and_names_stay_text(tmp_path):
    path = write(tmp_path / "a b.csv", "forecast,actual,\x1b[2Jx", [(1, 2, "\x1b[0m"), (2, 2, "a")])
    output = invoke("inspect", path, "--out", tmp_path / "out.csv").stdout
    assert "\x1b" not in output
    assert shlex.split(output.splitlines()[-1])[2] == str(path)
    assert [*tmp_path.iterdir()] == [path]


def test_a_frame_is_inspected_with_keywords():
    table = pd.read_csv("target-year.csv")
    refused = streamuq.inspect(table, window=50)
    assert 'Try issued="baseline_date", time="fiscal_year".' in refused.refusal
    assert repr(refused).endswith(
        "streamuq.calibrate(table, window=50, issued='baseline_date', time='fiscal_year')"
    )
    mended = streamuq.inspect(table, **refused.flags)
    assert mended.refusal is None
    assert ("baseline_date", "issue time", "you named it") in mended.columns
    assert "in row 6" in mended.example
