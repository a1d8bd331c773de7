"""The PostgreSQL store, when its connection or its server fails."""

import contextlib
import os
import select
import socket
import threading
from contextlib import closing
from urllib.parse import urlsplit

import psycopg
import pytest

from streamuq import Client, StoreError
from streamuq.errors import StoreLostError
from streamuq.store.base import Snapshot
from tests.store.test_postgres import TERMINATE, at_port, sql
from tests.store.test_sqlite import (
    everything,
)
from tests.support import eventually, pair


def succeeds(write):
    with contextlib.suppress(StoreError):
        write()
        return True
    return False


class Network:
    """Relays to the server, and can cut a connection at its next COMMIT."""

    def __init__(self, url):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._server = "127.0.0.1", urlsplit(url).port
        self.url = at_port(url, self._listener.getsockname()[1])
        self.cut = None  # the COMMIT is "lost", "unanswered" or "delayed"
        self.state = self.state_after_cut = "up"  # or "down", or "silent"
        self.deliver = threading.Event()
        self.connections = 0
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self.deliver.set()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                self.connections += 1
                threading.Thread(target=self._relay, args=(client,), daemon=True).start()

    def _relay(self, client):
        with client, socket.create_connection(self._server) as server, contextlib.suppress(OSError):
            while self.state != "down":
                source = select.select([client, server], [], [])[0][0]
                if not (data := source.recv(2**16)):
                    return
                if self.cut and source is client and b"COMMIT\0" in data:
                    self._cut(client, server, data)
                    return
                if self.state == "up":
                    (server if source is client else client).sendall(data)

    def _cut(self, client, server, commit):
        cut, self.cut, self.state = self.cut, None, self.state_after_cut
        if cut == "delayed":
            client.close()
            self.deliver.wait()
        if cut != "lost":
            server.sendall(commit)
            server.recv(2**16)


@pytest.fixture
def network(database):
    with closing(Network(database)) as relay:
        yield relay


def test_a_dropped_connection_is_replaced_and_a_takeover_still_noticed(database, opened):
    store = opened(database)
    store.append(1, [b"a"])
    assert sql(database, TERMINATE) == [(1,)]
    store.append(2, [b"b"])
    sql(database, TERMINATE)
    assert list(store.journal()) == [(1, b"a"), (2, b"b")]
    assert sql(database, "SELECT epoch FROM streamuq_epochs") == [(1,)]
    sql(database, TERMINATE)
    opened(database)
    for use in (lambda: store.append(3, [b"c"]), store.notes):
        with pytest.raises(StoreLostError, match="taken over"):
            use()
    assert store.size() == 0
    store.close()
    with pytest.raises(StoreError, match="closed"):
        store.notes()


@pytest.mark.parametrize("cut", ["lost", "unanswered"])
def test_a_write_that_is_cut_at_its_commit_is_stored_once(network, opened, cut):
    store, snapshots = opened(network.url), [Snapshot("a", 1, b"a"), Snapshot("b", 1, b"b")]
    network.cut = cut
    store.append(1, [b"a", b"b"])
    assert network.cut is None
    network.cut = cut
    store.save(iter(snapshots), {"note": b"n"}, 1)
    assert network.cut is None
    assert everything(store) == (snapshots, [(2, b"b")], {"note": b"n"})


@pytest.mark.parametrize("kept", [True, False])
def test_a_generator_that_is_cut_half_way_is_saved_whole_or_not_at_all(
    database, opened, monkeypatch, kept
):
    def snapshots():
        yield from expected[:3]
        sql(database, TERMINATE)
        yield from expected[3:]

    monkeypatch.setattr("streamuq.store.pieces.PAGE_BYTES", 1000)
    monkeypatch.setattr("streamuq.store.postgres.repeatable.KEPT_BYTES", 10**6 if kept else 1000)
    store, expected = opened(database), [Snapshot(f"s{k}", 1, bytes(900)) for k in range(6)]
    assert succeeds(lambda: store.save(snapshots(), {})) == kept
    assert list(store.snapshots()) == (expected if kept else [])


