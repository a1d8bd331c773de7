"""What a store must do. All that it holds is opaque bytes."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, Protocol


class Snapshot(NamedTuple):
    stream: str
    position: int  # the last journal record that it includes
    state: bytes | None  # None for a stream that was deleted


class Store(Protocol):
    """Each write is one transaction. It is durable when the call returns, or raises StoreError."""

    def append(self, first: int, records: list[bytes]) -> None:
        """Add records to the journal, numbered from `first`."""

    def save(
        self,
        snapshots: Iterable[Snapshot],
        notes: Mapping[str, bytes | None],
        compact_to: int | None = None,
    ) -> None:
        """Replace snapshots and notes. Drop the records, and the deletions, up to `compact_to`."""

    def notes(self) -> dict[str, bytes]: ...

    def snapshots(self) -> Iterator[Snapshot]: ...

    def journal(self) -> Iterator[tuple[int, bytes]]: ...

    def size(self) -> int:
        """Bytes in use."""

    def close(self) -> None: ...
