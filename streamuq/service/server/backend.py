"""What stands behind the sockets: one node in this process, or the shards of a cluster."""

import gc
import time
from collections.abc import Callable
from typing import Protocol

from streamuq.service.config import Config
from streamuq.service.node.conversion import Effects
from streamuq.service.node.node import Node
from streamuq.service.node.publications import Publication
from streamuq.service.node.warm_up import warm_up
from streamuq.service.server.backlog import Backlog, Job
from streamuq.store.location import Location

# A node answers for this long, and then other peers get their turn.
TURN_SECONDS = 0.03
# At a stop, the requests that were taken get this long to finish.
DRAIN_SECONDS = 10
# How many milliseconds the sockets may be waited on.
AT_ONCE, SOON, IDLE = 0, 1, 50


def tune_collector() -> None:
    """Make garbage collection rare and short, in a process that does nothing but serve.

    Call it once the kernels are loaded.
    """
    # What numba has loaded lives for ever, and would lengthen every full collection.
    gc.freeze()
    # What a turn makes is freed at its end, without the collector.
    gc.set_threshold(50_000)


class Backend(Protocol):
    """What answers the server's requests: one node, or the shards of a cluster."""

    @property
    def next_turn(self) -> int:
        """When `turn` has work again: `AT_ONCE`, `SOON` or `IDLE`."""

    @property
    def saturated(self) -> bool:
        """Whether further requests should be left in their sockets for now."""

    def submit(self, job: Job) -> None:
        """Take a request, to be answered in later turns."""

    def turn(self, topics: tuple[bytes, ...]) -> list[Publication]:
        """Do pending work, and return what to publish: at least all under `topics`."""

    def prepare_reload(self, config: Config) -> Callable[[], Effects]:
        """Do a reload's slow part, on another thread.

        It returns the rest, which is called between turns. If either raises, the old settings stay.
        """

    def close(self) -> None: ...


class LocalBackend:
    """A backend of one node in this process."""

    def __init__(self, config: Config) -> None:
        location = Location(config.service.state)
        location.require(1)
        store = location.open(0, 1, config.service.sync == "full")
        # First, so that recovery has no long step at which impatient kills would pile up.
        warm_up(config.profile)
        self._node = Node(config.profile, store, config.node)
        self._backlog, self._worked = Backlog(), False

    @property
    def next_turn(self) -> int:
        if self._backlog.busy and self._worked:
            return AT_ONCE
        return SOON if self._backlog.busy or self._node.busy else IDLE

    @property
    def saturated(self) -> bool:
        return self._backlog.saturated

    def submit(self, job: Job) -> None:
        self._backlog.put(job, range(len(job.request.events)))

    def turn(self, topics: tuple[bytes, ...]) -> list[Publication]:
        self._answer()
        self._node.housekeep(time.time())
        return self._node.publications.take_news()

    def prepare_reload(self, config: Config) -> Callable[[], Effects]:
        if config.profile.values != self._node.core.profile.values:
            warm_up(config.profile)
        return lambda: self._node.reload(config.profile, config.node)

    def close(self) -> None:
        deadline = time.monotonic() + DRAIN_SECONDS
        try:
            while self._backlog.busy and time.monotonic() < deadline:
                self._answer()
                time.sleep(0.001 * (not self._worked))
        finally:
            self._backlog.close()
            self._node.close()

    def _answer(self) -> None:
        requests = self._backlog.offer()
        self._worked = bool(requests)
        if requests:
            self._backlog.settle(self._node.handle(requests, time.time(), TURN_SECONDS))
