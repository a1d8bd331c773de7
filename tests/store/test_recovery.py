import resource
import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest

from simulators.generators import streams
from streamuq import Calibrator, Client, Engine, InputError, StoreError
from streamuq.engine.settings import Profile
from streamuq.methods.registry import METHODS
from streamuq.service.node.node import Node, NodeOptions, Request
from streamuq.service.protocol import wire
from streamuq.store.sqlite import FILE, SqliteStore
from tests.support import forecast, live, outcome, run, slow_unless, stats


def opened(folder, events_per_round=150, **settings):
    options = NodeOptions(events_per_round=events_per_round)
    return Node(Profile(settings), SqliteStore(folder, sync=False), options)


def ask(node, *events, label=None):
    [bodies] = node.handle([Request(list(events), label)], 0.0)
    return [wire.decode(body() if callable(body) else body) for body in bodies]


def crash(node):
    node.journal.store.close()


def contents(folder):
    return (folder / FILE).read_bytes()


@pytest.mark.parametrize("method", slow_unless(["conformal-idr", "auto"], METHODS))
def test_crashes_anywhere_change_no_reply(tmp_path, rng, method):
    x, y = streams.abrupt_drift(700, rng, shift=4)
    settings = {"window": 120, "method": method, "history": 200, "remember": 150}
    engine, node = Engine(**settings), opened(tmp_path, **settings)
    for id in range(700):
        events = [forecast(id, x[id], horizon=1), forecast(id, x[id] + 1, horizon="far")]
        events += [outcome(id - 3, y[id - 3]), forecast(id, x[id], "unanswered")]
        if id % 50 == 49:
            events += [outcome(id - 9, 0.5), outcome(id, None), stats(horizon=1)]
        assert ask(node, *events) == [engine.handle(event)[0] for event in events]
        node.journal.advance()
        if rng.random() < 0.03:
            (crash if rng.random() < 0.7 else Node.close)(node)
            node = opened(tmp_path, **settings)
    alerts = ask(node, {"type": "history", "stream": "s", "of": "alert"})[0]["messages"]
    assert alerts == engine._core.streams["s"].alerting.log != []
    assert len(list(node.journal.store.journal())) < 100
    node.close()


@pytest.mark.parametrize("stop", [crash, Node.close])
def test_a_retried_request_gets_its_first_replies_and_is_applied_once(tmp_path, stop):
    events, label = [forecast(1, 1), outcome(1, 2), outcome(1, 3)], b"me" + (7).to_bytes(8)
    node = opened(tmp_path)
    first = ask(node, *events, label=label)
    stop(node)
    node = opened(tmp_path)
    assert ask(node, *events, label=label) == first
    assert ask(node, outcome(1, 4), label=b"me" + (6).to_bytes(8))[0]["code"] == "stale"
    assert ask(node, stats())[0]["revised"] == 1
    node.close()


def test_a_reset_is_not_repeated_by_a_retry_after_a_crash(tmp_path):
    node, reset = opened(tmp_path), {"type": "reset", "stream": "s"}
    ask(node, forecast(0, 1))
    first = ask(node, reset, label=b"me" + bytes(8))
    ask(node, *live([1], [2]))
    crash(node)
    node = opened(tmp_path)
    assert ask(node, reset, label=b"me" + bytes(8)) == first
    assert ask(node, stats())[0]["n"] == 1
    node.close()


def test_a_deletion_that_failed_and_committed_is_taken_back(tmp_path, monkeypatch):
    node = opened(tmp_path)
    ask(node, *live([1], [2]))
    save = node.journal.store.save

    def cut_off(*arguments):
        save(*arguments)
        raise StoreError("the connection is lost")

    with monkeypatch.context() as patch:
        patch.setattr(node.journal.store, "save", cut_off)
        assert ask(node, {"type": "delete", "stream": "s"})[0]["code"] == "storage"
        assert ask(node, forecast(9, 1))[0]["code"] == "storage"
    ask(node, *live([1], [2], first=1))
    crash(node)
    node = opened(tmp_path)
    assert ask(node, stats())[0]["n"] == 2
    node.close()


