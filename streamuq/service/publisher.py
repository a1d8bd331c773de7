"""The publishing socket."""

import zmq

from streamuq.service import sockets, wire

# Messages queued for one subscriber; further ones are dropped for it alone.
QUEUE = 10_000


class Publisher:
    """An XPUB socket, which unlike PUB can tell a subscriber that its subscription has arrived."""

    def __init__(self, socket: sockets.Socket, address: str) -> None:
        self.socket = socket
        socket.sndhwm, socket.maxmsgsize = QUEUE, 4096
        self.address = sockets.bind(socket, address)
        self._tokens: set[bytes] = set()

    def publish(self, topic: bytes, body: bytes) -> None:
        self.socket.send(topic, zmq.SNDMORE)
        self.socket.send(body)

    def read_subscriptions(self) -> None:
        for _ in range(1000):
            frames = sockets.receive(self.socket)
            if frames is None:
                return
            change, name = frames[0][:1], frames[0][1:]
            if change == b"\1" and name.startswith(wire.TOKEN_PREFIX):
                self._tokens.add(name)
            elif change == b"\0":
                self._tokens.discard(name)

    def is_live(self, token: object) -> bool:
        self.read_subscriptions()
        return isinstance(token, str) and wire.TOKEN_PREFIX + token.encode() in self._tokens
