"""A stream that cannot be recovered is set aside, with its bytes, and the others are served."""

import json
import multiprocessing
import os
import sqlite3
import urllib.request
from contextlib import closing

import pytest

from streamuq import Client, Engine
from streamuq.archive.window import Window
from streamuq.engine.stream import Stream
from streamuq.service.node import migration
from streamuq.store.location import Location
from streamuq.store.sqlite import FILE
from tests.store.test_recovery import ask, contents, crash, opened, sql
from tests.support import forecast, handle_all, live, outcome, run, stats

POISON = 666.0
DAMAGE_SNAPSHOT = sql("UPDATE snapshots SET state = substr(state, 1, 999) WHERE stream = 'bad'")


@pytest.fixture
def folder(tmp_path):
    """Two streams with 20 pairs in a snapshot and 3 in the journal; one of those is `POISON`."""
    node = opened(tmp_path / "state")
    for name in ("bad", "good"):
        ask(node, *live(range(20), range(20), name))
    node.journal.checkpoint()
    ask(node, *live([1, 2, 3], [1, POISON, 3], "bad", 20))
    ask(node, *live([1, 2, 3], [1, 2, 3], "good", 20))
    crash(node)
    return tmp_path / "state"


def poison(monkeypatch, effect):
    add = Window.add

    def faulty(window, forecast, outcome, *arguments):
        ticket = add(window, forecast, outcome, *arguments)
        return effect() if outcome == POISON else ticket

    monkeypatch.setattr(Window, "add", faulty)


def sizes(node):
    return [reply.get("n") or reply["code"] for reply in ask(node, stats("bad"), stats("good"))]


def status(node):
    return ask(node, {"type": "status"})[0]


def test_a_damaged_snapshot_shows_in_the_log_the_status_and_the_metrics(folder, serve):
    DAMAGE_SNAPSHOT(folder / FILE)
    with closing(sqlite3.connect(folder / FILE)) as database:
        [[damaged]] = database.execute("SELECT state FROM snapshots WHERE stream = 'bad'")
    service = serve("--state", folder, http="127.0.0.1:*")
    assert 'event="a stream is set aside" stream="bad"' in service.log.read_text()
    assert "set aside      bad: the snapshot" in run("status", "--ingest", service.ingest).stdout
    with urllib.request.urlopen(service.http + "/metrics") as page:
        assert b"streamuq_streams_set_aside 1.0" in page.read()
    with Client(service.ingest) as client:
        assert client.stats("good")["n"] == 23
        assert client.send(forecast(99, 1, "bad"))["code"] == "set_aside"
        assert damaged in client.send({"type": "export", "stream": "bad"})["data"]
        refusal = run("resume", "bad", "--ingest", service.ingest, check=False).stderr
        assert "cannot be resumed" in refusal
        client.send({"type": "reset", "stream": "bad"})
        assert client.forecast("bad", 99, 1)["n"] == 0
    service.stop(kill=True)
    with closing(opened(folder)) as node:
        assert status(node)["set_aside"] == {}


def test_a_stream_stays_aside_through_a_migration_and_returns_once_its_fault_is_gone(
    folder, monkeypatch
):
    with monkeypatch.context() as patch:
        poison(patch, lambda: 1 / 0)
        for _ in range(2):
            with closing(opened(folder)) as node:
                assert sizes(node) == ["set_aside", 23]
                assert "ZeroDivisionError" in status(node)["set_aside"]["bad"]
    migration.migrate(Location(str(folder)), Location(str(folder / "new")), 1)
    with closing(opened(folder / "new")) as node:
        assert (sizes(node), status(node)["set_aside"]) == ([23, 23], {})


def test_resume_leaves_out_the_entry_that_fails(folder, monkeypatch):
    poison(monkeypatch, lambda: 1 / 0)
    node = opened(folder)
    assert ask(node, {"type": "resume", "stream": "bad"})[0]["status"] == "resumed"
    crash(node)
    with closing(opened(folder)) as node:
        assert sizes(node) == [22, 23]


@pytest.mark.parametrize(
    ("change", "left"),
    [("substr(record, 1, 200)", ["set_aside", 23]), ("x'0102030405'", [20, 23])],
)
def test_a_damaged_record_is_kept_and_stops_only_the_streams_that_it_names(folder, change, left):
    sql(f"UPDATE journal SET record = {change} WHERE position = 3")(folder / FILE)
    with closing(opened(folder)) as node:
        assert (sizes(node), status(node)["damaged_records"]) == (left, 1)
    assert b"damaged journal record 3" in contents(folder)
    with closing(opened(folder)) as node:
        assert sizes(node) == left
        ask(node, {"type": "resume", "stream": "bad"})
        assert sizes(node) == [20, 23]


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_an_entry_that_kills_the_process_does_not_do_so_for_ever(folder, monkeypatch):
    def start():
        process = multiprocessing.get_context("fork").Process(target=lambda: opened(folder).close())
        process.start()
        process.join()
        return process.exitcode

    poison(monkeypatch, lambda: os._exit(9))
    assert [start() for _ in range(5)] == [9, 9, 9, 0, 0]
    with closing(opened(folder)) as node:
        assert sizes(node) == ["set_aside", 23]
        ask(node, {"type": "resume", "stream": "bad"})
        assert sizes(node) == [22, 23]


def test_an_event_that_fails_is_neither_applied_nor_journalled(tmp_path, monkeypatch):
    events, engine = [*live([1, 2], [1, POISON]), outcome(1, 5), stats()], Engine()
    expected = handle_all(engine, [*events[:3], *events[4:]])
    poison(monkeypatch, lambda: 1 / 0)
    node = opened(tmp_path)
    replies = ask(node, *events)
    assert replies.pop(3)["code"] == "internal"
    crash(node)
    with closing(opened(tmp_path)) as node:
        assert [*replies, *ask(node, stats())] == json.loads(json.dumps([*expected, expected[-1]]))


def test_a_stream_that_cannot_be_snapshotted_keeps_its_journal(folder, monkeypatch):
    node, state = opened(folder), Stream.state
    with monkeypatch.context() as patch:
        patch.setattr(
            Stream, "state", lambda stream: state(stream) if stream.name == "good" else 1 / 0
        )
        node.close()
    with closing(opened(folder)) as node:
        assert sizes(node) == [23, 23]
