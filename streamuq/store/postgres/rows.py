"""A shard's rows in PostgreSQL. The caller provides the transaction.

A role that may not change the tables must be able to use format 2. So what format 2 adds to shard k
is kept in streamuq_notes under the shard -1 - k, where no name of a user's can meet it: the count
of writes, and the later pieces of large values.
"""

import base64
import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from streamuq.store import pieces
from streamuq.store.base import Snapshot
from streamuq.store.postgres.connection import Connection

# Runs a query in a transaction, and gives its rows.
Read = Callable[[Callable[[Connection], list[Any]]], list[Any]]
_ESCAPED = "\x01streamuq base64 "
# A piece's name is the digest of its owner, in 64 characters, and then its number.
_PIECES_OF = "streamuq_notes WHERE shard = %s AND left(name, 64) = ANY(%s)"
_INSERT_NOTE = "INSERT INTO streamuq_notes VALUES (%s, %s, %b)"


class _Table(NamedTuple):
    """A table's name, and the names of its key, its value and all its columns but the shard."""

    name: str
    key: str
    value: str
    columns: str

    def owner(self, key: str) -> str:
        return hashlib.sha256(f"{self.name} {key}".encode()).hexdigest()


_JOURNAL = _Table("streamuq_journal", "position", "record", "position, record")
_SNAPSHOTS = _Table("streamuq_snapshots", "stream", "state", "stream, position, state")
_NOTES = _Table("streamuq_notes", "name", "value", "name, value")


def _name(key: str) -> str:
    return base64.b64decode(key[len(_ESCAPED) :]).decode() if key.startswith(_ESCAPED) else key


