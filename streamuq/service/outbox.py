"""Replies, sent to each peer in the order of its requests, without ever waiting for a peer."""

import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

import zmq

from streamuq.service import sockets
from streamuq.service.node import Body

# A peer with this much unread gets no further request taken until it has read.
MOST_BYTES = 32 * 2**20
_MOST_UNFINISHED = 256
_OVERHEAD = 500


@dataclass
class _Queue:
    replies: deque[tuple[list[bytes], bytes | Future[bytes]]] = field(default_factory=deque)
    size: int = 0


class Outbox:
    """A costly reply is completed on a worker thread, and holds back only its own peer."""

    def __init__(self, socket: sockets.Socket) -> None:
        self._socket = socket
        # ZeroMQ counts its queue in messages, of any size, so most of the queueing is done here.
        socket.router_mandatory, socket.sndhwm = True, 64
        self._worker = ThreadPoolExecutor(1, "streamuq-replies")
        self._held: dict[bytes, _Queue] = {}
        self._unfinished: deque[Future[bytes]] = deque()
        self._moved_at = 0.0

    @property
    def busy(self) -> bool:
        return bool(self._unfinished or (self._held and time.monotonic() < self._moved_at + 1))

    def is_stalled(self, peer: bytes) -> bool:
        return peer in self._held and self._held[peer].size > MOST_BYTES

    def put(self, envelope: list[bytes], body: Body) -> None:
        if not isinstance(body, bytes):
            self._unfinished.append(future := self._worker.submit(body))
            self._hold(envelope, future)
            if len(self._unfinished) > _MOST_UNFINISHED:
                self._unfinished.popleft().exception()
        elif envelope[0] in self._held or not self._send(envelope, body):
            self._hold(envelope, body)

    def flush(self) -> None:
        while self._unfinished and self._unfinished[0].done():
            self._unfinished.popleft()
        for peer, queue in list(self._held.items()):
            while queue.replies:
                envelope, body = queue.replies[0]
                if not (isinstance(body, bytes) or body.done()):
                    break
                if not self._send(envelope, body if isinstance(body, bytes) else body.result()):
                    break
                queue.replies.popleft()
                queue.size -= _size(envelope, body)
                self._moved_at = time.monotonic()
            if not queue.replies:
                del self._held[peer]

    def close(self) -> None:
        self._worker.shutdown()
        self.flush()

    def _hold(self, envelope: list[bytes], body: bytes | Future[bytes]) -> None:
        queue = self._held.setdefault(envelope[0], _Queue())
        queue.replies.append((envelope, body))
        queue.size += _size(envelope, body)
        self._moved_at = time.monotonic()

    def _send(self, envelope: list[bytes], body: bytes) -> bool:
        """Whether the reply is done with: sent, or its peer is gone."""
        try:
            self._socket.send_multipart([*envelope, body], zmq.DONTWAIT)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            return error.errno == zmq.EHOSTUNREACH
        return True


def _size(envelope: list[bytes], body: bytes | Future[bytes]) -> int:
    return sum(map(len, envelope)) + _OVERHEAD + (len(body) if isinstance(body, bytes) else 8192)
