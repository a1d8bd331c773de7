"""`cumulative=True` equals calibrating sums that were made by hand, on every way in."""

import json
from functools import reduce
from operator import add

import numpy as np
import pandas as pd
import pytest

from streamuq import InputError, backtest, calibrate, inspect
from streamuq.columns import sorting
from tests.frames.conftest import sample
from tests.replaying import column, invoke, replayed

pytestmark = pytest.mark.filterwarnings("ignore:The outcomes are small")
SERIES = ["store", "item"]
SUMS = {"stream": SERIES, "cumulative": True, "method": "residual"}
FIGURES = ["n", "q0.05", "q0.5", "q0.95", "band_high", "crps"]
PAIRS = ["cumulative_forecast", "cumulative_outcome"]
WEEK = pd.Timedelta(weeks=1)


def by_hand(table, names=("forecast", "y"), run=(*SERIES, "cutoff")):
    def so_far(values):
        return [reduce(add, values.iloc[: k + 1]) for k in range(len(values))]

    return table.assign(**{n: table.groupby([*run])[n].transform(so_far) for n in names})


def assert_same(found, expected, names=FIGURES):
    pd.testing.assert_frame_equal(found[names], expected.loc[found.index, names], check_dtype=False)


@pytest.mark.parametrize(
    "settings",
    [{}, {"delay": 2}, {"method": "auto"}, {"method": "neural", "support": "counts"}],
    ids=str,
)
def test_it_equals_sums_made_by_hand(retail, settings):
    retail.loc[retail["ds"] == retail["ds"][7], "y"] = np.nan
    summed = by_hand(retail)
    with pytest.warns(UserWarning, match="different outcomes"):
        expected = calibrate(summed, **SUMS | settings | {"cumulative": False})
    found = calibrate(retail.sample(frac=1, random_state=0), **SUMS | settings).sort_index()
    assert_same(found, expected)
    np.testing.assert_array_equal(found[PAIRS], summed[["forecast", "y"]])
    pd.testing.assert_frame_equal(found[retail.columns], retail)


@pytest.mark.filterwarnings("ignore:.*different outcomes")
def test_members_are_summed_and_features_averaged(retail):
    retail["other"] = retail["forecast"] + retail["promo"]
    retail["kind"] = np.where(retail["promo"], "on", "off")
    summed = by_hand(retail, ["forecast", "other", "y", "promo"])
    promos, weeks = summed["promo"], (retail["ds"] - retail["cutoff"]) / WEEK
    summed["kind"] = np.select([promos == 0, promos == weeks], ["off", "on"], "off+on")
    summed["promo"] /= weeks
    given = SUMS | {"members": ["forecast", "other"], "features": ["promo", "kind"]}
    given["method"] = "neural"
    assert_same(calibrate(retail, **given), calibrate(summed, **given | {"cumulative": False}))


def test_equal_means_of_a_feature_are_one_segment(retail, rng):
    retail["steady"], retail["promo"] = 0.1, rng.integers(2, size=len(retail))
    given = SUMS | {"features": ["promo", "steady"], "method": "residual"}
    segments = backtest(retail, **given).segments.groupby("feature")["value"].agg(list)
    assert segments["steady"] == ["0.1"]
    assert max(map(len, segments["promo"])) <= len("0.333")


@pytest.mark.parametrize("method", ["auto", "neural"])
def test_no_later_outcome_changes_an_earlier_prediction(retail, method):
    now, given = retail["cutoff"].unique()[8], SUMS | {"method": method, "scenarios": 5}
    changed = retail.assign(y=retail["y"].where(retail["ds"] <= now, 99))
    names = ["q0.05", "q0.95", "s1", "s5"]
    before, after = (calibrate(table, **given)[names] for table in (retail, changed))
    assert (before == after).all(axis=1)[retail["cutoff"] <= now].all()
    assert (before != after).any(axis=1)[retail["cutoff"] > now].any()


