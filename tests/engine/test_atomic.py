"""An event applies whole or not at all."""

import random
from functools import partial

import pytest

from simulators.faults.model import draws
from simulators.faults.model.machine import Reference, difference
from streamuq._stored import pack, unpack
from streamuq._undo import Undo
from streamuq.engine.issued import listed
from streamuq.engine.stream import Stream
from streamuq.errors import InputError
from tests.monitor.test_segments import broken, in_d
from tests.support import forecast, handle_all, live, outcome, stats

SETTINGS = {
    "window": 30,
    "max_waiting": 5,
    "history": 25,
    "alerts": {"forget": True, "silence": 5, "rules": [{"statistic": "n", "below": 20}]},
}


def state(engine, only=None):
    streams = engine.core.streams.items()
    return {name: each.state() for name, each in streams if only in (None, name)}


def copy_of_state(engine):
    return unpack(pack(state(engine)), "the state")


def busy_stream(steps):
    """It drifts, and has two horizons, members, features, late outcomes and wrong times."""
    rng, producer = random.Random(0), draws.Producer("s", random.Random(3))
    for step in range(steps):
        yield from producer.events() if step < 150 else ()
        x = rng.random()
        inputs = {"members": {"a": x, "b": -x}, "features": {"x": x}} if step < 60 else {}
        yield forecast(step, x, "drift", time=step, horizon=1, **inputs)
        yield outcome(step, rng.gauss(9 * (step > 250), 1), "drift")
        if step % 50 == 49:
            yield {"type": "retract", "stream": "drift", "id": step - rng.choice([3, 440])}


@pytest.mark.parametrize(
    "own",
    [
        {},
        {"method": "auto", "pool": "all"},
        pytest.param({"method": "neural"}, marks=pytest.mark.slow),
        {"method": "neural", "pool": "all"},
        pytest.param(
            {"method": "adaptive", "max_age": 25, "aggregation": "vincent-both"},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            {"method": "residual", "smooth": True, "remember": 20}, marks=pytest.mark.slow
        ),
        pytest.param(
            {"method": "easyuq", "order": "componentwise", "max_age": 25}, marks=pytest.mark.slow
        ),
    ],
)
def test_an_interrupt_anywhere_changes_nothing(interrupted, own):
    engine, calm = Reference(**SETTINGS | own), Reference(**SETTINGS | own)
    for now, event in enumerate(busy_stream(300)):
        while interrupted(partial(engine.handle, event, now)):
            name = event.get("stream")
            assert difference(state(calm, name), state(engine, name)) is None
        calm.handle(event, now)
    while interrupted(lambda: engine.tick(1e6)):
        assert difference(state(calm), state(engine)) is None
    assert calm.tick(1e6)
    assert difference(state(calm), state(engine)) is None
    assert len(interrupted.places) > 600


@pytest.mark.parametrize("support", ["counts", "binary"])
def test_an_interrupt_leaves_scorecards_and_recalibrations_whole(interrupted, support):
    settings = {"window": 30, "history": 9, "pool": "all", "support": support}
    engine, calm, rng = Reference(**settings), Reference(**settings), random.Random(0)
    given = {"members": [0.2, 0.6]} if support == "binary" else {"quantiles": {0.1: 0, 0.9: 1}}
    events = [
        event
        for id in range(25)
        for event in (forecast(id, rng.random(), **given), outcome(id, rng.randrange(2)))
    ]
    events += [outcome(23, 0), outcome(23, 1), {"type": "retract", "stream": "s", "id": 24}]

    def all_of(own):
        return state(own), {name: pool.state() for name, pool in own.core.pools.items()}

    for event in events:
        while interrupted(partial(engine.handle, event, 0)):
            assert difference([*all_of(calm)], [*all_of(engine)]) is None
        calm.handle(event, 0)
    assert difference([*all_of(calm)], [*all_of(engine)]) is None


def test_any_run_of_events_can_be_rolled_back(rng):
    engine, events = Reference(**SETTINGS, remember=450), list(busy_stream(560))

    def news_of(event, undo):
        return [*map(listed, engine.core.process(event, 0.0, undo).news)]

    while events:
        before, undo, run = copy_of_state(engine), Undo(), events[: rng.integers(1, 60)]
        first = [news_of(event, undo) for event in run]
        undo.roll_back()
        assert difference(before, state(engine)) is None
        assert [news_of(event, Undo()) for event in run] == first
        del events[: len(run)]


def test_a_refusal_at_the_second_horizon_takes_back_the_first(monkeypatch):
    engine = Reference()
    handle_all(engine, [*live([1], [2], horizon=1), *(forecast(5, 1, horizon=h) for h in (1, 2))])
    before, next_seq = engine.handle(stats())[0], Stream.next_seq

    def refuse_the_second(stream, kind, undo):
        if stream.seq[kind] == 2:
            raise InputError("no")
        return next_seq(stream, kind, undo)

    monkeypatch.setattr(Stream, "next_seq", refuse_the_second)
    assert [message["type"] for message in engine.handle(outcome(5, 3))] == ["error"]
    assert engine.handle(stats())[0] == before | {"refused": 1}


@pytest.mark.slow
def test_an_interrupt_leaves_the_segments_whole(interrupted):
    settings = {"method": "neural", "window": 100}
    engine, calm = Reference(**settings), Reference(**settings)
    orders = broken(in_d, 750, 350, 430, by=4, share=0.5)
    orders.features = {name: orders.features[name] for name in ("city", "distance")}
    events = [
        *orders.events(),
        outcome(749, 1.0, "eta"),
        {"type": "retract", "stream": "eta", "id": 9},
    ]
    reasons = set()
    for event in events:
        while interrupted(partial(engine.handle, event, 0)):
            assert difference(state(calm), state(engine)) is None
        reasons |= {m.get("reason") for m in calm.handle(event, 0) if m.get("kind") == "segment"}
    assert difference(state(calm), state(engine)) is None
    assert reasons == {None, "recovered"}
