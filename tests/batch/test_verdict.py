"""The verdict on a table's intervals, over all its streams together."""

import tracemalloc
from collections import Counter
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

from simulators.generators.fleets import QUANTILES, fleet
from simulators.studies.fleet_verdict import as_given
from streamuq import backtest
from streamuq.batch.fleet.remedies import remedy
from streamuq.batch.fleet.verdict import FleetVerdict
from streamuq.columns import sorting
from streamuq.engine.settings import Settings
from streamuq.frames.running import FrameRun
from tests.replaying import invoke, replayed
from tests.support import data_file

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"method": "residual", "pool": None, "band": False}


def bare(table):
    return table.drop(columns=[*QUANTILES.values()])


@pytest.mark.parametrize("errors", [{}, {"persistence": 0.7}, {"horizons": 3}], ids=str)
@pytest.mark.parametrize(("width", "word"), [(1, "yes"), (0.8, "too narrow"), (1.2, "too wide")])
def test_a_fifth_is_told_in_300_series_of_24_months(errors, width, word, rng):
    assert {as_given(fleet(rng, width=width, **errors))["calibrated"] for _ in range(5)} == {word}


@pytest.mark.parametrize(
    "errors",
    [{"common": 0.5}, {"persistence": 0.95}, {"series": 1, "months": 600, "horizons": 8}],
    ids=str,
)
@pytest.mark.slow
def test_misses_that_hang_together_widen_the_interval(errors, rng):
    found = [as_given(fleet(rng, **{"series": 60} | errors)) for _ in range(40)]
    holds = sum(own["interval"][0] < 0.9 < own["interval"][1] for own in found)
    if_independent = sum(abs(own["coverage"] - 0.9) < 0.588 / own["pairs"] ** 0.5 for own in found)
    assert if_independent < 30
    assert holds >= 34


def test_the_series_that_fail_are_named_and_no_others(rng):
    widths = np.r_[0.1, 0.25, np.ones(298)]
    named = Counter(
        own["stream"]
        for _ in range(10)
        for own in as_given(fleet(rng, months=36, width=widths))["failing"]
    )
    assert named == {"item0": 10, "item1": 10}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("errors", "settings", "word", "step"),
    [
        ({}, {}, "yes", "no mending"),
        ({}, {"method": "residual", "pool": None}, "too narrow", 'pool="table"'),
        ({"growth": 1.25}, {}, "too narrow", 'method="neural"'),
        ({"growth": 0.9}, {}, "too wide", "shorter `window`"),
    ],
)
def test_a_backtest_of_300_series_is_judged_as_issued(errors, settings, word, step, rng):
    verdict = backtest(bare(fleet(rng, **errors)), band=False, **settings).verdict
    assert (verdict["calibrated"], verdict["knew_nothing"]) == (word, 300)
    assert step in verdict["next_step"]


def test_the_figures_are_those_of_the_rows(rng):
    result = backtest(bare(fleet(rng, 12, 40, horizons=2)), **QUICK)
    rows, verdict = result.table, result.verdict
    assert verdict["knew_nothing"] == (rows["n"] == 0).sum() == 36
    rows = rows[rows["n"] > 0]
    covered = rows["y"].between(rows["low"], rows["high"])
    assert (verdict["pairs"], verdict["streams"]) == (len(rows), 12)
    assert verdict["interval"][0] < verdict["coverage"] < verdict["interval"][1]
    assert verdict["coverage"] == pytest.approx(covered.mean())
    by_horizon = {own["horizon"]: own["coverage"] for own in verdict["horizons"]}
    assert by_horizon == pytest.approx(covered.groupby(rows["horizon"]).mean().to_dict())
    assert [age["low"] for age in verdict["ages"]] == [1, 5, 10, 30]
    for age in verdict["ages"]:
        own = covered[rows["n"].between(age["low"], age["high"])]
        assert (age["pairs"], age["coverage"]) == (len(own), pytest.approx(own.mean()))


def test_a_prediction_that_borrowed_is_judged(rng):
    table = bare(fleet(rng, 20, 12))
    late = table[(table["unique_id"] != "item0") | (table["cutoff"] > "2020-06")]
    verdict = backtest(late, band=False).verdict
    assert (verdict["knew_nothing"], verdict["pools"]) == (19, ["table"])
    assert (verdict["ages"][0]["high"], verdict["ages"][0]["pairs"]) == (0, 1)


@pytest.mark.parametrize(("growth", "word"), [(1, "yes"), (1.002, "too narrow")])
def test_one_long_stream_without_times(growth, word, rng):
    errors = rng.normal(size=1500) * growth ** np.arange(1500)
    table = pd.DataFrame({"forecast": np.arange(1500) % 97 * 50.0})
    verdict = backtest(table.assign(outcome=table["forecast"] + errors), **QUICK).verdict
    assert (verdict["calibrated"], verdict["horizons"], verdict["failing"]) == (word, [], [])


