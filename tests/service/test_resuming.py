"""What lets a client go on after its own crash: bookmarks, and receipts of all it published."""

from contextlib import closing

import pytest

from streamuq import Engine
from streamuq.service.node import receipts
from streamuq.service.node.migration import migrate
from streamuq.service.node.node import Node
from streamuq.service.protocol import wire
from streamuq.store.location import Location
from tests.store.test_recovery import ask, crash, opened
from tests.support import forecast, outcome

ASKING = {wire.REPLY_WITH_PUBLISHED: True}


def bookmark(node, holder, name="b", **fields):
    return ask(node, {"type": "bookmark", "name": name, "holder": holder, **fields})[0]


@pytest.mark.parametrize("stop", [crash, Node.close])
def test_a_retry_gets_all_that_its_events_published(tmp_path, stop):
    events = [forecast(1, 1, horizon=1), forecast(1, 2, horizon=2), outcome(1, 3), outcome(2, 1)]
    events += [forecast(2, 5, quantiles_only=True), outcome(1, 3), outcome(3, None)]
    asking, label = [event | ASKING for event in events], b"me" + (1).to_bytes(8)
    engine, node = Engine(), opened(tmp_path)
    *first, refusal = ask(node, *asking, label=label)
    *expected, [error] = map(engine.handle, events)
    assert [reply["messages"] for reply in first] == [
        [message for message in messages if message["type"] != "ack"] for messages in expected
    ]
    assert [len(reply["messages"]) for reply in first] == [1, 1, 2, 0, 2, 0]
    assert refusal == error
    stop(node)
    with closing(opened(tmp_path)) as node:
        assert ask(node, *asking, label=label) == [*first, refusal]


@pytest.mark.parametrize(("limit", "most"), [("_MOST_CLIENTS", 2), ("_MOST_BYTES", 1500)])
def test_a_lasting_clients_receipt_outlives_newer_ones(tmp_path, monkeypatch, limit, most):
    monkeypatch.setattr(receipts, limit, most)
    label, events = wire.LASTING + b"me" + (1).to_bytes(8), [forecast(1, 1), outcome(1, 2)]
    with closing(opened(tmp_path)) as node:
        first = ask(node, *events, label=label)
        for id in range(2, 20):
            ask(node, forecast(id, 1), label=bytes([id]) + (1).to_bytes(8))
        assert ask(node, *events, label=label) == first


def test_a_bookmark_is_durable_and_has_one_holder(tmp_path):
    node = opened(tmp_path)
    assert bookmark(node, "first")["values"] == {}
    bookmark(node, "first", set={"a": b"1", "gone": b"2"})
    bookmark(node, "first", set={"gone": None})
    bookmark(node, "first", "ba", set={"other": b"3"})
    crash(node)
    with closing(opened(tmp_path)) as node:
        assert bookmark(node, "second")["values"] == {"a": b"1"}
        assert bookmark(node, "first", set={"a": b"9"})["code"] == "conflict"
        for bad in ([], {"a": 1}, {"": b""}, {"\0": b""}, {"a": b"9", "k" * 301: b""}):
            assert bookmark(node, "second", set=bad)["code"] == "invalid_field"
        assert bookmark(node, "second")["values"] == {"a": b"1"}


def test_bookmarks_move_with_the_store(tmp_path):
    old, new = Location(str(tmp_path / "old")), Location(str(tmp_path / "new"))
    old.require(1)
    with closing(opened(tmp_path / "old")) as node:
        bookmark(node, "me", set={"a": b"1"})
    migrate(old, new, 1)
    with closing(opened(tmp_path / "new")) as node:
        assert bookmark(node, "me")["values"] == {"a": b"1"}
