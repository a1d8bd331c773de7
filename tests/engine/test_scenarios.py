"""Joint scenarios for the forecasts that wait."""

import pickle
from datetime import date

import numpy as np
import pytest

from streamuq import Engine
from streamuq.engine import scenarios as limits
from tests.support import forecast, handle_all, outcome, pair, stats

HORIZONS, NAMES, LEVELS = (1, 2, 5), ("a", "b", "c"), (0.05, 0.95)
# The id and the time of a step.
CLOCKS = {
    "hours": lambda step: (f"t{step}", 3600.0 * step),
    "months": lambda step: (f"t{step}", date(1980 + step // 12, step % 12 + 1, 1)),
    "numbers": lambda step: (step, None),
    "counting": lambda step: (f"t{step}", None),
}


def ask(engine, **fields):
    [reply] = engine.handle({"type": "scenarios", **fields})
    return reply


def drawn(reply):
    return np.array([row["scenarios"] for row in reply["rows"]])


def runs(engine, rng, size, clock="hours", shared=0.8, lost=0.0):
    """Each run's errors go together over streams and horizons. Yields its true total."""
    truth = rng.normal(0, 3, (size + max(HORIZONS), len(NAMES)))
    for step in range(size):
        run = rng.normal()
        for k, name in enumerate(NAMES):
            if step and rng.random() >= lost:
                engine.handle(outcome(CLOCKS[clock](step)[0], truth[step, k], name))
            for ahead in HORIZONS:
                id, time = CLOCKS[clock](step + ahead)
                error = shared**0.5 * run + (1 - shared) ** 0.5 * rng.normal()
                value = truth[step + ahead, k] - error
                engine.handle(forecast(id, value, name, horizon=ahead, time=time))
        yield truth[step + np.array(HORIZONS)].sum()


def pooled():
    return Engine(method="residual", pool="p", levels=LEVELS, alerts=False)


def test_the_total_is_covered_where_independent_draws_fail(rng):
    engine, joint, independent = pooled(), [], []
    for step, total in enumerate(runs(engine, rng, 320, lost=0.02)):
        if step >= 70:
            reply = ask(engine, pool="p")
            low, high = np.quantile(rng.permuted(drawn(reply), axis=1).sum(axis=0), LEVELS)
            joint.append(reply["total"][0] <= total <= reply["total"][1])
            independent.append(low <= total <= high)
    assert (reply["template"], reply["runs"], len(reply["rows"])) == ("past_runs", 100, 9)
    assert 0.84 < np.mean(joint) < 0.96
    assert np.mean(independent) < 0.6


@pytest.mark.parametrize(
    ("clock", "lost"), [("hours", 0.03), ("months", 0.03), ("numbers", 0.03), ("counting", 0)]
)
def test_runs_line_up_over_horizons_and_streams(rng, clock, lost):
    engine = pooled()
    engine.handle(pair("history", 0, 1, "b", horizon=2))
    list(runs(engine, rng, 110, clock, shared=0.99, lost=lost))
    reply = ask(engine, pool="p", count=60)
    assert [(row["stream"], row["horizon"], row["id"]) for row in reply["rows"]] == [
        (name, ahead, CLOCKS[clock](109 + ahead)[0]) for name in NAMES for ahead in HORIZONS
    ]
    assert reply["runs"] == 60
    assert np.corrcoef(drawn(reply)).min() > 0.75


@pytest.mark.parametrize("timed", [True, False])
def test_a_stream_without_horizons_is_compared_day_by_day(rng, timed):
    engine, signs = Engine(method="residual", alerts=False), np.array([1, 1, 1, -1, -1, -1])
    for day in range(61):
        hours = range(6 * day, 6 * day + 6)
        handle_all(engine, [forecast(f"h{k}", 0, time=k if timed else None) for k in hours])
        errors = signs * rng.normal() + rng.normal(0, 0.1, 6)
        if day < 60:
            handle_all(engine, [outcome(f"h{k}", y) for k, y in zip(hours, errors, strict=True)])
    reply = ask(engine, stream="s", count=50)
    assert (np.corrcoef(drawn(reply)) * np.outer(signs, signs)).min() > 0.8
    assert ask(engine, stream="s", count=1000)["runs"] == 60
    assert [row["id"] for row in ask(engine, stream="s", last=2)["rows"]] == ["h364", "h365"]


def test_it_changes_nothing_and_repeats_with_the_seed(rng):
    engine = pooled()
    list(runs(engine, rng, 20))
    before, reply = pickle.dumps(engine), ask(engine, stream="a", seed=1)
    assert reply == ask(engine, stream="a", seed=1)
    assert reply == ask(pickle.loads(before), stream="a", seed=1)
    other = drawn(ask(engine, stream="a", seed=2))
    assert (other != drawn(reply)).any()
    assert (np.sort(other) == np.sort(drawn(reply))).all()
    assert len(ask(engine, stream="a", last=3)["rows"]) == 1 + 2 + 3
    assert ask(engine, stream="a", count=0)["type"] == "error"
    assert pickle.dumps(engine) == before


@pytest.mark.parametrize("settings", [{}, {"method": "neural", "pool": "p"}], ids=str)
def test_members_give_the_order(settings, rng):
    engine, members = Engine(**settings), rng.normal(size=(2, 12))
    for horizon in (0, 1):
        for id in range(100 * horizon, 100 * horizon + 20):
            spread = {f"m{k:02}": value for k, value in enumerate(rng.normal(size=12))}
            engine.handle(forecast(id, None, horizon=horizon, members=spread))
            engine.handle(outcome(id, rng.normal()))
        spread = dict(zip(spread, members[horizon], strict=True))
        engine.handle(forecast(f"next{horizon}", None, horizon=horizon, members=spread))
    for each in (engine, pickle.loads(pickle.dumps(engine))):
        reply = ask(each, stream="s", count=12)
        assert (reply["template"], reply["members"]) == ("members", 12)
        assert (np.diff(np.take_along_axis(drawn(reply), members.argsort(), 1)) >= 0).all()
        assert (drawn(reply).std(axis=1) > 0.1).all()
    engine.handle(forecast("few", None, horizon=1, members=[1, 2]))
    assert ask(engine, stream="s")["template"] == "past_runs"


def test_few_or_no_past_runs(rng):
    engine = pooled()
    replies = [ask(engine, pool="p") for _ in runs(engine, rng, 9)]
    assert (replies[0]["template"], replies[0]["runs"]) == ("assumed", 0)
    assert (replies[-1]["template"], replies[-1]["runs"]) == ("past_runs", 4)
    assert all(np.isfinite(drawn(reply)).all() for reply in replies)

    handle_all(engine, [pair(k, 0, y) for k, y in enumerate(rng.normal(size=50))])
    assert [ask(engine, stream="s")[field] for field in ("rows", "total")] == [[], None]
    handle_all(engine, [forecast("x", 0), forecast("y", 0)])
    reply = ask(engine, stream="s", count=1000)
    assert reply["template"] == "assumed"
    assert 0.25 < np.corrcoef(drawn(reply))[0, 1] < 0.55


def test_a_forecast_whose_outcome_never_came_is_not_of_the_latest_run():
    engine = Engine()
    events = [forecast(k, 0, horizon=h, time=k) for k, h in ((1, 1), (2, 1), (3, 2))]
    handle_all(engine, [*events, outcome(2, 0)])
    assert [row["id"] for row in ask(engine, stream="s")["rows"]] == [3]


@pytest.mark.parametrize(
    ("fields", "code", "words"),
    [
        ({}, "missing_field", "'stream' or 'pool'"),
        ({"stream": "s", "pool": "p"}, "invalid_field", "not both"),
        ({"stream": "t"}, "unknown_stream", "no event"),
        ({"pool": "p"}, "unknown_pool", "'p'"),
        ({"pool": []}, "invalid_field", "pool must be"),
        ({"stream": "s", "count": 1.5}, "invalid_field", "count must be"),
        ({"stream": "s", "seed": "x"}, "invalid_field", "seed must be"),
        ({"stream": "s", "last": 0}, "invalid_field", "last must be"),
        ({"stream": "s", "count": 10_001, "last": 1}, "limit", "10,000"),
        ({"stream": "s", "count": 10_000, "last": 101}, "limit", "Lower count to 9,900"),
        ({"stream": "s"}, "limit", "120 forecasts"),
    ],
)
def test_bad_requests_are_explained_and_not_counted(fields, code, words, monkeypatch):
    monkeypatch.setattr(limits, "MOST_ROWS", 110)
    engine = Engine()
    handle_all(engine, [forecast(k, 0) for k in range(120)])
    reply = ask(engine, **fields)
    assert reply["code"] == code
    assert words in reply["message"]
    assert [engine.handle(stats())[0]["refused"], engine.handle(stats("t"))[0]["type"]] == [
        0,
        "error",
    ]
