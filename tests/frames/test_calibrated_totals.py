"""Totals that are recalibrated on those of earlier runs."""

import numpy as np
import pandas as pd
import pytest

from streamuq import InputError, calibrate, totals
from tests.support import data_file

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SERIES = ["store", "item"]
STORES = {"stream": SERIES, "by": "store", "calibrated": True}
DRAWN = [f"s{k}" for k in range(1, 21)]
FIGURES = ["q0.05", "q0.5", "q0.95", *DRAWN]


@pytest.fixture
def joint(retail):
    return calibrate(retail, stream=SERIES, method="residual", support="counts", scenarios=20)


def test_totals_of_independent_draws_regain_their_level(rng):
    shops, days = 20, 400
    table = pd.DataFrame([*np.ndindex(days, shops)], columns=["time", "stream"])
    table["forecast"] = 100.0
    table["outcome"] = 100 + rng.normal(size=days).repeat(shops) + rng.normal(size=days * shops)
    table[DRAWN] = rng.normal(100, 2**0.5, (len(table), len(DRAWN)))
    plain, found = (totals(table, by="time", calibrated=each)[50:] for each in (False, True))
    assert plain["outcome"].between(plain["q0.05"], plain["q0.95"]).mean() < 0.5
    assert 0.86 < found["outcome"].between(found["q0.05"], found["q0.95"]).mean() < 0.94


@pytest.mark.parametrize("delay", [0, 2])
def test_a_total_knows_only_the_totals_that_were_complete(joint, delay):
    week = joint["cutoff"].unique()[6]
    changed = joint.assign(y=joint["y"].where(joint["ds"] < week, 99))
    before, after = (totals(table, delay=delay, **STORES) for table in (joint, changed))
    differs = (before[FIGURES] != after[FIGURES]).any(axis=1)
    assert before["cutoff"][differs].min() == week + pd.Timedelta(weeks=delay)


def test_scenarios_are_whole_keep_their_order_and_agree_with_the_quantiles(joint):
    found = totals(joint, levels=[0.025, 0.475, 0.975], **STORES)
    drawn = found[DRAWN].to_numpy()
    old = totals(joint, stream=SERIES, by="store")[DRAWN].to_numpy()
    np.testing.assert_array_equal(drawn, drawn.round().clip(0))
    assert (drawn != old).any()
    rising = np.take_along_axis(drawn, old.argsort(axis=1, kind="stable"), axis=1)
    assert (np.diff(rising) >= 0).all()
    np.testing.assert_array_equal(rising[:, [0, 9, 19]], found[["q0.025", "q0.475", "q0.975"]])
    is_first = found["cutoff"] == found["cutoff"].min()
    np.testing.assert_array_equal(drawn[is_first], old[is_first])


def test_the_order_of_the_rows_changes_nothing(joint):
    found = totals(joint.sample(frac=1, random_state=0), **STORES)
    found = found.sort_values(["store", "cutoff"], ignore_index=True)
    expected = totals(joint, **STORES).sort_values(["store", "cutoff"], ignore_index=True)
    pd.testing.assert_frame_equal(found, expected)


def test_a_column_of_weeks_groups_as_the_times_do(joint):
    joint["label"] = joint["ds"].dt.strftime("w%W")
    by_time, by_label = (totals(joint, **STORES | {"by": ["store", k]}) for k in ("ds", "label"))
    pd.testing.assert_frame_equal(by_label[FIGURES], by_time[FIGURES])


def test_a_total_with_a_row_that_has_no_scenarios_has_none(joint):
    joint.loc[20, ["forecast", *DRAWN]] = np.nan
    assert totals(joint, **STORES)["q0.5"].isna().sum() == 1


def test_days_that_were_issued_together_are_learned_by_the_next(hourly):
    joint = calibrate(hourly, issued_every="1d", method="residual", scenarios=20)
    day = pd.Timestamp("2025-01-20")
    changed = joint.assign(outcome=joint["outcome"].where(joint["time"] < day, 0))
    asked = {"period": "1d", "issued_every": "1d", "calibrated": True}
    before, after = (totals(table, **asked) for table in (joint, changed))
    differs = (before[FIGURES] != after[FIGURES]).any(axis=1)
    assert before["period"][differs].min() == day + pd.Timedelta(days=1)


@pytest.mark.parametrize("calibrated", [False, True])
def test_cumulative_rows_are_summed_only_across_streams(retail, calibrated):
    sums = calibrate(retail, stream=SERIES, method="residual", cumulative=True, scenarios=20)
    found = totals(sums, **STORES | {"calibrated": calibrated})
    expected = sums.groupby(["store", "cutoff", "ds"], sort=False)["cumulative_forecast"].sum()
    np.testing.assert_allclose(found["forecast"], expected)
    assert found["q0.5"].corr(found["forecast"]) > 0.9
    with pytest.raises(InputError, match="no period"):
        totals(sums, period="1w", stream=SERIES)


@pytest.mark.slow
def test_retail_quantities_serve_their_levels():
    table, levels = pd.read_csv(data_file("retail.csv")), [0.9, 0.95, 0.99]
    late = f"cutoff >= '{sorted(table['cutoff'].unique())[-15]}'"
    given = {"stream": SERIES, "method": "neural", "support": "counts"}
    joint = calibrate(table, scenarios=100, **given)
    items = totals(joint, stream=SERIES, levels=levels, calibrated=True).query(late)
    sums = calibrate(table, cumulative=True, levels=levels, **given).query(f"horizon == 3 & {late}")
    for level in levels:
        assert (items["outcome"] <= items[f"q{level}"]).mean() >= level - 0.01
        assert (sums["cumulative_outcome"] <= sums[f"q{level}"]).mean() >= level - 0.01
    stores = totals(joint, **STORES).query(late)
    assert 0.85 <= stores["outcome"].between(stores["q0.05"], stores["q0.95"]).mean() <= 0.95
