"""What stands behind the sockets: one node in this process, or the shards of a cluster."""

import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

from streamuq.engine.warm_up import warm_up
from streamuq.service.config import Config
from streamuq.service.feed import Publication
from streamuq.service.node import Body, Node, Request
from streamuq.store.location import Location


class Job(NamedTuple):
    request: Request
    done: Callable[[list[Body]], None]  # gets a reply for each event
    peer: bytes = b""  # jobs of one peer are finished in order


class Backend(Protocol):
    @property
    def busy(self) -> bool:
        """Whether `turn` has work that should not wait."""

    @property
    def saturated(self) -> bool:
        """Whether further requests should be left in their sockets for now."""

    def submit(self, jobs: list[Job]) -> None:
        """Take requests. Each is finished here or in a later `turn`."""

    def turn(self, topics: tuple[bytes, ...]) -> list[Publication]:
        """Do pending work, and return what to publish: at least all under `topics`."""

    def close(self) -> None: ...


class LocalBackend:
    saturated = False

    def __init__(self, config: Config) -> None:
        location = Location(config.service.state)
        location.require(1)
        store = location.open(0, 1, config.service.sync == "full")
        self._node = Node(config.profile, store, config.node)
        warm_up(config.profile)

    @property
    def busy(self) -> bool:
        return self._node.busy

    def submit(self, jobs: list[Job]) -> None:
        answers = self._node.handle([job.request for job in jobs], time.time())
        for job, replies in zip(jobs, answers, strict=True):
            job.done(replies)

    def turn(self, topics: tuple[bytes, ...]) -> list[Publication]:
        self._node.housekeep(time.time())
        return self._node.feed.take_news()

    def close(self) -> None:
        self._node.close()
