"""A subscriber's side of the protocol: going live, noticing gaps, and catching up."""

import math
import secrets
import time
from collections import deque
from collections.abc import Iterable, Mapping

import zmq

from streamuq._checks import one_of
from streamuq.errors import ServiceTimeoutError
from streamuq.service.client.patterns import Patterns
from streamuq.service.client.requester import MonitoredSocket, Requester, Steps
from streamuq.service.protocol import sockets, wire
from streamuq.service.protocol.wire import Message

Names = str | Iterable[str] | None
Position = Mapping[str, int]
# A quiet socket may mean that the last messages were dropped, so the service is asked this often.
_QUIET_SECONDS = 1.0
# The service knows no patterns and answers for all its topics, so it is asked for so many a second.
_TOPICS_PER_SECOND = 5000


def _listed(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def reachable(publish: str, ingest: str) -> str:
    """The publishing address with the host of `ingest`.

    The service knows its publishing port, but not the host name by which it was reached.
    """
    if publish.startswith("tcp://") and ingest.startswith("tcp://"):
        return f"{ingest.rpartition(':')[0]}:{publish.rpartition(':')[2]}"
    return publish


def subscribed_socket(
    requester: Requester, publish: str, topics: Iterable[bytes]
) -> Steps[MonitoredSocket]:
    """A socket that is subscribed to these topics, once the service has the subscription."""
    token = secrets.token_hex(8)
    topics = [*topics, wire.TOKEN_PREFIX + token.encode()]
    connection = MonitoredSocket(zmq.SUB, publish, requester.credentials, topics)
    deadline = time.monotonic() + requester.timeout
    try:
        while not (yield from requester.ask({"type": "subscription", "token": token}))["live"]:
            connection.was_cut()
            if time.monotonic() > deadline:
                raise ServiceTimeoutError(
                    f"could not subscribe at {publish} within {requester.timeout:g} s"
                )
            yield connection.sockets, 0.005
    except BaseException:
        connection.close()
        raise
    return connection


class Subscriber:
    """Delivers published messages in order, and fetches those that the socket dropped.

    Topics are named TYPE/STREAM here, without the NUL.
    """

    def __init__(
        self,
        requester: Requester,
        publish: str | None,
        streams: Names | Patterns,
        types: Names,
        after: Position | None,
    ) -> None:
        self._requester, self._publish, self._after = requester, publish, after
        self._patterns = None
        if isinstance(streams, Patterns):
            self._patterns, streams = streams, None if streams.has_wildcards else streams.given
        self._streams = None if streams is None else _listed(streams)
        kinds = wire.PUBLISHED_TYPES if types is None else _listed(types)
        self._types = [one_of("message type", kind, wire.TOPIC_TYPES) for kind in kinds]
        self._connection: MonitoredSocket | None = None
        self.delivered: dict[str, int] = {}
        self._on_socket: dict[str, int] = {}
        # Topics that are known to have reached a `seq`, with that message if it is at hand.
        self._owed: deque[tuple[str, int, Message | None]] = deque()
        self._fetched: deque[Message] = deque()
        self._mark, self._quiet_since = None, 0.0
        self._quiet_seconds = _QUIET_SECONDS

    def start(self) -> Steps[None]:
        """Subscribe, and wait until the service knows it, so that nothing later is missed."""
        try:
            yield from self._go_live()
        except BaseException:
            self.close()
            raise

    def receive(self, timeout: float | None) -> Steps[Message]:
        """The steps that return the next message in order, or a `gap` for lost ones."""
        assert self._connection is not None
        if self._connection.inherited and not self._connection.socket.closed:
            yield from self._resume_after_fork(self._connection)
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while True:
            if self._owed:
                if message := (yield from self._next_owed()):
                    return message
            elif frames := sockets.receive(self._connection.socket):
                if self._is_wanted(topic := frames[0][:-1].decode()):
                    self._accept(topic, wire.decode(frames[-1]))
                elif time.monotonic() > min(deadline, self._quiet_since + self._quiet_seconds):
                    yield from self._idle(deadline, timeout)
            else:
                yield from self._idle(deadline, timeout)

    def close(self) -> None:
        self._requester.close()
        if self._connection:
            self._connection.close()

    def _is_wanted(self, topic: str) -> bool:
        return not self._patterns or self._patterns.match(topic.partition("/")[2])

    def _idle(self, deadline: float, timeout: float | None) -> Steps[None]:
        """Look for losses, wait or time out, since nothing that is wanted has come."""
        assert self._connection is not None
        now, quiet_until = time.monotonic(), self._quiet_since + self._quiet_seconds
        if now > quiet_until:
            yield from self._look_for_losses(min(max(deadline - now, 0.2), 2.0))
        elif now < deadline:
            self._connection.was_cut()
            yield self._connection.sockets, min(deadline, quiet_until) - now
        else:
            raise ServiceTimeoutError(f"no message from {self._publish} within {timeout:g} s")

    def _resume_after_fork(self, inherited: MonitoredSocket) -> Steps[None]:
        self._requester.close()
        self._requester = self._requester.another()
        self._after, self._mark = self.delivered, None
        self._owed.clear()
        self._fetched.clear()
        # If this fails the inherited connection stays, so that the next call tries again.
        yield from self._go_live()
        inherited.close()

    def _go_live(self) -> Steps[None]:
        """Note where each topic stands, and then subscribe."""
        requester = self._requester
        status = yield from self._positions(None)
        self._on_socket = status["seq"]
        self.delivered = dict(status["seq"] if self._after is None else self._after)
        self._expect(status["seq"])
        self._publish = self._publish or reachable(status["publish"], requester.address)
        if self._streams is None:
            topics = (self._patterns or Patterns(["*"])).topics(self._types)
        else:
            topics = [wire.topic(kind, name) for name in self._streams for kind in self._types]
        self._connection = yield from subscribed_socket(requester, self._publish, topics)
        self._quiet_since = time.monotonic()

    def _positions(self, timeout: float | None) -> Steps[Message]:
        """Ask the service for the latest `seq` of each wanted topic."""
        wanted = {"streams": self._streams, "types": self._types, "mark": self._mark}
        status: Message = yield from self._requester.ask(
            {"type": "subscription", **wanted}, timeout
        )
        if status["type"] == "error":
            raise ServiceTimeoutError(status["message"])
        self._mark = status["mark"]
        if self._patterns and (positions := status.get("seq")):
            self._quiet_seconds = max(_QUIET_SECONDS, len(positions) / _TOPICS_PER_SECOND)
            status["seq"] = {t: seq for t, seq in positions.items() if self._is_wanted(t)}
        return status

    def _look_for_losses(self, timeout: float) -> Steps[None]:
        try:
            self._expect((yield from self._positions(timeout)).get("seq", {}))
        except ServiceTimeoutError:
            # The service is down or busy. The socket reconnects by itself, and this is tried again.
            self._mark = None
        self._quiet_since = time.monotonic()

    def _expect(self, positions: Position) -> None:
        for topic, seq in positions.items():
            if seq < self.delivered.get(topic, 0):
                self._start_over(topic)
            if seq > self.delivered.get(topic, 0):
                self._owed.append((topic, seq, None))

    def _accept(self, topic: str, message: Message) -> None:
        if message["seq"] <= self._on_socket.get(topic, 0):
            self._start_over(topic)
        self._on_socket[topic], self._quiet_since = message["seq"], time.monotonic()
        self._owed.append((topic, message["seq"], message))

    def _start_over(self, topic: str) -> None:
        """Count a topic from 0 again.

        The stream was deleted, or the service keeps no state, and numbering began again.
        """
        self.delivered[topic] = self._on_socket[topic] = 0

    def _next_owed(self) -> Steps[Message | None]:
        """The next message that is owed, fetched if need be, or a `gap`. None if a debt is paid."""
        topic, seq, message = self._owed[0]
        kind, _, stream = topic.partition("/")
        wanted = self.delivered.get(topic, 0) + 1
        if wanted > seq:
            self._owed.popleft()
            self._fetched.clear()
            return None
        if wanted < seq or message is None:
            if not self._fetched:
                request = {"type": "history", "stream": stream, "of": kind, "after": wanted - 1}
                self._fetched.extend((yield from self._requester.ask(request)).get("messages", ()))
            if self._fetched and self._fetched[0]["seq"] == wanted:
                message = self._fetched.popleft()
            else:
                at_hand = seq + (message is None)
                resumes = min(self._fetched[0]["seq"], at_hand) if self._fetched else at_hand
                self.delivered[topic] = resumes - 1
                return {"type": "gap", "stream": stream, "of": kind, "missed": resumes - wanted}
        self.delivered[topic] = wanted
        return message
