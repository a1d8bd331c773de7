"""Outcomes that are published late and then revised."""

import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import streamuq
from streamuq._durations import Span
from streamuq.batch import run as table_run
from streamuq.batch.run import timeline_of
from streamuq.cli.sending import events_to_send
from streamuq.columns import sorting
from streamuq.errors import InputError
from streamuq.files.columns import Columns
from streamuq.files.reader import Reader
from tests.replaying import INPUTS, column, invoke, overall, replayed, write

REVISED = INPUTS / "revised-forecast.csv", "--outcomes", INPUTS / "revised-actual.csv"
LEVELS = [0.1, 0.5, 0.9]
QUANTILES = [f"q{level}" for level in LEVELS]
KEYWORDS = {"stream": "site", "released": "as_of", "levels": LEVELS, "jobs": 1}


def day(number):
    return str(date(2024, 1, 1) + timedelta(int(number)))


def drawn(seed, days=24):
    """Forecasts of two sites and two horizons, and up to four releases of each outcome."""
    random = np.random.default_rng(seed)
    forecasts = [
        (site, day(issue), day(issue + ahead), round(random.normal(10, 3), 2))
        for site in "ab"
        for issue in range(days)
        for ahead in (1, 2)
    ]
    outcomes = [
        (site, day(time), day(time + lag), round(random.normal(10, 3), 1))
        for site in "ab"
        for time in range(days + 2)
        for lag in random.choice(9, random.choice(5, p=[0.05, 0.2, 0.25, 0.25, 0.25]), False)
    ]
    return (
        pd.DataFrame(forecasts, columns=["site", "issued", "date", "forecast"]),
        pd.DataFrame(outcomes, columns=["site", "date", "as_of", "actual"]).sample(
            frac=1, random_state=seed
        ),
    )


def as_files(folder, forecasts, outcomes):
    forecasts.to_csv(folder / "f.csv", index=False)
    outcomes.to_csv(folder / "o.csv", index=False)
    return folder / "f.csv", "--outcomes", folder / "o.csv", "--stream", "site"


def oracle(forecasts, outcomes, delay=0, **settings):
    """For each forecast, a fresh calibrator that learns the values as they stood."""
    histories, found = {}, []
    for site, time, as_of, value in sorted(outcomes.itertuples(index=False)):
        histories.setdefault((site, time), []).append((as_of, value))
    rows = list(forecasts.itertuples(index=False))

    def lead(row):
        return date.fromisoformat(row.date) - date.fromisoformat(row.issued)

    for row in rows:
        pairs = []
        for past in (p for p in rows if (p.site, lead(p)) == (row.site, lead(row))):
            stood = [
                own for own in histories.get((past.site, past.date), []) if own[0] <= row.issued
            ]
            due = str(date.fromisoformat(past.date) + timedelta(delay))
            if stood and due <= row.issued:
                pairs.append((max(stood[0][0], due), past.date, past.forecast, stood[-1][1]))
        calibrator = streamuq.Calibrator(**settings)
        for *_, forecast, outcome in sorted(pairs):
            calibrator.learn(forecast, outcome)
        prediction = calibrator.predict(row.forecast)
        latest = histories.get((row.site, row.date), [(None, np.nan)])[-1][1]
        crps = np.nan if np.isnan(latest) else prediction.crisp.crps(latest)
        found.append((prediction.n, *prediction.crisp.quantile(LEVELS), crps, latest))
    return pd.DataFrame(found, columns=["n", *QUANTILES, "crps", "outcome"])


def assert_same(found, expected):
    found = pd.DataFrame(found)[expected.columns].replace("", np.nan).astype(float)
    np.testing.assert_allclose(found, expected.astype(float), rtol=1e-9, atol=1e-12)


def merged(forecasts, outcomes):
    """One table, in which a forecast has a row for each release. Its latest comes last."""
    return forecasts.merge(outcomes.sort_values("as_of"), how="left", on=["site", "date"])


def calibrated(table, **keywords):
    with pytest.warns(UserWarning, match="comes again with a later release"):
        return streamuq.calibrate(table, **KEYWORDS, **keywords).dropna(subset="n")


def test_a_vintage_is_no_key_of_the_join():
    result = replayed(*REVISED, "--issued", "vintage_date")
    assert overall(result) == (5, 1.5)
    assert column(result, "outcome", float) == [10.5, 11.5, 12, 11.5, 12]
    assert "'vintage_date'. Scores use the latest" in result["assumed"]["statement"]


def test_a_hub_learns_nothing_before_its_as_of():
    result = replayed(INPUTS / "asof-model.csv", "--outcomes", INPUTS / "asof-target.csv")
    assert overall(result) == (2, 1.5)
    assert column(result, "n") == [0, 0]


