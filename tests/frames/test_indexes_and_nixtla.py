"""pandas' periods, timedeltas and levels, and what else Nixtla's libraries put into a table."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamuq import InputError, calibrate, totals
from streamuq.files.columns import Columns
from streamuq.files.reader import Reader
from streamuq.frames.frame import Frame
from tests.replaying import column, replayed
from tests.support import data_file

PLAIN = {"method": "residual", "pool": None}
DAYS = pd.date_range("2024-01-01", periods=40)
PAIRS = pd.DataFrame({"forecast": [1.0, 2, 3, 4], "actual": [2.0, 2, 5, 4]})
YEARS = pd.period_range("2001", periods=4, freq="Y")
HOURS = pd.to_timedelta([6, 12, 24, 30], "h")


def known(table, **options):
    return calibrate(table, **PLAIN | options)["n"].to_list()


@pytest.mark.parametrize("times", [YEARS, YEARS.asfreq("Q"), YEARS.asfreq("M"), HOURS])
def test_reversed_rows_are_put_in_the_order_of_their_typed_times(times):
    for table in (PAIRS.set_axis(times), PAIRS.set_axis(times.rename("k")), PAIRS.assign(t=times)):
        options = {"time": "t"} if "t" in table and times is HOURS else {}
        assert known(table[::-1], **options) == [3, 2, 1, 0]
    assert known(PAIRS.assign(time=times)[::-1]) == [3, 2, 1, 0]


@pytest.mark.parametrize("times", [*map(YEARS.asfreq, "YQMDh"), HOURS])
def test_typed_times_come_back_from_parquet(times, tmp_path):
    PAIRS.assign(time=times)[::-1].to_parquet(tmp_path / "a.parquet")
    assert column(replayed(tmp_path / "a.parquet"), "n") == [3, 2, 1, 0]


def test_timedeltas_take_delays_and_issue_times_in_every_library():
    table = PAIRS.assign(time=HOURS)[::-1]
    assert known(table, delay="7h") == known(pl.from_pandas(table), delay="7h") == [2, 2, 0, 0]
    assert known(table.assign(cutoff=table["time"] - pd.Timedelta("12h"))) == [2, 2, 0, 0]


def test_a_timedelta_of_unknown_use_is_refused_if_it_runs_backwards():
    table = PAIRS.assign(elapsed=HOURS)
    assert known(table) == known(table[::-1], time="none") == [0, 1, 2, 3]
    with pytest.raises(InputError, match="'elapsed' runs backwards"):
        calibrate(table[::-1])
    with pytest.raises(InputError, match="'a', 'b' could each be the time"):
        calibrate(PAIRS.assign(a=YEARS, b=YEARS + 1))


def test_a_timedelta_beside_dates_stays_a_horizon():
    table = PAIRS.assign(issued=DAYS[:4], lead=pd.Timedelta("2D"))
    assert known(table) == [0, 0, 1, 2]


@pytest.mark.parametrize("keys", ["ab", [7, 8]])
@pytest.mark.parametrize("one", [PAIRS, PAIRS.set_axis(DAYS[:4]), PAIRS.assign(ds=DAYS[:4])])
def test_an_unnamed_level_keeps_series_apart(one, keys):
    table = pd.concat([one, one], keys=list(keys))
    assert known(table) == [0, 1, 2, 3] * 2
    if isinstance(one.index, pd.DatetimeIndex):
        assert known(table.swaplevel()) == [0, 1, 2, 3] * 2


def test_an_unnamed_level_joins_a_column_of_streams_only_where_it_is_needed():
    one = PAIRS.assign(unique_id="a", ds=DAYS[:4])
    assert known(pd.concat([one, one], keys=[0, 1])) == [0, 1, 2, 3] * 2
    pieces = pd.concat([one, one.assign(ds=DAYS[4:8])], keys=[0, 1])
    assert known(pieces) == list(range(8))
    assert known(pieces, stream="level_0") == [0, 1, 2, 3] * 2


def test_two_unnamed_levels_of_times_are_refused():
    table = PAIRS.set_axis(pd.MultiIndex.from_arrays([DAYS[:4], DAYS[2:6]]))
    with pytest.raises(InputError, match="'level_0', 'level_1'"):
        calibrate(table)
    assert known(table, issued="level_0", time="level_1") == [0, 0, 1, 2]


def test_attrs_and_levels_of_columns_are_kept():
    table = pd.concat({"east": PAIRS, "west": PAIRS}, axis=1, names=["site", "kind"])
    table.attrs = {"units": ["MW"]}
    result = calibrate(table, forecast="east_forecast", outcome="east_actual", **PLAIN)
    assert result["n"].to_list() == [0, 1, 2, 3]
    pd.testing.assert_frame_equal(result[["east", "west"]], table)
    assert result.attrs == table.attrs
    assert result.attrs["units"] is not table.attrs["units"]


def folds(levels=(50, 100, 200), step=1):
    rng = np.random.default_rng(0)
    rows = []
    for k, level in enumerate(levels):
        promo, price = rng.integers(0, 2, 40), rng.uniform(2, 4, 40).round(2)
        y = rng.poisson(level * (1 + promo / 4)).astype(float)
        rows += [
            (f"s{k}", DAYS[t], DAYS[now], y[t], y[: now + 1].mean(), promo[t], price[t])
            for now in range(0, 30, step)
            for t in (now + 1, now + 2)
        ]
    return pd.DataFrame(rows, columns=["unique_id", "ds", "cutoff", "y", "M", "promo", "price"])


def models(table):
    result = calibrate(table, **PLAIN)
    return [name.removesuffix("-crps") for name in result if name.endswith("crps")]


@pytest.mark.parametrize(("levels", "step"), [((50, 100, 200), 1), ((60,), 2), ((0.4, 0.7), 1)])
def test_covariates_are_no_models(levels, step):
    table = folds(levels, step)
    assert models(table) == ["crps"]


@pytest.mark.parametrize("days", [(7, 14, 21), (7,)])
def test_the_promotions_and_prices_of_real_shops_are_no_models(days):
    table = pd.read_csv(data_file("retail.csv"), parse_dates=["ds", "cutoff"])
    table = table[(table["ds"] - table["cutoff"]).dt.days.isin(days)]
    table = table.assign(unique_id=table["store"] + table["item"]).rename(columns={"forecast": "M"})
    table["Naive"] = table.groupby("unique_id")["y"].shift(3)
    with Reader(Frame(table), Columns()) as reader:
        assert reader.chosen["forecast"] == ["M", "Naive"]


def test_poor_models_stay_models():
    table, rng = folds().drop(columns=["promo", "price"]), np.random.default_rng(1)
    poor = {
        "Zero": 0.0,
        "Constant": 70.0,
        "fivefold": 5 * table["M"],
        "noise": rng.uniform(0, 300, len(table)),
        "backwards": 300 - table["M"],
        "M-tuned": table["M"].where(table.index != 5, 1e12),
    }
    assert models(table.assign(**poor)) == ["M", *poor]
    rare = folds((0.2, 0.3)).drop(columns=["promo", "price"])
    # Whether anything was sold at the cutoff: only 0 and 1, like a flag.
    naive = rare["y"].shift(2).groupby(rare.index // 2).transform("first").clip(upper=1)
    assert models(rare.assign(Naive=naive, Median=0.001, Mean=0.03)) == [
        *("M", "Naive", "Median", "Mean")
    ]


def test_a_models_other_figures_are_left_out_with_a_note(tmp_path):
    table = folds()
    others = ["M-median", "M_ql0.1", "M-q-10", "M-loc", "M-scale"]
    alone = ["A-median", "A-lo-90", "B_ql0.1", "B_ql0.5", "C-loc", "C-scale"]
    assert models(table.assign(**dict.fromkeys(alone, table["M"]))) == [
        *("M", "A-median", "B_ql0.5", "C-loc")
    ]
    table.assign(**dict.fromkeys(others, table["M"])).to_csv(tmp_path / "a.csv", index=False)
    result = replayed(tmp_path / "a.csv")
    assert {row["stream"] for row in result["rows"]} == {"s0", "s1", "s2"}
    (note,) = (note for note in result["notes"] if "Left out" in note)
    assert all(repr(name) in note for name in [*others, "promo", "price"])
    assert len(replayed(tmp_path / "a.csv", "--forecast", "price")["rows"]) == len(table)


def past_and_future():
    """The second series ends earlier. Returns what `predict` gives, and that with its cutoffs."""
    past = folds((50, 100)).drop(columns=["promo", "price"])
    past = past[(past["unique_id"] == "s0") | (past["cutoff"] < DAYS[25])]
    ends = {"s0": 31, "s1": 26}
    rows = [(s, DAYS[end + k], DAYS[end], 75.0) for s, end in ends.items() for k in (1, 2)]
    told = pd.DataFrame(rows, columns=["unique_id", "ds", "cutoff", "M"])
    return past, told.drop(columns="cutoff"), told


FIGURES = ["horizon", "n", "q0.5"]


@pytest.mark.parametrize("spelling", ["typed", "%d/%m/%Y", "%m/%d/%Y", "steps"])
def test_predicted_rows_are_issued_at_their_series_last_outcome(spelling):
    def spelled(*tables):
        table = pd.concat(tables, ignore_index=True)
        for name in ("ds", "cutoff") if spelling != "typed" else ():
            steps = (table[name] - DAYS[0]).dt.days
            table[name] = steps if spelling == "steps" else table[name].dt.strftime(spelling)
        return table

    past, future, told = past_and_future()
    expected = calibrate(spelled(past, told), **PLAIN)[FIGURES]
    assert expected["n"].to_list()[-4:] == [30, 30, 25, 25]
    pd.testing.assert_frame_equal(calibrate(spelled(past, future), **PLAIN)[FIGURES], expected)
    assert known(spelled(future, past))[:4] == [30, 30, 25, 25]


def test_a_row_without_a_cutoff_before_the_last_outcome_gets_none():
    past, future, _ = past_and_future()
    future.loc[0, "ds"] = DAYS[20]
    with pytest.warns(UserWarning, match="2 rows have no readable issue time"):
        assert np.isnan(known(pd.concat([past, future]))[-4:]).tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas])
def test_totals_keep_the_forecast_beside_ids_of_digits(kind):
    table = folds().drop(columns=["promo", "price"])
    table["store"] = table["unique_id"].map({"s0": "50", "s1": "50", "s2": "200"})
    table["item"] = table["unique_id"].map({"s0": "60", "s1": "100", "s2": "210"})
    drawn = calibrate(kind(table), scenarios=4, **PLAIN)
    assert totals(drawn, by=["store"])["forecast"].sum() == pytest.approx(table["M"].sum())


def test_members_take_a_pattern():
    table = PAIRS.rename(columns={"forecast": "m1"}).assign(m2=[3.0, 1, 4, 1])
    listed = calibrate(table, members=["m1", "m2"], **PLAIN)
    pd.testing.assert_frame_equal(calibrate(table, members="m*", **PLAIN), listed)
