"""The publishing socket."""

import zmq

from streamuq.service.protocol import sockets, wire
from streamuq.service.server.subscriber_keys import SubscriberKeys

# Messages queued for one subscriber; further ones are dropped for it alone.
QUEUE = 10_000
# The service follows these itself, for its dashboard and its log.
_OWN_TOPICS: tuple[bytes, ...] = (b"stats/", b"alert/")


class Publisher:
    """An XPUB socket, which unlike PUB can tell a subscriber that its subscription has arrived."""

    def __init__(self, socket: sockets.Socket, address: str, keys: SubscriberKeys | None) -> None:
        self.socket, self._keys = socket, keys
        # Otherwise only the first subscriber of a topic would show its key.
        socket.xpub_verbose = keys is not None
        socket.sndhwm, socket.maxmsgsize = QUEUE, 4096
        self.address = sockets.bind(socket, address)
        self._tokens: set[bytes] = set()
        self._wanted: set[bytes] = set()
        self.topics = _OWN_TOPICS

    def publish(self, topic: bytes, body: bytes) -> None:
        self.socket.send(topic, zmq.SNDMORE)
        self.socket.send(body)

    def read_subscriptions(self) -> None:
        for _ in range(1000):
            try:
                frame = self.socket.recv_multipart(zmq.DONTWAIT, copy=False)[0]
            except zmq.Again:
                return
            change, name = frame.bytes[:1], frame.bytes[1:]
            if self._keys and change == b"\1":
                self._keys.observe(frame, self.address)
            names = self._tokens if name.startswith(wire.TOKEN_PREFIX) else self._wanted
            if change == b"\1":
                names.add(name)
            elif change == b"\0":
                names.discard(name)
            # Matching against a long list would cost a shard more than sending everything.
            self.topics = (*_OWN_TOPICS, *self._wanted) if len(self._wanted) < 100 else (b"",)

    def is_live(self, token: object) -> bool:
        self.read_subscriptions()
        return isinstance(token, str) and wire.TOKEN_PREFIX + token.encode() in self._tokens
