"""Each client's last request and its replies, so that a retry is answered and not applied again."""

from collections.abc import Collection
from typing import NamedTuple

from streamuq.service.protocol import wire
from streamuq.store.journal import Journal

_PREFIX = "client "
_LASTING = _PREFIX + wire.LASTING.hex()
_MOST_CLIENTS = 10_000
# Of one request, and of all. Past the first, only replies shorter than any prediction are kept.
_MOST_BYTES_EACH, _MOST_BYTES, _SHORT = 64 * 2**20, 128 * 2**20, 300


class Receipt(NamedTuple):
    """A client's last request: its number, its replies, and how many of its events are done."""

    number: int
    replies: list[bytes | None]  # None, or nothing at the end, for those that were not kept
    done: int  # how many of the request's events have been applied
    total: int

    def covers(self, index: int) -> bool:
        """Whether the event at this place must not be applied."""
        return not self.done <= index < self.total


def client_of(label: bytes) -> bytes:
    return label[:-8]


class Receipts:
    """Each client's receipt, kept among the journal's notes.

    When memory is short, old replies go and numbers stay.
    """

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        # Both are oldest first. The second has only the clients with replies.
        self._clients: dict[str, None] = {}
        self._sizes: dict[str, int] = {}
        self._bytes = 0

    def load(self) -> None:
        notes = self._journal.notes
        for name in [name for name in notes if name.startswith(_PREFIX)]:
            number, replies, *counts = notes[name]
            # Format 1 kept only requests that were complete.
            notes[name] = Receipt(number, replies, *(counts or [len(replies)] * 2))
            self._count(name, sum(len(reply) for reply in replies if reply))

    def find(self, label: bytes | None) -> Receipt | None:
        """A request's receipt, or None if it is new.

        One that is older than the client's last is covered whole.
        """
        last: Receipt | None = self._journal.notes.get(_name(label)) if label else None
        if not label or not last or (number := int.from_bytes(label[-8:])) > last.number:
            return None
        return last if number == last.number else Receipt(number, [], 0, 0)

    def keep(self, label: bytes, start: int, total: int, replies: list[bytes | None]) -> None:
        """Add the replies from `start` on, except those that are covered already."""
        name, end, found = _name(label), start + len(replies), self.find(label)
        if found and found.covers(end - 1):
            return
        receipt = found or Receipt(int.from_bytes(label[-8:]), [], 0, total)
        size, kept = self._sizes.get(name, 0) if found else 0, receipt.replies
        kept += [None] * (max(start, receipt.done) - len(kept))
        for reply in replies[len(kept) - start :]:
            fits = reply is not None and (size < _MOST_BYTES_EACH or len(reply) < _SHORT)
            kept.append(reply if fits else None)
            size += len(kept[-1] or b"")
        self._journal.note(name, receipt._replace(done=end))
        self._count(name, size)
        self._make_room()

    def forget(self, label: bytes) -> None:
        """Drop the receipt of a request that could not be stored after all."""
        self._drop(_name(label))

    def _count(self, name: str, size: int) -> None:
        self._bytes += size - self._sizes.pop(name, 0)
        self._clients.pop(name, None)
        self._sizes[name], self._clients[name] = size, None

    def _make_room(self) -> None:
        while len(self._clients) > _MOST_CLIENTS:
            self._drop(_first_to_go(self._clients))
        while self._bytes > _MOST_BYTES:
            oldest = _first_to_go(self._sizes)
            self._bytes -= self._sizes.pop(oldest)
            self._journal.note(oldest, self._journal.notes[oldest]._replace(replies=[]))

    def _drop(self, name: str) -> None:
        self._bytes -= self._sizes.pop(name, 0)
        del self._clients[name]
        self._journal.note(name, None)


def _first_to_go(names: Collection[str]) -> str:
    """The oldest client, but a lasting one only if there is no other."""
    return next((name for name in names if not name.startswith(_LASTING)), next(iter(names)))


def _name(label: bytes) -> str:
    return _PREFIX + client_of(label).hex()
