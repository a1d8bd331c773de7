from collections import deque

import numpy as np
import pytest
from scipy.optimize import isotonic_regression

from simulators.generators import hard, streams
from simulators.studies.accuracy.long_streams import Stream
from streamuq import Calibrator, Engine
from streamuq.archive.sliding_order import SlidingOrder
from streamuq.methods.blend import cycles, tracking
from streamuq.methods.blend.experts import LEVELS
from tests.support import data_file, forecast, handle_all, live, outcome, pair, stats


def issued(x, y, method="auto", delay=0, **options):
    """Each prediction is handed back with its outcome, `delay` pairs later."""
    calibrator, waiting = Calibrator(method=method, **options), deque()
    for new, observed in zip(x.tolist(), y.tolist(), strict=True):
        waiting.append((new, observed, calibrator.predict(new)))
        yield waiting[-1][2]
        if len(waiting) > delay:
            *known, prediction = waiting.popleft()
            calibrator.learn(*known, prediction=prediction)


def intervals(predictions, y):
    low, high = np.transpose([prediction.interval(0.9) for prediction in predictions])
    return (low <= y) & (y <= high), high - low


@pytest.mark.parametrize("kind", ["one shift", "bursts of variance"])
def test_coverage_holds_in_the_long_run_with_late_outcomes(kind, rng):
    x, y = hard.changing(kind, 9000, rng)
    inside, widths = intervals(issued(x, y, delay=300, window=300), y)
    assert inside[400:].mean() == pytest.approx(0.9, abs=0.015)
    assert np.median(widths) < 2 * 3.29


def test_few_pairs_give_honest_width(rng):
    samples = rng.normal(size=(150, 12))
    inside = np.array([intervals(issued(0 * y, y), y)[0] for y in samples])
    assert 0.85 < inside[:, 2:5].mean() < 0.96
    assert 0.85 < inside[:, 5:].mean() < 0.95


@pytest.mark.parametrize(("period", "timed"), [(24, True), (37, False), (130, False)])
def test_the_cycle_is_found_and_used_beyond_the_window(period, timed, rng):
    x, y = hard.seasonal(2600, period, rng)
    # With times, the rows need not be evenly spaced.
    rows = np.flatnonzero(rng.random(len(x)) < (0.7 if timed else 1)).tolist()
    scores = {}
    for method in ("auto", "residual"):
        engine = Engine(100, method)
        for row in rows:
            engine.handle(forecast(row, x[row], time=3600.0 * row if timed else None))
            engine.handle(outcome(row, y[row]))
        scores[method] = engine.handle(stats())[0]
    state = scores["auto"]["method_state"]
    assert state["cycle"] == {"steps": period, "seconds": 86_400 if timed else None}
    assert scores["auto"]["recent"]["crps"] < 0.85 * scores["residual"]["recent"]["crps"]
    assert sum(state["weights"].values()) == pytest.approx(1)
    assert ("0.95" in state["offsets"], state["slope"] > 0) == (True, True)


@pytest.mark.parametrize("rho", [0, 0.9, 0.99])
def test_errors_that_merely_last_are_no_cycle(rho, rng):
    for _ in range(10):
        x, y = streams.autocorrelated(2000, rng, rho)
        assert cycles.cycles(np.arange(2000.0), y - x, 0.0) == ((1, 1), 0)


def test_history_teaches_the_season_too(rng):
    x, y = hard.seasonal(1300, 24, rng)
    engine = Engine(method="auto")
    handle_all(engine, (pair(k, x[k], y[k]) for k in range(1000)))
    handle_all(engine, live(x[1000:], y[1000:], first=1000))
    found = engine.handle(stats())[0]
    assert found["crps"] < 0.85 * found["residual_crps"]
    assert 0.85 < found["coverage"] < 0.97


def test_a_calibrator_with_times_knows_how_far_ahead_a_forecast_is(rng):
    x, y = streams.autocorrelated(24 * 60, rng, 0.9)
    calibrator = Calibrator(method="auto")
    for day in np.arange(len(x)).reshape(-1, 24).tolist():
        run = [calibrator.predict(x[hour], time=3600 * hour) for hour in day]
        for hour, prediction in zip(day, run, strict=True):
            calibrator.learn(x[hour], y[hour], prediction=prediction)
    first, last = (np.diff(run[hour].interval(0.9))[0] for hour in (0, 23))
    assert first < 0.8 * last


def test_an_atom_stays_and_its_offsets_do_not_run_away(rng):
    engine = Engine(300, "auto")
    handle_all(engine, live(*streams.zero_inflated(3000, rng)))
    assert max(map(abs, engine.handle(stats())[0]["method_state"]["offsets"].values())) < 0.8
    prediction = engine.handle(forecast("new", 0.3))[0]
    assert (prediction["points"][0], prediction["cdf"][0] > 0.5) == (0, True)


def test_shifted_quantiles_are_the_nearest_that_do_not_cross(rng):
    quantiles = np.sort(rng.normal(size=len(LEVELS)))
    coverage_offsets = rng.normal(0, 0.5, tracking.new_coverage_offsets().shape)
    spread = np.diff(np.interp([0.1, 0.9], LEVELS, quantiles))[0] / 2.563
    expected = isotonic_regression(
        quantiles + spread * tracking.offsets_by_level(coverage_offsets)
    ).x
    assert tracking.shifted(quantiles, coverage_offsets, -np.inf, np.inf) == pytest.approx(expected)


def test_one_wild_outcome_is_soon_forgotten(rng):
    x, y = streams.autocorrelated(900, rng, 0)
    y[[5, 400]] = 1e12
    assert np.median(intervals(issued(x, y), y)[1][500:]) < 1.3 * 3.29


@pytest.mark.slow
def test_it_beats_the_other_methods_on_demand():
    stream = Stream("demand", "CISO", 48)
    found = stream.scored(stream.rows(data_file("demand.csv").parent), "auto")
    assert found["loss"].mean() < 0.92 * 255.73
    assert [*found[["in_90", "in_98"]].mean()] == pytest.approx([0.9, 0.98], abs=0.008)


def test_a_sliding_order_is_the_stable_sort_whatever_came_before():
    rng, order, values = np.random.default_rng(0), SlidingOrder(), np.empty(0)
    for _ in range(500):
        gone, new = rng.integers(0, 11, 2)
        values = np.append(values[gone * (len(values) > 30) :], rng.integers(0, 6, new))
        if len(values) and rng.random() < 0.1:
            values[rng.integers(len(values))] = 2.5
        assert order.of(values).tolist() == values.argsort(kind="stable").tolist()
