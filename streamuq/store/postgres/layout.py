"""The tables in PostgreSQL, their format, and the number of shards."""

from contextlib import closing

from streamuq._stored import FORMAT_VERSION, check_version
from streamuq.errors import StoreError
from streamuq.store.postgres.connection import Connection

# A machine that dies inside a transaction must not keep its successor out.
BEGIN_WRITING = (
    "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '30s'"
)
_SCHEMA = """
CREATE TABLE IF NOT EXISTS streamuq_layout (version int NOT NULL, shards int NOT NULL);
CREATE TABLE IF NOT EXISTS streamuq_epochs (shard int PRIMARY KEY, epoch bigint NOT NULL);
CREATE TABLE IF NOT EXISTS streamuq_journal (
    shard int, position bigint, record bytea NOT NULL, PRIMARY KEY (shard, position));
CREATE TABLE IF NOT EXISTS streamuq_snapshots (
    shard int, stream text, position bigint NOT NULL, state bytea, PRIMARY KEY (shard, stream));
CREATE TABLE IF NOT EXISTS streamuq_notes (
    shard int, name text, value bytea NOT NULL, PRIMARY KEY (shard, name));
"""
_SET_UP_LOCK = int.from_bytes(b"streamuq")


def _has_tables(database: Connection) -> bool:
    return database.execute("SELECT to_regclass('streamuq_layout') IS NOT NULL") == [(True,)]


def _layout(database: Connection) -> tuple[int, int] | None:
    rows = _has_tables(database) and database.execute("SELECT version, shards FROM streamuq_layout")
    if not rows:
        return None
    version, shards = rows[0]
    check_version(version, "the store in PostgreSQL")
    return version, shards


def stored_version(database: Connection) -> int:
    if (layout := _layout(database)) is None:
        raise StoreError("there is no store in PostgreSQL; name the service's with --state")
    return layout[0]


def read_layout(address: str, default: int | None) -> int | None:
    """The number of shards. A new store takes `default`, unless that is None."""
    with closing(Connection(address)) as database:
        if (layout := _layout(database)) is None and default is not None:
            layout = _create(database, default)
    return None if layout is None else layout[1]


def write_layout(address: str, shards: int) -> None:
    with closing(Connection(address)) as database:
        database.execute("UPDATE streamuq_layout SET shards = %s", (shards,))


def _create(database: Connection, shards: int) -> tuple[int, int] | None:
    """Make the tables and record the layout, unless another has. Returns the layout."""
    database.execute(f"{BEGIN_WRITING}; SELECT pg_advisory_xact_lock({_SET_UP_LOCK})")
    # Even IF NOT EXISTS needs the right to create.
    if not _has_tables(database):
        database.execute(_SCHEMA)
    database.execute(
        "INSERT INTO streamuq_layout SELECT %s, %s WHERE NOT EXISTS (TABLE streamuq_layout)",
        (FORMAT_VERSION, shards),
    )
    database.execute("COMMIT")
    return _layout(database)
