"""A client's side of the protocol, written once for the blocking and the asyncio form.

Each operation is a generator that never blocks. It yields what to wait for, and a driver waits.
"""

import contextlib
import itertools
import secrets
import time
from collections.abc import Generator, Iterable
from typing import Any, TypeVar

import zmq
import zmq.asyncio
from zmq.utils.monitor import parse_monitor_message

from streamuq.errors import AccessError, ServiceError, ServiceTimeoutError
from streamuq.service import sockets, wire
from streamuq.service.keys import Credentials

Result = TypeVar("Result")
# Yields the sockets to wait on, and for how many seconds at most.
Steps = Generator[tuple[list[sockets.Socket], float], None, Result]
_WATCHED = (
    zmq.EVENT_DISCONNECTED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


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


class Line:
    """A client's socket, with the monitor that alone can tell that it was turned away."""

    def __init__(
        self, kind: int, address: str, credentials: Credentials | None, topics: Iterable[bytes] = ()
    ) -> None:
        self._address, self._credentials = address, credentials
        self._failed_handshakes = 0
        self.socket = socket = sockets.new_socket(zmq.Context.instance(), kind)
        if credentials:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = credentials
        for topic in topics:
            socket.subscribe(topic)
        events = f"inproc://streamuq-monitor-{secrets.token_hex(8)}"
        socket.monitor(events, _WATCHED)
        self._monitor = sockets.new_socket(zmq.Context.instance(), zmq.PAIR)
        # libzmq would block its I/O thread on a full queue while the client is idle.
        self._monitor.rcvhwm = 0
        self._monitor.connect(events)
        self.sockets = [socket, self._monitor]
        try:
            sockets.connect(socket, address)
        except ServiceError:
            self._monitor.close()
            raise

    def was_cut(self) -> bool:
        """Whether the connection broke since the last call. Raises if access was refused."""
        cut = False
        while frames := sockets.receive(self._monitor):
            event = parse_monitor_message(frames)["event"]
            cut |= event == zmq.EVENT_DISCONNECTED
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._failed_handshakes = 0
            elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise AccessError(f"the service at {self._address} does not list this client's key")
            elif event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
                raise self._turned_away()
            elif event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
                # A service that dies during a handshake looks the same, but not over and over.
                self._failed_handshakes += 1
                if self._failed_handshakes > 10:
                    raise self._turned_away()
        return cut

    def _turned_away(self) -> AccessError:
        if self._credentials:
            cause = "this key was made for another server, or the service runs without keys"
        else:
            cause = "it needs a key from `streamuq keygen`, and this client has none"
        return AccessError(f"the service at {self._address} refused the connection: {cause}")

    def close(self) -> None:
        if not self.socket.closed:
            self.socket.disable_monitor()
        self._monitor.close()
        self.socket.close()


class Conversation:
    """Requests and replies over one DEALER socket, one request at a time."""

    def __init__(self, address: str, timeout: float, credentials: Credentials | None) -> None:
        self.address, self.timeout, self.credentials = address, timeout, credentials
        self._name = wire.ONCE + secrets.token_bytes(12)
        self._numbers = itertools.count(1)
        self._line: Line | None = Line(zmq.DEALER, address, credentials)

    def another(self) -> "Conversation":
        return Conversation(self.address, self.timeout, self.credentials)

    def ask(self, request: object, timeout: float | None = None) -> Steps[Any]:
        body = wire.encode(request)
        wire.check_size(body)
        frames = [self._name + next(self._numbers).to_bytes(8), b"", body]
        try:
            return (yield from self._exchange(frames, timeout or self.timeout))
        except BaseException:
            # Closing discards the request if it is still queued, so that it cannot arrive later.
            self.close()
            raise

    def _exchange(self, frames: list[bytes], timeout: float) -> Steps[Any]:
        deadline = time.monotonic() + timeout
        line = self._line = self._line or Line(zmq.DEALER, self.address, self.credentials)
        sent = False
        while (left := deadline - time.monotonic()) > 0:
            if not sent:
                # There is no room only while the service is turning the socket away.
                with contextlib.suppress(zmq.Again):
                    line.socket.send_multipart(frames, zmq.DONTWAIT)
                    sent = True
            yield line.sockets, left if sent else min(left, 0.05)
            while reply := sockets.receive(line.socket):
                if reply[0] == frames[0]:
                    return wire.decode(reply[-1])
            # The label keeps a request that did arrive from being applied again.
            sent &= not line.was_cut()
        raise ServiceTimeoutError(
            f"no reply from {self.address} within {timeout:g} s; is `streamuq serve` running there?"
        )

    def close(self) -> None:
        if self._line:
            self._line.close()
            self._line = None
