"""Waiting predictions that are as long as the window share its pairs."""

import pytest

from simulators.generators import streams
from streamuq import Engine
from streamuq._stored import pack, unpack
from streamuq._undo import Undo
from streamuq.engine import track
from streamuq.engine.core import Core
from streamuq.engine.issued import listed
from streamuq.engine.settings import Profile
from tests.support import forecast, handle_all, outcome, pair


def late_outcomes(window, delay, rng):
    x, y = (values.tolist() for values in streams.gamma(window + 3 * delay, rng))
    events = [pair(id, x[id], y[id]) for id in range(window)]
    for id in range(window, len(x)):
        events += [forecast(id, x[id]), outcome(id - delay, y[id - delay])]
        if id % 7 == 0:
            events += [outcome(id - 2 * delay, 1.0), forecast(id - delay // 2, x[id - delay // 2])]
        if id % 11 == 0:
            events.append({"type": "retract", "stream": "s", "id": id - 3 * delay})
    return events


@pytest.mark.parametrize(("method", "bins"), [("residual", None), ("lspm", None), ("binning", 1)])
def test_they_are_scored_and_repeated_as_if_kept_whole(method, bins, rng, monkeypatch):
    settings = {"window": 300, "method": method, "bins": bins, "bounds": [0, 40]}
    events, core, found = late_outcomes(300, 20, rng), Core(Profile(settings)), []
    for number, event in enumerate(events):
        found.append(listed(core.process(event, 0.0, Undo()).reply))
        if number % 50 == 0:
            core.install("s", unpack(pack(core.streams["s"].state()), "the state"))
    assert core.streams["s"].state()["waiting"]["recipes"]
    monkeypatch.setattr(track, "recipe_of", lambda *_: None)
    engine = Engine(**settings)
    assert found == [engine.handle(event)[0] for event in events]


def test_many_take_little_more_room_than_one(rng):
    engine, (x, y) = Engine(window=2000, method="residual"), streams.gamma(2100, rng)
    handle_all(engine, (pair(id, x[id], y[id]) for id in range(2000)))
    sizes = []
    for id in range(2000, 2100):
        handle_all(engine, [forecast(f"f{id}", x[id]), pair(id, x[id], y[id])])
        sizes.append(len(pack(engine._core.streams["s"].waiting.state())))
    assert sizes[-1] < 4 * sizes[0]