@pytest.mark.parametrize("seed", range(6))
def test_a_replay_equals_fresh_calibrators_of_the_values_as_they_stood(tmp_path, monkeypatch, seed):
    forecasts, outcomes = drawn(seed)
    method, window, delay = (
        ("conformal-idr", "residual", "easyuq")[seed % 3],
        5 + 4 * seed,
        seed % 4,
    )
    if seed % 2:
        monkeypatch.setattr(sorting, "BLOCK_BYTES", 20_000)
        monkeypatch.setattr(table_run, "_MOST_FIGURES", 1000)
    flags = (
        "--method",
        method,
        "--window",
        window,
        "--delay",
        f"{delay}d",
        "--levels",
        "0.1,0.5,0.9",
    )
    result = replayed(*as_files(tmp_path, forecasts, outcomes), *flags)
    expected = oracle(forecasts, outcomes, delay, method=method, window=window)
    assert_same(result["rows"], expected)

    rows = pd.DataFrame(result["rows"]).replace("", np.nan).dropna(subset="outcome")
    rows = rows[["n", "forecast", "outcome", "crps", "low", "high"]].astype(float)
    total = result["summary"]["overall"]
    assert total["pairs"] == total["scored"] == expected["outcome"].count()
    assert total["mae"] == pytest.approx((rows.outcome - rows.forecast).abs().mean())
    assert total["crps"] == pytest.approx(rows.crps.mean())
    assert total["coverage"] == pytest.approx(rows.outcome.between(rows.low, rows.high).mean())


@pytest.mark.parametrize("by_engine", [{}, {"max_waiting": 5000}, {"scenarios": 3}])
def test_one_table_with_a_row_for_each_release_equals_the_oracle(by_engine):
    forecasts, outcomes = drawn(7)
    found = calibrated(merged(forecasts, outcomes), method="residual", pool=None, **by_engine)
    assert_same(found, oracle(forecasts, outcomes, method="residual").drop(columns="outcome"))


@pytest.mark.filterwarnings("ignore:.*no readable issue time")
def test_rows_without_a_forecast_can_revise_an_outcome():
    forecasts, outcomes = drawn(8)
    first = merged(forecasts, outcomes.sort_values("as_of").drop_duplicates(["site", "date"]))
    result = streamuq.backtest(pd.concat([first, outcomes]), **KEYWORDS, method="lspm", pool=None)
    expected = oracle(forecasts, outcomes, method="lspm")
    assert_same(result.table[: len(first)], expected.drop(columns="outcome"))
    assert result.scores.dropna(subset="horizon")["pairs"].sum() == expected["outcome"].count()


def sent(folder, forecasts, outcomes):
    file, _, others, *_ = as_files(folder, forecasts, outcomes)
    with (
        Reader(file, Columns(stream="site", outcomes=others)) as reader,
        timeline_of(reader, Span(0), True) as timeline,
    ):
        return list(events_to_send(timeline, False, lambda request: request))


@pytest.mark.parametrize("method", ["auto", "neural"])
def test_a_pool_gives_what_an_engine_does_that_is_fed_the_revisions(tmp_path, method):
    forecasts, outcomes = drawn(9, days=45)
    engine, predicted, last = streamuq.Engine(method=method, pool="table", levels=LEVELS), {}, {}
    for record, event in sent(tmp_path, forecasts, outcomes):
        reply = engine.handle(event)[0] if event["type"] == "forecast" else engine.handle(event)
        if event["type"] == "forecast":
            predicted[record.line] = reply["n"], *reply["quantiles"]
        else:
            last[event["stream"], event["id"]] = event["value"]
    expected = pd.DataFrame([predicted[k] for k in sorted(predicted)], columns=["n", *QUANTILES])
    assert_same(calibrated(merged(forecasts, outcomes), method=method), expected)
    files = *as_files(tmp_path, forecasts, outcomes), "--method", method
    invoke("calibrate", *files, "--levels", "0.1,0.5,0.9", "--out", tmp_path / "p.csv")
    assert_same(pd.read_csv(tmp_path / "p.csv"), expected)
    latest = outcomes[outcomes.date > day(0)].sort_values("as_of").groupby(["site", "date"]).last()
    assert last == latest["actual"].to_dict()


def test_later_releases_change_no_earlier_prediction_or_scenario():
    table = merged(*drawn(10, days=30))
    changed = table.assign(actual=table.actual.mask(table.as_of > day(20), 30 - 2 * table.actual))
    for keywords in ({}, {"scenarios": 4}):
        one, other = (calibrated(own, **keywords) for own in (table, changed))
        figures = [name for name in one if name not in (*table, "crps", "pit")]
        is_early = one.issued <= day(20)
        pd.testing.assert_frame_equal(one[is_early][figures], other[is_early][figures])
        assert not one[~is_early][figures].equals(other[~is_early][figures])


