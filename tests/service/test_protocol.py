"""The wire, with nothing but pyzmq and msgpack on the client's side."""

import msgpack
import pytest
import zmq

from streamuq import Engine
from tests.support import forecast, live, run, stats


def ask(socket, request):
    socket.send(request if isinstance(request, bytes) else msgpack.packb(request))
    return msgpack.unpackb(socket.recv())


@pytest.mark.parametrize("kind", [zmq.REQ, zmq.DEALER])
def test_replies_are_the_engines(service, kind):
    socket, engine = service.socket(kind), Engine()
    events = [*live([1, 2, 3], [2, 1, 4], f"kind{kind}"), stats(f"kind{kind}")]
    expected = [engine.handle(event)[0] for event in events]
    assert ask(socket, events[0]) == expected[0]
    assert ask(socket, events[1:]) == expected[1:]
    assert ask(socket, []) == []


def test_events_sent_at_once_after_connecting_are_all_answered_in_order(service):
    socket = service.socket(zmq.DEALER)
    events = [stats("eager") if id % 10 == 5 else forecast(id, id, "eager") for id in range(100)]
    for event in events:
        socket.send(msgpack.packb(event))
    replies = [msgpack.unpackb(socket.recv()) for _ in events]
    assert [reply.get("id") for reply in replies] == [event.get("id") for event in events]


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (b"", "msgpack"),
        (b"\xc1", "msgpack"),
        (b'{"type": "stats"}', "JSON"),
        (b"\x91" * 5000, "msgpack"),
        (b"\xdd\xff\xff\xff\xff", "msgpack"),
        (b"\xa2\xff\xfe", "utf-8"),
        (msgpack.packb({1: 2}), "text keys"),
        (msgpack.packb(7), "must be a map"),
        (msgpack.packb([None] * 10_001), "limit"),
        (msgpack.packb(forecast(1, "high")), "value must be"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_frame_gets_an_error_and_the_service_carries_on(service, frame, words):
    socket = service.socket(zmq.REQ)
    reply = ask(socket, frame)
    assert reply["type"] == "error"
    assert words in reply["message"]
    assert ask(socket, forecast(1, 1, "after"))["type"] == "prediction"


def test_one_bad_event_does_not_spoil_its_batch(service):
    replies = ask(service.socket(zmq.REQ), [forecast(1, None, "mixed"), forecast(2, 1, "mixed")])
    assert [reply["type"] for reply in replies] == ["error", "prediction"]


def test_a_topic_matches_one_stream_only(service):
    requests, subscriber = service.socket(zmq.REQ), service.socket(zmq.SUB)
    subscriber.subscribe(b"prediction/s1\0")
    subscriber.subscribe(b"~me")
    assert any(ask(requests, {"type": "subscription", "token": "me"})["live"] for _ in range(9999))
    replies = ask(requests, [forecast(1, 1, "s10"), forecast(1, 1, "s1")])
    topic, body = subscriber.recv_multipart()
    assert (topic, msgpack.unpackb(body)) == (b"prediction/s1\0", replies[1])


def test_a_taken_address_is_explained(service, tmp_path):
    result = run("serve", "--ingest", service.ingest, check=False, cwd=tmp_path)
    assert f"{service.ingest} is in use" in result.stderr
