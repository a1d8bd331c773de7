import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simulators.generators import rivals
from simulators.studies.models import p_values
from streamuq.batch import model_ranking
from streamuq.columns import sorting
from streamuq.files.models import series_and_models
from streamuq.frames.calibrating import running
from streamuq.verify.comparison import allowing_for_choice
from tests.replaying import invoke, replayed


def ranked(frame, **keywords):
    """The ranking of members, which needs no predictions."""
    with running(frame, keywords) as run:
        return {own["model"]: own for own in run.scheduled().model_ranking().ranked()}


def members(rng, pairs=400, **sizes):
    outcome = rng.normal(20, 5, pairs)
    forecasts = outcome[:, None] + rivals.normal(pairs, len(sizes), rng) * [*sizes.values()]
    return pd.DataFrame(forecasts, columns=[*sizes]).assign(outcome=outcome)


def cross_validation(rng, series=4, cutoffs=30, ahead=3):
    rows = [
        (f"s/{s}", c * ahead, c * ahead + h + 1)
        for s in range(series)
        for c in range(cutoffs)
        for h in range(ahead)
    ]
    frame = pd.DataFrame(rows, columns=["unique_id", "cutoff", "ds"])
    own = members(rng, len(frame), Poor=2, Good=1).rename(columns={"outcome": "y"})
    return pd.concat([frame, own], axis=1)


def saved(frame, tmp_path):
    frame.to_csv(path := tmp_path / "table.csv", index=False)
    return path


