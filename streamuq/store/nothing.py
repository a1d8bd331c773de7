"""The store of `--state off`."""

from collections.abc import Iterable, Iterator, Mapping

from streamuq.errors import StoreError
from streamuq.store.base import READ_ONLY, Snapshot


class NoStore:
    """Accepts every write and keeps none."""

    def __init__(self, read_only: bool = False) -> None:
        self._read_only = read_only

    def append(self, first: int, records: list[bytes]) -> None:
        self._discard()

    def save(
        self,
        snapshots: Iterable[Snapshot],
        notes: Mapping[str, bytes | None],
        compact_to: int | None = None,
    ) -> None:
        self._discard()

    def notes(self) -> dict[str, bytes]:
        return {}

    def snapshots(self) -> Iterator[Snapshot]:
        return iter(())

    def snapshot(self, stream: str) -> bytes | None:
        return None

    def journal(self) -> Iterator[tuple[int, bytes]]:
        return iter(())

    def size(self) -> int:
        return 0

    def close(self) -> None:
        """Do nothing, as there is nothing to release."""

    def _discard(self) -> None:
        if self._read_only:
            raise StoreError(READ_ONLY)
