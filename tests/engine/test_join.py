import json

import msgpack
import numpy as np
import pytest

from simulators.generators import streams
from streamuq import Calibrator, Engine, InputError
from tests import oracles
from tests.support import forecast, handle_all, live, outcome, pair, stats


def kinds(messages):
    return [message.get("status", message["type"]) for message in messages]


@pytest.fixture
def engine(rng):
    engine = Engine(window=50, max_waiting=20)
    handle_all(engine, live(*streams.gamma(60, rng), first=1000))
    return engine


@pytest.mark.parametrize("method", ["conformal-idr", "easyuq"])
def test_a_prediction_message_is_the_calibrators_prediction(method, rng):
    x, y = streams.gamma(120, rng)
    engine, calibrator = Engine(100, method), Calibrator(100, method)
    assert set(kinds(handle_all(engine, map(pair, range(120), x, y)))) == {"learned"}
    calibrator.learn_many(x, y)
    [message], expected = engine.handle(forecast("new", 4)), calibrator.predict(4)
    points = message["points"]
    assert message["cdf"] == expected.cdf(points).tolist()
    assert message["lower"] == expected.band.lower(points).tolist()
    assert message["upper"] == expected.band.upper(points).tolist()
    assert message["upper_below"] == expected.band.upper(points[0] - 1)
    assert message["quantiles"] == expected.quantile(message["levels"]).tolist()
    assert (message["n"], message["warming_up"]) == (100, False)
    assert engine.handle(stats())[0]["scored"] == 0


def test_late_repeated_and_orphaned_outcomes(engine):
    issued = {id: engine.handle(forecast(id, x))[0] for id, x in (("a", 2), ("b", 7))}
    replies = handle_all(engine, map(outcome, "baaz", [9, 1, 1, 4]))
    assert kinds(replies) == ["score", "score", "duplicate", "waiting"]
    for score in replies[:2]:
        as_issued = issued[score["id"]]
        expected = oracles.crps(as_issued["points"], as_issued["cdf"], score["outcome"])
        assert score["crps"] == pytest.approx(expected)
    assert engine.handle(stats())[0]["waiting_outcomes"] == 1
    handle_all(engine, live(range(20), range(20)))
    [after] = engine.handle(stats())
    assert (after["waiting_outcomes"], after["expired_outcomes"], after["scored"]) == (0, 1, 82)


def test_waiting_also_ends_with_time():
    engine = Engine(max_wait="1h")
    engine.handle(forecast(1, 1), now=0)
    engine.handle(forecast(2, 1), now=3601)
    assert engine.handle(stats())[0]["expired_forecasts"] == 1


def test_an_early_outcome_waits_and_does_not_leak_into_its_forecast():
    engine = Engine()
    messages = handle_all(engine, [outcome(1, 5), outcome(1, 6), forecast(1, 2)])
    assert kinds(messages) == ["waiting", "waiting", "prediction", "score"]
    assert (messages[2]["n"], messages[3]["crps"]) == (0, 4)


def test_every_event_sent_twice_changes_nothing(rng):
    events = [*live(*streams.gamma(80, rng)), pair("p", 1, 2), outcome("early", 1)]
    once, twice = Engine(window=30), Engine(window=30)
    for event in events:
        expected = once.handle(event)
        assert twice.handle(event) == expected
        [again] = twice.handle(event)
        assert again == expected[0] or again["status"] == "duplicate"
    assert set(kinds(handle_all(twice, events))) == {"duplicate"}
    assert twice.handle(stats()) == once.handle(stats())


def test_a_revision_corrects_the_window_and_the_statistics(rng):
    x, y = streams.gamma(150, rng)
    wrong = np.where(np.arange(150) == 149, 1e12, y)
    right, revised = Engine(window=100), Engine(window=100)
    handle_all(right, live(x, y))
    handle_all(revised, live(x, wrong))
    assert kinds(revised.handle(outcome(149, y[149]))) == ["revised"]
    assert revised.handle(forecast("next", 5)) == right.handle(forecast("next", 5))
    [got], [expected] = revised.handle(stats()), right.handle(stats())
    for figure in ("mae", "cpa", "coverage", "n"):
        assert got[figure] == expected[figure]
    assert got["crps"] == pytest.approx(expected["crps"], rel=1e-3)


