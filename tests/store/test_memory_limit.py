"""Streams that leave memory behave as those that stay."""

import json
import sqlite3
import urllib.request
from contextlib import closing

import pytest

from simulators.benchmark import catalogue
from simulators.generators import streams
from streamuq import Client, Engine, StoreError
from streamuq.engine.settings import Profile
from streamuq.methods.registry import METHODS
from streamuq.service.node.conversion import outdated_idle
from streamuq.service.node.node import Node, NodeOptions, Request, finished
from streamuq.service.protocol import wire
from streamuq.store.location import Location
from streamuq.store.sqlite import FILE
from tests.service.test_reload import reloaded
from tests.store.test_recovery import crash
from tests.support import ANY_PORT, eventually, forecast, live, outcome, run, stats


def limited(place, limit=0, **settings):
    location = Location(str(place))
    location.require(1)
    options = NodeOptions(events_per_round=150, memory_bytes=limit)
    return Node(Profile(settings), location.open(0, 1, sync=False), options)


def settle(node, now=0.0):
    while node.look_after_idle(now):
        pass


def ask(node, *events, now=0.0):
    """Streams over the limit leave afterwards."""
    [bodies] = node.handle([Request(list(events))], now)
    replies = [wire.decode(finished(body)) for body in bodies]
    settle(node, now)
    return replies


def published(node, kind):
    news = node.publications.take_news()
    return [wire.decode(body) for topic, body in news if topic.startswith(f"{kind}/".encode())]


def status(node):
    return ask(node, {"type": "status"})[0]


def follow_an_engine(place, rng, steps, **settings):
    x, y = streams.abrupt_drift(steps, rng, shift=4)
    engine, node = Engine(**settings), limited(place, **settings)
    for id in range(steps):
        name = "ab"[id % 2]
        events = [forecast(id, x[id], name, horizon=h) for h in (1, "far")]
        events += [outcome(id - 4, y[id - 4], name), outcome(id, None, name)]
        if id % 25 == 24:
            events += [outcome(id - 10, 0.5, name), stats(name, horizon=1)]
        assert ask(node, *events) == [engine.handle(event)[0] for event in events]
        assert not node.core.streams
        node.journal.advance()
        if rng.random() < 0.03:
            crash(node)
            node = limited(place, **settings)
    node.close()


@pytest.mark.parametrize("method", METHODS)
def test_leaving_memory_after_each_request_changes_no_reply(tmp_path, rng, method):
    follow_an_engine(tmp_path, rng, 120, window=40, method=method)


def test_so_it_is_with_a_pool_that_shares_a_network(tmp_path, rng):
    follow_an_engine(tmp_path, rng, 200, window=40, method="neural", pool="all")


def test_so_it_is_with_a_pool_in_postgresql(database, rng):
    follow_an_engine(database, rng, 80, window=40, method="auto", pool="all")


def test_the_stream_that_was_used_longest_ago_leaves(tmp_path):
    node = limited(tmp_path, 100_000)
    for number in range(60):
        ask(node, *live([1, 2], [1, 2], f"s{number}"), *live([1], [1], "busy", number))
    kept = sorted(int(name[1:]) for name in node.core.streams if name != "busy")
    assert "busy" in node.core.streams
    assert 2 < len(kept) < 20
    assert kept == list(range(60 - len(kept), 60))
    assert (status(node)["streams"], status(node)["idle_streams"]) == (61, 60 - len(kept))
    node.close()


def test_only_streams_that_changed_are_written(tmp_path, monkeypatch):
    node, written = limited(tmp_path), []
    ask(node, *live([1], [1], "read"), *live([1], [1], "changed"))
    save = node.journal.store.save

    def counting(snapshots, *rest):
        snapshots = list(snapshots)
        written.extend(snapshot.stream for snapshot in snapshots)
        save(snapshots, *rest)

    monkeypatch.setattr(node.journal.store, "save", counting)
    ask(node, stats("read"), forecast(1, 1, "changed"))
    node.close()
    assert written == ["changed"]


