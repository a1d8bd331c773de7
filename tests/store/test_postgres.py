import os
import tarfile
import traceback
from contextlib import closing
from urllib.parse import urlsplit

import psycopg
import pytest

from simulators.processes import clustering
from streamuq import StoreError
from streamuq._stored import FORMAT_VERSION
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
from tests.support import run

TERMINATE = (
    "SELECT count(pg_terminate_backend(pid, 5000)) FROM pg_stat_activity "
    "WHERE datname = current_database() AND pid <> pg_backend_pid()"
)


def sql(url, statement):
    with psycopg.connect(url, autocommit=True, client_encoding="UTF8") as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


def at_port(url, port):
    return urlsplit(url)._replace(netloc=f"streamuq@127.0.0.1:{port}").geturl()


@pytest.fixture
def released(database):
    with tarfile.open(SAMPLES) as archive:
        sql(database, archive.extractfile("postgres.sql").read().decode())
    return database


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
    assert sql(released, "SELECT version FROM streamuq_layout") == [(FORMAT_VERSION,)]
    sql(released, "UPDATE streamuq_layout SET version = version + 1")
    with pytest.raises(StoreError, match="upgrade streamuq"):
        Location(released).open(0, 1)
