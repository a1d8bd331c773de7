"""Scoring and mending a forecaster's own quantiles."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from streamuq import Calibrator, Engine, backtest, calibrate, verify
from streamuq.verify.comparison import p_value_of_gaps
from tests.replaying import replayed
from tests.support import data_file, forecast, outcome, pair, stats

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
NAMES = dict(zip(LEVELS.tolist(), "abcde", strict=True))
OURS = [f"q{level}" for level in LEVELS]


def table_of(rng, n, width=1.0, bias=0.0, series=1):
    """Only the given quantiles know each row's spread."""
    centre, spread = rng.normal(50, 5, n), rng.lognormal(0, 0.5, n)
    given = centre[:, None] + spread[:, None] * (width * norm.ppf(LEVELS) + bias)
    table = pd.DataFrame(given, columns=[*NAMES.values()])
    table["stream"], table["time"] = np.arange(n) % series, np.arange(n) // series
    ideal = centre[:, None] + spread[:, None] * norm.ppf(LEVELS)
    return table.assign(outcome=centre + spread * rng.normal(size=n)), ideal


def loss(quantiles, table):
    misses = np.asarray(quantiles) - table[["outcome"]].to_numpy()
    return (((misses >= 0) - LEVELS) * misses).mean()


@pytest.mark.parametrize(("n", "series"), [(200, 1), (2000, 1), (2400, 100)])
def test_ideal_quantiles_lose_under_one_percent(n, series, rng):
    table, ideal = table_of(rng, n, series=series)
    rows = calibrate(table, quantiles=NAMES, method="neural", band=False)
    assert rows[OURS].to_numpy()[0] == pytest.approx(ideal[0], rel=1e-14)
    assert loss(rows[OURS], table) < 1.01 * loss(ideal, table)


@pytest.mark.parametrize("series", [1, 50])
@pytest.mark.parametrize("fault", [{"width": 0.4}, {"width": 2.5}, {"bias": 1}], ids=str)
def test_poor_quantiles_are_mended_and_ours_are_called_better(fault, series, rng):
    table, ideal = table_of(rng, 3000, series=series, **fault)
    result = backtest(table, quantiles=NAMES, method="residual", band=False)
    later = result.table[1500:]
    assert loss(later[OURS], later) < 1.04 * loss(ideal[1500:], later)
    assert later["outcome"].between(later["low"], later["high"]).mean() == pytest.approx(
        0.9, abs=0.04
    )
    assert result.given["better"] == "ours"
    assert "Ours are better" in result.report


def test_the_scores_are_those_of_verify(rng):
    table, _ = table_of(rng, 300, width=0.5)
    table.loc[7, ["a", "b"]] = table.loc[7, ["b", "a"]].to_numpy()
    result = backtest(table, quantiles=NAMES, method="residual")
    [scores], y = result.scores.to_dict("records"), table["outcome"]
    for side, values in (("given", table[[*NAMES.values()]]), ("our", result.table[OURS])):
        stated = verify.QuantileTable(values, LEVELS)
        assert scores[f"{side}_pinball"] == pytest.approx(loss(values, table))
        assert scores[f"{side}_wis"] == pytest.approx(
            verify.weighted_interval_score(stated, y).mean()
        )
        assert scores[f"{side}_coverage"] == y.between(*values.iloc[:, [0, -1]].T.values).mean()


def test_no_prediction_depends_on_an_outcome_that_came_after_it(rng):
    table, _ = table_of(rng, 600, width=0.3, series=10)
    changed = table.assign(outcome=table["outcome"] + 100 * (table["time"] >= 40))
    one, other = (
        calibrate(t, quantiles=NAMES, method="residual", delay=2) for t in (table, changed)
    )
    same = (one[OURS] == other[OURS]).all(axis=1)
    assert same[table["time"] <= 42].all()
    assert not same[table["time"] == 43].any()


def test_a_calibrator_equals_an_engine_and_both_survive_pickling(rng):
    table, _ = table_of(rng, 150, width=0.3)
    calibrator, engine = Calibrator(), Engine(levels=LEVELS)
    for id, row in table.iterrows():
        given = {level: row[name] for level, name in NAMES.items()}
        prediction = calibrator.predict(None, quantiles=given)
        reply = engine.handle(forecast(id, None, quantiles={str(k): v for k, v in given.items()}))[
            0
        ]
        assert (reply["forecast"], reply["quantiles"]) == (row["c"], [*prediction.quantile(LEVELS)])
        if id % 20 == 0:
            calibrator, engine = pickle.loads(pickle.dumps((calibrator, engine)))
        calibrator.learn(row["c"], row["outcome"], prediction=prediction)
        engine.handle(outcome(id, row["outcome"]))
    assert np.ptp(reply["quantiles"]) > 2 * (row["e"] - row["a"])
    engine.handle({"type": "retract", "stream": "s", "id": 3})
    assert engine.handle(stats())[0]["given"]["pairs"] == 149