@pytest.mark.parametrize("support", ["counts", "binary"])
@pytest.mark.slow
def test_whole_numbers_are_not_called_too_wide(support, rng):
    means = rng.choice([0.2, 0.7], 2000)
    outcomes = rng.poisson(means) if support == "counts" else (rng.random(2000) < means) * 1
    table = pd.DataFrame({"forecast": means, "outcome": outcomes})
    result = backtest(table, support=support, method="conformal-idr", band=False)
    assert result.scores["coverage"][0] > 0.95
    assert result.verdict["calibrated"] == "yes"


@pytest.mark.parametrize(("width", "word"), [(1, "yes"), (0.8, "too narrow"), (1.25, "too wide")])
def test_given_quantiles_are_judged_as_given(width, word, rng):
    table = fleet(rng, 60, width=width)
    result = backtest(table, forecast="model", quantiles=QUANTILES, **QUICK)
    given = result.verdict["given"]
    assert given["calibrated"] == word
    assert given["coverage"] == pytest.approx(table["y"].between(table["p05"], table["p95"]).mean())
    assert "Were the given quantiles calibrated?" in result.report


@pytest.mark.parametrize(("high", "word"), [(2, "yes"), (1, "too narrow"), (50, "too wide")])
@pytest.mark.slow
def test_ties_with_given_quantiles_get_the_benefit_of_the_doubt(high, word, rng):
    table = pd.DataFrame({"forecast": rng.normal(0.7, 0.01, 1200), "p10": 0, "p90": high})
    table["outcome"], names = rng.poisson(0.8, 1200), {0.1: "p10", 0.9: "p90"}
    given = backtest(table, quantiles=names, **QUICK).verdict["given"]
    assert (given["aim"], given["calibrated"]) == (0.8, word)


@pytest.mark.parametrize("outcomes", [[None] * 3, [1, None, None], [1, 2, None]])
def test_next_to_nothing_is_unknown(outcomes):
    table = pd.DataFrame({"forecast": [1.0, 3, 2], "outcome": np.array(outcomes, float)})
    verdict = backtest(table, **QUICK).verdict
    assert (verdict["calibrated"], verdict["interval"]) == ("unknown", None)


@pytest.mark.parametrize(
    ("pairs", "periods", "step"), [(300, 96, "pairs"), (37_944, 6, "times"), (37_944, 96, "adapt")]
)
def test_more_pairs_are_asked_for_only_if_they_are_few(pairs, periods, step):
    verdict = {"calibrated": "unknown", "pairs": pairs, "ages": [], "failing": []}
    assert remedy(verdict, [Settings()], 1, periods)[0] == step


@pytest.mark.slow
def test_replay_prints_it_and_small_blocks_change_nothing(tmp_path, rng, monkeypatch):
    bare(fleet(rng, 30, horizons=2)).to_csv(path := tmp_path / "fleet.csv", index=False)
    summary = replayed(path)["summary"]
    assert "--pool" in summary["verdict"]["next_step"]
    printed = invoke("replay", path).stdout
    assert "Calibrated: too narrow." in printed
    assert f"covered {summary['verdict']['coverage']:.1%} of 1,350 outcomes" in printed
    monkeypatch.setattr(sorting, "BLOCK_BYTES", 30_000)
    assert replayed(path)["summary"] == summary


@pytest.mark.slow
def test_memory_does_not_follow_the_rows(rng):
    def held(rows):
        times = pd.date_range("2020-01-01", periods=rows, freq="min")
        table = pd.DataFrame({"time": times, "forecast": rng.normal(size=rows)})
        table["outcome"] = rng.normal(table["forecast"])
        with ExitStack() as stack:
            run = FrameRun(table, QUICK | {"window": 10}, None, stack).scheduled()
            blocks = [*run.predictions()]
            tracemalloc.start()
            verdict = FleetVerdict(run.timeline, run.stream_settings, run.figure_names)
            for block in blocks:
                verdict.add(block)
            size, _ = tracemalloc.get_traced_memory()
            tracemalloc.stop()
            assert verdict.summary()["verdict"]["pairs"] == rows - 1
        return size

    assert held(40_000) < held(4000) + 20_000


@pytest.mark.slow
def test_monthly():
    result = backtest(pd.read_csv(data_file("monthly.csv")), band=False)
    verdict, rows = result.verdict, result.table[result.table["low"] < result.table["high"]]
    assert (verdict["calibrated"], verdict["knew_nothing"]) == ("yes", 1224)
    assert verdict["coverage"] == pytest.approx(0.896, abs=0.001)
    worst = rows["y"].between(rows["low"], rows["high"]).groupby(rows["unique_id"]).mean().idxmin()
    assert f'<a href="#stream-0">{worst}</a>' in result.report
    for words in ("too few to tell", "too early", "bring more pairs"):
        assert words not in result.report.lower()