@pytest.mark.parametrize("restart", [False, True])
def test_idle_streams_fall_silent_and_their_forecasts_expire(tmp_path, restart):
    settings = {"alerts": {"silence": 100}, "max_wait": 500}
    heard = {}
    for limit in (None, 0):
        node = limited(tmp_path / str(limit), limit, **settings)
        ask(node, *live([1], [1], "early"), forecast(1, 1, "early"), now=1000.0)
        ask(node, *live([1], [1], "late"), now=1090.0)
        if restart:
            node.close()
            node = limited(tmp_path / str(limit), limit, **settings)
        heard[limit] = []
        for now in (1050.0, 1150.0, 1200.0, 1600.0):
            node.tick(now)
            settle(node, now)
            heard[limit] += [published(node, "alert"), status(node)["alerts"]]
        heard[limit] += ask(node, stats("early"), now=1600.0)
        node.close()
    assert heard[0] == heard[None]
    assert [{a["stream"] for a in alerts} for alerts in heard[0][:6:2]] == [
        set(),
        {"early"},
        {"late"},
    ]
    assert heard[0][-1]["expired_forecasts"] == 1


def test_lists_and_numbers_need_no_loading(tmp_path, monkeypatch):
    questions = [{"type": "streams"}, {"type": "subscription", "types": ["prediction", "score"]}]
    answers = []
    for limit in (None, 0):
        node = limited(tmp_path / str(limit), limit)
        ask(node, *live([1, 2], [1, 2], "a"), forecast(0, 1, "b", horizon=3))
        monkeypatch.setattr(node.journal.store, "snapshot", None)
        listing, positions = (ask(node, question)[0] for question in questions)
        answers.append((listing["streams"], positions["seq"]))
        node.close()
    assert answers[0] == answers[1]
    assert answers[1][1] == {"prediction/a": 2, "score/a": 2, "prediction/b": 1}


def test_statistics_are_published_as_a_stream_leaves(tmp_path):
    node = limited(tmp_path)
    ask(node, *live([1, 2], [1, 2]))
    assert [(each["n"], each["seq"]) for each in published(node, "stats")] == [(2, 1)]
    node.close()


def test_idle_streams_count_towards_the_most_streams(tmp_path):
    node = limited(tmp_path, max_streams=1)
    ask(node, forecast(0, 1, "a"))
    replies = ask(node, forecast(0, 1, "b"), forecast(1, 1, "a"))
    assert [reply.get("code") for reply in replies] == ["limit", None]
    node.close()


def test_idle_streams_are_exported_reset_and_deleted(tmp_path):
    node = limited(tmp_path)
    ask(node, *live([1, 2], [1, 2], "a"), *live([1], [1], "b"), *live([1], [1], "c"))
    [export] = ask(node, {"type": "export", "stream": "a"})
    assert ask(node, export | {"type": "import", "stream": "b"})[0]["code"] == "conflict"
    ask(node, export | {"type": "import", "stream": "copy"})
    ask(node, {"type": "reset", "stream": "b"})
    ask(node, {"type": "delete", "stream": "c"})
    for _ in range(2):
        rows = ask(node, {"type": "streams"})[0]["streams"]
        assert {row["stream"]: row["n"] for row in rows} == {"a": 2, "b": 0, "copy": 2}
        crash(node)
        node = limited(tmp_path)
    node.close()


@pytest.mark.parametrize("by_restart", [False, True])
def test_idle_streams_take_new_settings(tmp_path, by_restart):
    answers = []
    for limit in (None, 0):
        node = limited(tmp_path / str(limit), limit, window=30)
        ask(node, *live(range(30), range(30)))
        if not by_restart:
            effects = node.reload(Profile({"window": 10}), NodeOptions(memory_bytes=limit))
            assert (effects.changed, effects.discarded) == (1, {"s": 20})
        crash(node)
        node = limited(tmp_path / str(limit), limit, window=10)
        settle(node)
        assert ask(node, {"type": "streams"})[0]["streams"][0]["n"] == 10
        answers.append(ask(node, forecast(99, 25), stats()))
        node.close()
    assert answers[0] == answers[1]


def test_a_store_that_cannot_be_read_refuses_the_rest_of_the_request(tmp_path, monkeypatch):
    node, events = limited(tmp_path), [forecast(1, 1), forecast(0, 1, "new")]
    ask(node, *live([1], [1]))

    def failing(name):
        raise StoreError("the disk is gone")

    with monkeypatch.context() as patch:
        patch.setattr(node.journal.store, "snapshot", failing)
        assert [reply["code"] for reply in ask(node, *events)] == ["storage"] * 2
    assert [reply["n"] for reply in ask(node, *events)] == [1, 0]
    node.close()