def test_compare_scores_by_the_latest_values(tmp_path):
    forecasts, outcomes = drawn(11)
    flags = "--methods", "residual", "--windows", "50", "--json"
    result = json.loads(invoke("compare", *as_files(tmp_path, forecasts, outcomes), *flags).stdout)
    expected = oracle(forecasts, outcomes, method="residual", window=50)
    is_case = (expected.n >= 2) & (forecasts.site == "a") & (forecasts.index % 2 == 0)
    assert result["streams"]["a@1"][0]["crps"] == pytest.approx(expected.crps[is_case].mean())


@pytest.mark.slow
def test_feed_sends_revisions_to_a_service(serve):
    said = invoke("feed", *REVISED, "--issued", "vintage_date", "--ingest", serve().ingest).output
    assert "Sent 5 rows. Replies: 5 prediction, 3 score, 2 revised." in said


def two_days(folder, header, outcomes):
    rows = [(day(0), day(1), 1), (day(40), day(41), 1)]
    forecasts = write(folder / "f.csv", "issued,date,forecast", rows)
    return forecasts, "--outcomes", write(folder / "o.csv", header, outcomes)


@pytest.mark.parametrize(
    ("released", "flags", "known"),
    [
        ((day(41), day(50)), (), 0),
        ((day(40), day(50)), (), 1),
        ((day(41), day(50)), ("--released", "none"), 1),
        (("2024-02", "2024-03"), (), 0),
        (("2024-01", "2024-03"), ("--released", "as_of"), 1),
        ((day(50), day(50)), (), 1),
        ((day(50), day(50)), ("--released", "as_of"), 0),
        (("soon", day(50)), ("--released", "as_of"), 0),
    ],
)
def test_when_a_release_counts(tmp_path, released, flags, known):
    rows = [(day(1), released[0], 2), (day(41), released[1], 3)]
    result = replayed(*two_days(tmp_path, "date,as_of,actual", rows), *flags)
    assert column(result, "n") == [0, known]


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("as_of,actual", [(day(1), 2), (day(41), 3)]),
        ("date,vintage,actual", [(day(1), 2019, 2), (day(41), 2020, 3)]),
        ("date,published,actual", [(day(1), day(-5), 2), (day(41), day(-4), 3)]),
    ],
)
def test_a_name_alone_makes_no_date_of_release(tmp_path, header, rows):
    said = invoke("replay", *two_days(tmp_path, header, rows)).output
    assert "released" not in said.replace(str(tmp_path), "")


def test_years_are_revised_too(tmp_path):
    rows = [(f"{year}-02-01", year + 1, 10) for year in range(2001, 2006)]
    forecasts = write(tmp_path / "f.csv", "cutoff,fy,forecast", rows)
    rows = [(y, f"{y + late}-03-01", 10 + late) for y in range(2002, 2007) for late in (1, 2)]
    result = replayed(forecasts, "--outcomes", write(tmp_path / "o.csv", "fy,vintage,actual", rows))
    assert (column(result, "n"), overall(result)) == ([0, 0, 0, 1, 2], (5, 2))


def test_two_values_in_one_release_are_refused(tmp_path):
    rows = [(day(1), day(5), 2), (day(1), day(6), 3), (day(1), day(6), 4)]
    said = invoke("replay", *two_days(tmp_path, "date,as_of,actual", rows), ok=False).output
    assert "different outcomes, on lines 3, 4" in said
    table = pd.DataFrame(rows, columns=["date", "as_of", "actual"]).assign(
        forecast=1, issued=day(0)
    )
    with pytest.raises(InputError, match=r"different outcomes .* stream"):
        streamuq.calibrate(table, released="as_of")


def test_revisions_without_issue_times_are_refused():
    assert "need issue times" in invoke("replay", *REVISED, ok=False).output


def test_what_would_sum_up_first_values_is_refused():
    flags = "--issued", "vintage_date", "--max-age", "900d"
    assert "by their latest values" in invoke("replay", *REVISED, *flags, ok=False).output


def test_the_daily_job_refuses_revisions_and_stores_nothing(tmp_path):
    flags = "--issued", "vintage_date", "--state", tmp_path / "s", "--out", tmp_path / "p.csv"
    said = invoke("calibrate", *REVISED, *flags, ok=False).output
    assert "a job with a state cannot use the dates of release" in said
    assert not list(tmp_path.iterdir())
