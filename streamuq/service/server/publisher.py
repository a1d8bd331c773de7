"""The publishing socket."""

import zmq

from streamuq.service.node.encoding import quantiles_in
from streamuq.service.protocol import sockets, wire
from streamuq.service.server.subscriber_keys import SubscriberKeys

# Messages queued for one subscriber; further ones are dropped for it alone.
QUEUE = 10_000
# The service follows these itself, for its dashboard and its log.
_OWN_TOPICS: tuple[bytes, ...] = (b"stats/", b"alert/", wire.SUMMARIES)
_PREDICTION, _QUANTILES = b"prediction/", b"quantiles/"
# Matching against a longer list would cost more than sending everything.
_MOST_PREFIXES = 100
_MORE = int(zmq.SNDMORE)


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
        # What is sent as it is, and the predictions that are also sent as quantiles.
        self._sent: tuple[bytes, ...] = ()
        self._shortened: tuple[bytes, ...] = ()

    def publish(self, topic: bytes, body: bytes) -> None:
        if topic.startswith(self._sent):
            self._send(topic, body)
        if topic.startswith(self._shortened):
            self._send(_QUANTILES + topic.removeprefix(_PREDICTION), quantiles_in(body))

    def read_subscriptions(self) -> None:
        for _ in range(1000):
            try:
                frame = self.socket.recv_multipart(zmq.DONTWAIT, copy=False)[0]
            except zmq.Again:
                break
            change, name = frame.bytes[:1], frame.bytes[1:]
            if self._keys and change == b"\1":
                self._keys.observe(frame, self.address)
            names = self._tokens if name.startswith(wire.TOKEN_PREFIX) else self._wanted
            if change == b"\1":
                names.add(name)
            elif change == b"\0":
                names.discard(name)
        self._follow_wanted()

    def is_live(self, token: object) -> bool:
        self.read_subscriptions()
        return isinstance(token, str) and wire.TOKEN_PREFIX + token.encode() in self._tokens

    def _follow_wanted(self) -> None:
        short = [
            _PREDICTION + n[len(_QUANTILES) :] for n in self._wanted if n.startswith(_QUANTILES)
        ]
        self._sent = tuple(self._wanted) if len(self._wanted) < _MOST_PREFIXES else (b"",)
        self._shortened = tuple(short) if len(short) < _MOST_PREFIXES else (_PREDICTION,)
        self.topics = (*_OWN_TOPICS, *self._sent, *self._shortened)

    def _send(self, topic: bytes, body: bytes) -> None:
        self.socket.send(topic, _MORE)
        self.socket.send(body)
