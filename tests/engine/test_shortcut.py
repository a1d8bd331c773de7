"""The shortcut gives what the general way gives, to the bit."""

import random

import numpy as np
import pytest

from simulators.faults.model import draws
from simulators.faults.model.machine import Reference, difference
from streamuq.engine import shortcut
from tests.support import forecast, outcome

ODD = {
    "stream": [["s"], "", 5, np.str_("s")],
    "id": [True, 1.0, -1, 2**64, "", "a\0", "\n", "x" * 300, np.int64(7), None, [1]],
    "value": [1, True, -0.0, float("nan"), float("inf"), 1e101, "1", None, np.float64(2)],
    "time": [5, -0.0, float("nan"), 1e101, "2024-01-01", "soon", True, 1.7e9],
    "horizon": [1, 1.0, True, 2, -1, "", "1", [1], None],
    "type": [["forecast"], "pair", "Outcome", None],
    "features": [None, {"a": 1}, 5],
    "quantiles_only": [None, True, 5],
}


def events(seed):
    rng, producer = random.Random(seed), draws.Producer("s", random.Random(seed))
    for step in range(400):
        yield from producer.events() if step % 10 == 0 else ()
        id = (lambda k: f"id{k}") if seed % 2 else (lambda k: 1000 + k)
        y = rng.gauss(8 * (step > 250), 1) if step != 200 else 1e9
        for event in forecast(id(step), rng.random()), outcome(id(step - rng.randrange(3)), y):
            field = rng.choice([*ODD])
            yield event | {field: rng.choice(ODD[field])} if rng.random() < 0.3 else event


@pytest.mark.parametrize("seed", range(6))
def test_messages_and_state_are_the_same_without_it(seed, monkeypatch):
    rules = [{"statistic": "crps", "above": 1}] if seed == 2 else []
    settings = {"window": 50, "max_waiting": 9, "alerts": {"rules": rules, "silence": 3}}

    def run():
        engine = Reference(**settings)
        engine.core.changed = {}
        messages = [
            [*engine.tick(2.0 * now), *engine.handle(event, 2.0 * now)]
            for now, event in enumerate(events(seed))
        ]
        states = [stream.state() for stream in engine.core.streams.values()]
        return [messages, states, [*map(list, engine.core.changed)]]

    taken, news_of = [], shortcut.news_of
    monkeypatch.setattr(shortcut, "news_of", lambda *a: taken.append(news_of(*a)) or taken[-1])
    found = run()
    monkeypatch.setattr(shortcut, "news_of", lambda *_: None)
    assert difference(run(), found) is None
    assert sum(map(bool, taken)) > 400
