import itertools
import random
from collections import Counter

import pytest
import zmq

from simulators.faults import fuzz
from streamuq.engine.stream import Stream
from streamuq.errors import InputError
from streamuq.service.protocol import wire
from tests.support import forecast


@pytest.mark.parametrize("seed", range(2))
def test_mutated_requests_do_no_harm(seed):
    report = fuzz.run(800, seed, documents=False)
    assert report.failures == {}
    reached = {"malformed_frame", "invalid_field", "missing_field", "limit", "prediction", "score"}
    assert reached <= set(report.replies)


def test_changed_exports_with_a_right_checksum_do_no_harm():
    assert list(fuzz.run(1000, seed=0).failures) == []


@pytest.mark.parametrize(
    ("error", "verdict"), [(InputError("no"), "the state changed"), (KeyError(), "internal error")]
)
def test_the_fuzzer_notices_a_faulty_handler(monkeypatch, error, verdict):
    def faulty(stream, *_):
        stream.seq["score"] += 1
        raise error

    node = fuzz.primed()
    monkeypatch.setattr(Stream, "conclude", faulty)
    assert fuzz.check(node, wire.encode(forecast(99, 1.0, "a")), Counter()).startswith(verdict)


def test_every_mutated_frame_is_answered_over_a_socket(service, client):
    client.send(fuzz.history())
    export = client.send({"type": "export", "stream": "a"})["data"]
    socket = service.socket(zmq.REQ)
    for frame in itertools.islice(fuzz.frames(random.Random(3), export, documents=False), 600):
        socket.send(frame)
        answer = wire.decode(socket.recv())
        for reply in answer if isinstance(answer, list) else [answer]:
            assert reply["type"]
            assert reply.get("code") != "internal", frame
    assert client.forecast("afterwards", 1, 1.0)["type"] == "prediction"
    assert "Traceback" not in service.log.read_text()
