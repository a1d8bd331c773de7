"""The bridge's connection to the service, which waits for as long as the service is away."""

import secrets
from collections.abc import Mapping
from contextlib import closing
from hashlib import blake2b
from typing import Any

from streamuq.bridge.metrics import Peer
from streamuq.bridge.waiting import STEP_SECONDS, Waiting
from streamuq.errors import AccessError, ServiceError, ServiceTimeoutError
from streamuq.service.client.requester import Requester, Steps, drive
from streamuq.service.protocol import wire
from streamuq.service.protocol.wire import Message

_RETRY_SECONDS = 0.5


class ServiceLink:
    """The bridge's requests to the service and its bookmark there. It waits out an outage."""

    def __init__(self, requester: Requester, name: str, peer: Peer, waiting: Waiting) -> None:
        self._requester, self._name, self._peer, self._waiting = requester, name, peer, waiting
        self._bookmark = {"type": "bookmark", "name": name, "holder": secrets.token_hex(8)}
        self._client = wire.ONCE + wire.LASTING + blake2b(name.encode(), digest_size=16).digest()

    def take_bookmark(self) -> dict[str, Any]:
        """Read what the last bridge of this name stored. If that one still runs, it will stop."""
        values = self._ask_bookmark({})["values"]
        return {key: wire.decode(value) for key, value in values.items()}

    def store(self, values: Mapping[str, Any]) -> None:
        """Make values durable in the bookmark, or raise if another bridge has taken it."""
        encoded = {k: None if value is None else wire.encode(value) for k, value in values.items()}
        self._ask_bookmark({"set": encoded})

    def send(self, events: list[Message], number: int) -> list[Message]:
        """The replies to a request, which takes effect once under its number."""
        while True:
            replies = self.ask(events, self._client + number.to_bytes(8))
            if not isinstance(replies, list):
                raise ServiceError(f"the service refused a whole batch: {replies['message']}")
            # The shard may have applied these before it went down, so the number has to stay.
            down = next((each for each in replies if each.get("code") == "unavailable"), None)
            if down is None:
                self._peer.back()
                return replies
            self.wait_out(down)

    def ask(self, request: object, label: bytes | None = None) -> Any:
        """Send a request until it gets another reply than that the service cannot take it now."""
        while True:
            try:
                reply = drive(self._checking(self._requester.ask(request, label=label)))
            except ServiceTimeoutError as error:
                self._peer.away(str(error))
                continue
            code = reply.get("code") if isinstance(reply, dict) else None
            if code == "forbidden":
                raise AccessError(f"the bridge needs a key that may write: {reply['message']}")
            if code not in ("storage", "unavailable"):
                return reply
            self.wait_out(reply)

    def wait_out(self, error: Message) -> None:
        self._peer.away(error["message"])
        self._waiting.sleep(_RETRY_SECONDS)

    def _ask_bookmark(self, fields: Message) -> Message:
        reply: Message = self.ask(self._bookmark | fields)
        if (code := reply.get("code")) == "conflict":
            raise ServiceError(
                f"another bridge has taken the name {self._name}; "
                "if both are to run, give each its own --name"
            )
        if code == "unknown_type":
            raise ServiceError("the service is too old for a bridge; upgrade it")
        if code:
            raise ServiceError(f"the service refused the bridge's bookmark: {reply['message']}")
        self._peer.back()
        return reply

    def _checking(self, steps: Steps[Any]) -> Steps[Any]:
        """The same steps in short waits, between which the chores are done."""
        with closing(steps):
            while True:
                try:
                    sockets, seconds = next(steps)
                except StopIteration as stop:
                    return stop.value
                self._waiting.check()
                yield sockets, min(seconds, STEP_SECONDS)
