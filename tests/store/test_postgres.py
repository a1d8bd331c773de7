import contextlib
import os
import select
import socket
import tarfile
import threading
import traceback
from contextlib import closing
from urllib.parse import urlsplit

import psycopg
import pytest

from simulators.processes import clustering
from streamuq import Client, StoreError
from streamuq.errors import StoreLostError
from streamuq.store.base import Snapshot
from streamuq.store.location import Location
from tests.store.test_sqlite import (
    SAMPLES,
    check_large_values,
    check_refuses_writes,
    check_saving_while_reading,
    everything,
    failing,
)
from tests.support import eventually, pair, run

OTHERS = "FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"
TERMINATE = f"SELECT count(pg_terminate_backend(pid, 5000)) {OTHERS}"


def sql(url, statement):
    with psycopg.connect(url, autocommit=True, client_encoding="UTF8") as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


def at_port(url, port):
    return urlsplit(url)._replace(netloc=f"streamuq@127.0.0.1:{port}").geturl()


def succeeds(write):
    with contextlib.suppress(StoreError):
        write()
        return True
    return False


@pytest.fixture
def opened():
    with contextlib.ExitStack() as stack:

        def open_store(url, shard=0, shards=1, **options):
            Location(url).require(shards)
            return stack.enter_context(closing(Location(url).open(shard, shards, **options)))

        yield open_store


@pytest.fixture
def released(database):
    with tarfile.open(SAMPLES) as archive:
        sql(database, archive.extractfile("postgres.sql").read().decode())
    return database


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


@pytest.mark.parametrize("database", ["SQL_ASCII", "LATIN1", "UTF8"], indirect=True)
def test_any_name_works_in_any_encoding(released, opened):
    sql(released, "DELETE FROM streamuq_snapshots; DELETE FROM streamuq_notes")
    sql(released, "INSERT INTO streamuq_snapshots VALUES (0, 'Zürich', 1, 'old')")
    sql(released, "INSERT INTO streamuq_notes VALUES (0, 'Zürich', 'old')")
    store = opened(released)
    assert everything(store)[::2] == ([("Zürich", 1, b"old")], {"Zürich": b"old"})
    names = ["Zürich", "Genève", "東京", "🌧" * 256, "\x01streamuq base64 YQ==", "a"]
    for value in (b"first", b"second"):
        store.save([Snapshot(name, 2, value) for name in names], dict.fromkeys(names, value))
        store = opened(released)
        assert sorted(store.snapshots()) == [(name, 2, value) for name in sorted(names)]
        assert store.notes() == dict.fromkeys(names, value)


@pytest.mark.parametrize(
    "form",
    [
        "postgresql://streamuq:hunter2@127.0.0.1:{port}/absent",
        "postgresql://streamuq:hunter2%zz@127.0.0.1:{port}/absent",
        "postgresql://streamuq:hunter2%ff@127.0.0.1:{port}/absent",
        "postgresql://streamuq:a@hunter2@127.0.0.1:{port}/absent",
        "postgresql://127.0.0.1:{port}/hunter2@127.0.0.1/absent",
        "postgresql://127.0.0.1:hunter2/absent",
        "postgresql://streamuq:hunter2@[::1/absent",
        "postgresql://streamuq@127.0.0.1:{port}/absent?password=hunter2",
        "postgresql://streamuq@127.0.0.1:{port}/absent?password=a&hunter2",
        "postgresql://streamuq@127.0.0.1:{port}/absent&password=hunter2",
        "POSTGRESQL://streamuq:hunter2@127.0.0.1:{port}/absent",
        " postgresql+psycopg://streamuq:hunter2@127.0.0.1:{port}/absent",
        "postgresql:/streamuq:hunter2@127.0.0.1:{port}/absent",
        "postgress://streamuq:hunter2@127.0.0.1:{port}/absent",
        "host=127.0.0.1 port={port} user=streamuq password=hunter2 dbname=absent",
        "host=127.0.0.1 port={port} password=a hunter2",
        "Server=127.0.0.1;Port={port};Password=hunter2",
    ],
)
def test_the_password_is_never_shown(postgres_server, tmp_path, monkeypatch, form):
    monkeypatch.chdir(tmp_path)
    shown = []

    def start():
        location = Location(form.format(port=postgres_server.port))
        shown.extend([str(location), repr(location)])
        location.require(2)

    with pytest.raises(StoreError) as refusal:
        start()
    assert "hunter2" not in "".join([*shown, *traceback.format_exception(refusal.value)])
    assert list(tmp_path.iterdir()) == []


