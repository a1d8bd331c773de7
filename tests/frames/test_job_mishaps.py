"""No single mishap does a daily job lasting harm, and none passes without a word."""

import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

from streamuq import InputError, calibrate
from streamuq.daily import run as run_module
from tests.replaying import invoke

FIGURES = ["n", "q0.05", "q0.5", "q0.95"]
YEAR = pd.DateOffset(years=1)
TIMINGS = [{}, {"issued_every": "1d"}, {"horizon": 1}]


def series(streams="ab", periods=60, freq="D"):
    rng, times = np.random.default_rng(3), pd.date_range("2023-03-01", periods=periods, freq=freq)
    table = pd.DataFrame([(s, t) for t in times for s in streams], columns=["stream", "time"])
    table["forecast"] = rng.normal(100, 10, len(table))
    table["outcome"] = table["forecast"] + rng.normal(size=len(table))
    table["day"] = (table["time"] - times[0]).dt.days
    return table


def days(table, first, last):
    """As they stand on the last of them, whose outcomes are still to come."""
    rows = table[table["day"].between(first, last)]
    return rows.assign(outcome=rows["outcome"].where(rows["day"] < last)).drop(columns="day")


def outcomes(table, first, last):
    return table.loc[table["day"].between(first, last), ["stream", "time", "outcome"]]


def misdated(rows, streams, by=YEAR):
    return rows.assign(time=rows["time"].mask(rows["stream"].isin([*streams]), rows["time"] + by))


class Job:
    """`said` has the warnings of the last run."""

    def __init__(self, state, **options):
        self.state, self.options = state, options

    def __call__(self, rows):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = calibrate(rows, state=self.state, **self.options)
        self.said = " ".join(str(warning.message) for warning in caught)
        return result

    def admin(self, command, *words):
        yes = ["--yes"] if command in ("reset", "delete") else []
        return invoke(command, *words, *yes, "--state", self.state)


@pytest.fixture
def job(tmp_path):
    return Job(tmp_path / "state")


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found[FIGURES], expected.loc[found.index, FIGURES])


@pytest.mark.parametrize("timing", TIMINGS, ids=str)
@pytest.mark.parametrize(
    ("streams", "by"), [("a", YEAR), ("ab", YEAR), ("a", pd.DateOffset(months=1))], ids=str
)
def test_rows_that_are_dated_ahead_are_doubted_and_leave_no_trace(tmp_path, timing, streams, by):
    table, job, twin = series("abc"), Job(tmp_path / "s", **timing), Job(tmp_path / "t", **timing)
    history, wrong = days(table, 0, 40).query("stream != 'c'"), days(table, 40, 41)
    job(history), twin(history)
    wrong = wrong.query("stream != 'c'")
    job(misdated(wrong, streams, by))
    assert "are doubted" in job.said
    assert f"'a' at {wrong['time'].iloc[0] + by:%Y-%m-%d}" in job.said
    if streams == "a":
        twin(wrong.query("stream == 'b'"))
    for day in (42, 43):
        found = job(days(table, day - 1, day))
        assert_same(found, twin(days(table, day - 1, day)))
        assert ("were dropped" in job.said) == (day == 42)
    assert job.said == ""
    new_product = found[found["stream"] == "c"]
    assert (new_product["q0.95"] - new_product["q0.05"] > 1).all()


def test_a_wrong_year_in_the_first_file_is_doubted(job):
    table = series()
    job(pd.concat([days(table, 0, 39), misdated(days(table, 40, 41), "a")]))
    assert "2 rows are doubted" in job.said
    assert job(days(table, 39, 42))["n"].tolist()[-2:] == [42, 42]


def test_a_wrong_year_in_the_targets_alone_is_doubted(job):
    table = series("a")
    table["issued"] = table["time"] - pd.Timedelta(days=1)
    job(days(table, 0, 40))
    job(misdated(days(table, 41, 41), "a"))
    assert "1 rows are doubted" in job.said
    job(days(table, 40, 42))
    assert '"horizons": 1,' in job.admin("streams", "--json").stdout


