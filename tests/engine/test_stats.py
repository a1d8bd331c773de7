import numpy as np
import pytest

from simulators.generators import streams
from streamuq import Engine, verify
from tests import oracles
from tests.support import handle_all, live, stats


def expected_figures(predictions, scores):
    x, y, crps, pit = np.transpose(
        [[s[k] for k in ("forecast", "outcome", "crps", "pit")] for s in scores]
    )
    low, high = np.transpose([p["interval"] for p in predictions])
    band = np.array([p["band_interval"] for p in predictions], dtype=float)
    return {
        "scored": len(y),
        "crps": crps.mean(),
        "mae": np.abs(x - y).mean(),
        "skill": 1 - crps.mean() / np.abs(x - y).mean(),
        "coverage": np.mean((low <= y) & (y <= high)),
        "width": np.mean(high - low),
        "band_coverage": np.mean(~((y < band[:, 0]) | (y > band[:, 1]))),
        "band_width": np.nanmean(np.diff(band)),
        "band_finite": np.isfinite(np.diff(band)).mean(),
        "thickness": np.mean([p["thickness"] for p in predictions]),
        "pit_histogram": np.histogram(pit, 10, (0, 1))[0].tolist(),
        "cpa": oracles.cpa(x, y),
    }


def test_figures_equal_a_fresh_computation_even_after_an_outlier_has_left(rng):
    x, y = streams.gamma(700, rng)
    y[100] = 1e12
    engine = Engine(window=200)
    messages = handle_all(engine, live(x, y))
    predictions, scores = ([m for m in messages if m["type"] == k] for k in ("prediction", "score"))
    [report] = engine.handle(stats())
    for figures, cases in ((report, slice(None)), (report["recent"], slice(-200, None))):
        for name, value in expected_figures(predictions[cases], scores[cases]).items():
            assert figures[name] == pytest.approx(value, rel=1e-12), name
        assert figures["decomposition"]["point"] == vars(verify.decompose(x[cases], y[cases]))


def test_rank_statistics_come_from_a_fair_sample_once_the_history_is_full(rng):
    x = rng.normal(size=3000)
    y = np.where(np.arange(3000) < 1500, x, -x)
    engine = Engine(window=10, history=400)
    handle_all(engine, live(x, y))
    [report] = engine.handle(stats())
    assert (report["pairs"], report["analysis"]["pairs"]) == (3000, 400)
    assert report["cpa"] == pytest.approx(verify.cpa(x, y), abs=0.08)


def test_a_perfect_forecast_has_no_skill_score():
    engine = Engine()
    handle_all(engine, live(range(5), range(5)))
    [report] = engine.handle(stats())
    assert (report["mae"], report["skill"], report["band_coverage"]) == (0, None, 1)
    assert engine.handle(stats("nobody"))[0]["code"] == "unknown_stream"
