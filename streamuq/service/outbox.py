"""Replies, sent to each peer in the order of its requests."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from streamuq.service import sockets

# Past this many unfinished replies the service waits for them, rather than let them pile up.
_MOST_HELD = 1000

Body = bytes | Callable[[], bytes]


class Outbox:
    """A costly reply is completed on a worker thread, and holds back only its own peer."""

    def __init__(self, socket: sockets.Socket) -> None:
        self._socket = socket
        self._worker = ThreadPoolExecutor(1, "streamuq-replies")
        self._held: dict[bytes, deque[tuple[list[bytes], bytes | Future[bytes]]]] = {}

    @property
    def busy(self) -> bool:
        return bool(self._held)

    def put(self, envelope: list[bytes], body: Body) -> None:
        peer = envelope[0]
        if isinstance(body, bytes) and peer not in self._held:
            self._socket.send_multipart([*envelope, body])
        else:
            pending = body if isinstance(body, bytes) else self._worker.submit(body)
            self._held.setdefault(peer, deque()).append((envelope, pending))

    def flush(self, wait: bool = False) -> None:
        wait = wait or sum(map(len, self._held.values())) > _MOST_HELD
        for peer, queue in list(self._held.items()):
            while queue:
                envelope, body = queue[0]
                if isinstance(body, Future):
                    if not (wait or body.done()):
                        break
                    body = body.result()
                self._socket.send_multipart([*envelope, body])
                queue.popleft()
            if not queue:
                del self._held[peer]

    def close(self) -> None:
        self.flush(wait=True)
        self._worker.shutdown()
