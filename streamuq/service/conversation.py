"""A client's side of the protocol, written once for the blocking and the asyncio form.

Each operation is a generator that never blocks. It yields what to wait for, and a driver waits.
"""

import itertools
import secrets
import time
from collections.abc import Generator
from typing import Any, TypeVar

import zmq
import zmq.asyncio

from streamuq.errors import ServiceTimeoutError
from streamuq.service import sockets, wire

Result = TypeVar("Result")
# Yields the sockets to wait on, and for how many seconds at most.
Steps = Generator[tuple[list[sockets.Socket], float], None, Result]


def drive(steps: Steps[Result]) -> Result:
    try:
        while True:
            waited, seconds = next(steps)
            _poller(zmq.Poller(), waited).poll(_milliseconds(seconds))
    except StopIteration as stop:
        return stop.value  # type: ignore[no-any-return]
    finally:
        steps.close()


async def drive_async(steps: Steps[Result]) -> Result:
    try:
        while True:
            waited, seconds = next(steps)
            await _poller(zmq.asyncio.Poller(), waited).poll(_milliseconds(seconds))
    except StopIteration as stop:
        return stop.value  # type: ignore[no-any-return]
    finally:
        steps.close()


def _poller(poller: Any, waited: list[sockets.Socket]) -> Any:
    for socket in waited:
        poller.register(socket, zmq.POLLIN)
    return poller


def _milliseconds(seconds: float) -> int:
    return int(min(seconds, 60) * 1000) + 1


class Conversation:
    """Requests and replies over one DEALER socket, one request at a time."""

    def __init__(self, address: str, timeout: float) -> None:
        self.address, self.timeout = address, timeout
        self._name = secrets.token_bytes(12)
        self._numbers = itertools.count(1)
        self._socket: sockets.Socket | None = self.open(zmq.DEALER, address)

    @staticmethod
    def open(kind: int, address: str, topics: tuple[bytes, ...] = ()) -> sockets.Socket:
        socket = sockets.new_socket(zmq.Context.instance(), kind)
        for topic in topics:
            socket.subscribe(topic)
        sockets.connect(socket, address)
        return socket

    def ask(self, request: object) -> Steps[Any]:
        body = wire.encode(request)
        label = self._name + next(self._numbers).to_bytes(8)
        deadline = time.monotonic() + self.timeout
        socket = self._socket = self._socket or self.open(zmq.DEALER, self.address)
        socket.send_multipart([label, b"", body], zmq.DONTWAIT)
        while (left := deadline - time.monotonic()) > 0:
            yield [socket], left
            while frames := sockets.receive(socket):
                if frames[0] == label:
                    return wire.decode(frames[-1])
        # Closing discards the request if it is still queued, so that it cannot arrive later.
        self.close()
        raise ServiceTimeoutError(
            f"no reply from {self.address} within {self.timeout:g} s; "
            "is `streamuq serve` running there?"
        )

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None
