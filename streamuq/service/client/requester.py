"""A client's side of the protocol, written once for the blocking and the asyncio form.

Each operation is a generator that never blocks. It yields what to wait for, and a driver waits.
"""

import asyncio
import contextlib
import itertools
import os
import secrets
import selectors
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from socket import socket as system_socket
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

import zmq
import zmq.asyncio
from zmq.utils.monitor import parse_monitor_message

from streamuq.errors import AccessError, ServiceError, ServiceTimeoutError
from streamuq.service.protocol import sockets, wire
from streamuq.service.protocol.keys import Credentials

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
# So many handshakes in a row must fail, while the service is there, before the key is blamed.
_REFUSALS = 5
_GREETING_START = b"\xff"
# A thread's wait cannot be cancelled, so it is kept short.
_THREAD_WAIT_SECONDS = 0.25


class PerProcess(Generic[Result]):
    """A value that each process makes for itself: sockets and locks do not survive a fork."""

    def __init__(self, make: Callable[[], Result]) -> None:
        self._make = make
        self._values: dict[int, Result] = {}

    def existing(self) -> Result | None:
        return self._values.get(os.getpid())

    def get(self) -> Result:
        value = self.existing()
        # Atomic without a lock, which a fork could catch held.
        return self._values.setdefault(os.getpid(), self._make()) if value is None else value


_context: PerProcess[sockets.Context] = PerProcess(zmq.Context)
# Threads start only as needed. A loop's own pool is small, and subscriptions would fill it.
_waiting_threads = PerProcess(lambda: ThreadPoolExecutor(1024, "streamuq-waiting"))
_watches_sockets: WeakKeyDictionary[asyncio.AbstractEventLoop, bool] = WeakKeyDictionary()


def drive(steps: Steps[Result]) -> Result:
    """Run the steps to their result, blocking on the sockets that they wait for."""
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
            await _wait_async(waited, seconds)
    except StopIteration as stop:
        return stop.value  # type: ignore[no-any-return]
    finally:
        steps.close()


async def _wait_async(waited: list[sockets.Socket], seconds: float) -> None:
    loop = asyncio.get_running_loop()
    if _can_watch_sockets(loop):
        await _poller(zmq.asyncio.Poller(), waited).poll(_milliseconds(seconds))
    elif _poller(zmq.Poller(), waited).poll(0):
        await asyncio.sleep(0)
    else:
        # The thread gets only descriptors, so the sockets can be closed while it waits.
        descriptors = [socket.fileno() for socket in waited]
        await loop.run_in_executor(_waiting_threads.get(), _select, descriptors, seconds)


def _can_watch_sockets(loop: asyncio.AbstractEventLoop) -> bool:
    """Whether an event loop can watch sockets. The default one on Windows cannot."""
    if loop not in _watches_sockets:
        with system_socket() as unused:
            try:
                loop.add_reader(unused, lambda: None)
                loop.remove_reader(unused)
                _watches_sockets[loop] = True
            except NotImplementedError:
                _watches_sockets[loop] = False
    return _watches_sockets[loop]


def _select(descriptors: list[int], seconds: float) -> None:
    with contextlib.suppress(OSError), selectors.DefaultSelector() as selector:
        for descriptor in descriptors:
            selector.register(descriptor, selectors.EVENT_READ)
        selector.select(min(seconds, _THREAD_WAIT_SECONDS))


def _poller(poller: Any, waited: list[sockets.Socket]) -> Any:
    for socket in waited:
        poller.register(socket, zmq.POLLIN)
    return poller


def _milliseconds(seconds: float) -> int:
    return int(min(seconds, 60) * 1000) + 1