def test_rows_under_last_years_dates_do_not_revise_last_years_pairs(tmp_path):
    table, job = series("a", 402), Job(tmp_path / "s", method="residual", pool=None)
    job(days(table, 0, 380))
    for day in range(381, 390):
        job(days(table, day - 1, day))
    job(misdated(days(table, 389, 390), "a", -YEAR))
    assert "another forecast" in job.said
    expected = calibrate(table.drop(columns="day"), **job.options)
    assert_same(job(days(table, 389, 391)), expected)


@pytest.mark.parametrize("timing", TIMINGS, ids=str)
def test_rows_after_a_real_pause_get_the_numbers_of_one_run(tmp_path, timing):
    table = series()
    table.loc[table["day"] > 40, "time"] += YEAR
    job, said = Job(tmp_path / "s", scenarios=3, **timing), []
    expected = calibrate(table.drop(columns="day"), **job.options)
    job(days(table, 0, 40))
    for day in range(41, 46):
        found = job(days(table, day - 1, day))
        assert_same(found, expected)
        assert found["s2"].equals(expected["s2"][found.index])
        said.append(bool(job.said))
    assert said == [True, True, False, False, False]


def test_a_stream_that_comes_back_beside_the_others_is_not_doubted(job):
    table = series()
    job(days(table, 0, 10))
    job(days(table, 10, 50).query("stream == 'b'"))
    assert job(days(table, 50, 51))["n"].tolist() == [10, 50, 11, 51]
    assert job.said == ""


def test_wrong_dates_that_were_believed_are_mended_by_the_command_that_is_named(job):
    table = series()
    job(days(table, 0, 40))
    for day in (41, 42, 43):
        job(misdated(days(table, day - 1, day).query("stream == 'a'"), "a"))
    assert job(days(table, 43, 44))["q0.5"].isna().tolist() == [True, False, True, False]
    assert "without the pool" in job.said
    invoke(*shlex.split(job.said.split("`")[1])[1:])
    assert job(days(table, 44, 45))["q0.5"].notna().all()
    assert job.said == ""


@pytest.mark.parametrize("command", ["reset", "delete"])
@pytest.mark.parametrize("timing", [*TIMINGS, {"method": "neural"}], ids=str)
def test_a_stream_that_was_emptied_learns_its_history_as_if_for_the_first_time(
    tmp_path, command, timing
):
    table, job = series("a"), Job(tmp_path / "s", scenarios=3, **timing)
    first = [job(days(table, 0, 40)), job(days(table, 40, 41))]
    job.admin(command, "a")
    pd.testing.assert_frame_equal(job(days(table, 0, 40)), first[0])
    pd.testing.assert_frame_equal(job(days(table, 40, 41)), first[1])
    assert (first[1]["n"].iloc[-1], job.said) == (41, "")


def test_a_network_outlives_a_deleted_stream_that_was_not_ahead_of_the_others(tmp_path):
    table, job = series("ab"), Job(tmp_path / "s", method="neural")
    job(days(table, 0, 40))
    job.admin("delete", "a")
    newcomer = job(days(table, 41, 41).query("stream == 'a'").assign(stream="c"))
    assert newcomer["n"].item() == 0
    assert 1 < (newcomer["q0.95"] - newcomer["q0.05"]).item() < 10


def test_a_stream_takes_its_rows_along_when_it_is_exported(tmp_path):
    table, job, other = series("a"), Job(tmp_path / "s", pool=None), Job(tmp_path / "t", pool=None)
    job(days(table, 0, 40)), other(days(series("b"), 0, 3))
    job.admin("export", "a", tmp_path / "a.stream")
    other.admin("import", tmp_path / "a.stream")
    pd.testing.assert_frame_equal(other(days(table, 39, 41)), job(days(table, 39, 41)))


def test_no_row_is_predicted_from_imported_pairs_that_came_after_it(job, tmp_path):
    table = series("a")
    table[:40].drop(columns="day").to_csv(tmp_path / "history.csv", index=False)
    job.admin("import", tmp_path / "history.csv")
    assert job(days(table, 38, 41))["n"].fillna(-1).tolist() == [-1, -1, 40, 41]