@pytest.mark.parametrize(
    "then",
    [
        lambda store: store.append(2, []),
        lambda store: store.save((), {}),
        lambda store: list(store.journal()),
        lambda store: store.size(),
        lambda store: store.close(),
    ],
    ids=["append", "save", "journal", "size", "close"],
)
def test_a_refused_append_that_did_commit_is_removed(database, network, opened, then):
    store = opened(network.url)
    store.append(1, [b"a"])
    network.cut, network.state_after_cut = "unanswered", "down"
    with pytest.raises(StoreError, match="PostgreSQL"):
        store.append(2, [b"refused", b"refused"])
    assert sql(database, "SELECT count(*) FROM streamuq_journal") == [(3,)]
    network.state = "up"
    eventually(
        lambda: (
            succeeds(lambda: then(store))
            and sql(database, "SELECT record FROM streamuq_journal") == [(b"a",)]
        )
    )


def test_a_delayed_commit_cannot_overtake_the_next_write(database, network, opened, monkeypatch):
    monkeypatch.setattr("streamuq.store.postgres.store.LOCK_SECONDS", 0.05)
    store = opened(network.url)
    network.cut = "delayed"
    for records in ([b"refused", b"refused"], [b"early"]):
        with pytest.raises(StoreError, match="lock"):
            store.append(1, records)
    network.deliver.set()
    eventually(lambda: succeeds(lambda: store.append(1, [b"a"])))
    assert sql(database, "SELECT record FROM streamuq_journal") == [(b"a",)]


def test_a_silent_server_is_given_up_and_not_awaited_at_each_write(network, opened, monkeypatch):
    store = opened(network.url)
    size, connections = store.size(), network.connections
    with monkeypatch.context() as patch:
        patch.setattr("streamuq.store.postgres.store.BEGIN_SECONDS", 0.1)
        patch.setattr("streamuq.store.postgres.connection.RECONNECT_SECONDS", 0.1)
        network.state = "silent"
        for _ in range(50):
            with pytest.raises(StoreError, match="PostgreSQL"):
                store.append(1, [b"a"])
        assert store.size() == size > 0
    eventually(lambda: network.connections > connections)
    assert network.connections == connections + 1


def test_a_server_that_lost_commits_is_not_written_on(database, opened):
    store = opened(database)
    store.append(1, [b"a"])
    sql(database, "CREATE TABLE earlier AS TABLE streamuq_notes")
    store.append(2, [b"b"])
    sql(
        database,
        "DELETE FROM streamuq_journal WHERE position = 2; DELETE FROM streamuq_notes;"
        "INSERT INTO streamuq_notes TABLE earlier",
    )
    with pytest.raises(StoreLostError, match="has lost"):
        store.append(3, [b"c"])
    assert list(opened(database).journal()) == [(1, b"a")]


def test_the_service_outlives_its_connection_and_the_server(postgres_server, database, serve):
    service = serve("--state", database.replace("@", ":hunter2@"), "--window", 20)
    with Client(service.ingest, timeout=60) as client:
        assert client.send(pair(0, 1, 1))["type"] != "error"
        assert sql(database, TERMINATE) == [(1,)]
        assert client.send(pair(1, 1, 1))["type"] != "error"
        postgres_server.stop()
        try:
            assert client.send(pair("refused", 1, 1))["code"] == "storage"
            assert "PostgreSQL" in client.send({"type": "status"})["storage_error"]
        finally:
            postgres_server.start()
        eventually(lambda: client.send(pair(2, 1, 1))["type"] != "error")
    service.stop(kill=True)
    assert sql(database, "SELECT epoch FROM streamuq_epochs") == [(1,)]
    with Client(serve("--state", database, "--window", 20).ingest, timeout=60) as client:
        assert client.stats("s")["n"] == 3
    assert "hunter2" not in service.log.read_text()


def test_connections_have_keepalives_unless_the_url_says_otherwise(database, opened, monkeypatch):
    made, connect = [], psycopg.connect
    monkeypatch.setattr(
        psycopg, "connect", lambda *a, **k: made.append(connect(*a, **k)) or made[-1]
    )
    opened(f"{database}?keepalives_idle=77")
    with socket.socket(fileno=os.dup(made[-1].fileno())) as line:
        names = "TCP_KEEPIDLE", "TCP_KEEPINTVL", "TCP_KEEPCNT", "TCP_USER_TIMEOUT"
        found = [line.getsockopt(socket.IPPROTO_TCP, getattr(socket, name)) for name in names]
    assert found == [77, 5, 3, 25_000]
