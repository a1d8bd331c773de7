"""What a store must do. All that it holds is opaque bytes."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, Protocol

# The number of shards of a store that a migration has begun to fill.
UNFINISHED = 0
READ_ONLY = "the store was opened for reading only"


class Snapshot(NamedTuple):
    """One stream's stored state, as of a position in the journal."""

    stream: str
    position: int  # the last journal record that it includes
    state: bytes | None  # None for a stream that was deleted


class Deletions:
    """Tracks whether a store may hold deleted streams. Looking for them reads every snapshot."""

    def __init__(self) -> None:
        self.may_be_stored, self._latest = True, 0

    def noting(self, snapshots: Iterable[Snapshot]) -> Iterator[Snapshot]:
        for snapshot in snapshots:
            if snapshot.state is None:
                self.may_be_stored, self._latest = True, max(self._latest, snapshot.position)
            yield snapshot

    def dropped_up_to(self, position: int | None) -> None:
        self.may_be_stored &= position is None or position < self._latest


class Store(Protocol):
    """Durable storage for one shard's journal, snapshots and notes.

    Each write is one transaction. It is durable when the call returns, or raises StoreError. Notes
    may be saved while `snapshots()` or `journal()` is being iterated.
    """

    def append(self, first: int, records: list[bytes]) -> None:
        """Add records to the journal, numbered from `first`. They replace any from there on."""

    def save(
        self,
        snapshots: Iterable[Snapshot],
        notes: Mapping[str, bytes | None],
        compact_to: int | None = None,
    ) -> None:
        """Replace snapshots and notes. Drop the records, and the deletions, up to `compact_to`."""

    def notes(self) -> dict[str, bytes]: ...

    def snapshots(self) -> Iterator[Snapshot]: ...

    def snapshot(self, stream: str) -> bytes | None:
        """The stored state of one stream, or None."""

    def journal(self) -> Iterator[tuple[int, bytes]]: ...

    def size(self) -> int:
        """Bytes in use, as last known. It never raises."""

    def close(self) -> None: ...