def test_members_are_scored_on_common_rows_and_tested_by_stretches(rng, tmp_path):
    frame = members(rng, 420, a=1.15, b=1)
    frame.loc[5:14, "a"], frame.loc[100:109, "outcome"] = np.nan, np.nan
    best, other = replayed(saved(frame, tmp_path), "--members", "a,b")["summary"]["models"]
    errors = frame[["a", "b"]].sub(frame["outcome"], axis=0).dropna()
    gaps = errors["a"].abs() - errors["b"].abs()
    means = gaps.groupby(np.arange(400) * 12 // 400).mean()
    assert (best["model"], best["p_value"]) == ("b", 1)
    assert other == {
        "model": "a",
        "pairs": 400,
        "mae": pytest.approx(errors["a"].abs().mean()),
        "rmse": pytest.approx((errors["a"] ** 2).mean() ** 0.5),
        "bias": pytest.approx(errors["a"].mean()),
        "crps": None,
        "p_value": pytest.approx(3 * stats.ttest_1samp(means, 0).pvalue, rel=0.1),
    }


def test_a_table_of_one_model_has_no_ranking(rng, tmp_path):
    path = saved(members(rng, 30, forecast=1), tmp_path)
    assert "models" not in replayed(path)["summary"]


def test_columns_of_models_and_a_column_of_their_names_give_the_same(rng, tmp_path):
    wide = cross_validation(rng)
    wide.loc[7, "Good"] = np.nan
    result = replayed(saved(wide, tmp_path))
    good, poor = models = result["summary"]["models"]
    assert (good["model"], good["pairs"], poor["pairs"]) == ("Good", 359, 359)
    assert poor["p_value"] < 0.01
    scores = [float(row["crps"]) for row in result["rows"] if row["stream"].endswith("/Good")]
    assert good["crps"] == pytest.approx(np.mean(scores))
    long = wide.melt(["unique_id", "cutoff", "ds", "y"], var_name="model", value_name="forecast")
    stacked = replayed(saved(long, tmp_path), "--stream", "model,unique_id")["summary"]["models"]
    assert stacked == [pytest.approx(own) for own in models]
    long["y"] += long["model"] == "Good"
    assert "models" not in replayed(saved(long, tmp_path), "--stream", "model,unique_id")["summary"]


def test_names_with_slashes_are_split_where_they_were_joined():
    assert series_and_models(["x/a/b", "x/b"], ["b", "a/b"], ["id"]) == [("x", "a/b"), ("x", "b")]
    assert series_and_models([r"x\/y/m\/1"], ["f"], ["id", "Model"]) == [(r"x\/y", "m/1")]
    assert series_and_models(["x/y"], ["f"], ["shop", "item"]) == []


def test_the_size_of_blocks_changes_nothing(rng, tmp_path, monkeypatch):
    path = saved(cross_validation(rng), tmp_path)
    whole = replayed(path)["summary"]["models"]
    monkeypatch.setattr(sorting, "BLOCK_BYTES", 8000)
    monkeypatch.setattr(model_ranking, "_ROWS_AT_A_TIME", 7)
    assert replayed(path)["summary"]["models"] == whole


def test_a_large_series_counts_no_more_than_a_small_one(rng):
    parts = [members(rng, a=1, b=1.5).assign(stream=f"s{k}") for k in range(5)]
    parts.append((members(rng, a=1.2, b=1) * 1e6).assign(stream="large"))
    a, b = ranked(pd.concat(parts), members=["a", "b"]).values()
    assert (a["model"], a["mae"] > b["mae"], b["p_value"] < 0.001) == ("a", True, True)


def test_members_that_never_meet_are_held_against_the_best_on_the_rows_they_share(rng):
    frame = members(rng, early=2, late=2, steady=1, empty=1)
    frame.loc[200:, "early"], frame.loc[:199, "late"] = np.nan, np.nan
    frame.loc[:, "empty"] = np.nan
    found = ranked(frame, members=["early", "late", "steady", "empty"])
    assert {m: own["pairs"] for m, own in found.items()} == {
        "steady": 400,
        "early": 200,
        "late": 200,
    }
    assert max(found["early"]["p_value"], found["late"]["p_value"]) < 0.05


def test_a_lone_member_meets_the_forecast_and_a_copy_is_as_good(rng):
    frame = members(rng, live=1.5, trial=1)
    assert [*ranked(frame, forecast="live", members=["trial"])] == ["trial", "live"]
    copies = ranked(frame.assign(copy=frame["trial"]), members=["trial", "copy"])
    assert [own["p_value"] for own in copies.values()] == [1, 1]


def test_a_single_run_is_judged_across_its_series(rng, tmp_path):
    many = replayed(saved(cross_validation(rng, 60, 1), tmp_path))["summary"]["models"]
    one = replayed(saved(cross_validation(rng, 1, 1, 12), tmp_path))["summary"]["models"]
    assert (many[1]["p_value"] < 0.001, one[1]["p_value"]) == (True, 1)


def test_probabilities_are_ranked_by_the_brier_score_and_have_one_method(rng, tmp_path):
    chance = rng.uniform(0.1, 0.9, 300)
    frame = pd.DataFrame(
        {"true": chance, "bold": chance.round(), "outcome": rng.random(300) < chance}
    )
    flags = saved(frame * 1, tmp_path), "--members", "true,bold", "--support", "binary"
    result = json.loads(invoke("compare", *flags, "--json").stdout)
    assert [own["model"] for own in result["models"]] == ["true", "bold"]
    assert sorted(own["window"] for own in result["ranking"]) == [200, 1000]
    assert result["flags"].startswith("--support binary --window")


def test_compare_ranks_models_with_the_crps_of_its_best_method(rng, tmp_path):
    path = saved(cross_validation(rng), tmp_path)
    flags = path, "--methods", "conformal-idr,residual", "--windows", 50
    result = json.loads(invoke("compare", *flags, "--json").stdout)
    assert result["models"] == replayed(path, *result["flags"].split())["summary"]["models"]
    text = invoke("compare", *flags).stdout
    assert text.index("RMSE") < text.index("\nGood") < text.index("\nPoor")


def test_the_correction_steps_down_through_the_pairs_of_models():
    corrected = allowing_for_choice(np.array([0.02, 0.001, 0.0011]))
    assert corrected == pytest.approx([3 * 0.02, 3 * 6 * 0.001, 3 * 6 * 0.001])


@pytest.mark.parametrize(
    ("name", "models"), [("autocorrelated", 2), ("overlapping", 2), ("normal", 8)]
)
def test_equal_models_are_seldom_told_apart(name, models, rng):
    delay = rivals.AHEAD - 1 if name == "overlapping" else 0
    runs = [p_values(rivals.ERRORS[name](600, models, rng), delay) for _ in range(60)]
    assert sum(min(own.values()) < 0.05 for own in runs) <= 3


@pytest.mark.slow
def test_streams_that_move_together_are_not_taken_for_independent(rng):
    told_apart = 0
    for _ in range(200):
        errors = np.tile(rivals.normal(60, 2, rng), (20, 1)) + 0.2 * rivals.normal(1200, 2, rng)
        frame = pd.DataFrame(errors + 9, columns=["a", "b"]).assign(outcome=9.0)
        frame = frame.assign(
            stream=np.repeat([*"ABCDEFGHIJKLMNOPQRST"], 60), time=np.tile(range(60), 20)
        )
        told_apart += min(m["p_value"] for m in ranked(frame, members=["a", "b"]).values()) < 0.05
    assert told_apart <= 10


def test_a_model_that_is_five_percent_better_is_found(rng):
    runs = [p_values(rivals.normal(5000, 2, rng) * [1, 0.95]) for _ in range(10)]
    assert sum(own["0"] < 0.05 for own in runs) >= 9