def test_pairs_that_were_never_predicted_teach_the_pool(rng):
    engine, given = Engine(pool="all"), {0.1: -0.2, 0.9: 0.2}
    for id, y in enumerate(rng.normal(size=400).tolist()):
        engine.handle(pair(id, 0.0, y, quantiles=given))
    low, high = engine.handle(forecast(0, 0.0, "new", quantiles=given))[0]["interval"]
    assert high - low == pytest.approx(3.3, abs=0.7)


@pytest.mark.parametrize(
    "given", [{0.9: 3}, {0.5: 1}, {0.1: 1, 0.9: 1}, {0.2: 1e100, 0.7: -1e100}], ids=str
)
def test_odd_quantiles_give_finite_predictions(given):
    calibrator = Calibrator()
    for y in (0.0, 1e100, 1.0, -1e100, 2.0) * 8:
        prediction = calibrator.predict(1.0, quantiles=given)
        assert np.isfinite([*prediction.quantile(LEVELS), prediction.crps(y)]).all()
        calibrator.learn(1.0, y, prediction=prediction)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"90": 1}, "0.9"),
        ({"p10": 1}, "the level of a quantile"),
        ({"0.1": 1, "0.10": 2}, "twice"),
        ({"0.1": "x"}, "the quantile at 0.1"),
        ({"0.9": 1}, "no levels around a half"),
    ],
)
def test_bad_quantiles_are_refused_by_name(given, cause):
    assert cause in Engine().handle(forecast(0, None, quantiles=given))[0]["message"]


def test_a_replay_by_rows_equals_one_by_the_engine(rng, tmp_path):
    table, _ = table_of(rng, 240, width=0.4, series=3)
    table.assign(outcome=table["outcome"].round()).to_csv(path := tmp_path / "t.csv", index=False)
    (config := tmp_path / "c.toml").write_text("[defaults]\nmax_waiting = 50\n")
    for support in ((), ("--support", "counts")):
        flags = path, "--quantiles", "0.05=a,0.5=c,0.95=e", "--pool", *support
        by_rows, by_engine = replayed(*flags), replayed(*flags, "--config", config)
        assert by_rows["summary"]["given"]["pairs"] == 240
        assert by_rows == by_engine


def test_a_daily_job_equals_one_call(rng, tmp_path):
    table, _ = table_of(rng, 200, width=0.3, series=10)
    table["time"] = pd.Timestamp("2026-01-01") + pd.to_timedelta(table["time"], unit="D")
    asked = {"quantiles": NAMES, "method": "residual"}
    calibrate(table[:160].assign(outcome=table["outcome"][:150]), state=tmp_path, **asked)
    daily = calibrate(table[150:], state=tmp_path, **asked)
    pd.testing.assert_frame_equal(daily[OURS], calibrate(table, **asked)[OURS][150:])


def test_the_test_of_scores_keeps_its_level_when_series_and_times_err_together(rng):
    def p_value(mean):
        common = np.convolve(rng.normal(size=103), np.ones(4) / 2, "valid")
        gaps = [common + rng.normal(mean, size=100) for _ in range(5)]
        return p_value_of_gaps(gaps, [np.arange(100.0)] * 5)

    assert np.mean([p_value(0) < 0.05 for _ in range(400)]) < 0.08
    assert np.mean([p_value(1) < 0.05 for _ in range(50)]) > 0.9


def test_flu():
    table = pd.read_csv(data_file("flu.csv"))
    hub = [name for name in table if name.startswith("hub_")]
    asked = {"quantiles": "hub_*", "delay": "4d", "bounds": (0, None), "band": False}
    rows = (
        calibrate(table, method="neural", **asked)
        .query("issued >= '2024-08'")
        .dropna(subset="outcome")
    )
    given, ours = (
        verify.weighted_interval_score(verify.QuantileTable(rows[names]), rows["outcome"]).mean()
        / 2
        for names in (hub, [name.replace("hub_", "q") for name in hub])
    )
    assert given == pytest.approx(50.26, abs=0.005)
    assert ours <= 47
    assert 0.87 <= rows["outcome"].between(rows["low"], rows["high"]).mean() <= 0.93
