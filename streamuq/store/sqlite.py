"""The embedded store: one SQLite file in a folder of its own."""

import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from streamuq._stored import FORMAT_VERSION, check_version
from streamuq.errors import StoreError
from streamuq.store import pieces
from streamuq.store.base import READ_ONLY, Deletions, Snapshot
from streamuq.store.files import new_file

FILE = "state.sqlite"
_APPLICATION = int.from_bytes(b"stuq")
# What a large snapshot or note has beyond the piece in its own row. Format 1 lacks this table.
_PIECES = """CREATE TABLE IF NOT EXISTS pieces (
    kind TEXT, name TEXT, number INTEGER, piece BLOB NOT NULL, PRIMARY KEY (kind, name, number))"""
_SCHEMA = f"""
PRAGMA page_size = 8192;
BEGIN;
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE journal (position INTEGER PRIMARY KEY, record BLOB NOT NULL);
CREATE TABLE snapshots (stream TEXT PRIMARY KEY, position INTEGER NOT NULL, state BLOB);
CREATE TABLE notes (name TEXT PRIMARY KEY, value BLOB NOT NULL);
{_PIECES};
COMMIT;
"""


class FolderInUseError(StoreError):
    """Another process has locked the state folder."""


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    """Turn the errors of SQLite and of the system into a `StoreError` that says what to do."""
    try:
        yield
    except OSError as error:
        cause = "it is a file" if os.path.isfile(folder) else error.strerror
        raise StoreError(f"cannot use the state folder {folder}: {cause}") from None
    except sqlite3.Error as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            problem = f"cannot write to {folder}: the disk is full or failing ({error})"
        elif name.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_PERM", "SQLITE_BUSY")):
            problem = f"cannot use the state folder {folder}: {error}"
        elif name == "SQLITE_TOOBIG":
            problem = f"cannot write to {folder}: a record is too large; send smaller requests"
        else:
            problem = f"the store in {folder} is damaged ({error}); restore a backup"
        raise StoreError(problem) from None


def _inspected(folder: Path, immutable: bool = False) -> sqlite3.Connection:
    """Open for reading only, so that a store that is refused is also left untouched."""
    uri = f"{(folder / FILE).resolve().as_uri()}?mode=ro&immutable={immutable:d}"
    database = sqlite3.connect(uri, uri=True, check_same_thread=False)
    try:
        if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
            raise sqlite3.DatabaseError("it is not a streamuq store")
        version = database.execute("PRAGMA user_version").fetchone()[0]
        check_version(version, f"the store in {folder}")
        if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict.splitlines()[-1])
    except BaseException:
        database.close()
        raise
    return database


def copy_database(folder: Path, file: Path) -> None:
    """Copy a store into a new file as of one moment, whether or not a service is using it."""
    with explained(folder):
        source = _inspected(folder)
    with closing(source):
        source.execute("VACUUM INTO ?", (str(file),))


def _locked(folder: Path, read_only: bool) -> sqlite3.Connection | None:
    """Lock the folder against other processes. None if a reader needs no lock and can make none."""
    # SQLite's own file lock works on every system, and dies with its process.
    try:
        lock = sqlite3.connect(folder / "lock", timeout=0.5, check_same_thread=False)
    except sqlite3.OperationalError:
        # A service leaves this file behind, so none is running where a reader cannot create it.
        if read_only and not (folder / "lock").exists():
            return None
        raise
    try:
        # Without write rights the lock is a shared one, taken by reading. It keeps writers out too.
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE; PRAGMA schema_version")
    except sqlite3.OperationalError as error:
        lock.close()
        if error.sqlite_errorname != "SQLITE_BUSY":
            raise
        raise FolderInUseError(
            f"the state folder {folder} is in use by another streamuq; "
            "stop it, or choose another --state"
        ) from None
    return lock


def _opened(folder: Path, sync: bool, read_only: bool) -> sqlite3.Connection:
    """Open the folder's database, which a writer creates if there is none."""
    path, has_log = folder / FILE, (folder / f"{FILE}-wal").exists()
    if not path.exists() and has_log:
        raise sqlite3.DatabaseError(f"{FILE} is missing, and its log is still there")
    if read_only:
        # Otherwise SQLite would create a log. The folder's lock keeps the file as it is.
        return _inspected(folder, immutable=not has_log)
    if not path.exists():
        with new_file(path) as partial, closing(sqlite3.connect(partial)) as new:
            new.executescript(_SCHEMA)
    _inspected(folder).close()
    database = sqlite3.connect(path, check_same_thread=False)
    # On macOS a plain fsync stops at the drive's cache.
    database.execute("PRAGMA fullfsync = ON")
    database.execute("PRAGMA checkpoint_fullfsync = ON")
    database.execute("PRAGMA journal_mode = WAL")
    database.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
    # Otherwise the log would keep the size of the largest transaction that it ever held.
    database.execute("PRAGMA wal_autocheckpoint = 500")
    database.execute("PRAGMA journal_size_limit = 4194304")
    return database


