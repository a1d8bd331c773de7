"""The embedded store: one SQLite file in a folder of its own."""

import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

from streamuq._stored import FORMAT_VERSION, check_version
from streamuq.errors import StoreError
from streamuq.store.base import Snapshot

FILE = "state.sqlite"
_APPLICATION = int.from_bytes(b"stuq")
_SCHEMA = f"""
PRAGMA page_size = 8192;
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE journal (position INTEGER PRIMARY KEY, record BLOB NOT NULL);
CREATE TABLE snapshots (stream TEXT PRIMARY KEY, position INTEGER NOT NULL, state BLOB);
CREATE TABLE notes (name TEXT PRIMARY KEY, value BLOB NOT NULL);
"""


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(f"cannot use the state folder {folder}: {error.strerror}") from None
    except sqlite3.Error as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            problem = f"cannot write to {folder}: the disk is full or failing ({error})"
        elif name.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_PERM", "SQLITE_BUSY")):
            problem = f"cannot use the state folder {folder}: {error}"
        else:
            problem = f"the store in {folder} is damaged ({error}); restore a backup"
        raise StoreError(problem) from None


def _inspected(folder: Path) -> sqlite3.Connection:
    """Open for reading only, so that a store that is refused is also left untouched."""
    database = sqlite3.connect(f"{(folder / FILE).resolve().as_uri()}?mode=ro", uri=True)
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


@contextmanager
def _new_file(folder: Path) -> Iterator[Path]:
    """A store appears whole or not at all, so an empty file always means damage."""
    partial = folder / f"{FILE}.partial"
    partial.unlink(missing_ok=True)
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(folder / FILE)
    finally:
        partial.unlink(missing_ok=True)


def back_up(folder: Path, target: Path) -> None:
    """Copy a store as of one moment, whether or not a service is using it."""
    with explained(folder):
        source = _inspected(folder)
    with closing(source), explained(target):
        target.mkdir(0o700, parents=True, exist_ok=True)
        with _new_file(target) as partial:
            source.execute("VACUUM INTO ?", (str(partial),))


class SqliteStore:
    """With `sync` off a commit survives the death of the process, but maybe not of the machine."""

    def __init__(self, folder: Path, sync: bool = True) -> None:
        self._folder = folder
        with explained(folder):
            folder.mkdir(0o700, parents=True, exist_ok=True)
            self._lock = self._locked()
        try:
            with explained(folder):
                self._database = self._opened(sync)
        except StoreError:
            self._lock.close()
            raise

    def _locked(self) -> sqlite3.Connection:
        # SQLite's own file lock works on every system, and dies with its process.
        lock = sqlite3.connect(self._folder / "lock", timeout=0.5, check_same_thread=False)
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            lock.close()
            if error.sqlite_errorname != "SQLITE_BUSY":
                raise
            raise StoreError(
                f"the state folder {self._folder} is in use by another streamuq; "
                "stop it, or choose another --state"
            ) from None
        return lock

    def _opened(self, sync: bool) -> sqlite3.Connection:
        path = self._folder / FILE
        if not path.exists() and path.with_name(f"{FILE}-wal").exists():
            raise sqlite3.DatabaseError(f"{FILE} is missing, and its log is still there")
        if not path.exists():
            with _new_file(self._folder) as partial, closing(sqlite3.connect(partial)) as new:
                new.executescript(_SCHEMA)
        _inspected(self._folder).close()
        database = sqlite3.connect(path, check_same_thread=False)
        database.execute("PRAGMA journal_mode = WAL")
        database.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
        # Otherwise the log would keep the size of the largest transaction that it ever held.
        database.execute("PRAGMA wal_autocheckpoint = 500")
        database.execute("PRAGMA journal_size_limit = 4194304")
        return database

    def append(self, first: int, records: list[bytes]) -> None:
        with explained(self._folder), self._database as database:
            database.executemany("INSERT INTO journal VALUES (?, ?)", enumerate(records, first))

    def save(
        self,
        snapshots: Iterable[Snapshot],
        notes: Mapping[str, bytes | None],
        compact_to: int | None = None,
    ) -> None:
        with explained(self._folder), self._database as database:
            database.executemany("REPLACE INTO snapshots VALUES (?, ?, ?)", snapshots)
            for name, value in notes.items():
                if value is None:
                    database.execute("DELETE FROM notes WHERE name = ?", (name,))
                else:
                    database.execute("REPLACE INTO notes VALUES (?, ?)", (name, value))
            if compact_to is not None:
                database.execute("DELETE FROM journal WHERE position <= ?", (compact_to,))
                database.execute(
                    "DELETE FROM snapshots WHERE position <= ? AND state IS NULL", (compact_to,)
                )

    def notes(self) -> dict[str, bytes]:
        with explained(self._folder):
            return dict(self._database.execute("SELECT name, value FROM notes ORDER BY rowid"))

    def snapshots(self) -> Iterator[Snapshot]:
        with explained(self._folder):
            rows = self._database.execute("SELECT stream, position, state FROM snapshots")
            yield from map(Snapshot._make, rows)

    def journal(self) -> Iterator[tuple[int, bytes]]:
        with explained(self._folder):
            yield from self._database.execute("SELECT position, record FROM journal ORDER BY 1")

    def size(self) -> int:
        return sum(path.stat().st_size for path in self._folder.glob(f"{FILE}*"))

    def close(self) -> None:
        self._database.close()
        self._lock.close()
