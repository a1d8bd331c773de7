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

    A client's role becomes its user id, which then comes with each of its frames.
    """

    def __init__(self, context: sockets.Context, folder: Path) -> None:
        self._folder, self._secret = folder, keys.server_secret(folder)
        self.socket = sockets.new_socket(context, zmq.REP)
        self.socket.bind("inproc://zeromq.zap.01")
        self.refused, self._logged_at = 0, -60.0

    def protect(self, socket: sockets.Socket) -> None:
        socket.curve_secretkey, socket.curve_server = self._secret, True
        socket.zap_domain = b"streamuq"

    def answer(self) -> None:
        if frames := sockets.receive(self.socket):
            version, number, _, address, _, mechanism, *credentials = frames
            curve = mechanism == b"CURVE"
            role = keys.role_of(self._folder, z85.encode(credentials[0])) if curve else None
            verdict = [b"200", b"OK", role.encode()] if role else [b"400", b"unknown key", b""]
            self.socket.send_multipart([version, number, *verdict, b""])
            self.refused += not role
            if not role and time.monotonic() > self._logged_at + 10:
                self._logged_at = time.monotonic()
                details = {"address": address.decode(), "in_all": self.refused}
                log.warning("a client's key is not listed", extra={"details": details})


def may_write(frame: zmq.Frame) -> bool:
    try:
        return frame.get("User-Id") == keys.WRITER
    except zmq.ZMQError:
        # The service's own HTTP threads connect in process, with no key.
        return False