def test_a_stream_stays_in_memory_until_it_is_stored(tmp_path, monkeypatch):
    node = limited(tmp_path)

    def failing(*arguments):
        raise StoreError("the disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(node.journal.store, "save", failing)
        node.handle([Request(list(live([1], [1])))], 0.0)
        node.housekeep(0.0)
        assert (list(node.core.streams), node.storage_error) == (["s"], "the disk is full")
    settle(node)
    assert not node.core.streams
    assert ask(node, stats())[0]["n"] == 1
    node.close()


def test_a_damaged_idle_stream_is_set_aside_when_it_is_needed(tmp_path):
    node = limited(tmp_path)
    ask(node, *live([1], [1], "bad"), *live([1], [1], "good"))
    with closing(sqlite3.connect(tmp_path / FILE)) as database, database:
        database.execute("UPDATE snapshots SET state = substr(state, 1, 99) WHERE stream = 'bad'")
    for _ in range(2):
        replies = ask(node, forecast(1, 1, "bad"), forecast(1, 1, "good"))
        assert [reply.get("code") for reply in replies] == ["set_aside", None]
        crash(node)
        node = limited(tmp_path)
    node.close()


def test_the_service_shows_idle_streams_and_takes_a_new_limit(serve, tmp_path):
    def fetched(path):
        with urllib.request.urlopen(service.http + path) as response:
            return response.read().decode()

    def rows():
        found = json.loads(fetched("/api/streams?sort=stream"))["streams"]
        return [(row["stream"], row["n"], row["crps"]) for row in found]

    (tmp_path / "c.toml").write_text("")
    service = serve("--config", "c.toml", "--stats-interval", 0.1, http="127.0.0.1:*")
    with Client(service.ingest) as client:
        client.send([*live([1, 2], [1, 3], "a"), *live([1, 2, 3], [1, 2, 5], "b")])
        eventually(lambda: [row[1] for row in rows()] == [2, 3])
        before = rows()
        assert not reloaded(service, client, "[service]\nstream_megabytes = 0")["needs_restart"]
        eventually(lambda: "streamuq_streams_idle 2" in fetched("/metrics"))
    assert service.stop() == 0
    service = serve("--config", "c.toml", http="127.0.0.1:*")
    eventually(lambda: rows() == before)
    assert "2, 2 of them idle" in run("status", "--ingest", service.ingest).stdout
    assert json.loads(fetched("/api/stats?stream=b"))["n"] == 3


def test_a_limit_needs_a_store(tmp_path):
    flags = "--ingest", ANY_PORT, "--publish", ANY_PORT, "--http", "off", "--state", "off"
    result = run("serve", *flags, "--stream-megabytes", 10, cwd=tmp_path, check=False)
    assert "stream_megabytes" in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("shards", [0, 1])
def test_a_small_catalogue(tmp_path, shards):
    found = catalogue.measure(tmp_path, 600, 1, shards)
    assert (found.compared, found.mismatches) == (6 * 27, 0)


def test_new_streams_do_not_hold_up_the_cutting_of_the_journal(tmp_path):
    node = limited(tmp_path, None)
    for number in range(100):
        ask(node, *live(range(12), range(12), f"s{number}"))
        node.journal.advance()
    assert len(list(node.journal.store.journal())) < 30
    node.close()


def test_the_page_of_an_idle_stream_has_its_costly_figures(tmp_path):
    node = limited(tmp_path)
    ask(node, *live(range(12), range(12)))
    assert ask(node, {"type": "view", "stream": "s"})[0]["stats"]["recent"]["cpa"] == 1
    node.close()


def test_a_start_with_no_limit_stores_the_settings_that_idle_streams_had_yet_to_take(tmp_path):
    node = limited(tmp_path, max_age=5)
    ask(node, *live(range(5), range(5)))
    crash(node)
    crash(limited(tmp_path, max_age=9))
    crash(limited(tmp_path, None, max_age=9))
    node = limited(tmp_path, max_age=9)
    assert outdated_idle(node.journal, node.core.profile) == []
    node.close()
