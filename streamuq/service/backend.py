"""What stands behind the sockets: one node in this process, or the shards of a cluster."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Protocol

from streamuq.engine.warm_up import warm_up
from streamuq.service.config import OFF, Config
from streamuq.service.feed import Publication
from streamuq.service.node import Body, Node, Request
from streamuq.store.base import Store
from streamuq.store.nothing import NoStore
from streamuq.store.sqlite import SqliteStore


class Job(NamedTuple):
    request: Request
    done: Callable[[list[Body]], None]  # gets a reply for each event


class Backend(Protocol):
    @property
    def busy(self) -> bool:
        """Whether `turn` has work that should not wait."""

    def submit(self, jobs: list[Job]) -> None:
        """Take requests. Each is finished here or in a later `turn`."""

    def turn(self) -> list[Publication]:
        """Do pending work, and return what to publish."""

    def close(self) -> None: ...


def open_store(state: str, sync: str) -> Store:
    return NoStore() if state == OFF else SqliteStore(Path(state), sync == "full")


class LocalBackend:
    def __init__(self, config: Config) -> None:
        store = open_store(config.service.state, config.service.sync)
        self._node = Node(config.profile, store, config.node)
        warm_up(config.profile)

    @property
    def busy(self) -> bool:
        return self._node.busy

    def submit(self, jobs: list[Job]) -> None:
        answers = self._node.handle([job.request for job in jobs], time.time())
        for job, replies in zip(jobs, answers, strict=True):
            job.done(replies)

    def turn(self) -> list[Publication]:
        self._node.housekeep(time.time())
        return self._node.feed.take_news()

    def close(self) -> None:
        self._node.close()