class Rows:
    """Reads and writes one shard's rows.

    A row's key is its name, escaped if the database's encoding might not hold it.
    """

    def __init__(self, database: Connection, shard: int) -> None:
        self._shard, self._extras = shard, -1 - shard
        [[encoding]] = database.execute("SHOW server_encoding")
        self._holds_any_name = encoding in ("UTF8", "SQL_ASCII")
        # A name keeps the key that format 1, or a database with another encoding, gave it.
        self._keys: dict[str, str] = {}
        for table in (_SNAPSHOTS, _NOTES):
            unusual = f"SELECT {table.key} FROM {table.name} WHERE shard = %s AND {table.key} ~ %s"
            self._keys |= {
                _name(key): key for [key] in database.execute(unusual, (shard, "[^ -~]"))
            }

    def count_query(self) -> str:
        """A query whose one row holds the number of committed writes, in ASCII digits."""
        return (
            "SELECT coalesce((SELECT value FROM streamuq_notes "
            f"WHERE shard = {self._extras} AND name = 'writes'), '0')"
        )

    def count_update(self, writes: int) -> str:
        return (
            f"INSERT INTO streamuq_notes VALUES ({self._extras}, 'writes', '{writes}') "
            "ON CONFLICT (shard, name) DO UPDATE SET value = excluded.value"
        )

    def drop_records(self, database: Connection, first: int) -> None:
        database.execute(
            "DELETE FROM streamuq_journal WHERE shard = %s AND position >= %s", (self._shard, first)
        )

    def append(self, database: Connection, first: int, records: list[bytes]) -> None:
        self.drop_records(database, first)
        for page in pieces.pages(enumerate(records, first), lambda row: len(row[1])):
            rows = [(self._shard, *row) for row in page]
            database.execute_many("INSERT INTO streamuq_journal VALUES (%s, %s, %b)", rows)

    def save_snapshots(self, database: Connection, snapshots: Iterable[Snapshot]) -> None:
        for page in pieces.pages(snapshots, lambda snapshot: len(snapshot.state or b"")):
            database.execute_many(
                "INSERT INTO streamuq_snapshots VALUES (%s, %s, %s, %b) "
                "ON CONFLICT (shard, stream) "
                "DO UPDATE SET position = excluded.position, state = excluded.state",
                [
                    (self._shard, self._key(name), position, _first_piece(state))
                    for name, position, state in page
                ],
            )
            self._save_pieces(database, _SNAPSHOTS, {self._key(s.stream): s.state for s in page})

    def save_notes(self, database: Connection, notes: Mapping[str, bytes | None]) -> None:
        for page in pieces.pages(notes.items(), lambda note: len(note[1] or b"")):
            values = {self._key(name): value for name, value in page}
            database.execute(
                "DELETE FROM streamuq_notes WHERE shard = %s AND name = ANY(%s)",
                (self._shard, [*values]),
            )
            rows = [(self._shard, k, _first_piece(v)) for k, v in values.items() if v is not None]
            database.execute_many(_INSERT_NOTE, rows)
            self._save_pieces(database, _NOTES, values)

    def compact(self, database: Connection, position: int, deletions: bool) -> None:
        old, values = "WHERE shard = %s AND position <= %s", (self._shard, position)
        database.execute(f"DELETE FROM streamuq_journal {old}", values)
        if deletions:
            database.execute(f"DELETE FROM streamuq_snapshots {old} AND state IS NULL", values)

    def notes(self, read: Read) -> dict[str, bytes]:
        return {_name(key): value for key, value in self._paged(read, _NOTES)}

    def snapshots(self, read: Read) -> Iterator[Snapshot]:
        return (Snapshot(_name(key), *rest) for key, *rest in self._paged(read, _SNAPSHOTS))

    def snapshot(self, read: Read, stream: str) -> bytes | None:
        found = read(partial(self._page, _SNAPSHOTS, [self._key(stream)]))
        return found[0][-1] if found else None

    def journal(self, read: Read) -> Iterator[tuple[int, bytes]]:
        return self._paged(read, _JOURNAL)

    def size(self, read: Read) -> int:
        """The tables' size in bytes.

        The shards share their tables, so the first one reports for all.
        """
        if self._shard:
            return 0
        sizes = (f"pg_total_relation_size('{t.name}')" for t in (_JOURNAL, _SNAPSHOTS, _NOTES))
        query = f"SELECT {' + '.join(sizes)}"
        return int(read(lambda database: database.execute(query))[0][0])

    def _key(self, name: str) -> str:
        if name in self._keys:
            return self._keys[name]
        if (self._holds_any_name or name.isascii()) and not name.startswith(_ESCAPED):
            return name
        return _ESCAPED + base64.b64encode(name.encode()).decode()

    def _save_pieces(
        self, database: Connection, table: _Table, values: Mapping[str, bytes | None]
    ) -> None:
        owned = {table.owner(key): value for key, value in values.items()}
        database.execute(f"DELETE FROM {_PIECES_OF}", (self._extras, [*owned]))
        for owner, value in owned.items():
            for number, piece in pieces.later_pieces(value, pieces.PIECE_BYTES):
                database.execute(_INSERT_NOTE, (self._extras, f"{owner}{number}", piece))

    def _paged(self, read: Read, table: _Table) -> Iterator[Any]:
        """A table's rows, read a page at a time.

        No query is left open between pages, so the caller may write in the meantime.
        """
        listing = (
            f"SELECT {table.key}, coalesce(octet_length({table.value}), 0) FROM {table.name} "
            "WHERE shard = %s ORDER BY 1"
        )
        lengths = read(lambda database: database.execute(listing, (self._shard,)))
        for page in pieces.pages(lengths, lambda row: row[1]):
            yield from read(partial(self._page, table, [key for key, _ in page]))

    def _page(self, table: _Table, keys: list[Any], database: Connection) -> list[Any]:
        """The rows with these keys, with the pieces of their values joined."""
        rows = database.execute(
            f"SELECT {table.columns} FROM {table.name} "
            f"WHERE shard = %s AND {table.key} = ANY(%s) ORDER BY 1",
            (self._shard, keys),
        )
        if table is _JOURNAL:
            return rows
        owners, later = {table.owner(key): key for key in keys}, defaultdict(list)
        query = f"SELECT left(name, 64), value FROM {_PIECES_OF} ORDER BY substr(name, 65)::int"
        for owner, piece in database.execute(query, (self._extras, [*owners])):
            later[owners[owner]].append(piece)
        return [(*row, first and b"".join([first, *later[row[0]]])) for *row, first in rows]


def _first_piece(value: bytes | None) -> bytes | None:
    return pieces.first_piece(value, pieces.PIECE_BYTES)
