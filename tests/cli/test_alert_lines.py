import json
import re
import shlex
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import streamuq
from streamuq.cli import terminal
from tests.replaying import invoke
from tests.support import run

ABSURD = 150


def day(number):
    return str(date(2024, 1, 1) + timedelta(number))


def table(rows=600):
    """One absurd outcome, and a bias from row 450 on."""
    rng = np.random.default_rng(0)
    forecasts = rng.normal(50, 5, rows)
    outcomes = rng.normal(forecasts + 4 * (np.arange(rows) >= 450), 1)
    outcomes[ABSURD] = 1e9
    times = [day(number) for number in range(rows)]
    return pd.DataFrame({"time": times, "forecast": forecasts, "outcome": outcomes})


@pytest.fixture
def source(tmp_path):
    table().to_csv(tmp_path / "meter.csv", index=False)
    return tmp_path / "meter.csv"


def test_a_replay_gives_each_date_once_and_points_at_the_line(source):
    printed = " ".join(invoke("replay", source).stdout.partition("Alerts:")[2].split())
    assert "pair " not in printed
    assert printed.count(day(ABSURD)) == 1
    assert f"line {ABSURD + 2}" in printed
    assert "retract" not in printed


def test_an_absurd_forecast_is_found_among_the_rows_of_its_target(tmp_path):
    pairs = table(200).assign(outcome=lambda t: t.outcome.clip(upper=55))
    rows = pd.concat([pairs.assign(horizon=h) for h in (1, 2, 3)], ignore_index=True)
    rows.loc[300, "forecast"] = -1e7
    rows.to_csv(tmp_path / "runs.csv", index=False)
    alerts = json.loads(invoke("replay", tmp_path / "runs.csv", "--json").stdout)["alerts"]
    assert next(a["evidence"]["lines"] for a in alerts if a["kind"] == "bad_data") == [302]


@pytest.mark.parametrize("command", [["replay"], ["compare", "--methods", "residual"]])
def test_a_report_tells_bad_data_from_drift(source, tmp_path, command):
    invoke(*command, source, "--report", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    cards = dict(re.findall(r"<article.*?<h2>(.*?)</h2>(.*?)</article>", page, re.DOTALL))
    assert day(ABSURD) in cards["Is the data sound?"]
    assert f"line {ABSURD + 2}" in cards["Is the data sound?"]
    assert re.search(r"bias.*2025-03-2\d", cards["Did it drift?"])
    assert "bad data (" not in cards["Did it drift?"]
    assert "Mend the data" in cards["What to try next?"]
    assert not re.search(r"retract|pair \d", page)


def test_a_backtest_points_at_the_row():
    [alert, *_] = streamuq.backtest(table(200), method="residual").alerts
    assert f"row {ABSURD}" in alert["message"]


def test_the_command_that_a_daily_job_prints_repairs_its_state(tmp_path):
    table(200).to_csv(source := tmp_path / "meter.csv", index=False)
    job = "calibrate", source, "--method", "residual", "--out", tmp_path / "out.csv"
    job += "--state", tmp_path / "the job"
    printed = run(*job, check=False).stderr
    assert printed.count(f"On {day(ABSURD)}") == 1
    assert "Retracted" in run(*shlex.split(printed.split("`")[1])[1:]).stdout
    assert "ALERT" not in run(*job).stderr


def test_a_warning_keeps_the_flags_of_its_command(tmp_path):
    with pytest.warns(UserWarning, match="streamuq retract --state "):
        streamuq.calibrate(table(200), method="residual", state=str(tmp_path / "job"))


def test_titles_and_endings_have_dates_where_the_message_has_none():
    alert = {"stream": "s", "kind": "bias", "detail": "too_low", "pairs": 30, "reason": "adapted"}
    alert |= {"onset": {"pairs": 9}, "message": "The change has lasted."}
    assert terminal.alert_title(alert) == "s: bias (too low) from pair 10"
    assert terminal.alert_ending(alert) == "adapted at pair 30"
    alert |= {"onset": {"pairs": 9, "time": 1_704_067_200}, "time": 1_704_153_600}
    assert terminal.alert_title(alert) == "s: bias (too low) from 2024-01-01"
    assert terminal.alert_ending(alert) == "adapted on 2024-01-02"
    assert terminal.alert_title(alert | {"message": "Since 2024-01-01: x"}) == "s: bias (too low)"


def test_a_corrected_outcome_ends_the_alert_of_a_daily_job(tmp_path):
    job = {"method": "residual", "state": str(tmp_path / "job")}
    with pytest.warns(UserWarning, match="absurd"):
        streamuq.calibrate(table(200), **job)
    table(200).replace(1e9, 50.0).to_csv(source := tmp_path / "meter.csv", index=False)
    flags = "--method", "residual", "--out", tmp_path / "out.csv", "--state", job["state"]
    assert "revised 1" in run("calibrate", source, *flags).stdout


@pytest.mark.parametrize(
    ("factors", "shift", "verdict"),
    [
        ({}, 1000, None),
        (dict.fromkeys(range(150, 200), 1000), 0, "No, 1 fault"),
        ({150: 1e6, 170: 1e6}, 0, "No, 2 faults"),
    ],
)
@pytest.mark.filterwarnings("ignore:There are no issue times")
def test_a_first_guess_that_was_superseded_is_no_fault(factors, shift, verdict):
    rows = table(200).replace(1e9, 50.0)
    rows["outcome"] *= [factors.get(row, 1) for row in range(200)]
    rows.loc[150:, "outcome"] += shift
    test = streamuq.backtest(rows, method="residual")
    assert test.alerts[0]["detail"] == "absurd"
    assert verdict in test.report if verdict else "Is the data sound?" not in test.report


def test_a_pool_without_dates_counts_periods():
    alert = {"stream": "s", "kind": "pool", "detail": "too_low", "pairs": 30, "reason": "adapted"}
    alert |= {"onset": {"pairs": 9, "time": None}, "message": "The change has lasted."}
    assert terminal.alert_title(alert) == "s: pool (too low) from period 10"
    assert terminal.alert_ending(alert) == "adapted in period 30"
