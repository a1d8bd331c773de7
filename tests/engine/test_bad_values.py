"""One bad value does little harm, and can be taken back."""

import json
import pickle

import numpy as np
import pytest

from simulators.generators import streams
from streamuq import Calibrator, Engine
from streamuq.methods.registry import METHODS
from tests.support import differences, forecast, handle_all, live, outcome, pair, stats

HOUR, DECADE = 3600.0, 3.2e8


def retract(id, stream="s"):
    return {"type": "retract", "stream": stream, "id": id}


def report(engine, **fields):
    return engine.handle(stats(**fields))[0]


def hourly(odd, by=DECADE):
    times = 1.7e9 + HOUR * np.arange(600)
    times[odd] += by
    return times


@pytest.mark.parametrize("odd", [0, 1, 4, 5, 300, 599, [100, 200]], ids=str)
@pytest.mark.parametrize("way", ["pair", "live", "learn", "learn_many"])
def test_one_wrong_time_does_not_empty_the_window(rng, way, odd):
    x, y, times = *streams.gamma(600, rng), hourly(odd)
    if way.startswith("learn"):
        calibrator = Calibrator(max_age="30d")
        if way == "learn_many":
            calibrator.learn_many(x, y, times=times)
        for id in range(600 * (way == "learn")):
            calibrator.learn(x[id], y[id], time=times[id])
        assert 595 <= calibrator.n < 600
        return
    engine = Engine(max_age="30d")
    for id, time in enumerate(times):
        events = [forecast(id, x[id], time=time), outcome(id, y[id])]
        handle_all(engine, [pair(id, x[id], y[id], time=time)] if way == "pair" else events)
    found = report(engine)
    assert 595 <= found["n"] < 600
    assert found["odd_times"] == np.size(odd)


@pytest.mark.parametrize(("start", "count"), [(0, 3), (2, 3), (300, 3), (0, 48), (200, 120)])
@pytest.mark.parametrize("way", ["pair", "live", "restored", "learn_many"])
def test_wrong_times_in_a_row_do_not_stop_the_learning(rng, way, start, count):
    x, y, times = *streams.gamma(600, rng), hourly(slice(start, start + count))
    if way == "learn_many":
        calibrator = Calibrator(max_age="30d")
        calibrator.learn_many(x, y, times=times)
        assert calibrator.n == 600 - count
        return
    engine = Engine(max_age="30d")
    for id, time in enumerate(times):
        events = [forecast(id, x[id], time=time), outcome(id, y[id])]
        handle_all(engine, events if way == "live" else [pair(id, x[id], y[id], time=time)])
        if id == start + count + 5:
            assert report(engine)["odd_times"] == 6
            engine = pickle.loads(pickle.dumps(engine)) if way == "restored" else engine
    found = report(engine)
    # A forecast's wrong time ages out a window that is too young to doubt it.
    lost = start if way == "live" and start < 5 else 0
    assert (found["n"], found["odd_times"]) == (600 - count - lost, count)


def test_a_pair_that_was_passed_over_can_be_revised_and_retracted():
    engine, times = Engine(max_age="30d", method="residual", levels=[0.999]), hourly(slice(20, 23))
    handle_all(engine, (pair(id, 0, 1, time=times[id]) for id in range(25)))
    handle_all(engine, [outcome(3, 7), retract(24)])
    handle_all(engine, (pair(id, 0, 1, time=times[id]) for id in range(25, 50)))
    reply = engine.handle(forecast(50, 0, time=times[50]))[0]
    assert (reply["n"], reply["quantiles"]) == (46, [7])


@pytest.mark.parametrize("order", ["history last", "backwards"])
def test_old_history_that_comes_late_does_not_replace_the_window(order):
    days = np.arange(400)
    days = days[::-1] if order == "backwards" else np.roll(days, 31)
    calibrator = Calibrator(max_age="30d")
    calibrator.learn_many(np.zeros(400), days, times=1.7e9 + 86_400 * days)
    assert calibrator.predict(0).band.points.tolist() == [*range(369, 400)]


def test_after_a_real_pause_forecasts_see_only_what_is_young_enough():
    engine, times = Engine(max_age="30d"), hourly(slice(500, None))
    sizes = []
    for id, time in enumerate(times):
        sizes.append(engine.handle(forecast(id, 1, time=time))[0]["n"])
        engine.handle(outcome(id, 2))
    assert sizes == [*range(500), *range(100)]
    assert report(engine)["odd_times"] == 0


