"""People's messages as events."""

import json

import pytest

from streamuq import InputError
from streamuq.bridge.broker import Delivery
from streamuq.bridge.mapping import FieldMapping
from streamuq.bridge.reading import contents_of
from tests.support import forecast, outcome, pair

ISO, SECONDS = "2023-11-14T22:13:20Z", 1_700_000_000
AS_FORECAST = {"type": "forecast", "stream": "s"}


def read(message, fields=None, constants=None, types=None, route=None):
    payload = message if isinstance(message, bytes) else json.dumps(message).encode()
    mapping = FieldMapping(fields or {}, constants or {}, types or {}, route is not None)
    found = contents_of(Delivery(payload, "plant/7/x", route or 0, {"key": "k"}), mapping)
    return [entry.event for entry in found.entries], found.refusals


def test_without_flags_events_pass_unchanged():
    events = [forecast("17", "5", time=1e12, extra=[1]), pair(1, 2, 3)]
    assert read(events) == (events, [])


@pytest.mark.parametrize(
    "time",
    [SECONDS, SECONDS * 1000, f"{SECONDS}000", SECONDS * 10**6, SECONDS * 10**9, ISO,
     "2023-11-14 23:13:20+01:00"],
)  # fmt: skip
def test_every_spelling_of_a_time_gives_one_id(time):
    events, _ = read({"@timestamp": time, "value": " 5.5"}, {"time": "@timestamp"}, AS_FORECAST)
    assert events == [forecast(ISO, 5.5, time=SECONDS)]


@pytest.mark.parametrize(
    ("source", "stream"),
    [("@key", "k"), ("@topic", "plant/7/x"), ("@topic.1", "7"), ("a.b.1", "2"), ("c.d", "flat"),
     ("@topic.0,a.b.0", "plant/1")],
)  # fmt: skip
def test_where_a_stream_can_be_named(source, stream):
    message = {"type": "outcome", "id": 3.0, "outcome": 1, "a": {"b": [1, 2]}, "c.d": "flat"}
    assert read(message, {"stream": source})[0] == [outcome(3, 1, stream)]


def test_an_array_inside_a_message_shares_the_fields_around_it():
    message = {"id": "uuid", "site": "n", "t": {"air": "3.5", "zip": "007"}, "lead": "24"}
    message["points"] = [[SECONDS, 1], [SECONDS, None], [SECONDS, 3]]
    fields = {"events": "points", "stream": "site", "time": "0", "value": "1", "id": "@time"}
    fields |= {"horizon": "lead", "features": "t", "features.site": "site"}
    events, [refusal] = read(message, fields, route=0)
    features = {"air": 3.5, "zip": "007", "site": "n"}
    assert events == [
        forecast(ISO, v, "n", time=SECONDS, horizon=24, features=features) for v in (1, 3)
    ]
    assert (refusal.origin.place["index"], refusal.origin.text) == (1, b"[1700000000, null]")
    assert "no '1' for the value" in refusal.message


def test_the_type_comes_from_the_message_or_else_from_its_topic():
    message, fields = (
        {"stream": "s", "id": 1, "p": 2, "y": 3},
        {"forecast.value": "p", "value": "y"},
    )
    assert read(message | {"type": "reading"}, fields, route=0)[0] == [forecast(1, 2)]
    assert read(message, fields, route=1)[0] == [outcome(1, 3)]
    assert read(message | {"type": "retract"}, route=1)[0][0]["type"] == "retract"
    renamed = read(message | {"kind": 0}, fields | {"type": "kind"}, types={"0": "forecast"})
    assert renamed[0] == [forecast(1, 2)]


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (b"", "not one JSON value"),
        (b"[" * 100_000, "not one JSON value"),
        (b"5", "must be an object"),
        ({"stream": "s"}, "has no type"),
        ({"type": "delete", "stream": "s"}, "none of forecast"),
        ({"type": "stats", "stream": "s"}, "none of forecast"),
        (forecast("\ud800", 1), "cannot be encoded"),
        (forecast(1, 1, extra=json.loads("[" * 15 + "]" * 15)), "nested"),
        (forecast(1, 1) | dict.fromkeys(map(str, range(9996))), "10,000 fields"),
        ([forecast(1, 1)] * 10_001, "10,001 events"),
        (b" " * (2**22 + 1), "4,194,305 bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_would_spoil_a_request_is_refused_by_name(message, words):
    events, [refusal] = read(message)
    assert (events, words in refusal.message) == ([], True)
    assert len(refusal.origin.text) <= 100_000


def test_fields_that_many_events_share_cannot_outgrow_a_request():
    message = {"features": {"a": "x" * 10**6}, "value": 1, "rows": [{"id": k} for k in range(40)]}
    events, [refusal] = read(message, {"events": "rows"}, AS_FORECAST)
    assert (events, refusal.code) == ([], "limit")


@pytest.mark.parametrize(
    ("message", "words"),
    [
        ({"value": 1}, "no 'ts' for the time"),
        ({"ts": "noon"}, "ISO 8601"),
        ({"ts": 1e30}, "too large"),
    ],
)
def test_a_bad_time_is_named(message, words):
    assert words in read(message, {"time": "ts"}, AS_FORECAST)[1][0].message


def test_a_misspelt_field_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'stream'"):
        read({}, {"outcome.strem": "x"})