@pytest.mark.parametrize("runs_between", [0, 9])
@pytest.mark.parametrize("day", [10, 39, 40])
@pytest.mark.parametrize("mend", ["outcome", "outcome alone", "forecast"])
def test_a_retracted_row_is_learned_once_it_is_corrected(tmp_path, mend, day, runs_between):
    table, job = series("a"), Job(tmp_path / "s", method="residual", pool=None)
    broken = table.copy()
    broken.loc[day, mend.split()[0]] = 1e6
    job(broken[:41].drop(columns="day"))
    job.admin("retract", "a", f"{table['time'][day]:%Y-%m-%d}")
    last = 41 + runs_between * (day < 40)
    for today in range(41, last):
        job(table[today : today + 1].drop(columns="day"))
    row = table[day : day + 1].drop(columns="day")
    job(row.drop(columns="forecast") if mend == "outcome alone" else row)
    assert_same(job(days(table, last, last)), calibrate(table.drop(columns="day"), **job.options))


def test_a_retracted_row_that_comes_again_unchanged_stays_out(job):
    table = series("a")
    job(days(table, 0, 41))
    job.admin("retract", "a", "2023-04-10")
    assert job(days(table, 39, 42))["n"].iloc[-1] == 41
    assert "1 rows were retracted" in job.said


def test_outcomes_alone_revise_all_that_the_stream_remembers(tmp_path):
    table = series("a")
    job = Job(tmp_path / "s", method="residual", pool=None, window=30, remember=30)
    job(days(table, 0, 30))
    for day in range(31, 41):
        job(days(table, day - 1, day))
    table.loc[[3, 20], "outcome"] += 50
    job(outcomes(table, 3, 20).loc[[3, 20]])
    assert "1 outcomes" in job.said
    assert "'a' at 2023-03-04" in job.said
    found = job(days(table, 40, 41))[-1:]
    assert_same(found, calibrate(table.drop(columns="day"), **job.options))


def test_a_row_that_is_too_late_still_brings_its_outcome(job):
    table = series("a")
    table["issued"] = table["time"] - pd.Timedelta(days=1)
    job(days(table, 0, 5)), job(days(table, 6, 8))
    other_run = table[5:6].assign(issued=table["issued"][3]).drop(columns="day")
    assert job(other_run)["q0.5"].isna().all()
    assert job(days(table, 8, 9))["n"].iloc[-1] == 9


def test_two_pauses_do_not_make_a_wrong_month_believable(job):
    table = series("a")
    for start in (11, 16):
        table.loc[table["day"] >= start, "time"] += pd.Timedelta(days=20)
    job(days(table, 0, 3))
    for day in range(4, 21):
        job(days(table, day - 1, day))
    job(misdated(days(table, 20, 21), "a", pd.DateOffset(months=1)))
    assert "are doubted" in job.said


def test_rows_that_say_nothing_are_named(job):
    rows = days(series("a"), 0, 5)
    rows.loc[2, ["forecast", "outcome"]] = None
    job(rows)
    assert "1 rows have no forecast, such as row 2" in job.said


def zoned(rows, zone):
    return rows.assign(time=rows["time"].dt.strftime("%Y-%m-%dT%H:%M:%S") + zone)


@pytest.mark.parametrize(
    ("before", "after"), [("", "+01:00"), ("+01:00", ""), ("+01:00", "Z"), ("+01:00", "-05:00")]
)
def test_times_that_change_their_zone_are_refused(tmp_path, before, after):
    table, job = series("a", 24 * 5, "h"), Job(tmp_path / "s", issued_every="1d")
    job(zoned(days(table, 0, 2), before))
    with pytest.raises(InputError, match=r"zone.*as before.*new state"):
        job(zoned(days(table, 2, 3), after))
    expected = calibrate(zoned(table.drop(columns="day"), before), **job.options)
    assert_same(job(zoned(days(table, 2, 3), before)), expected)


