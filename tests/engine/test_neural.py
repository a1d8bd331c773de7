"""`neural` in an engine: pools, corrections, changed settings and what `stats` says."""

import numpy as np
import pytest

from simulators.generators import streams
from streamuq import Engine
from streamuq._stored import from_document
from streamuq.methods.neural import pool_layout, stream_layout
from tests.support import forecast, handle_all, live, outcome, pair, stats

POOLS = pytest.mark.parametrize("pool", [None, "all"])


def neural(pool="all", **settings):
    return Engine(method="neural", pool=pool, levels=[0.05, 0.5, 0.95], **settings)


def preview(engine, value, stream="s", **fields):
    question = {"type": "preview", "stream": stream, "value": value, **fields}
    return np.array(engine.handle(question)[0]["quantiles"])


def stored(engine):
    """The state of the stream `s`, and that of its model."""
    state = engine.__getstate__()
    document = from_document(state[1], "engine", "it")
    stream = dict(document["streams"])["s"]
    if "memory" in stream:
        return stream["memory"], document["pools"][0][1]["model"]
    own = stream["tracks"][0][1]["learner"]["model"]["method"]
    return own["memory"], own["model"]


def test_a_new_stream_in_a_pool_has_an_interval_at_its_own_level(rng):
    engine = neural()
    for step in range(12):
        for name, level in enumerate(np.geomspace(1, 1e4, 40)):
            value = level * rng.uniform(0.8, 1.2)
            handle_all(engine, live([value], [value * rng.normal(1, 0.1)], str(name), step))
    for level in (3, 5000):
        low, _, high = preview(engine, level, "new") / level
        assert 0.6 < low < 0.92
        assert 1.08 < high < 1.4


@POOLS
@pytest.mark.parametrize("pairs", [8, 200])
def test_a_revision_and_a_retraction_reach_the_history_and_the_samples(pool, pairs, rng):
    x = rng.normal(50, 5, pairs)
    y, engine, clean = x + rng.normal(size=pairs), neural(pool), neural(pool)
    handle_all(clean, live(x, y))
    handle_all(engine, live(x, np.append(y[:-1], y[-1] + 12)))
    wanted = preview(clean, 50)
    wrong = abs(preview(engine, 50) - wanted).max()
    engine.handle(outcome(pairs - 1, y[-1]))
    assert abs(preview(engine, 50) - wanted).max() < 0.2 * wrong
    (memory, model), (clean_memory, clean_model) = stored(engine), stored(clean)
    assert memory["history"] == clean_memory["history"]
    assert model["samples"] == clean_model["samples"]

    engine.handle({"type": "retract", "stream": "s", "id": pairs - 1})
    memory, retracted = stored(engine)
    history = np.frombuffer(memory["history"]).reshape(-1, stream_layout.COLUMNS)
    assert np.isnan(history[:, stream_layout.OUTCOME]).tolist() == [False] * (pairs - 1) + [True]
    kept = -8 * pool_layout.SAMPLE_FLOATS
    assert retracted["samples"][:kept] == model["samples"][:kept]
    assert (retracted["samples"] != model["samples"]) == bool(model["samples"])


@pytest.mark.parametrize("before", [{}, {"method": "neural"}, {"method": "neural", "pool": "all"}])
@POOLS
def test_a_stream_that_changes_to_it_starts_from_its_windows(before, pool, rng):
    x, old = rng.normal(50, 5, 300), Engine(**before)
    for k, value in enumerate(x):
        error = 20 + rng.normal()
        handle_all(old, live([value], [value + error], first=k, horizon=1, time=3600 * k))
    old.handle(forecast("open", 50, horizon=1, members=[49, 51], features={"a": 1}))
    engine = Engine.__new__(Engine)
    engine.__setstate__(({"method": "neural", "pool": pool}, old.__getstate__()[1]))
    asked = {"type": "preview", "stream": "s", "value": 50, "horizon": 1, "time": 3600 * 300}
    low, high = engine.handle(asked)[0]["interval"]
    assert 55 < low < 69 < 71 < high < 85
    assert engine.handle(outcome("open", 70))[0]["type"] == "score"


def test_a_stream_that_changes_from_it_scores_what_waits(rng):
    old = neural()
    handle_all(old, [*live(*streams.gamma(40, rng)), forecast("open", 3, members=[2, 4])])
    engine = Engine.__new__(Engine)
    engine.__setstate__(({"method": "auto", "pool": "all"}, old.__getstate__()[1]))
    assert engine.handle(outcome("open", 1))[0]["crps"] == old.handle(outcome("open", 1))[0]["crps"]


@POOLS
def test_stats_has_the_members_weights_and_the_features_that_matter(pool, rng):
    engine = neural(pool)
    for k in range(600):
        truth, promotion = rng.normal(100, 10), rng.random() < 0.3
        members = {"good": truth + rng.normal(), "poor": truth + 8 * rng.normal()}
        features = {"noise": rng.normal(), "promotion": "yes" if promotion else "no"}
        engine.handle(forecast(k, None, members=members, features=features))
        engine.handle(outcome(k, truth + 6 * promotion))
    state = engine.handle(stats())[0]["method_state"]
    assert sum(state["members"].values()) == pytest.approx(1)
    assert state["members"]["good"] > 0.85
    assert [*state["features"]] == ["promotion", "noise"]
    assert state["features"]["promotion"]["shift"] > 10 * state["features"]["noise"]["shift"]
    assert state.get("pool") == (pool and {"name": "all", "cases": 600, "weight": 1.0})


@POOLS
@pytest.mark.parametrize(("period", "gap"), [(7, 86_400), (24, 3600), (13, 60), (13, 0)])
def test_stats_has_the_cycle_that_it_found(pool, period, gap, rng):
    engine, steps = neural(pool), np.arange(600)
    errors = 3 * np.sin(2 * np.pi * steps / period) + rng.normal(size=len(steps))
    handle_all(engine, (pair(int(k), 10, 10 + errors[k], time=gap * int(k)) for k in steps))
    assert period in engine.handle(stats())[0]["method_state"]["cycles"]
