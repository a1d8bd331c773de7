"""The actor: a node, and a log of its publications from which every gateway reads."""

import contextlib
import os
import secrets
import time
from collections import deque
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from streamuq.errors import ServiceError, StoreError, StoreLostError, StreamuqError
from streamuq.service import logs
from streamuq.service.config import Config
from streamuq.service.node.conversion import Effects, changed_settings, outdated_idle
from streamuq.service.node.migration import check_homes
from streamuq.service.node.node import Node, Request, finished
from streamuq.service.node.publications import Publication
from streamuq.service.node.warm_up import warm_up
from streamuq.service.node.webhooks.forwarding import SENDING_SHARD, Offer, Taken
from streamuq.service.server.backend import TURN_SECONDS, tune_collector
from streamuq.store.location import Location

_LOG_BYTES = 32 * 2**20
# Which opening of a shard a gateway has read from, and how many publications.
Cursor = tuple[str, int]


class Exchange(NamedTuple):
    """Alerts on their way to the sending shard, and its word on those that it has."""

    offers: list[Offer]
    taken: Taken


class Result(NamedTuple):
    """What a shard returns from a call: replies, publications, and how it is doing."""

    replies: list[list[bytes]]
    news: list[Publication]
    cursor: Cursor
    busy: bool
    pid: int
    exchange: Exchange


def _fingerprint(config: Config) -> str:
    # A webhook's repr leaves these out.
    targets = [(hook.address, hook.request_headers) for hook in config.webhooks]
    return repr((config.profile.values, config.node, config.service.sync, targets))


class Shard:
    """One node of a cluster.

    It starts closed, as Ray restarts it, and a gateway then opens it with the settings.
    """

    def __init__(self) -> None:
        self._node: Node | None = None
        self._settings = ""
        self._opening, self._count, self._bytes = "", 0, 0
        self._log: deque[Publication] = deque()

    def open(self, config: Config, shard: int, shards: int) -> StreamuqError | None:
        """Start the node, unless it runs with these settings.

        Errors are returned, since Ray would bury a raised one in its own traceback.
        """
        settings = _fingerprint(config)
        if self._node and settings == self._settings:
            return None
        self.close()
        logs.configure(config.service.log_format, config.service.log_level)
        warm_up(config.profile)
        tune_collector()
        try:
            store = Location(config.service.state).open(
                shard, shards, config.service.sync == "full"
            )
            options = replace(config.node, forwards=shard != SENDING_SHARD)
            self._node = Node(config.profile, store, options)
            check_homes(self._node.core, shard, shards)
        except StreamuqError as error:
            self.close()
            return error
        self._settings, self._opening = settings, secrets.token_hex(8)
        self._log, self._count, self._bytes = deque(), 0, 0
        return None

    def check(self, config: Config) -> StreamuqError | None:
        """Why it could not take these settings now."""
        if self._node is None:
            return ServiceError("a shard is recovering; reload again when it is back")
        if self._node.storage_error:
            return StoreError(self._node.storage_error)
        try:
            changed_settings(self._node.core, config.profile)
            outdated_idle(self._node.journal, config.profile)
        except StreamuqError as error:
            return error
        if config.profile.values != self._node.core.profile.values:
            warm_up(config.profile)
        return None

    def reload(self, config: Config) -> Effects | StreamuqError | None:
        """Give the node new settings.

        None means that it is closed, and takes its settings when it is opened.
        """
        try:
            effects = self._node.reload(config.profile, config.node) if self._node else None
        except StoreLostError:
            self.close()
            return None
        except StreamuqError as error:
            return error
        self._settings = _fingerprint(config)
        logs.configure(config.service.log_format, config.service.log_level)
        return effects

    def call(
        self,
        requests: list[Request],
        now: float,
        cursor: Cursor | None,
        topics: tuple[bytes, ...],
        exchange: Exchange,
    ) -> Result | None:
        """Answer the first requests, and hand over the news that the gateway's subscribers want.

        None means that the shard must be opened, and the same requests sent again.
        """
        node, start = self._node, self._count
        if node is None:
            return None
        try:
            node.notifier.exchange(*exchange)
            answers = node.handle(requests, now, 2 * TURN_SECONDS)
            node.housekeep(time.time())
        except StoreLostError:
            self.close()
            return None
        replies = [[finished(body) for body in bodies] for bodies in answers]
        for publication in node.publications.take_news():
            self._log.append(publication)
            self._count, self._bytes = self._count + 1, self._bytes + len(publication[1])
        if cursor:
            start = cursor[1] if cursor[0] == self._opening else 0
        unread = list(islice(reversed(self._log), self._count - start))[::-1]
        while self._bytes > _LOG_BYTES:
            self._bytes -= len(self._log.popleft()[1])
        news = [publication for publication in unread if publication[0].startswith(topics)]
        exchange = Exchange(node.notifier.offers(), node.notifier.taken)
        return Result(replies, news, (self._opening, self._count), node.busy, os.getpid(), exchange)

    def close(self) -> None:
        node, self._node = self._node, None
        if node:
            # The journal holds everything, so a last snapshot that fails loses nothing.
            with contextlib.suppress(StreamuqError):
                node.close()
