"""Telling a message that an MQTT broker delivers again from a new one.

MQTT has no offsets. But a resumed session begins with the unacknowledged messages, in order and
under their old packet ids. The DUP flag is no help: a broker that restarts may not have saved it.
"""

from collections import deque
from hashlib import blake2b

_MARK_BYTES = 8


class Redeliveries:
    """Recognises the messages that a broker delivers again.

    It remembers a digest of the packet id, topic and payload of the last `count`.
    """

    def __init__(self, count: int, saved: bytes = b"") -> None:
        marks = (saved[start : start + _MARK_BYTES] for start in range(0, len(saved), _MARK_BYTES))
        self._marks = deque(marks, count)
        self._epoch: int | None = None
        self._expected: set[bytes] = set()

    def is_repeat(self, epoch: int, is_resumed: bool, mid: int, topic: str, payload: bytes) -> bool:
        """Judge and remember the next message. `epoch` names the connection that it came on."""
        if epoch != self._epoch:
            self._epoch, self._expected = epoch, set(self._marks if is_resumed else ())
        mark = blake2b(f"{mid} {topic}\0".encode() + payload, digest_size=_MARK_BYTES).digest()
        if mark in self._expected:
            self._expected.remove(mark)
            return True
        # From the first new message on, an equal one is the producer's, with an id used again.
        self._expected.clear()
        self._marks.append(mark)
        return False

    def saved(self) -> bytes:
        return b"".join(self._marks)