def test_outcomes_alone_may_not_gain_a_zone_and_a_shifted_clock_is_refused(tmp_path):
    table, job = series("a", 24 * 5, "h"), Job(tmp_path / "s", issued_every="1d")
    job(days(table, 0, 2))
    with pytest.raises(InputError, match="zone"):
        job(zoned(outcomes(table, 2, 2), "+01:00"))
    with pytest.raises(InputError, match="2 hours later"):
        job(misdated(days(table, 2, 3), "a", pd.Timedelta(hours=2)))


@pytest.mark.parametrize(("zone", "hours"), [("Z", 0), ("+01:00", 1)])
def test_the_same_moments_may_be_spelled_with_a_zone(tmp_path, zone, hours):
    table, job = series("a", 24 * 5, "h"), Job(tmp_path / "s", horizon=24)
    job(days(table, 0, 2))
    found = job(zoned(misdated(days(table, 2, 3), "a", pd.Timedelta(hours=hours)), zone))
    assert found["n"].iloc[-1] == 72


@pytest.mark.parametrize("timing", TIMINGS, ids=str)
def test_outcomes_that_never_come_add_no_work_and_may_still_come(tmp_path, monkeypatch, timing):
    table, sizes = series("a", 102), []
    job, real = Job(tmp_path / "s", method="residual", pool=None, **timing), run_module.Timeline
    monkeypatch.setattr(run_module, "Timeline", lambda *a: sizes.append(len(a[0][0])) or real(*a))
    results = [job(days(table, day, day)) for day in range(100)]
    monkeypatch.undo()
    assert sizes[-1] == sizes[60] < 50
    assert f'"waiting": {sizes[-1] - 1},' in job.admin("streams", "--json").stdout
    pd.testing.assert_frame_equal(job(days(table, 3, 3)), results[3])
    job(outcomes(table, 0, 99))
    assert job.said == ""
    assert_same(job(days(table, 100, 100)), calibrate(table.drop(columns="day"), **job.options))


@pytest.mark.parametrize("delay", [60, "60d"])
def test_a_forecast_waits_for_as_long_as_the_delay_says(tmp_path, delay):
    table, job = series("a", 66), Job(tmp_path / "s", delay=delay)
    for day in range(66):
        found = job(pd.concat([outcomes(table, day - 61, day - 61), days(table, day, day)]))
    assert_same(found[-1:].astype({"n": int}), calibrate(table.drop(columns="day"), delay=delay))


@pytest.fixture
def command(tmp_path):
    def run(rows, *flags, ok=True):
        rows.to_csv(tmp_path / "in.csv", index=False)
        return invoke("calibrate", tmp_path / "in.csv", "--out", tmp_path / "o.csv", *flags, ok=ok)

    return run


@pytest.mark.parametrize("with_state", [False, True])
@pytest.mark.parametrize("fault", ["no rows", "no forecasts", "unreadable"])
def test_a_run_with_no_usable_row_fails_and_keeps_the_file(command, tmp_path, with_state, fault):
    table, flags = series("a"), ["--state", tmp_path / "s"] * with_state
    command(days(table, 0, 10), *flags)
    before, rows = (tmp_path / "o.csv").read_bytes(), days(table, 11, 11)
    rows = rows[:0] if fault == "no rows" else rows.assign(forecast="?" * (fault == "unreadable"))
    assert command(rows, *flags, ok=False).exit_code == 1
    assert (tmp_path / "o.csv").read_bytes() == before


def test_the_exit_status_tells_what_was_served(command, tmp_path):
    table, flags = series(), ("--state", tmp_path / "s")
    command(days(table, 10, 20), *flags)
    before = (tmp_path / "o.csv").read_bytes()
    for rows, words in ((days(table, 1, 2), "line 2 ("), (outcomes(table, 1, 2), "4 outcomes")):
        result = command(rows, *flags, ok=False)
        assert (result.exit_code, words in result.stderr) == (1, True)
    assert (tmp_path / "o.csv").read_bytes() == before
    assert command(misdated(days(table, 20, 21), "a"), *flags, ok=False).exit_code == 3
    assert command(misdated(days(table, 21, 22), "b", -YEAR), *flags, ok=False).exit_code == 3
    command(outcomes(table, 22, 22), *flags)
