"""A gateway's connection to one shard: one call at a time, for order, retried until answered."""

import logging
import time
from concurrent.futures import Future
from typing import Any

from streamuq.cluster.shard import Cursor, Exchange, Result
from streamuq.service.config import Config
from streamuq.service.node.node import Request
from streamuq.service.node.publications import Publication
from streamuq.service.server.backlog import Backlog

log = logging.getLogger("streamuq")
# An idle shard is still called, for its housekeeping and for other gateways' news.
_IDLE, _BUSY, _RETRY, _UNRESPONSIVE = 0.1, 0.005, 0.2, 3.0


class ShardConnection:
    """Sends one shard its requests, a call at a time, and opens it again after a loss."""

    def __init__(self, actor: Any, config: Config, shard: int, shards: int) -> None:
        self.actor, self.config = actor, config
        self.number, self._shards, self.pid = shard, shards, 0
        self.exchange = Exchange([], {})  # as of its last answer
        self.backlog = Backlog(labelling=True)
        self._sent: list[Request] = []
        self._now = 0.0
        self._future: Future[Any] | None = None
        self._must_open = self._failing = False
        self._called_at = self._next_call = 0.0
        self._cursor: Cursor | None = None

    @property
    def active(self) -> bool:
        soon = self._next_call < time.monotonic() + 10 * _BUSY
        return self._future is not None or soon or self.backlog.busy

    @property
    def down(self) -> bool:
        late = self._future is not None and time.monotonic() > self._called_at + _UNRESPONSIVE
        return self._failing or late

    def open(self) -> Any:
        return self.actor.open.remote(self.config, self.number, self._shards)

    def reopen(self) -> None:
        """Have the shard opened again, which changes nothing if it has the settings already."""
        self._must_open = True

    def turn(self, topics: tuple[bytes, ...], exchange: Exchange) -> list[Publication]:
        news = []
        if self._future and self._future.done():
            future, self._future = self._future, None
            if result := self._outcome(future):
                news, self._sent = result.news, []
                self.backlog.settle(result.replies)
        if not self._future:
            # What was sent and not answered is sent again, unchanged.
            if not (self._sent or self._failing):
                self._sent, self._now = self.backlog.offer(), time.time()
            if time.monotonic() >= self._next_call or (self._sent and not self._failing):
                self._call(topics, exchange)
        return news

    def _outcome(self, future: Future[Any]) -> Result | None:
        outcome = future.exception() or future.result()
        if isinstance(outcome, Result):
            if self._failing:
                log.info("a shard is back", extra={"details": {"shard": self.number}})
            self._failing, self._cursor, self.pid = False, outcome.cursor, outcome.pid
            self.exchange = outcome.exchange
            self._next_call = time.monotonic() + (_BUSY if outcome.busy else _IDLE)
            return outcome
        if not self._failing:
            cause = str(outcome or "it has restarted").splitlines()[0]
            log.warning(
                "a shard is down", extra={"details": {"shard": self.number, "cause": cause}}
            )
        self._failing, self._must_open = True, not (self._must_open and outcome is None)
        self._next_call = time.monotonic() + (0 if outcome is None else _RETRY)
        return None

    def _call(self, topics: tuple[bytes, ...], exchange: Exchange) -> None:
        self._called_at = time.monotonic()
        if self._must_open:
            self._future = self.open().future()
            return
        call = self.actor.call.remote(self._sent, self._now, self._cursor, topics, exchange)
        self._future = call.future()
