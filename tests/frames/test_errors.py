"""WAPE, MASE, RMSE, bias and the pinball loss, in tables and live."""

import numpy as np
import pandas as pd
import pytest

from streamuq import Engine, backtest
from streamuq.columns import sorting
from tests.replaying import invoke, replayed, write
from tests.support import handle_all, live, outcome, stats

ERRORS, LEVELS = ["wape", "mase", "rmse", "bias"], [0.1, 0.8]


def by_hand(forecasts, outcomes, series):
    errors = np.array(forecasts) - outcomes
    mae, naive = np.abs(errors).mean(), np.abs(np.diff(series)).mean()
    return [mae / np.abs(outcomes).mean(), mae / naive, (errors**2).mean() ** 0.5, errors.mean()]


def pinball(rows):
    excess = {level: rows["y"] - rows[f"q{level}"] for level in LEVELS}
    return np.mean([np.where(e > 0, level * e, (level - 1) * e) for level, e in excess.items()])


@pytest.mark.parametrize("block_bytes", [3000, 2**26])
def test_scores_are_exact_over_all_scored_rows(monthly, block_bytes, monkeypatch):
    monkeypatch.setattr(sorting, "BLOCK_BYTES", block_bytes)
    monkeypatch.setattr(sorting, "_PIECES", 4)
    monthly.loc[monthly["ds"] == monthly["ds"][10], "y"] = np.nan
    test = backtest(monthly[::-1], method="residual", levels=LEVELS, recent=5, history=10)
    for scores in test.scores.to_dict("records"):
        rows = test.table[test.table["unique_id"] == scores["stream"]].dropna(subset="y")
        series = rows.groupby("ds")["y"].first()
        rows = rows if np.isnan(scores["horizon"]) else rows[rows["horizon"] == scores["horizon"]]
        expected = [*by_hand(rows["Average"], rows["y"], series), pinball(rows)]
        assert [scores[name] for name in (*ERRORS, "pinball")] == pytest.approx(expected)
    assert "WAPE" in test.report


def test_replay_gives_them_for_each_stream_and_over_all(tmp_path):
    rows = [("a", 3, 1), ("a", 2, 3), ("a", 6, 4), ("b", 1, 0), ("b", 2, 0)]
    path = write(tmp_path / "table.csv", "stream,forecast,outcome", rows)
    result = replayed(path)
    a, b, overall = *result["streams"].values(), result["summary"]["overall"]
    assert [a[name] for name in ERRORS] == pytest.approx([5 / 8, 10 / 9, 3**0.5, 1])
    assert (b["wape"], b["mase"], b["bias"]) == (None, None, 1.5)
    assert [overall[name] for name in ERRORS] == pytest.approx([1, 10 / 9, 2.8**0.5, 1.2])
    assert overall["pinball"] == pytest.approx((3 * a["pinball"] + 2 * b["pinball"]) / 5)
    assert "62.5%" in invoke("replay", path).stdout.partition("WAPE")[2]


def test_live_figures_follow_revisions_and_retractions(rng):
    pairs, engine = pd.DataFrame(rng.gamma(2, 5, (60, 2)), columns=["x", "y"]), Engine(recent=40)
    handle_all(engine, live(pairs["x"].tolist(), pairs["y"].tolist()))
    handle_all(engine, [outcome(50, 99.0), {"type": "retract", "stream": "s", "id": 55}])
    pairs.loc[50, "y"] = 99
    x, y = pairs.drop(55)[-40:].to_numpy().T
    [message] = engine.handle(stats())
    assert [message["recent"][name] for name in ERRORS] == pytest.approx(by_hand(x, y, y))
