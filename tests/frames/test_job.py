"""The daily job: many runs with a state equal one run over everything."""

import json
import subprocess
import sys
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from streamuq import Client, InputError, StoreError, calibrate
from streamuq.store.location import Location
from tests.replaying import invoke

FIGURES = ["n", "q0.05", "q0.5", "q0.95", "s1", "s7"]
DAILY = {"issued_every": "1d", "scenarios": 7}
KILLED = """
import os, sys, pandas, streamuq
from streamuq.store.sqlite import SqliteStore
save = SqliteStore.save
def dying(snapshots):
    yield from snapshots
    os._exit(9)
SqliteStore.save = lambda self, snapshots, notes, *rest: save(
    self, dying(snapshots) if "daily job" in notes else snapshots, notes, *rest
)
streamuq.calibrate(pandas.read_pickle("day.pickle"), issued_every="1d", scenarios=7, state="state")
"""


def sent(table, time, first, now, outcome="outcome"):
    """The rows from `first` on as they stand at `now`, when its own outcomes are still to come."""
    rows = table[(time >= first) & (time <= now)]
    return rows.assign(**{outcome: rows[outcome].where(time < now)})


@pytest.mark.slow
@pytest.mark.parametrize("delay", [None, "30h"])
def test_forty_daily_runs_with_a_kill_and_a_repeat_equal_one(hourly, delay, tmp_path):
    day, options = hourly["time"].dt.floor("D"), DAILY | {"delay": delay}
    expected, days = calibrate(hourly, **options), day.unique()
    for number, today in enumerate(days[:40]):
        rows = sent(hourly, day, days[max(number - 1, 0)], today)
        if number == 20 and not delay:
            rows.to_pickle(tmp_path / "day.pickle")
            assert subprocess.run([sys.executable, "-c", KILLED], cwd=tmp_path).returncode == 9
        for _ in range(1 + (number == 30)):
            result = calibrate(rows, state=tmp_path / "state", **options)
            pd.testing.assert_frame_equal(result[FIGURES], expected.loc[rows.index, FIGURES])
            assert result["crps"].dropna().equals(expected["crps"][rows["outcome"].dropna().index])


@pytest.mark.parametrize("method", ["auto", "neural"])
@pytest.mark.parametrize("style", ["all so far", "each cutoff with its future"])
def test_runs_of_several_horizons_equal_one(monthly, style, method, tmp_path):
    expected = calibrate(monthly, method=method, scenarios=7)
    for cutoff in monthly["cutoff"].unique():
        rows = monthly[monthly["cutoff"] == cutoff]
        if style == "all so far":
            rows = monthly[monthly["cutoff"] <= cutoff]
            rows = rows.assign(y=rows["y"].where(rows["ds"] <= cutoff))
        result = calibrate(rows[::-1], method=method, scenarios=7, state=tmp_path / "state")[::-1]
        pd.testing.assert_frame_equal(result[FIGURES], expected.loc[rows.index, FIGURES])


@pytest.mark.parametrize("delay", [0, 2])
def test_rows_in_turn_equal_one_run(hourly, delay, tmp_path):
    expected, times = calibrate(hourly[:40], delay=delay, scenarios=7), hourly["time"][:40].unique()
    for number, now in enumerate(times):
        rows = sent(hourly, hourly["time"], times[max(number - 1, 0)], now)
        result = calibrate(rows, delay=delay, scenarios=7, state=tmp_path / "state")
        pd.testing.assert_frame_equal(result[FIGURES], expected.loc[rows.index, FIGURES])


def table(*rows):
    columns = "time", "forecast", "outcome"
    return pd.DataFrame([(f"2024-01-{day:02}", *rest) for day, *rest in rows], columns=columns)


def test_outcomes_may_come_late_alone_or_revised(tmp_path):
    def run(*rows):
        options = {"method": "residual", "pool": None, "levels": [0.01, 0.99]}
        result = calibrate(table(*rows), state=tmp_path / "s", **options)
        return result[["n", "q0.01", "q0.99"]].iloc[-1].tolist()

    assert run((1, 10, 11), (2, 10, None), (3, 10, None)) == [1, 11, 11]
    assert run((2, None, 15), (4, 10, None)) == [2, 11, 15]
    assert run((1, 10, 7), (5, 10, None)) == [2, 7, 15]
    # Today's forecast may still be corrected, and an earlier one may not.
    assert run((5, 20, None)) == [2, 17, 25]
    assert run((4, None, 9), (6, 10, None)) == [3, 7, 15]
    with pytest.warns(UserWarning, match="keep the prediction"):
        assert run((3, 99, None)) == [1, 11, 11]


def test_todays_table_needs_no_column_of_outcomes(tmp_path):
    calibrate(table((1, 10, 11), (2, 10, 12)), state=tmp_path / "s")
    today = table((3, 10, None)).drop(columns="outcome")
    assert calibrate(today, state=tmp_path / "s")["n"].tolist() == [2]


def test_a_row_from_before_what_was_learned_gets_no_prediction(tmp_path):
    calibrate(table((1, 10, 11), (3, 10, 12), (4, 10, None)), state=tmp_path / "s")
    with pytest.warns(UserWarning, match="no prediction"):
        assert calibrate(table((2, 10, None)), state=tmp_path / "s")["q0.5"].isna().all()


