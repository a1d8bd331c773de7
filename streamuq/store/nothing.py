"""The store of `--state off`."""

from collections.abc import Iterable, Iterator, Mapping

from streamuq.store.base import Snapshot


class NoStore:
    """Accepts every write and keeps none."""

    def append(self, first: int, records: list[bytes]) -> None:
        """Discard the records."""

    def save(
        self,
        snapshots: Iterable[Snapshot],
        notes: Mapping[str, bytes | None],
        compact_to: int | None = None,
    ) -> None:
        """Discard the snapshots."""

    def notes(self) -> dict[str, bytes]:
        return {}

    def snapshots(self) -> Iterator[Snapshot]:
        return iter(())

    def journal(self) -> Iterator[tuple[int, bytes]]:
        return iter(())

    def size(self) -> int:
        return 0

    def close(self) -> None:
        """There is nothing to release."""