def test_a_stream_that_had_room_is_not_refused_at_recovery(tmp_path):
    node = opened(tmp_path, max_streams=2)
    ask(node, forecast(0, 1, "gone"), forecast(0, 1, "journalled"), forecast(0, 1, "refused"))
    ask(node, {"type": "delete", "stream": "gone"})
    crash(node)
    node = opened(tmp_path, max_streams=2)
    assert list(node.core.streams) == ["journalled"]
    node.close()


def test_other_settings_keep_the_data(tmp_path, rng):
    x, y = streams.gamma(300, rng)
    node = opened(tmp_path, window=200)
    *_, issued = ask(node, *live(x, y), forecast("open", 5))
    crash(node)
    node = opened(tmp_path, window=20, method="easyuq")
    [report] = ask(node, stats())
    assert (report["n"], report["scored"], report["method"]) == (20, 300, "easyuq")
    assert ask(node, forecast("open", 5))[0]["cdf"] == issued["cdf"]
    crash(node)
    node = opened(tmp_path, window=500)
    assert ask(node, forecast("next", 5))[0]["cdf"] == issued["cdf"]
    node.close()


@pytest.mark.parametrize("stop", [crash, Node.close])
def test_a_streams_own_settings_outlive_restarts_and_changes(tmp_path, rng, stop):
    def restarted(node, **table):
        stop(node)
        node = opened(tmp_path, window=50, streams={"big*": table})
        [report] = ask(node, stats("big"))
        return node, (report["n"], report["method"])

    node = opened(tmp_path, window=50, streams={"big*": {"window": 400, "method": "lspm"}})
    ask(node, *live(*streams.gamma(300, rng), "big"))
    for _ in range(3):
        node, found = restarted(node, window=400, method="lspm")
        assert found == (300, "lspm")
    node, found = restarted(node, window=200)
    assert found == (200, "conformal-idr")
    node.close()


def test_a_deleted_stream_stays_deleted_after_a_crash(tmp_path):
    node = opened(tmp_path)
    ask(node, *live([1, 2], [1, 2]), *live([1], [1], "other"))
    ask(node, {"type": "delete", "stream": "s"})
    ask(node, {"type": "reset", "stream": "other"})
    crash(node)
    node = opened(tmp_path)
    assert ask(node, stats())[0]["code"] == "unknown_stream"
    [prediction] = ask(node, forecast(0, 5, "other"))
    assert (prediction["n"], prediction["seq"]) == (0, 2)
    node.close()


def sql(statement):
    def damage(path):
        with closing(sqlite3.connect(path)) as database, database:
            database.execute(statement)

    return damage


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_bytes(b"something else" * 1000), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "damaged"),
        (sql("DELETE FROM journal WHERE position = 2"), "record 2 is missing"),
        (sql("PRAGMA user_version = 99"), "upgrade streamuq"),
    ],
)
def test_a_damaged_or_newer_store_is_refused_and_left_alone(tmp_path, damage, words):
    node = opened(tmp_path)
    ask(node, *live(range(50), range(50)))
    node.journal.checkpoint()
    ask(node, forecast("a", 1))
    ask(node, forecast("b", 1))
    crash(node)
    damage(tmp_path / FILE)
    before = contents(tmp_path)
    with pytest.raises(StoreError, match=words):
        opened(tmp_path)
    assert contents(tmp_path) == before


def test_a_second_service_is_refused(serve, tmp_path):
    serve()
    flags = "--ingest", "tcp://127.0.0.1:*", "--publish", "tcp://127.0.0.1:*", "--http", "off"
    assert "in use by another" in run("serve", *flags, cwd=tmp_path, check=False).stderr
    refusal = run("streams", "--state", "streamuq-state", cwd=tmp_path, check=False).stderr
    assert "in use by another" in refusal
    assert "leave out --state" in refusal