def test_a_new_forecast_replaces_a_waiting_one_but_not_a_scored_one(engine):
    handle_all(engine, [forecast(1, 2), forecast(1, 3)])
    assert engine.handle(outcome(1, 3))[0]["forecast"] == 3
    assert engine.handle(forecast(1, 4))[0]["code"] == "conflict"


def test_horizons_have_their_own_windows_and_share_outcomes(rng):
    engine = Engine()
    for id in range(900):
        y = rng.normal(0, 12)
        engine.handle(forecast(id, y + rng.normal(0, 2), horizon=4))
        engine.handle(forecast(id, y + rng.normal(0, 1), horizon=1))
        scores = [m for m in engine.handle(outcome(id, y)) if m["type"] == "score"]
        assert [score["horizon"] for score in scores] == [4, 1]
    near, far = (engine.handle(stats(horizon=h))[0]["recent"]["crps"] for h in (1, 4))
    assert far / near == pytest.approx(2, abs=0.3)
    assert kinds(engine.handle(forecast(899, 0, horizon=2))) == ["prediction", "score"]
    assert engine.handle(stats(horizon=3))[0]["code"] == "unknown_horizon"


def test_streams_do_not_affect_each_other(rng):
    events = list(live(*streams.gamma(500, rng)))
    alone, shared = Engine(), Engine()
    handle_all(shared, live([1, 2], [1, 2], "other"))
    assert handle_all(shared, events) == handle_all(alone, events)
    assert shared.handle(forecast(9, 1, "other"))[0]["warming_up"]


def test_the_window_ages_by_event_time():
    engine = Engine(max_age="2d")
    for day in range(1, 6):
        handle_all(engine, live([day], [day], first=day, time=f"2024-03-0{day}"))
    assert engine.handle(forecast(6, 1, time="2024-03-06"))[0]["n"] == 2
    assert "seconds" in engine.handle(forecast(7, 1, time=1.7e12))[0]["message"]
    assert engine.handle(stats())[0]["n"] == 2


def test_seq_counts_per_topic_and_the_pit_depends_on_the_seed():
    events = list(live([0] * 5, [0] * 5))
    messages = handle_all(Engine(), events)
    assert [m["seq"] for m in messages] == [1, 1, 2, 2, 3, 3, 4, 4, 5, 5]
    assert messages[-1]["pit"] != handle_all(Engine(seed=1), events)[-1]["pit"]


@pytest.mark.parametrize(
    ("event", "words"),
    [
        *((forecast(1, bad), "value must be") for bad in (np.nan, np.inf, None, "1", True, [1])),
        (outcome(1000, None), "value must be"),
        (pair(1, 1, np.nan), "outcome must be"),
        (forecast(1.5, 1), "id must be"),
        (forecast(True, 1), "id must be"),
        (forecast("x" * 300, 1), "limit"),
        (forecast(1, 1, horizon=-1), "horizon"),
        (forecast(1, 1, time="noon"), "time must be"),
        ({"type": "forecast", "stream": "s", "id": 1}, "no field 'value'"),
        ({"type": "forcast", "stream": "s"}, "did you mean 'forecast'"),
    ],
)
def test_a_bad_event_is_refused_by_name_and_only_counted(engine, event, words):
    [before] = engine.handle(stats())
    [reply] = engine.handle(event)
    assert (reply["type"], reply["stream"]) == ("error", "s")
    assert words in reply["message"]
    assert engine.handle(stats()) == [before | {"refused": 1}]


@pytest.mark.parametrize("event", [None, [], "x", {}, forecast(1, 1, "a\0b"), forecast(1, 1, 7)])
def test_an_event_without_a_stream_is_refused(event):
    assert kinds(Engine().handle(event)) == ["error"]


def test_a_misspelt_setting_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'max_age'"):
        Engine(maxage=3)


def test_messages_are_plain_msgpack_and_valid_json():
    events = [forecast(np.int64(9), np.float32(1)), stats(), *live([1, 1], [2, 2]), stats()]
    messages = handle_all(Engine(), events)
    assert messages[0]["band_interval"] == [None, None]
    assert messages[-1]["cpa"] is None
    assert json.loads(json.dumps(messages, allow_nan=False)) == messages
    assert msgpack.unpackb(msgpack.packb(messages, strict_types=True)) == messages
