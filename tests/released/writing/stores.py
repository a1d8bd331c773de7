"""Stores, backups and exports of the `fleet`, with pools, idle streams, mutes and a journal.

They must go on as the fleet's engine does, whose messages `engines` records.
"""

import shutil
import sqlite3
import time
from contextlib import closing, contextmanager
from unittest import mock

import psycopg

from simulators.processes import clustering
from simulators.processes.serving import Serving
from streamuq import Client, Engine

from .. import conversing, runs
from ..fleet import LAST_STRETCH, STORED, Fleet
from . import ties
from .services import SHARDED, command, configuration, dump, stop

# A mute lasts a year at most, so these are made in 2200, for the sake of later tests.
_MUTED_AT = 7_258_118_400.0
_MUTES = (
    ("shop/*", "--for", "30d", "--reason", "stocktaking"),
    ("drifting", "--for", "2h", "--reason", "a new model is on its way", "--kind", "bias"),
)


def write(folder, format):
    fleet, work = Fleet(format), folder.parent
    _check_for_ties(fleet)
    flags = configuration(folder, {"stream_megabytes": 1}, fleet.defaults, fleet.tables)
    _write_start(fleet, work, flags)
    with _filled(fleet, work, folder / "killed", *flags) as (service, client):
        command("backup", folder / "backup", "--state", folder / "killed")
        mutes = client.send({"type": "status"})["mutes"]
    shutil.copytree(folder / "killed", folder / "stopped")
    with _served(work, *flags, "--state", folder / "stopped") as (service, client):
        _write_exports(fleet, folder / "exports", client)
        stop(service)
    with _filled(fleet, work, folder / "sharded", *flags, *SHARDED) as (service, _):
        command("backup", folder / "sharded-backup", "--state", folder / "sharded")
        stop(service)
    with clustering.postgres() as url:
        with _filled(fleet, work, url, *flags):
            pass
        _copy_database(url, folder / "postgres")
    for name in ("killed", "backup", "sharded-backup/shard-0", "sharded-backup/shard-1"):
        assert _journal_length(folder / name, work), f"{name} has no unfinished journal"
    return {"mutes": mutes}


@contextmanager
def _served(work, *flags):
    with Serving(work, *map(str, flags)) as service:
        service.start()
        with Client(service.ingest, timeout=120) as client:
            yield service, client


def _write_start(fleet, work, flags):
    """The store from which all others go on, so that the archive holds its bytes only once."""
    with _served(work, *flags, "--state", work / "start") as (service, client):
        client.send(fleet.events(0, LAST_STRETCH))
        stop(service)
    with mock.patch.object(time, "time", return_value=_MUTED_AT):
        for mute in _MUTES:
            runs.command(work, "mute", *mute, "--state", "start")


@contextmanager
def _filled(fleet, work, state, *flags):
    """A service with the last stretch in its journal, and with idle streams."""
    command("migrate", work / "start", state, "--shards", 2 if "--shards" in flags else 1)
    with _served(work, *flags, "--state", state) as (service, client):
        client.send(fleet.events(LAST_STRETCH, STORED))
        status = client.send({"type": "status"})
        assert status["idle_streams"]
        assert len(status["mutes"]) == len(_MUTES)
        yield service, client


def _write_exports(fleet, folder, client):
    for name in (name for name, series in fleet.series.items() if series.steps):
        path = folder / f"{name}.stream"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(client.send({"type": "export", "stream": name})["data"])


def _check_for_ties(fleet):
    """Recovery makes the journal's predictions again, and the tests make the later ones."""
    engine = Engine(**fleet.defaults, streams=fleet.tables)
    conversing.messages_of(engine, fleet.events(0, LAST_STRETCH))
    with ties.refused():
        conversing.messages_of(engine, fleet.events(LAST_STRETCH, STORED) + fleet.continuation())


def _copy_database(url, folder):
    """Its schema, and each table in binary, which compresses with the other stores' bytes."""
    folder.mkdir()
    dump(url, folder / "schema.sql", "--schema-only")
    with psycopg.connect(url) as connection, connection.cursor() as cursor:
        assert cursor.execute("SELECT FROM streamuq_journal").rowcount
        cursor.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
        for [table] in cursor.fetchall():
            with cursor.copy(f"COPY {table} TO STDOUT (FORMAT binary)") as blocks:
                (folder / f"{table}.rows").write_bytes(b"".join(map(bytes, blocks)))


def _journal_length(state, work):
    # Of a copy, since opening a database would fold its write-ahead log in.
    copy = shutil.copytree(state, work / "examined")
    with closing(sqlite3.connect(copy / "state.sqlite")) as database:
        [length] = database.execute("SELECT count(*) FROM journal").fetchone()
    shutil.rmtree(copy)
    return length