def test_a_new_streams_history_does_not_borrow_from_the_future(hourly, tmp_path):
    load, wind = (hourly[hourly["stream"] == name] for name in ("load", "wind"))
    calibrate(load, state=tmp_path / "s", **DAILY)
    late = calibrate(wind[:30], state=tmp_path / "s", **DAILY)
    assert late["q0.95"].equals(calibrate(wind[:30], pool=None, **DAILY)["q0.95"])


def test_what_cannot_work_is_refused_and_changes_nothing(tmp_path):
    rows, state = table((1, 10, 11), (2, 10, None)), tmp_path / "s"
    first = calibrate(rows, state=state)
    with closing(Location(str(state)).open(0, 1)), pytest.raises(StoreError, match="in use"):
        calibrate(rows, state=state)
    with pytest.raises(InputError, match="same columns"):
        calibrate(rows, state=state, issued_every="1w")
    with pytest.raises(InputError, match="known by their times"):
        calibrate(rows.drop(columns="time"), state=state)
    pd.testing.assert_frame_equal(calibrate(rows, state=state), first)


def test_the_command_keeps_the_services_store_and_tells_cron_of_alerts(serve, tmp_path, rng):
    errors = rng.normal(size=460) + 8 * (np.arange(460) > 400)
    rows = pd.DataFrame(
        {"time": pd.date_range("2020-01-01", periods=460), "forecast": 0, "y": errors}
    )
    state, file = tmp_path / "state", tmp_path / "load.csv"
    command = "calibrate", file, "--out", tmp_path / "o.csv", "--state", state
    rows[:400].to_csv(file, index=False)
    assert "Predicted 400 rows; learned 399" in invoke(*command).stdout
    # Under another name, which does not make it another stream.
    rows[400:].to_csv(tmp_path / "today.csv", index=False)
    command = "calibrate", tmp_path / "today.csv", *command[2:]
    for _ in range(2):
        result = invoke(*command, ok=False)
        assert (result.exit_code, "ALERT load: bias" in result.stderr) == (3, True)
    assert json.loads(invoke("status", "--json", "--state", state).stdout)["streams"] == 1
    invoke("backup", tmp_path / "saved", "--state", state)
    with Client(serve("--state", "saved", "--method", "auto", "--pool", "table").ingest) as client:
        assert client.stats("load")["pairs"] == 459


def daily(days):
    return table(*((day, 10.0 + day % 3, 10.0 + day % 4) for day in range(1, days + 1)))


@pytest.mark.parametrize("change", [-0.001, 0.001])
def test_a_forecast_that_is_sent_again_with_other_rounding_is_learned_once(change, tmp_path):
    options = {"state": tmp_path / "s", "issued_every": "1d"}
    calibrate(table((1, 10, 11), (2, 10, None)), **options)
    assert calibrate(table((2, 10 + change, 12), (3, 10, None)), **options)["n"].iloc[-1] == 2


@pytest.mark.parametrize("options", [{}, {"issued_every": "1d"}, {"horizon": 1}])
def test_one_mistyped_date_does_not_stop_later_runs(options, tmp_path):
    options = options | {"state": tmp_path / "s"}
    calibrate(table((1, 10, 11), (2, 10, None)), **options)
    calibrate(table((2, 10, 12), (3, 10, None)).replace("2024-01-03", "2042-01-03"), **options)
    assert calibrate(table((3, 10, 13), (4, 10, None)), **options)["n"].tolist() == [2, 3]


@pytest.mark.parametrize(
    ("options", "late"),
    [({"delay": 2}, 3), ({"horizon": 2}, 2), ({"issued_every": "1d", "delay": 1}, 2)],
)
def test_outcomes_that_really_come_late_give_one_run_from_the_first_day(options, late, tmp_path):
    rows = daily(9)
    expected = calibrate(rows, **options)
    for today in range(9):
        part = rows[max(today - late, 0) : today + 1]
        part = part.assign(outcome=part["outcome"].where(part.index <= today - late))
        result = calibrate(part, state=tmp_path / "s", **options)
        pd.testing.assert_frame_equal(result[FIGURES[:4]], expected.loc[part.index, FIGURES[:4]])


def test_outcomes_may_come_in_a_table_of_their_own(monthly, tmp_path):
    monthly["other"] = monthly["Average"] + 1
    first, second = monthly["cutoff"].unique()[:2]
    calibrate(monthly[monthly["cutoff"] == first].drop(columns="y"), state=tmp_path / "s")
    calibrate(monthly[monthly["ds"] == second][["unique_id", "ds", "y"]], state=tmp_path / "s")
    result = calibrate(monthly[monthly["cutoff"] == second].drop(columns="y"), state=tmp_path / "s")
    assert result["other-n"].tolist() == (result["horizon"] == 1).astype(int).tolist()


def test_outcomes_under_an_unknown_name_are_not_passed_over_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="no column of outcomes.*'sales'"):
        calibrate(daily(3).rename(columns={"outcome": "sales"}), state=tmp_path / "s")


def test_a_streams_number_may_turn_into_a_float(tmp_path):
    calibrate(table((1, 10, 11), (2, 10, 12)).assign(stream=7), state=tmp_path / "s")
    assert calibrate(table((3, 10, None)).assign(stream=7.0), state=tmp_path / "s")["n"][0] == 2
