"""A store in PostgreSQL, which shards on any machine can share safely.

1. Opening a shard raises its epoch. Every transaction checks it, which fences the last owner.
2. A write locks the epoch's row. So a takeover, or the next write after a dropped connection, waits
   until that write has committed or never will.
3. A write raises the shard's count of writes. After a dropped connection the count tells whether it
   committed; if it did not, it is repeated.
4. If the server cannot be asked, the write raises. Records that it may have appended are removed
   before anything else is read or written.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, TypeVar

from streamuq._stored import FORMAT_VERSION
from streamuq.errors import StoreError, StoreLostError
from streamuq.store.base import READ_ONLY, Deletions, Snapshot
from streamuq.store.postgres.connection import Connection, DisconnectedError, Reconnecting
from streamuq.store.postgres.layout import BEGIN_WRITING, stored_version
from streamuq.store.postgres.repeatable import repeatable
from streamuq.store.postgres.rows import Rows

BEGIN_SECONDS = 5.0
LOCK_SECONDS = 2.0
# After a failure that took long, calls fail at once for a while, so the service can do other work.
_SLOW_SECONDS, _PAUSE_SECONDS = 0.5, 3.0
# Longer than the server lets a dead owner's transaction hold the epoch's row.
_TAKEOVER_SECONDS = 120.0
_BEGIN_READING = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
Result = TypeVar("Result")


class _Reading(ABC):
    """The reading half of a store in PostgreSQL, which the writable and the read-only one share."""

    _rows: Rows
    _size = 0

    def notes(self) -> dict[str, bytes]:
        return self._rows.notes(self._read)

    def snapshots(self) -> Iterator[Snapshot]:
        return self._rows.snapshots(self._read)

    def snapshot(self, stream: str) -> bytes | None:
        return self._rows.snapshot(self._read, stream)

    def journal(self) -> Iterator[tuple[int, bytes]]:
        return self._rows.journal(self._read)

    def size(self) -> int:
        with suppress(StoreError, StoreLostError):
            self._size = self._rows.size(self._read)
        return self._size

    @abstractmethod
    def _read(self, query: Callable[[Connection], list[Any]]) -> list[Any]: ...


class PostgresStore(_Reading):
    """One shard's store in PostgreSQL, which it takes over from any earlier holder.

    With `sync` off a commit survives a restart of the server, but maybe not its crash.
    """

    def __init__(self, url: str, shard: int, sync: bool = True) -> None:
        self._shard, self._sync, self._deletions = shard, sync, Deletions()
        self._server = Reconnecting(url)
        self._doubtful_from: int | None = None
        self._writing: Connection | None = None
        self._failure, self._paused_until = "", 0.0
        try:
            self._take_over(self._server.connection())
        except BaseException:
            self._server.close()
            raise

    def append(self, first: int, records: list[bytes]) -> None:
        try:
            self._write(lambda database: self._rows.append(database, first, records))
        except BaseException:
            self._doubtful_from = min(first, self._doubtful_from or first)
            raise

    def save(
        self,
        snapshots: Iterable[Snapshot],
        notes: Mapping[str, bytes | None],
        compact_to: int | None = None,
    ) -> None:
        snapshots = repeatable(snapshots)

        def change(database: Connection) -> None:
            self._rows.save_snapshots(database, self._deletions.noting(snapshots))
            self._rows.save_notes(database, notes)
            if compact_to is not None:
                self._rows.compact(database, compact_to, self._deletions.may_be_stored)

        self._write(change)
        self._deletions.dropped_up_to(compact_to)

    def close(self) -> None:
        self._paused_until = 0.0
        with suppress(StoreError, StoreLostError):
            self._drop_doubtful_records()
        self._server.close()

    def _take_over(self, database: Connection) -> None:
        database.execute(f"{BEGIN_WRITING}; SET LOCAL synchronous_commit = on")
        self._version = stored_version(database)
        [[self._epoch]] = database.execute(
            "INSERT INTO streamuq_epochs VALUES (%s, 1) ON CONFLICT (shard) "
            "DO UPDATE SET epoch = streamuq_epochs.epoch + 1 RETURNING epoch",
            (self._shard,),
            _TAKEOVER_SECONDS,
        )
        self._rows = Rows(database, self._shard)
        [[writes]] = database.execute(f"{self._rows.count_query()}; COMMIT")
        self._writes = int(writes)

    def _write(self, change: Callable[[Connection], None]) -> None:
        """Apply a change in one transaction, exactly once even if its COMMIT's answer is lost."""
        committing: int | None = None

        def transaction(database: Connection) -> None:
            nonlocal committing
            begin = (
                f"{BEGIN_WRITING}; SET LOCAL synchronous_commit = {'on' if self._sync else 'off'}"
            )
            self._writes = self._begin(database, begin, "FOR UPDATE")
            if self._writes == committing:
                database.execute("COMMIT")
                return
            if self._doubtful_from is not None:
                self._rows.drop_records(database, self._doubtful_from)
            self._writing = database
            try:
                change(database)
            finally:
                self._writing = None
            if self._version < FORMAT_VERSION:
                # Last, since all shards share this row.
                mark = "UPDATE streamuq_layout SET version = %s WHERE version < %s"
                database.execute(mark, (FORMAT_VERSION, FORMAT_VERSION))
            committing = self._writes + 1
            database.execute(f"{self._rows.count_update(committing)}; COMMIT")
            self._writes = committing

        self._run(transaction)
        self._version, self._doubtful_from = FORMAT_VERSION, None

    def _read(self, query: Callable[[Connection], list[Any]]) -> list[Any]:
        """Run a query in a transaction of its own, or in the write that is under way."""

        def transaction(database: Connection) -> list[Any]:
            self._begin(database, _BEGIN_READING, "")
            rows = query(database)
            database.execute("COMMIT")
            return rows

        # The snapshots that are being saved may come from a generator that reads.
        if self._writing:
            return query(self._writing)
        self._drop_doubtful_records()
        return self._run(transaction)

    def _drop_doubtful_records(self) -> None:
        if self._doubtful_from is not None:
            self._write(lambda _: None)

    def _begin(self, database: Connection, begin: str, locking: str) -> int:
        """Begin a transaction, and raise if the shard was taken over or has lost commits.

        Returns the count of writes.
        """
        [[epoch], [writes]] = database.execute(
            f"{begin}; SET LOCAL lock_timeout = '{LOCK_SECONDS}s'; "
            f"SELECT coalesce((SELECT epoch FROM streamuq_epochs WHERE shard = {self._shard} "
            f"{locking}), 0); {self._rows.count_query()}",
            seconds=BEGIN_SECONDS,
        )
        if epoch > self._epoch or (epoch == self._epoch and int(writes) > self._writes + 1):
            raise StoreLostError(f"another streamuq has taken over shard {self._shard}")
        if epoch < self._epoch or int(writes) < self._writes:
            # To go on would leave a gap in the journal, and a store that does not open.
            raise StoreLostError(
                f"PostgreSQL has lost commits of shard {self._shard}, in a crash, a failover or a "
                "restore; start streamuq again to go on from what is stored"
            )
        return int(writes)

    def _run(self, transaction: Callable[[Connection], Result]) -> Result:
        """Run a transaction, and once more if the connection broke.

        After a slow failure, calls fail at once for a while.
        """
        started = time.monotonic()
        if started < self._paused_until:
            raise StoreError(self._failure)
        try:
            with suppress(DisconnectedError):
                return self._attempt(transaction)
            return self._attempt(transaction)
        except StoreError as error:
            self._failure = str(error)
            if time.monotonic() > started + _SLOW_SECONDS:
                self._paused_until = time.monotonic() + _PAUSE_SECONDS
            raise StoreError(self._failure) from None

    def _attempt(self, transaction: Callable[[Connection], Result]) -> Result:
        try:
            return transaction(self._server.connection())
        except BaseException:
            # This rolls back, and also leaves a server that has become a standby.
            self._server.discard()
            raise


class ReadOnlyPostgresStore(_Reading):
    """One shard's store as of one moment, read in one transaction from opening to closing.

    A new connection would see another moment.
    """

    def __init__(self, url: str, shard: int) -> None:
        self._database = Connection(url)
        try:
            self._database.execute(
                f"{_BEGIN_READING}; SET LOCAL idle_in_transaction_session_timeout = 0"
            )
            stored_version(self._database)
            self._rows = Rows(self._database, shard)
        except BaseException:
            self._database.close()
            raise

    def append(self, first: int, records: list[bytes]) -> None:
        raise StoreError(READ_ONLY)

    def save(
        self,
        snapshots: Iterable[Snapshot],
        notes: Mapping[str, bytes | None],
        compact_to: int | None = None,
    ) -> None:
        raise StoreError(READ_ONLY)

    def close(self) -> None:
        self._database.close()

    def _read(self, query: Callable[[Connection], list[Any]]) -> list[Any]:
        return query(self._database)