def test_other_spellings_reach_the_same_database(postgres_server, database, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Location(database).require(3)
    keywords = f"host=127.0.0.1 port={postgres_server.port} user=streamuq password='a @/'"
    for state in (
        database.replace("postgresql", "POSTGRES"),
        database.replace("postgresql", "postgresql+psycopg"),
        f"{keywords} dbname={urlsplit(database).path[1:]}",
    ):
        assert Location(state).shards() == 3
    Location("./host=a").require(2)
    with pytest.raises(StoreError, match="also a folder"):
        Location("host=a")
    refusal = run("backup", database.replace("@", ":hunter2@"), "--state", "./host=a", check=False)
    assert "hunter2" not in refusal.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["host=a"]


def as_role(url, rights):
    role = f"role_{urlsplit(url).path[1:]}"
    sql(url, f"CREATE ROLE {role} LOGIN; GRANT {rights} ON ALL TABLES IN SCHEMA public TO {role}")
    return url.replace("streamuq@", f"{role}@")


def test_a_read_only_store_reads_one_moment_and_fences_nobody(released, opened):
    owner = opened(released)
    before = everything(owner)
    reader = opened(as_role(released, "SELECT"), read_only=True)
    owner.save([Snapshot("new", 1, b"x")], {"note": b"x"}, 10**6)
    check_refuses_writes(reader)
    assert everything(reader) == before != everything(owner)
    assert reader.size() > 0
    sql(released, TERMINATE)
    for _ in range(2):
        with pytest.raises(StoreError, match="PostgreSQL"):
            reader.notes()


def test_looking_for_a_store_creates_none(database):
    location = Location(database)
    for look in (location.existing_shards, lambda: location.open(0, 1, read_only=True)):
        with pytest.raises(StoreError, match="no store"):
            look()
    assert sql(database, "SELECT * FROM pg_tables WHERE schemaname = 'public'") == []
    with pytest.raises(StoreError, match="CREATE"):
        Location(as_role(database, "SELECT")).require(1)


def test_large_values_need_no_right_to_create(released, opened, monkeypatch):
    sql(
        released,
        "TRUNCATE streamuq_snapshots, streamuq_notes, streamuq_journal;"
        "ALTER TABLE streamuq_snapshots ADD CHECK (length(state) <= 100000);"
        "ALTER TABLE streamuq_notes ADD CHECK (length(value) <= 100000)",
    )
    store = opened(as_role(released, "SELECT, INSERT, UPDATE, DELETE"))
    monkeypatch.setattr("streamuq.store.pieces.PIECE_BYTES", 100_000)
    check_large_values(store)
    assert sql(released, "SELECT * FROM streamuq_notes WHERE length(value) > 8") == []


def test_shards_share_a_connection_of_pgbouncer(postgres_server, database, opened):
    if clustering.pgbouncer_program() is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PgBouncer is not installed")
    with clustering.pgbouncer(postgres_server) as port:
        url = at_port(database, port)
        stores = [opened(url, shard, 2, sync=False) for shard in range(2)]
        for position in range(1, 11):
            for store in stores:
                store.append(position, [b"record"])
                store.save([Snapshot("s", position, b"state")], {"note": b"n"}, position - 1)
        expected = [("s", 10, b"state")], [(10, b"record")], {"note": b"n"}
        assert [everything(store) for store in stores] == [expected] * 2
        with closing(Location(url).open(1, 2, read_only=True)) as reader:
            assert everything(reader) == expected
        assert sql(url, "SELECT name FROM pg_settings WHERE source = 'session'") == []


def test_notes_can_be_saved_while_reading(database, opened, monkeypatch):
    monkeypatch.setattr("streamuq.store.pieces.PAGE_BYTES", 2000)
    check_saving_while_reading(opened(database))


def test_format_1_is_marked_by_its_first_write_only(released, opened):
    store = opened(released)
    before = everything(store)
    with pytest.raises(ZeroDivisionError):
        store.save(failing(Snapshot("new", 1, b"x")), {"note": b"x"})
    assert everything(store) == before
    assert sql(released, "SELECT version FROM streamuq_layout") == [(1,)]
    store.append(1000, [b"x"])
    assert sql(released, "SELECT version FROM streamuq_layout") == [(2,)]
    sql(released, "UPDATE streamuq_layout SET version = 3")
    with pytest.raises(StoreError, match="upgrade streamuq"):
        Location(released).open(0, 1)
