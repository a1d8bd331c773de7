"""A gateway's line to one shard: one call at a time, to keep order, retried until answered."""

import itertools
import logging
import secrets
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from streamuq.cluster.shard import Cursor, Result
from streamuq.service.config import Config
from streamuq.service.feed import Publication
from streamuq.service.node import Request

log = logging.getLogger("streamuq")
_CALL_EVENTS = 1000
MOST_QUEUED = 20_000
# An idle shard is still called, for its housekeeping and for other gateways' news.
_IDLE, _BUSY, _RETRY, _UNRESPONSIVE = 0.1, 0.005, 0.2, 3.0


class Part(NamedTuple):
    """The events of one request that belong to one shard."""

    request: Request
    done: Callable[[list[bytes]], None]


class Link:
    def __init__(self, actor: Any, config: Config, shard: int, shards: int) -> None:
        self.actor, self._opening = actor, (config, shard, shards)
        self.shard, self.pid = shard, 0
        self.queued = 0  # events, those in the call included
        self._waiting: deque[Part] = deque()
        self._sent: list[Part] = []
        self._now = 0.0
        self._future: Future[Any] | None = None
        self._must_open = self._failing = False
        self._called_at = self._next_call = 0.0
        self._cursor: Cursor | None = None
        self._name, self._numbers = secrets.token_bytes(12), itertools.count(1)

    @property
    def active(self) -> bool:
        return self._future is not None or self._next_call < time.monotonic() + 10 * _BUSY

    @property
    def down(self) -> bool:
        late = self._future is not None and time.monotonic() > self._called_at + _UNRESPONSIVE
        return self._failing or late

    def open(self) -> Any:
        return self.actor.open.remote(*self._opening)

    def put(self, part: Part) -> None:
        self._waiting.append(part)
        self.queued += len(part.request.events)

    def turn(self, topics: tuple[bytes, ...]) -> list[Publication]:
        news, answered = [], []
        if self._future and self._future.done():
            future, self._future = self._future, None
            if result := self._outcome(future):
                news, answered = result.news, list(zip(self._sent, result.replies, strict=True))
                self.queued -= sum(len(part.request.events) for part in self._sent)
                self._sent = []
        due = time.monotonic() >= self._next_call
        if not self._future and (due or (self._waiting and not self._failing)):
            self._call(topics)
        # Only now, so that the shard works while the replies go out.
        for part, replies in answered:
            part.done(replies)
        return news

    def _outcome(self, future: Future[Any]) -> Result | None:
        outcome = future.exception() or future.result()
        if isinstance(outcome, Result):
            if self._failing:
                log.info("a shard is back", extra={"details": {"shard": self.shard}})
            self._failing, self._cursor, self.pid = False, outcome.cursor, outcome.pid
            self._next_call = time.monotonic() + (_BUSY if outcome.busy else _IDLE)
            return outcome
        if not self._failing:
            cause = str(outcome or "it has restarted").splitlines()[0]
            log.warning("a shard is down", extra={"details": {"shard": self.shard, "cause": cause}})
        self._failing, self._must_open = True, not (self._must_open and outcome is None)
        self._next_call = time.monotonic() + (0 if outcome is None else _RETRY)
        return None

    def _call(self, topics: tuple[bytes, ...]) -> None:
        self._called_at = time.monotonic()
        if self._must_open:
            self._future = self.open().future()
            return
        if not self._sent:
            self._fill()
        requests = [part.request for part in self._sent]
        self._future = self.actor.call.remote(requests, self._now, self._cursor, topics).future()

    def _fill(self) -> None:
        """Label what the client did not, so that sending a call again applies nothing twice."""
        number, events, self._now = next(self._numbers).to_bytes(8), 0, time.time()
        while self._waiting and events < _CALL_EVENTS:
            request, done = self._waiting.popleft()
            label = request.label or self._name + len(self._sent).to_bytes(2) + number
            self._sent.append(Part(Request(request.events, label), done))
            events += len(request.events) or 1
