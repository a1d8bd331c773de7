"""Replies, sent to each peer in the order of its requests, without ever waiting for a peer."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import zmq

from streamuq.service.protocol import sockets
from streamuq.service.server.replies import Frame

# A peer with this much unread gets no further request taken until it has read.
MOST_BYTES = 32 * 2**20
_OVERHEAD = 500


@dataclass
class _Place:
    """One reply's place in its peer's order, which is filled when the reply is ready."""

    envelope: list[bytes]
    filled: bool = False
    frame: Frame | None = None

    @property
    def size(self) -> int:
        return sum(map(len, self.envelope)) + _OVERHEAD + len(self.frame or b"")


@dataclass
class _Queue:
    """One peer's unsent replies, in the order of its requests."""

    places: deque[_Place] = field(default_factory=deque)
    size: int = 0  # of the places that are filled


class Outbox:
    """Sends replies to each peer in the order of its requests.

    A reply that is not ready holds back only its own peer.
    """

    def __init__(self, socket: sockets.Socket) -> None:
        self._socket = socket
        # ZeroMQ counts its queue in messages, of any size, so most of the queueing is done here.
        socket.router_mandatory, socket.sndhwm = True, 64
        self._held: dict[bytes, _Queue] = {}
        self._moved_at = 0.0

    @property
    def busy(self) -> bool:
        return bool(self._held) and time.monotonic() < self._moved_at + 1

    def is_stalled(self, peer: bytes) -> bool:
        return peer in self._held and self._held[peer].size > MOST_BYTES

    def reserve(self, envelope: list[bytes]) -> Callable[[Frame | None], None]:
        """A place in the peer's order. The returned call fills it, or with None gives it up."""
        queue, place = self._held.setdefault(envelope[0], _Queue()), _Place(envelope)
        queue.places.append(place)

        def fill(frame: Frame | None) -> None:
            place.filled, place.frame = True, frame
            queue.size += place.size
            self._moved_at = time.monotonic()
            self._flush(envelope[0])

        return fill

    def flush(self) -> None:
        for peer in list(self._held):
            self._flush(peer)

    def _flush(self, peer: bytes) -> None:
        queue = self._held[peer]
        while queue.places and queue.places[0].filled and self._send(queue.places[0]):
            queue.size -= queue.places.popleft().size
            self._moved_at = time.monotonic()
        if not queue.places:
            del self._held[peer]

    def _send(self, place: _Place) -> bool:
        """Try to send a reply.

        Returns whether it is done with: sent, given up, or its peer gone.
        """
        try:
            if place.frame is not None:
                frames = [*place.envelope, place.frame]
                self._socket.send_multipart(frames, zmq.DONTWAIT, isinstance(place.frame, bytes))
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            return error.errno == zmq.EHOSTUNREACH
        return True
