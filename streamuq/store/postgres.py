"""A store in PostgreSQL, which shards on any machine can share safely."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from streamuq._stored import FORMAT_VERSION, check_version
from streamuq.errors import StoreError, StoreLostError
from streamuq.store.base import Snapshot

try:
    import psycopg
except ImportError:
    raise StoreError('PostgreSQL needs an extra: pip install "streamuq[postgres]"') from None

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
_TABLES = ("streamuq_journal", "streamuq_snapshots", "streamuq_notes")
_SET_UP_LOCK = int.from_bytes(b"streamuq")


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except psycopg.errors.DiskFull as error:
        raise StoreError(f"cannot write to PostgreSQL: the disk is full ({error})") from None
    except psycopg.Error as error:
        # A commit may have happened without our hearing of it, so only a recovery can go on.
        raise StoreLostError(f"PostgreSQL failed: {str(error).strip().splitlines()[0]}") from None


def _connect(url: str) -> "psycopg.Connection[Any]":
    database = psycopg.connect(url, autocommit=True, connect_timeout=10, keepalives_idle=10)
    # A machine that dies inside a transaction must not keep its successor out.
    database.execute("SET idle_in_transaction_session_timeout = '30s'")
    return database


@contextmanager
def _layout_table(url: str) -> Iterator["psycopg.Connection[Any]"]:
    with _explained(), _connect(url) as database, database.transaction():
        database.execute("SELECT pg_advisory_xact_lock(%s)", (_SET_UP_LOCK,))
        database.execute(_SCHEMA)
        yield database


def read_layout(url: str, default: int | None) -> int | None:
    """The number of shards. A new store takes `default`, unless that is None."""
    with _layout_table(url) as database:
        if row := database.execute("SELECT version, shards FROM streamuq_layout").fetchone():
            check_version(row[0], "the store in PostgreSQL")
            return int(row[1])
        if default is not None:
            database.execute(
                "INSERT INTO streamuq_layout VALUES (%s, %s)", (FORMAT_VERSION, default)
            )
        return default


def write_layout(url: str, shards: int) -> None:
    with _layout_table(url) as database:
        database.execute("UPDATE streamuq_layout SET shards = %s", (shards,))


class PostgresStore:
    """Opening a shard raises its epoch. Each write checks it, which fences the last owner."""

    def __init__(self, url: str, shard: int, sync: bool = True) -> None:
        self._shard = shard
        with _explained():
            self._database = _connect(url)
            self._database.execute(f"SET synchronous_commit = {'on' if sync else 'off'}")
            [[self._epoch]] = self._database.execute(
                "INSERT INTO streamuq_epochs VALUES (%s, 1) ON CONFLICT (shard) "
                "DO UPDATE SET epoch = streamuq_epochs.epoch + 1 RETURNING epoch",
                (shard,),
            )

    @contextmanager
    def _writing(self) -> Iterator["psycopg.Cursor[Any]"]:
        with _explained(), self._database.transaction(), self._database.cursor() as cursor:
            # The lock makes a takeover wait for this transaction, and so see all that it wrote.
            cursor.execute(
                "SELECT epoch FROM streamuq_epochs WHERE shard = %s FOR SHARE", (self._shard,)
            )
            if cursor.fetchone() != (self._epoch,):
                raise StoreLostError(f"another streamuq has taken over shard {self._shard}")
            yield cursor

    def append(self, first: int, records: list[bytes]) -> None:
        with self._writing() as cursor:
            rows = [(self._shard, *row) for row in enumerate(records, first)]
            cursor.executemany("INSERT INTO streamuq_journal VALUES (%s, %s, %b)", rows)

    def save(
        self,
        snapshots: Iterable[Snapshot],
        notes: Mapping[str, bytes | None],
        compact_to: int | None = None,
    ) -> None:
        shard = self._shard
        with self._writing() as cursor:
            cursor.executemany(
                "INSERT INTO streamuq_snapshots VALUES (%s, %s, %s, %b) "
                "ON CONFLICT (shard, stream) "
                "DO UPDATE SET position = excluded.position, state = excluded.state",
                ((shard, *snapshot) for snapshot in snapshots),
            )
            cursor.execute(
                "DELETE FROM streamuq_notes WHERE shard = %s AND name = ANY(%s)", (shard, [*notes])
            )
            rows = [(shard, name, value) for name, value in notes.items() if value is not None]
            cursor.executemany("INSERT INTO streamuq_notes VALUES (%s, %s, %b)", rows)
            if compact_to is not None:
                old = "WHERE shard = %s AND position <= %s"
                cursor.execute(f"DELETE FROM streamuq_journal {old}", (shard, compact_to))
                cursor.execute(
                    f"DELETE FROM streamuq_snapshots {old} AND state IS NULL", (shard, compact_to)
                )

    def _rows(self, columns: str, table: str) -> Iterator[Any]:
        query = f"SELECT {columns} FROM {table} WHERE shard = %s ORDER BY 1"
        with _explained(), self._database.cursor(binary=True) as cursor:
            yield from cursor.stream(query, (self._shard,))

    def notes(self) -> dict[str, bytes]:
        return dict(self._rows("name, value", "streamuq_notes"))

    def snapshots(self) -> Iterator[Snapshot]:
        return map(Snapshot._make, self._rows("stream, position, state", "streamuq_snapshots"))

    def journal(self) -> Iterator[tuple[int, bytes]]:
        return self._rows("position, record", "streamuq_journal")

    def size(self) -> int:
        """The shards share their tables, so the first one reports for all."""
        sizes = " + ".join(f"pg_total_relation_size('{table}')" for table in _TABLES)
        with _explained():
            [[total]] = self._database.execute(f"SELECT {sizes}")
        return 0 if self._shard else int(total)

    def close(self) -> None:
        self._database.close()
