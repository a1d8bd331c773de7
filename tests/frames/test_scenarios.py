import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamuq import InputError, calibrate, joint, totals, verify

DRAWN = [f"s{k}" for k in range(1, 41)]


def runs(rng, days=150):
    """Two streams of six steps a day, whose errors share most of their size."""
    errors = 0.9 * rng.normal(size=(days, 1, 1)) + 0.44 * rng.normal(size=(days, 6, 2))
    times = pd.date_range("2024-01-01", periods=6 * days, freq="4h").repeat(2)
    return pd.DataFrame(
        {
            "time": times,
            "stream": ["a", "b"] * 6 * days,
            "forecast": 5.0,
            "outcome": 5 + errors.ravel(),
        }
    )


def drawn(table, **options):
    return calibrate(table, issued_every="1d", method="residual", scenarios=40, **options)


def test_totals_over_a_day_and_both_streams_are_calibrated(rng):
    result = drawn(runs(rng, 250))
    daily = totals(result, period="1d", by=[])[60:]
    assert (daily["rows"] == 12).all()
    assert 0.82 < daily["outcome"].between(daily["q0.05"], daily["q0.95"]).mean() < 0.96
    apart = result.assign(**dict(zip(DRAWN, rng.permuted(result[DRAWN], axis=1).T, strict=True)))
    independent = totals(apart, period="1d", by=[])[60:]
    scores = [verify.crps(each[DRAWN], each["outcome"]).mean() for each in (daily, independent)]
    assert scores[0] < 0.9 * scores[1]
    by_stream = totals(pl.from_pandas(result), period="1mo")
    assert by_stream.columns[:5] == ["stream", "period", "rows", "forecast", "outcome"]


def test_each_row_keeps_its_own_quantiles(rng):
    result = drawn(runs(rng, 20), levels=(np.arange(40) + 0.5) / 40)
    assert (np.sort(result[DRAWN]) == result.filter(regex=r"^q0").to_numpy()).all()


def test_scenarios_use_no_later_outcome_and_repeat_with_the_seed(rng):
    table = runs(rng, 30).sample(frac=0.9, random_state=0)
    later, before = table["time"] >= "2024-01-20", drawn(table, delay="6h")
    after = drawn(table.assign(outcome=table["outcome"] - 9 * later), delay="6h")
    known = table["time"] < "2024-01-21"
    names = ["q0.05", "q0.95", *DRAWN]
    assert before.loc[known, names].equals(after.loc[known, names])
    assert not before.loc[~known, DRAWN].equals(after.loc[~known, DRAWN])
    assert drawn(table.sort_index(), delay="6h")[DRAWN].equals(before.sort_index()[DRAWN])
    assert not drawn(table, delay="6h", seed=1)[DRAWN].equals(before[DRAWN])


def test_members_give_their_ranks(rng):
    table, members = runs(rng, 20), [f"m{k}" for k in range(8)]
    table[members] = rng.normal(5, 1, (len(table), 8))
    result = calibrate(table, members=members, issued_every="1d", method="gaussian", scenarios=8)[
        60:
    ]
    assert (result[DRAWN[:8]].to_numpy().argsort() == result[members].to_numpy().argsort()).all()


def test_the_shuffle_follows_its_template_and_does_without_one(rng):
    marginals, template = np.sort(rng.normal(size=(3, 200))), rng.random((3, 200))
    found = joint.shuffled(marginals, template, "abc", 0)
    assert (found.argsort() == template.argsort()).all()
    blind = joint.shuffled(marginals, np.empty((3, 0)), "abc", 0)
    assert (np.sort(blind) == marginals).all()
    assert 0.2 < np.corrcoef(blind)[0, 1] < 0.6


def test_totals_keep_runs_apart_and_need_scenarios(monthly):
    result = totals(calibrate(monthly, scenarios=5))
    assert (len(result), list(result.columns[:2])) == (len(monthly) // 3, ["unique_id", "cutoff"])
    with pytest.raises(InputError, match="scenarios"):
        totals(monthly)


@pytest.mark.filterwarnings("ignore:the table has the columns")
def test_totals_take_the_latest_scenarios_and_no_other_columns(monthly):
    expected = totals(calibrate(monthly, scenarios=5))["q0.95"]
    earlier = calibrate(monthly, scenarios=9, method="residual")
    for table in (monthly.assign(s1=0.0), earlier):
        assert totals(calibrate(table, forecast="Average", scenarios=5))["q0.95"].equals(expected)


def test_totals_guess_no_model(monthly):
    result = calibrate(monthly.assign(other=1.0), forecast="other", scenarios=5)
    assert "forecast" not in totals(result)
    assert totals(result, forecast="other")["forecast"][0] == 3
    with pytest.raises(InputError, match="did you mean 'period'"):
        totals(result, perid="1q")


def test_totals_keep_runs_apart_that_only_their_horizons_tell(monthly):
    table = calibrate(monthly, scenarios=5)[[*monthly.columns, "horizon"]]
    result = calibrate(table.drop(columns="cutoff"), scenarios=5)
    assert totals(result)["outcome"].equals(totals(calibrate(monthly, scenarios=5))["outcome"])
    assert len(totals(result, by="horizon")) == 3


def test_totals_refuse_to_merge_streams_unasked(rng):
    table = runs(rng, 3).rename(columns={"stream": "site"})
    result = calibrate(table, stream="site", issued_every="1d", scenarios=5)
    with pytest.raises(InputError, match="share their time"):
        totals(result, period="1d")
    assert totals(result, period="1d", stream="site")["rows"].tolist() == [6] * 6
    assert totals(result, period="1d", by=[])["rows"].tolist() == [12] * 3
