"""A heavy client neither starves the others nor takes unbounded memory."""

import mmap
import tempfile
from contextlib import closing
from pathlib import Path

import msgpack
import pytest
import zmq

from streamuq import Client, Engine
from streamuq.errors import StoreError
from streamuq.service.node import receipts
from streamuq.service.node.node import Request
from streamuq.service.protocol import wire
from streamuq.service.server import replies
from streamuq.service.server.backlog import Backlog, Job
from streamuq.service.server.replies import ReplyFrame
from tests.store.test_recovery import ask, opened
from tests.support import eventually, forecast, live, outcome, pair, stats

LABEL = b"heavy" + (1).to_bytes(8)


def heavy(count):
    """Applied twice, its revisions would count twice."""
    for id in range(count):
        yield forecast(id, None, members=[id % 7 + k for k in range(32)])
        yield from (outcome(id, id % 5 + k) for k in range(3))


def peak_megabytes(service):
    status = Path(f"/proc/{service.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def test_others_are_served_during_a_batch_which_a_kill_does_not_disturb(serve):
    service, events = serve("--window", 20), list(heavy(400))
    frames = [wire.ONCE + LABEL, msgpack.packb(events)]
    socket = service.socket(zmq.DEALER)
    socket.send_multipart(frames)
    with Client(service.ingest) as client:
        eventually(lambda: client.send(stats()).get("scored"))
        client.forecast("other", 1, 1)
        assert client.stats("s")["scored"] < 400
    service.stop(kill=True)
    again = serve("--window", 20)
    sockets = [again.socket(zmq.DEALER) for _ in range(2)]
    for socket in sockets:
        socket.send_multipart(frames)
    sockets[0].send(msgpack.packb(stats()))
    engine = Engine(window=20)
    expected = [engine.handle(event)[0] for event in events]
    for socket in sockets:
        assert msgpack.unpackb(socket.recv_multipart()[-1]) == expected
    assert msgpack.unpackb(sockets[0].recv()) == engine.handle(stats())[0]


def test_thousands_of_questions_in_a_batch_take_little_memory(service, client):
    client.send(pair(id, id % 89, id % 97, "asked") for id in range(5000))
    client.stats("asked")
    before, socket = peak_megabytes(service), service.socket(zmq.DEALER, rcvtimeo=120_000)
    # Each would hold 180 KB if it were captured long before it is answered.
    asked = [
        [pair(f"{id}", 1, 1, "asked")] * (id % 100 == 0) + [stats("asked")] for id in range(2000)
    ]
    socket.send(msgpack.packb([event for events in asked for event in events]))
    found = [reply["pairs"] for reply in msgpack.unpackb(socket.recv()) if "pairs" in reply]
    assert found == [5001 + id // 100 for id in range(2000)]
    assert peak_megabytes(service) - before < 60


def test_a_reply_of_many_megabytes_arrives_whole(service, client):
    client.send(pair(id, 0, id, "wide") for id in range(1000))
    socket = service.socket(zmq.DEALER)
    socket.send(msgpack.packb([forecast("a", 0, "wide")] * 1200))
    frame = socket.recv()
    assert len(frame) > 2 * replies.PIECE_BYTES
    assert frame == msgpack.packb([client.forecast("wide", "a", 0)] * 1200)


@pytest.mark.parametrize("has_folder", [True, False])
def test_a_large_frame_is_kept_in_a_file_where_there_is_one(monkeypatch, rng, has_folder):
    monkeypatch.setattr(replies, "PIECE_BYTES", 100)
    if not has_folder:
        monkeypatch.setattr(tempfile, "tempdir", "absent")
    done = []
    frame = ReplyFrame(500, True, lambda: True, done.append)
    for place in (rng.normal(0, 9, 500) + range(500)).argsort().tolist():
        frame.put(place, msgpack.packb(place))
    assert isinstance(done[0], mmap.mmap) == has_folder
    assert msgpack.unpackb(done[0][:]) == [*range(500)]


def test_a_large_receipt_costs_no_client_its_guarantee(tmp_path, monkeypatch):
    monkeypatch.setattr(receipts, "_MOST_BYTES_EACH", 2000)
    monkeypatch.setattr(receipts, "_MOST_BYTES", 2600)
    small, large = [*live([1], [2]), outcome(0, 3)], [forecast(id, 1, "b") for id in range(50)]
    with closing(opened(tmp_path)) as node:
        ask(node, *small, label=b"small" + bytes(8))
        first = ask(node, *large, label=LABEL)
        assert ask(node, *large, label=LABEL) == first
        assert {reply["code"] for reply in ask(node, *small, label=b"small" + bytes(8))} == {
            "stale"
        }
        assert ask(node, stats())[0]["revised"] == 1


def test_no_event_of_a_batch_overtakes_one_that_could_not_be_stored(tmp_path, monkeypatch):
    def full(*_):
        raise StoreError("the disk is full")

    done, backlog = [], Backlog()
    events = [*live([1, 2], [1, 2]), stats()]
    backlog.put(Job(Request(events), ReplyFrame(5, True, lambda: True, done.append)), range(5))
    with closing(opened(tmp_path)) as node, closing(backlog):
        for turn in range(5):
            with monkeypatch.context() as patch:
                if turn == 2:
                    patch.setattr(node.journal.store, "append", full)
                backlog.settle(node.handle(backlog.offer(), 0.0, seconds=0))
        eventually(lambda: backlog.offer() or done)
    *written, report = msgpack.unpackb(done[0])
    assert [reply.get("code") for reply in written] == [None, None, "storage", "storage"]
    assert (report["n"], report["waiting_forecasts"]) == (1, 0)