def test_a_file_is_no_state_folder(tmp_path):
    (tmp_path / "c.toml").touch()
    with pytest.raises(StoreError, match="it is a file"):
        opened(tmp_path / "c.toml")


def test_a_full_disk_refuses_events_until_there_is_room(serve):
    service = serve("--window", 20)
    unlimited = resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (400_000, unlimited[1]))
    with Client(service.ingest) as client:
        replies = [client.send(event) for event in live(range(100), range(100))]
        assert replies[-1]["code"] == "storage"
        assert "disk is full" in replies[-1]["message"]
        taken = sum(reply["type"] == "score" for reply in replies)
        assert client.stats("s")["scored"] == taken > 0
        run("status", "--ingest", service.ingest, check=False)
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, unlimited)
        client.send(live(range(100), range(100)))
    service.stop(kill=True)
    with Client(serve("--window", 20).ingest) as client:
        assert client.stats("s")["scored"] == 100


@pytest.mark.slow
def test_backup_export_import_reset_and_delete(serve, tmp_path, rng):
    service = serve()
    at = "--ingest", service.ingest
    with Client(service.ingest) as client:
        client.send([*live(*streams.gamma(150, rng)), forecast("open", 3)])
        expected = client.stats("s")
        run("backup", "copy", cwd=tmp_path)
        assert "already holds" in run("backup", "copy", cwd=tmp_path, check=False).stderr
        run("export", "s", "s.stream", *at, cwd=tmp_path)
        run("import", "s.stream", "--as", "twin", *at, cwd=tmp_path)
        assert client.stats("twin") == expected | {"stream": "twin"}
        assert "exists" in run("import", "s.stream", *at, cwd=tmp_path, check=False).stderr
        run("delete", "s", *at, input="n", check=False)
        client.pair("s", "7", 1, 1)
        assert client.retract("s", "open")["status"] == "retracted"
        assert "never" in run("retract", "s", 7, 8, "never", *at, check=False).stderr
        run("retract", "s", 7, "--text", *at)
        assert [client.stats("s")[name] for name in ("n", "retracted")] == [148, 4]
        run("reset", "s", "--keep-window", "--yes", *at)
        assert [client.stats("s")[name] for name in ("n", "pairs", "crps")] == [148, 0, None]
        run("reset", "s", "--yes", *at)
        assert client.stats("s")["n"] == 0
        run("delete", "s", *at, input="y")
        assert [line.split()[0] for line in run("streams", *at).stdout.splitlines()[2:]] == ["twin"]
    assert service.stop() == 0
    run("import", "s.stream", "--as", "offline", "--state", "copy", cwd=tmp_path)
    with Client(serve("--state", "copy").ingest) as client:
        assert client.stats("s") == expected
        assert client.outcome("offline", "open", 4)["type"] == "score"


def test_a_calibrator_saves_and_loads(tmp_path, rng):
    calibrator, path = Calibrator(100, bounds=(0, None)), tmp_path / "c"
    calibrator.learn_many(*streams.gamma(150, rng))
    calibrator.save(path)
    z = np.linspace(0, 30, 50)
    assert np.array_equal(Calibrator.load(path).predict(4).cdf(z), calibrator.predict(4).cdf(z))
    saved = path.read_bytes()
    for content, words in (
        (saved[:-9], "damaged"),
        (saved[:8] + struct.pack("<I", 99) + saved[12:], "upgrade"),
        (b"forecast,outcome\n1,2\n", "not written by streamuq"),
    ):
        path.write_bytes(content)
        with pytest.raises(StoreError, match=words):
            Calibrator.load(path)
    with pytest.raises(InputError, match="cannot write"):
        calibrator.save(tmp_path / "absent" / "c")