def test_a_wrong_time_does_not_empty_a_window_that_gets_a_max_age_later():
    engine = Engine()
    handle_all(engine, (pair(id, 1, 2, time=time) for id, time in enumerate(hourly(300))))
    values, document = engine.__getstate__()
    engine.__setstate__((values | {"max_age": "30d"}, document))
    assert report(engine)["n"] == 599


@pytest.mark.parametrize("age", [1, 399, 420, 700, 999])
def test_a_retracted_outlier_leaves_the_statistics_of_the_other_pairs(rng, age):
    x, y = streams.gamma(1200, rng)
    broken = 1200 - age
    y[broken] = 1e90
    engine = Engine(window=1000)
    messages = handle_all(engine, live(x, y))
    assert report(engine)["mae"] > 1e80
    ack = {"type": "ack", "stream": "s", "id": broken, "status": "retracted"}
    assert engine.handle(retract(broken))[0] == ack
    found = report(pickle.loads(pickle.dumps(engine)))
    others = np.delete(np.arange(1200), broken)
    crps = np.array([message["crps"] for message in messages if message["type"] == "score"])
    backfilled = Engine(window=999)
    handle_all(backfilled, (pair(id, x[id], y[id]) for id in others))
    expected = {name: report(backfilled)[name] for name in ("n", "pairs", "cpa", "decomposition")}
    expected |= {"scored": 1199, "retracted": 1, "crps": crps[others].mean()}
    assert differences(expected | {"mae": np.abs(x - y)[others].mean()}, found) == []
    assert found["recent"]["mae"] == pytest.approx(np.abs(x - y)[others[-400:]].mean())
    assert sum(found["pit_histogram"]) == 1199
    ours, theirs = (each.handle(forecast("next", 5))[0]["cdf"] for each in (engine, backfilled))
    assert ours == theirs


def test_retract_takes_waiting_halves_and_every_horizon_and_frees_the_id():
    engine = Engine()
    both = [forecast(1, 1, horizon="near"), forecast(1, 1, horizon="far"), outcome(1, 2)]
    handle_all(engine, [*both, forecast(2, 1, horizon="far"), outcome(3, 1)])
    replies = handle_all(engine, map(retract, (1, 2, 3, 1, 4)))
    assert [reply["status"] for reply in replies] == ["retracted"] * 3 + ["unknown"] * 2
    names = "n", "pairs", "scored", "waiting_forecasts", "waiting_outcomes"
    for horizon in ("near", "far"):
        assert [report(engine, horizon=horizon)[name] for name in names] == [0] * 5
    again = handle_all(engine, [forecast(1, 7, horizon="far"), outcome(1, 9)])
    assert [again[0]["n"], again[1]["crps"]] == [0, 2]
    assert engine.handle(retract(1, "other"))[0]["code"] == "unknown_stream"


def test_outcomes_outside_the_bounds_are_counted_once():
    engine = Engine(bounds=(0, 10))
    events = [*live([1, 1, 1], [0, -1, 10]), outcome(1, -1), outcome(2, 11), pair(3, 1, 12)]
    handle_all(engine, events)
    assert report(engine)["outside_bounds"] == 3


@pytest.mark.parametrize("size", [1e-310, 9e99])
@pytest.mark.parametrize("method", METHODS)
def test_extreme_values_get_finite_answers_and_can_be_stored(rng, method, size):
    engine = Engine(method=method, window=50)
    x = size * rng.uniform(0.5, 1, 130)
    events = [*live(x, np.append(size * rng.uniform(0.5, 1, 105), -x[105:])), forecast("a", -size)]
    messages = handle_all(engine, [*events, stats()])
    assert {message["type"] for message in messages} - {"alert"} == {"prediction", "score", "stats"}
    json.dumps(messages, allow_nan=False)
    copy, later = pickle.loads(pickle.dumps(engine)), [outcome("a", size), stats()]
    assert handle_all(copy, later) == handle_all(engine, later)


def test_waiting_forecasts_are_bounded_over_horizons():
    engine = Engine(max_waiting=10)
    handle_all(engine, (forecast(id, 1, horizon=h) for id in range(10) for h in range(30)))
    found = report(engine)
    assert (found["waiting_forecasts"], found["expired_forecasts"]) == (90, 210)
    assert engine.handle(outcome(9, 1))[0]["type"] == "score"