class SqliteStore:
    """One shard's store in a SQLite file.

    With `sync` off a commit survives the death of the process, but maybe not of the machine.
    """

    def __init__(self, folder: Path, sync: bool = True, read_only: bool = False) -> None:
        self._folder, self._read_only, self._deletions = folder, read_only, Deletions()
        with explained(folder), ExitStack() as stack:
            if not read_only:
                folder.mkdir(0o700, parents=True, exist_ok=True)
            if lock := _locked(folder, read_only):
                stack.callback(lock.close)
            self._database = stack.enter_context(closing(_opened(folder, sync, read_only)))
            [[self._version]] = self._database.execute("PRAGMA user_version")
            self._resources = stack.pop_all()
        # The limit is on a whole row, and a build of SQLite may have lowered it.
        limit = self._database.getlimit(sqlite3.SQLITE_LIMIT_LENGTH)
        self._piece_bytes = min(pieces.PIECE_BYTES, limit // 2)

    def append(self, first: int, records: list[bytes]) -> None:
        with self._writing() as database:
            database.execute("DELETE FROM journal WHERE position >= ?", (first,))
            database.executemany("INSERT INTO journal VALUES (?, ?)", enumerate(records, first))

    def save(
        self,
        snapshots: Iterable[Snapshot],
        notes: Mapping[str, bytes | None],
        compact_to: int | None = None,
    ) -> None:
        with self._writing() as database:
            for name, position, state in self._deletions.noting(snapshots):
                first = self._split("snapshots", name, state)
                database.execute("REPLACE INTO snapshots VALUES (?, ?, ?)", (name, position, first))
            for name, value in notes.items():
                if (first := self._split("notes", name, value)) is None:
                    database.execute("DELETE FROM notes WHERE name = ?", (name,))
                else:
                    database.execute("REPLACE INTO notes VALUES (?, ?)", (name, first))
            if compact_to is not None:
                database.execute("DELETE FROM journal WHERE position <= ?", (compact_to,))
            if compact_to is not None and self._deletions.may_be_stored:
                database.execute(
                    "DELETE FROM snapshots WHERE position <= ? AND state IS NULL", (compact_to,)
                )
        self._deletions.dropped_up_to(compact_to)

    def notes(self) -> dict[str, bytes]:
        return {name: self._joined("notes", name, value) for name, value in self._rows("notes")}

    def snapshots(self) -> Iterator[Snapshot]:
        query = "SELECT DISTINCT name FROM pieces WHERE kind = 'snapshots'"
        with explained(self._folder):
            large = set() if self._version == 1 else {n for [n] in self._database.execute(query)}
        for name, position, state in self._rows("snapshots"):
            whole = self._joined("snapshots", name, state) if state and name in large else state
            yield Snapshot(name, position, whole)

    def snapshot(self, stream: str) -> bytes | None:
        query = "SELECT state FROM snapshots WHERE stream = ?"
        with explained(self._folder):
            found = self._database.execute(query, (stream,)).fetchall()
        return self._joined("snapshots", stream, found[0][0]) if found and found[0][0] else None

    def journal(self) -> Iterator[tuple[int, bytes]]:
        return self._rows("journal")

    def size(self) -> int:
        total = 0
        for suffix in ("", "-wal", "-shm"):
            with suppress(OSError):
                total += (self._folder / f"{FILE}{suffix}").stat().st_size
        return total

    def close(self) -> None:
        self._resources.close()

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        """One write's transaction, which also brings an old format up to date."""
        if self._read_only:
            raise StoreError(READ_ONLY)
        with explained(self._folder), self._database as database:
            database.execute("BEGIN IMMEDIATE")
            if self._version < FORMAT_VERSION:
                database.execute(_PIECES)
                database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            yield database
        self._version = FORMAT_VERSION

    def _split(self, kind: str, name: str, value: bytes | None) -> bytes | None:
        """Store the later pieces of a value, and return the first."""
        self._database.execute("DELETE FROM pieces WHERE kind = ? AND name = ?", (kind, name))
        for piece in pieces.later_pieces(value, self._piece_bytes):
            self._database.execute("INSERT INTO pieces VALUES (?, ?, ?, ?)", (kind, name, *piece))
        return pieces.first_piece(value, self._piece_bytes)

    def _joined(self, kind: str, name: str, first: bytes) -> bytes:
        if self._version == 1:
            return first
        query = "SELECT piece FROM pieces WHERE kind = ? AND name = ? ORDER BY number"
        with explained(self._folder):
            later = [piece for [piece] in self._database.execute(query, (kind, name))]
        return b"".join([first, *later]) if later else first

    def _rows(self, table: str) -> Iterator[Any]:
        """A table's rows in order of writing.

        No query is left open between pages, so the caller may write.
        """
        query = f"SELECT rowid, * FROM {table} WHERE rowid BETWEEN ? AND ? ORDER BY rowid"
        with explained(self._folder):
            [[first, last]] = self._database.execute(
                f"SELECT (SELECT min(rowid) FROM {table}), (SELECT max(rowid) FROM {table})"
            )
            while first is not None:
                with closing(self._database.execute(query, (first, last))) as rows:
                    page = next(pieces.pages(rows, _length), [])
                yield from (row[1:] for row in page)
                first = page[-1][0] + 1 if page else None


def _length(row: Any) -> int:
    return len(row[-1]) if isinstance(row[-1], bytes) else 0
