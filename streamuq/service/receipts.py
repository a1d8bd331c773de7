"""Each client's last request and its replies, so that a retry is answered and not applied again."""

from streamuq.store.journal import Journal

_PREFIX = "client "
_MOST_CLIENTS = 10_000
_MOST_BYTES = 64 * 2**20


class Receipts:
    """Kept among the journal's notes. A reply that was not kept is None."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._sizes: dict[str, int] = {}
        self._bytes = 0

    def load(self) -> None:
        for name, note in self._journal.notes.items():
            if name.startswith(_PREFIX) and name not in self._sizes:
                self._count(name, note[1])

    def find(self, label: bytes | None) -> list[bytes | None] | None:
        """None for a new request, and no replies for one that is older than the client's last."""
        if label is None or (note := self._journal.notes.get(_name(label))) is None:
            return None
        number = int.from_bytes(label[-8:])
        return None if number > note[0] else list(note[1]) if number == note[0] else []

    def keep(self, label: bytes, replies: list[bytes | None]) -> None:
        name = _name(label)
        self._journal.note(name, [int.from_bytes(label[-8:]), replies])
        self._count(name, replies)
        while len(self._sizes) > _MOST_CLIENTS or (
            self._bytes > _MOST_BYTES and len(self._sizes) > 1
        ):
            oldest = next(iter(self._sizes))
            self._bytes -= self._sizes.pop(oldest)
            self._journal.note(oldest, None)

    def _count(self, name: str, replies: list[bytes | None]) -> None:
        size = sum(len(reply) for reply in replies if reply)
        self._bytes += size - self._sizes.pop(name, 0)
        self._sizes[name] = size


def _name(label: bytes) -> str:
    return _PREFIX + label[:-8].hex()