@pytest.mark.parametrize(("lacking", "unsummed"), [(15, [16, 17]), (16, [17]), (17, [])])
def test_rows_after_a_gap_have_no_sum(retail, lacking, unsummed, recwarn):
    found = calibrate(retail.drop(lacking), **SUMS)
    assert found.index[found["q0.5"].isna()].tolist() == unsummed
    assert_same(found.drop(unsummed), calibrate(retail, **SUMS), PAIRS)
    assert sum("have no sum" in str(each.message) for each in recwarn) == bool(unsummed)


def test_a_time_that_comes_twice_ends_its_run(retail):
    with pytest.warns(UserWarning, match="3 rows have no sum"):
        found = calibrate(pd.concat([retail, retail[16:17]], ignore_index=True), **SUMS)
    assert found.index[found["q0.5"].isna()].tolist() == [16, 17, len(retail)]


def test_runs_may_begin_further_ahead(retail):
    later = retail[retail["ds"] - retail["cutoff"] > WEEK]
    np.testing.assert_array_equal(
        calibrate(later, **SUMS)[PAIRS], by_hand(later)[["forecast", "y"]]
    )


def test_runs_may_follow_from_horizons_or_periods(retail, hourly):
    ahead = retail.assign(horizon=(retail["ds"] - retail["cutoff"]) // WEEK).drop(columns="cutoff")
    assert_same(calibrate(ahead, **SUMS), calibrate(retail, **SUMS), FIGURES + PAIRS)
    found = calibrate(hourly, issued_every="1d", cumulative=True, method="residual")
    days = hourly.assign(day=hourly["time"].dt.floor("D"))
    expected = by_hand(days, ["forecast", "outcome"], ["stream", "day"])
    np.testing.assert_array_equal(found[PAIRS], expected[["forecast", "outcome"]])
    assert found["n"].equals((days["day"] - days["day"][0]).dt.days)


def test_each_model_has_its_sums(monthly):
    found = calibrate(monthly.assign(Double=2 * monthly["Average"]), cumulative=True, method="lspm")
    np.testing.assert_allclose(
        found["Double-cumulative_forecast"], 2 * found["Average-cumulative_forecast"]
    )


def test_given_ids_are_told_apart_by_their_runs(retail):
    named = retail.assign(name=retail["ds"].dt.strftime("week %W"))
    assert_same(calibrate(named, id="name", **SUMS), calibrate(retail, **SUMS))


def test_a_sum_is_learned_as_its_outcomes_then_stood():
    runs = [(cutoff, cutoff + h, 1.0) for cutoff in (0, 3, 4, 5, 6) for h in (1, 2)]
    table = pd.DataFrame(runs, columns=["cutoff", "time", "forecast"])
    releases = [(1, 1, 10), (1, 6, 30), (2, 4, 5), (2, 5, 7)]
    outcomes = pd.DataFrame(releases, columns=["time", "as_of", "outcome"])
    found = calibrate(
        table,
        outcomes=outcomes,
        join="time",
        released="as_of",
        cumulative=True,
        method="easyuq",
        pool=None,
    )[1::2]
    assert found["n"].tolist() == [0, 0, 1, 1, 1]
    assert found["q0.5"].tolist()[2:] == [15, 17, 37]
    assert found["cumulative_outcome"][1] == 37


def test_a_table_of_many_blocks_gives_the_same(retail, monkeypatch):
    expected = calibrate(retail, **SUMS)
    monkeypatch.setattr(sorting, "BLOCK_BYTES", 5000)
    monkeypatch.setattr(sorting, "_PIECES", 4)
    pd.testing.assert_frame_equal(calibrate(retail, **SUMS), expected)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"issued": "none"}, "no issue times"),
        ({"bounds": (0, 50)}, "bounds that a sum"),
        ({"support": "binary"}, "sums are counts"),
        ({"cumulative": "yes"}, "True or False"),
        ({"quantiles": {0.5: "forecast"}}, "quantiles do not add up"),
    ],
)
def test_what_cannot_be_summed_is_refused(retail, given, cause):
    table = retail.drop_duplicates([*SERIES, "ds"]) if "issued" in given else retail
    with pytest.raises(InputError, match=cause):
        calibrate(table, **SUMS | given)


def test_inspect_says_what_is_summed(retail):
    assert "its run's sum so far" in inspect(retail, **SUMS).notes[0]
    assert "only one row" in inspect(retail[::3], **SUMS).refusal


