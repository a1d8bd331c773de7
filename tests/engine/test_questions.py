"""`preview` and `prediction`."""

import pickle

import pytest

from simulators.generators import streams
from streamuq import Engine
from streamuq.methods.registry import METHODS
from tests.support import forecast, handle_all, outcome, stats

SETTINGS = [{"method": method} for method in METHODS] + [
    {"method": "auto", "pool": "all", "bounds": (0, None)},
    {"max_age": 20},
]


def lookup(id, stream="s", **fields):
    return {"type": "prediction", "stream": stream, "id": id, **fields}


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_a_preview_is_what_the_forecast_then_gets_and_changes_nothing(rng, settings):
    engine, untouched = Engine(window=40, **settings), Engine(window=40, **settings)
    for id, (x, y) in enumerate(zip(*streams.gamma(90, rng), strict=True)):
        name = "ab"[id % 9 == 8]
        inputs = {"members": {"u": x, "v": x + 1}} if id % 5 == 0 else {"features": {"k": id % 2}}
        event = forecast(id, x, name, horizon=1 + id // 60, time=id, **inputs)
        engine.handle(event | {"type": "preview", "value": 9, "time": id + 9, "horizon": 1})
        [preview] = engine.handle(event | {"type": "preview"})
        events = event, outcome(id, y, name)
        messages = handle_all(engine, events)
        assert preview == messages[0] | {"id": None, "seq": None}
        assert messages == handle_all(untouched, events)
    assert pickle.dumps(engine) == pickle.dumps(untouched)


def test_a_question_makes_no_stream_and_a_refused_one_is_not_counted():
    engine = Engine()
    assert engine.handle({"type": "preview", "stream": "s", "value": 1})[0]["warming_up"]
    assert engine.handle(lookup(1))[0]["code"] == "unknown_stream"
    engine.handle(forecast(1, 1))
    bad = {"type": "preview", "stream": "s", "value": "x"}, lookup(2), lookup(None)
    codes = [reply["code"] for reply in handle_all(engine, bad)]
    assert codes == ["invalid_field", "unknown_id", "invalid_field"]
    assert engine.handle(stats())[0]["refused"] == 0


def test_a_waiting_prediction_is_found_as_it_was_issued():
    engine = Engine()
    early, late = (engine.handle(forecast("t", h, horizon=h))[0] for h in (2, 1))
    handle_all(engine, [forecast("u", 5, horizon=2), outcome("u", 7)])
    for each in (engine, pickle.loads(pickle.dumps(engine))):
        assert handle_all(each, [lookup("t", horizon=2), lookup("t")]) == [early, late]
        assert "at horizon 3" in each.handle(lookup("t", horizon=3))[0]["message"]
        assert "its outcome has come" in each.handle(lookup("u"))[0]["message"]
