"""A subscriber's side of the protocol: going live, and noticing gaps."""

import math
import secrets
import time
from collections import deque
from collections.abc import Iterable

import zmq

from streamuq._checks import one_of
from streamuq.errors import ServiceTimeoutError
from streamuq.service import sockets, wire
from streamuq.service.conversation import Conversation, Steps
from streamuq.service.wire import Message

Names = str | Iterable[str] | None


def _listed(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def topics_of(streams: Names, types: Names) -> tuple[bytes, ...]:
    kinds = wire.PUBLISHED_TYPES if types is None else _listed(types)
    kinds = [one_of("message type", kind, wire.PUBLISHED_TYPES) for kind in kinds]
    if streams is None:
        return tuple(f"{kind}/".encode() for kind in kinds)
    return tuple(wire.topic(kind, stream) for stream in _listed(streams) for kind in kinds)


def reachable(publish: str, ingest: str) -> str:
    """The service knows its publishing port, but not the host name by which it was reached."""
    if publish.startswith("tcp://") and ingest.startswith("tcp://"):
        return f"{ingest.rpartition(':')[0]}:{publish.rpartition(':')[2]}"
    return publish


class Listener:
    def __init__(
        self, conversation: Conversation, publish: str | None, topics: tuple[bytes, ...]
    ) -> None:
        self._conversation, self._publish, self._topics = conversation, publish, topics
        self._socket: sockets.Socket | None = None
        self._last: dict[bytes, int] = {}
        self._ready: deque[Message] = deque()

    def start(self) -> Steps[None]:
        """Return once the service has the subscription, so that nothing later is missed."""
        try:
            yield from self._go_live()
        except BaseException:
            self.close()
            raise

    def _go_live(self) -> Steps[None]:
        conversation, token = self._conversation, secrets.token_hex(8)
        request = {"type": "subscription", "token": token}
        if self._publish is None:
            status = yield from conversation.ask(request)
            self._publish = reachable(status["publish"], conversation.address)
        topics = (*self._topics, wire.TOKEN_PREFIX + token.encode())
        self._socket = conversation.open(zmq.SUB, self._publish, topics)
        deadline = time.monotonic() + conversation.timeout
        while not (yield from conversation.ask(request))["live"]:
            if time.monotonic() > deadline:
                raise ServiceTimeoutError(
                    f"could not subscribe at {self._publish} within {conversation.timeout:g} s"
                )
            yield [self._socket], 0.005

    def receive(self, timeout: float | None) -> Steps[Message]:
        assert self._socket is not None
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while not self._ready:
            if frames := sockets.receive(self._socket):
                self._accept(frames[0], wire.decode(frames[-1]))
            elif (left := deadline - time.monotonic()) > 0:
                yield [self._socket], left
            else:
                raise ServiceTimeoutError(f"no message from {self._publish} within {timeout:g} s")
        return self._ready.popleft()

    def _accept(self, topic: bytes, message: Message) -> None:
        missed = message["seq"] - self._last.get(topic, message["seq"]) - 1
        if missed > 0:
            gap = {"stream": message["stream"], "of": message["type"], "missed": missed}
            self._ready.append({"type": "gap", **gap})
        self._last[topic] = message["seq"]
        self._ready.append(message)

    def close(self) -> None:
        self._conversation.close()
        if self._socket:
            self._socket.close()
