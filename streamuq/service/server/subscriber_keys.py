"""Which key each subscriber has, so that one whose key is revoked can be disconnected.

ZeroMQ checks a key only at the handshake, and has no call that drops one peer. But it tells the
descriptor that a subscription came from, and notices when that connection is shut down.
"""

import contextlib
import logging
import os
import socket
from typing import NamedTuple

import zmq

from streamuq.service.server.authenticator import Authenticator, key_of

log = logging.getLogger("streamuq")


class _Connection(NamedTuple):
    """A subscriber's key, and the inode of its socket."""

    key: bytes
    # The system gives a closed descriptor's number to the next file, which must be left alone.
    inode: int


def _duplicate(descriptor: int) -> socket.socket:
    own = socket.dup(descriptor)
    try:
        return socket.socket(fileno=own)
    except OSError:
        os.close(own)
        raise


def _was_accepted_at(connection: socket.socket, address: str) -> bool:
    name = connection.getsockname()
    return (
        address.endswith(f":{name[1]}") if isinstance(name, tuple) else address == f"ipc://{name}"
    )


class SubscriberKeys:
    """Knows each subscriber's key, and disconnects those whose key is revoked."""

    def __init__(self, authenticator: Authenticator) -> None:
        self._authenticator = authenticator
        self._connections: dict[int, _Connection] = {}

    def observe(self, subscription: zmq.Frame, address: str) -> None:
        """Note the key and the connection of a subscription.

        `address` is the publishing socket's.
        """
        if os.name != "posix" or (key := key_of(subscription)) is None:
            return
        with contextlib.suppress(OSError, zmq.ZMQError):
            descriptor = int(subscription.get(zmq.SRCFD))
            with _duplicate(descriptor) as connection:
                if _was_accepted_at(connection, address):
                    inode = os.fstat(connection.fileno()).st_ino
                    self._connections[descriptor] = _Connection(key, inode)
        if self._authenticator.role(key) is None:
            self.disconnect_revoked()

    def disconnect_revoked(self) -> None:
        for descriptor, known in list(self._connections.items()):
            if self._authenticator.role(known.key) is None:
                del self._connections[descriptor]
                with contextlib.suppress(OSError), _duplicate(descriptor) as connection:
                    if os.fstat(connection.fileno()).st_ino == known.inode:
                        connection.shutdown(socket.SHUT_RDWR)
                        log.info("a subscriber with a revoked key was disconnected")
