"""Admitting only the clients whose keys are listed."""

import logging
import time
from pathlib import Path

import zmq
from zmq.utils import z85

from streamuq.service.protocol import keys, sockets

log = logging.getLogger("streamuq")


class Authenticator:
    """Answers ZeroMQ's authentication requests (ZAP). CURVE alone would admit any key.

    A client's key becomes its user id, which comes with each of its frames. Its role is looked up
    each time, and so can change while it is connected.
    """

    def __init__(self, context: sockets.Context, folder: Path) -> None:
        self._folder, self._secret = folder, keys.server_secret(folder)
        self._roles: dict[bytes, str] = {}
        self.socket = sockets.new_socket(context, zmq.REP)
        self.socket.bind("inproc://zeromq.zap.01")
        self.refused, self._logged_at = 0, -60.0

    def protect(self, socket: sockets.Socket) -> None:
        socket.curve_secretkey, socket.curve_server = self._secret, True
        socket.zap_domain = b"streamuq"

    def answer(self) -> None:
        """Admit or refuse the next client that waits, if there is one."""
        if frames := sockets.receive(self.socket):
            version, number, _, address, _, mechanism, *credentials = frames
            key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
            # Read at each connection, so that a new key needs no reload.
            if role := keys.roles(self._folder).get(key):
                self._roles[key] = role
            verdict = [b"200", b"OK", key] if role else [b"400", b"unknown key", b""]
            self.socket.send_multipart([version, number, *verdict, b""])
            self.refused += not role
            if not role and time.monotonic() > self._logged_at + 10:
                self._logged_at = time.monotonic()
                details = {"address": address.decode(), "in_all": self.refused}
                log.warning("a client's key is not listed", extra={"details": details})

    def reload(self) -> bool:
        """Read the roles again. Returns whether the server's own key is still the one in use."""
        same = keys.server_secret(self._folder) == self._secret
        self._roles = keys.roles(self._folder)
        return same

    def role(self, key: bytes | None) -> str | None:
        """A key's role, or None if it was revoked.

        The HTTP threads connect in process, with no key.
        """
        return keys.READER if key is None else self._roles.get(key)


def key_of(frame: zmq.Frame) -> bytes | None:
    try:
        return str(frame.get("User-Id")).encode()
    except zmq.ZMQError:
        return None
