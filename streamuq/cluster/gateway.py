"""The backend that sends each stream's events to its shard, and passes replies on unopened."""

import hashlib
import time
from collections import defaultdict, deque
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from streamuq.cluster import merging, runtime
from streamuq.cluster.link import MOST_QUEUED, Link, Part
from streamuq.cluster.shard import Shard
from streamuq.errors import InputError, ServiceError
from streamuq.service import wire
from streamuq.service.backend import Job
from streamuq.service.config import Config
from streamuq.service.feed import Publication
from streamuq.service.node import Body, Request, refused
from streamuq.store.location import OFF, Location, shard_of

_DRAIN_SECONDS = 10


@dataclass
class _Pending:
    job: Job
    replies: list[Body]
    parts: int = 0


class RayBackend:
    def __init__(self, config: Config) -> None:
        service, location = config.service, Location(config.service.state)
        self._local = service.ray == runtime.LOCAL
        if not (self._local or location.is_server):
            raise InputError("shards that move between machines need --state postgresql://...")
        runtime.require_ray()
        shards = service.shards or location.shards() or 2
        location.require(shards)
        if service.state != OFF and not location.is_server:
            config = replace(
                config, service=replace(service, state=str(Path(service.state).resolve()))
            )
        self._shard_of = lru_cache(100_000)(partial(shard_of, shards=shards))
        self._pending: dict[bytes, deque[_Pending]] = {}
        with ExitStack() as stack:
            self._ray = stack.enter_context(runtime.connected(service.ray or "", shards))
            self._links = [
                Link(self._actor(service.state, k, shards), config, k, shards)
                for k in range(shards)
            ]
            self._wait([link.open() for link in self._links], None)
            self._resources = stack.pop_all()

    @property
    def busy(self) -> bool:
        return any(link.active for link in self._links)

    @property
    def saturated(self) -> bool:
        # A shard that is down must not hold up the others, so its excess is refused instead.
        return any(link.queued > MOST_QUEUED // 2 and not link.down for link in self._links)

    def submit(self, jobs: list[Job]) -> None:
        for job in jobs:
            events = job.request.events
            pending = _Pending(job, [b""] * len(events))
            self._pending.setdefault(job.peer, deque()).append(pending)
            if len(events) == 1 and wire.type_of(events[0]) in merging.EVERYWHERE:
                self._ask_all(pending, events[0])
            else:
                self._route(pending)
            self._release(job.peer)

    def turn(self, topics: tuple[bytes, ...]) -> list[Publication]:
        return [publication for link in self._links for publication in link.turn(topics)]

    def close(self) -> None:
        """A shared cluster's shards stay open for the other gateways."""
        with self._resources:
            deadline = time.monotonic() + _DRAIN_SECONDS
            while self._pending and time.monotonic() < deadline:
                self.turn(())
                time.sleep(0.001)
            if self._local:
                self._wait([link.actor.close.remote() for link in self._links], 600)

    def _actor(self, state: str, shard: int, shards: int) -> Any:
        store = hashlib.sha256(state.encode()).hexdigest()[:12]
        # No task retries: Ray's would repeat a call out of order. The link retries instead.
        kind = self._ray.remote(num_cpus=0, max_restarts=-1, scheduling_strategy="SPREAD")(Shard)
        name, lifetime = f"{store}-{shard}-of-{shards}", None if self._local else "detached"
        return kind.options(name=name, get_if_exists=True, lifetime=lifetime).remote()

    def _wait(self, calls: list[Any], timeout: float | None) -> None:
        try:
            problems = self._ray.get(calls, timeout=timeout)
        except self._ray.exceptions.RayError as error:
            raise ServiceError(f"a shard failed: {error}") from None
        for problem in filter(None, problems):
            raise problem

    def _route(self, pending: _Pending) -> None:
        events, label = pending.job.request
        places = defaultdict(list)
        for place, event in enumerate(events):
            places[self._shard_of(wire.stream_of(event)[:300])].append(place)
        for shard, own in places.items():
            link, part = self._links[shard], [events[place] for place in own]
            done = partial(self._fill, pending, own)
            pending.parts += 1
            # A labelled request may be a retry of one that was applied, so it is refused last.
            if link.down and link.queued > MOST_QUEUED * (2 if label else 1):
                problem = InputError(
                    "this stream's shard is recovering; send it again", "unavailable"
                )
                self._fill(pending, own, [refused(problem, event) for event in part], release=False)
            else:
                link.put(Part(Request(part, label), done))

    def _ask_all(self, pending: _Pending, request: wire.Message) -> None:
        """A listing waits for shards that are down; a status or a subscription does not."""
        links = [link for link in self._links if request["type"] == "streams" or not link.down]
        answers: list[wire.Message] = [
            {"mark": ""} if request["type"] == "subscription" else {} for _ in self._links
        ]

        def conclude() -> None:
            reply = merging.merged(request, answers)
            if request["type"] == "status":
                reply["shards"] = [{"pid": link.pid, "up": link in links} for link in self._links]
                if len(links) < len(self._links):
                    reply["storage_error"] = "a shard is recovering"
            pending.replies[0] = wire.encode(reply)

        def answered(shard: int, replies: list[bytes]) -> None:
            answers[shard] = wire.decode(replies[0])
            pending.parts -= 1
            if not pending.parts:
                conclude()
                self._release(pending.job.peer)

        pending.parts = len(links)
        if not links:
            pending.replies[0] = refused(InputError("every shard is recovering", "unavailable"))
        for link in links:
            question = merging.question_for(request, link.shard, len(self._links))
            link.put(Part(Request([question]), partial(answered, link.shard)))

    def _fill(
        self, pending: _Pending, places: list[int], replies: list[bytes], release: bool = True
    ) -> None:
        for place, reply in zip(places, replies, strict=True):
            pending.replies[place] = reply
        pending.parts -= 1
        if release:
            self._release(pending.job.peer)

    def _release(self, peer: bytes) -> None:
        """Shards finish in any order, and a peer's replies must not."""
        queue = self._pending[peer]
        while queue and not queue[0].parts:
            first = queue.popleft()
            first.job.done(first.replies)
        if not queue:
            del self._pending[peer]