class MonitoredSocket:
    """A client's socket, with the monitor that alone can tell that it was turned away."""

    def __init__(
        self, kind: int, address: str, credentials: Credentials | None, topics: Iterable[bytes] = ()
    ) -> None:
        self._address, self._credentials = address, credentials
        self._pid = os.getpid()
        self._probe: MonitoredSocket | None = None
        self._refusals = 0
        self.socket = socket = sockets.new_socket(_context.get(), kind)
        if credentials:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = credentials
        for topic in topics:
            socket.subscribe(topic)
        events = f"inproc://streamuq-monitor-{secrets.token_hex(8)}"
        socket.monitor(events, _WATCHED)
        self._monitor = sockets.new_socket(_context.get(), zmq.PAIR)
        # libzmq would block its I/O thread on a full queue while the client is idle.
        self._monitor.rcvhwm = 0
        self._monitor.connect(events)
        self.sockets = [socket, self._monitor]
        try:
            sockets.connect(socket, address)
        except ServiceError:
            self._monitor.close()
            raise

    @property
    def inherited(self) -> bool:
        """Whether it belongs to a process from which this one was forked."""
        return self._pid != os.getpid()

    def events(self) -> list[int]:
        """What has happened to the connection since the last call."""
        reports = iter(lambda: sockets.receive(self._monitor), None)
        return [parse_monitor_message(frames)["event"] for frames in reports]

    def was_cut(self) -> bool:
        """Whether the connection broke since the last call. Raises if access was refused."""
        events, unexplained = self.events(), False
        for event in events:
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._stop_probing()
                self._refusals, unexplained = 0, False
            elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise AccessError(f"the service at {self._address} does not list this client's key")
            elif event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
                raise self._turned_away()
            elif event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
                unexplained = True
        if unexplained:
            self._check_refusal()
        return zmq.EVENT_DISCONNECTED in events

    def _check_refusal(self) -> None:
        """Probe the address, and raise once it is clear that the key was refused.

        A service hangs up on a wrong key, just as a forwarder with no backend does. A silent
        connection tells them apart: only the service sends it ZeroMQ's greeting.
        """
        if probe := self._probe:
            cut = zmq.EVENT_DISCONNECTED in probe.events()
            received = iter(lambda: sockets.receive(probe.socket), None)
            greeted = any(frames[-1].startswith(_GREETING_START) for frames in received)
            if not (greeted or cut):
                return
            self._refusals = self._refusals + 1 if greeted else 0
            self._stop_probing()
        if self._refusals >= _REFUSALS:
            raise self._turned_away()
        self._probe = MonitoredSocket(zmq.STREAM, self._address, None)

    def _stop_probing(self) -> None:
        if self._probe:
            self._probe.close()
            self._probe = None

    def _turned_away(self) -> AccessError:
        if self._credentials:
            cause = "this key was made for another server, or the service runs without keys"
        else:
            cause = "it needs a key from `streamuq keygen`, and this client has none"
        return AccessError(f"the service at {self._address} refused the connection: {cause}")

    def close(self) -> None:
        self._stop_probing()
        # pyzmq's close leaves a parent's socket alone, but this call would not.
        if not (self.socket.closed or self.inherited):
            self.socket.disable_monitor()
        self._monitor.close()
        self.socket.close()


class Requester:
    """Requests and replies over one DEALER socket, one request at a time."""

    def __init__(self, address: str, timeout: float, credentials: Credentials | None) -> None:
        self.address, self.timeout, self.credentials = address, timeout, credentials
        self._name = wire.ONCE + secrets.token_bytes(12)
        self._numbers = itertools.count(1)
        self._connection: MonitoredSocket | None = MonitoredSocket(zmq.DEALER, address, credentials)

    def another(self) -> "Requester":
        return Requester(self.address, self.timeout, self.credentials)

    def ask(
        self, request: object, timeout: float | None = None, label: bytes | None = None
    ) -> Steps[Any]:
        """Send a request for its reply. A `label` of the caller's can outlive this process."""
        events = request if isinstance(request, list) else [request]
        sent = [*map(wire.with_text_levels, events)]
        body = wire.encode(sent if events is request else sent[0])
        wire.check_size(body)
        frames = [label or self._name + next(self._numbers).to_bytes(8), b"", body]
        try:
            return (yield from self._exchange(frames, timeout or self.timeout))
        except BaseException:
            # Closing discards the request if it is still queued, so that it cannot arrive later.
            self.close()
            raise

    def _exchange(self, frames: list[bytes], timeout: float) -> Steps[Any]:
        """Send a request until its reply comes, again whenever the connection was cut."""
        deadline = time.monotonic() + timeout
        connection = self._connection = self._connection or MonitoredSocket(
            zmq.DEALER, self.address, self.credentials
        )
        sent = False
        while (left := deadline - time.monotonic()) > 0:
            if not sent:
                # There is no room only while the service is turning the socket away.
                with contextlib.suppress(zmq.Again):
                    connection.socket.send_multipart(frames, zmq.DONTWAIT)
                    sent = True
            yield connection.sockets, left if sent else min(left, 0.05)
            while reply := sockets.receive(connection.socket):
                if reply[0] == frames[0]:
                    return wire.decode(reply[-1])
            # The label keeps a request that did arrive from being applied again.
            sent &= not connection.was_cut()
        raise ServiceTimeoutError(
            f"no reply from {self.address} within {timeout:g} s; is `streamuq serve` running there?"
        )

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None