def test_the_commands_and_the_service_agree_with_a_backtest(retail, service, client, tmp_path):
    retail.to_csv(path := tmp_path / "retail.csv", index=False)
    expected = backtest(retail, **SUMS | {"method": "conformal-idr", "pool": None})
    flags = path, "--stream", "store,item", "--cumulative"
    result = replayed(*flags)
    assert column(result, "q0.95", float) == expected.table["q0.95"].tolist()
    assert column(result, PAIRS[0], float) == expected.table[PAIRS[0]].tolist()
    compared = json.loads(invoke("compare", *flags, "--methods", "residual", "--json").stdout)
    assert "sum so far" in compared["assumed"]["statement"]
    invoke("feed", *flags, "--ingest", service.ingest)
    live = client.stats("north/item01", horizon=3)
    [scores] = expected.scores.query("stream == 'north/item01' and horizon == 3").itertuples()
    assert (live["pairs"], live["crps"]) == (scores.pairs, pytest.approx(scores.crps))


def as_it_stood(rows, now):
    return rows.assign(y=rows["y"].where(rows["ds"] <= now))


@pytest.mark.parametrize("style", ["all so far", "lone outcomes", "this week's rows", "horizons"])
def test_a_daily_job_equals_one_call(retail, style, tmp_path):
    table = retail[(retail["store"] < "p") & (retail["item"] == "item01")]
    given = SUMS | {"method": "neural", "features": ["promo"], "scenarios": 3}
    expected, names = calibrate(table, **given), ["n", "q0.5", "q0.95", "s2", PAIRS[0]]
    for now in table["cutoff"].unique()[:9]:
        is_new, is_due = table["cutoff"] == now, table["ds"] == now
        rows = as_it_stood(table[is_new | is_due], now)
        if style == "all so far":
            rows = as_it_stood(table[table["cutoff"] <= now], now)
        elif style == "lone outcomes":
            rows = rows.loc[is_new]
            if is_due.any():
                outcomes = table.loc[is_due, [*SERIES, "ds", "y"]].drop_duplicates()
                calibrate(outcomes, state=tmp_path / "state", **given | {"features": None})
        elif style == "horizons":
            rows = rows.assign(horizon=(rows["ds"] - rows.pop("cutoff")) // WEEK)
        found = calibrate(rows, state=tmp_path / "state", **given)
        assert_same(found, expected, names)
        assert_same(found[found["y"].notna()], expected, [PAIRS[1], "crps"])


def test_a_daily_job_revises_every_sum_that_an_outcome_is_in(retail, tmp_path):
    table, given = retail[:42], SUMS | {"pool": None, "levels": [0.99]}
    last, is_wrong = table["cutoff"] == table["cutoff"].max(), table["ds"] == table["ds"][12]
    calibrate(table[~last], state=tmp_path / "state", **given)
    mended = table.assign(y=table["y"].mask(is_wrong, 50))
    calibrate(mended.loc[is_wrong, [*SERIES, "ds", "y"]][:1], state=tmp_path / "state", **given)
    found = calibrate(table[last], state=tmp_path / "state", **given)
    assert_same(found, calibrate(mended, **given), ["n", "q0.99"])
    assert (found["q0.99"] > 40).all()


def test_a_daily_job_names_gaps_and_keeps_to_sums(retail, tmp_path):
    given = SUMS | {"state": tmp_path / "state"}
    with pytest.warns(UserWarning, match="1 rows have no sum"):
        found = calibrate(retail[:30].drop(28), **given)
    assert found.index[found["q0.5"].isna()].tolist() == [29]
    assert_same(calibrate(retail[28:30], **given), calibrate(retail[:30], **SUMS), PAIRS)
    with pytest.raises(InputError, match="has learned sums"):
        calibrate(retail[30:33], **given | {"cumulative": False})


def test_a_few_weeks_without_sales_are_not_stuck_for_being_in_several_sums(tmp_path):
    table = sample(tmp_path, "retail", ["ds", "cutoff"]).query("store == 'north'")
    assert backtest(table, **SUMS | {"support": "counts"}).alerts == []
