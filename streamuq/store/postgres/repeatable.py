"""Going through a generator of snapshots again, for a transaction that has to be repeated."""

from collections.abc import Collection, Iterable, Iterator

from streamuq.errors import StoreError
from streamuq.store.base import Snapshot

# To keep a whole checkpoint would double the service's memory.
KEPT_BYTES = 64 * 2**20


def repeatable(snapshots: Iterable[Snapshot]) -> Iterable[Snapshot]:
    """The snapshots in a form that can be iterated again.

    Each iteration gives all of the snapshots, or raises.
    """
    return snapshots if isinstance(snapshots, Collection) else _Recorded(iter(snapshots))


class _Recorded:
    """Keeps what a generator of snapshots has given, up to a limit, to give it again."""

    def __init__(self, source: Iterator[Snapshot]) -> None:
        self._source = source
        self._kept: list[Snapshot] = []
        self._bytes = 0
        self._failed = False

    def __iter__(self) -> Iterator[Snapshot]:
        if self._failed or self._bytes > KEPT_BYTES:
            raise StoreError("the connection dropped during a save; nothing was written, try again")
        yield from self._kept
        while snapshot := self._next():
            self._bytes += len(snapshot.state or b"")
            self._kept.append(snapshot)
            if self._bytes > KEPT_BYTES:
                self._kept.clear()
            yield snapshot

    def _next(self) -> Snapshot | None:
        try:
            return next(self._source, None)
        except BaseException:
            # A generator that has raised looks like one that has ended.
            self._failed = True
            raise
