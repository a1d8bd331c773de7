"""The backend that sends each stream's events to its shard, and passes replies on unopened."""

import hashlib
import time
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from streamuq.cluster import merging, runtime
from streamuq.cluster.connection import ShardConnection
from streamuq.cluster.shard import Shard
from streamuq.errors import InputError, ServiceError
from streamuq.service.config import Config
from streamuq.service.node.node import Request, refused
from streamuq.service.node.publications import Publication
from streamuq.service.protocol import wire
from streamuq.service.server.backend import DRAIN_SECONDS, IDLE, SOON
from streamuq.service.server.backlog import Job
from streamuq.service.server.replies import Frame, ReplyFrame
from streamuq.store.location import OFF, Location, shard_of

# The events that may wait for a shard that is down.
_MOST_QUEUED = 20_000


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
        with ExitStack() as stack:
            self._ray = stack.enter_context(runtime.connected(service.ray or "", shards))
            self._connections = [
                ShardConnection(self._actor(service.state, k, shards), config, k, shards)
                for k in range(shards)
            ]
            self._wait([connection.open() for connection in self._connections], None)
            self._resources = stack.pop_all()

    @property
    def next_turn(self) -> int:
        return SOON if any(connection.active for connection in self._connections) else IDLE

    @property
    def saturated(self) -> bool:
        # A shard that is down must not hold up the others, so its excess is refused instead.
        return any(
            connection.backlog.saturated and not connection.down for connection in self._connections
        )

    def submit(self, job: Job) -> None:
        events = job.request.events
        if len(events) == 1 and wire.type_of(events[0]) in merging.EVERYWHERE:
            self._ask_all(job, events[0])
        else:
            self._route(job)

    def turn(self, topics: tuple[bytes, ...]) -> list[Publication]:
        return [
            publication
            for connection in self._connections
            for publication in connection.turn(topics)
        ]

    def close(self) -> None:
        """A shared cluster's shards stay open for the other gateways."""
        with self._resources:
            deadline = time.monotonic() + DRAIN_SECONDS
            while (
                any(connection.backlog.busy for connection in self._connections)
                and time.monotonic() < deadline
            ):
                self.turn(())
                time.sleep(0.001)
            if self._local:
                self._wait(
                    [connection.actor.close.remote() for connection in self._connections], 600
                )

    def _actor(self, state: str, shard: int, shards: int) -> Any:
        store = hashlib.sha256(state.encode()).hexdigest()[:12]
        # No task retries: Ray's would repeat a call out of order. The gateway retries instead.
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

    def _route(self, job: Job) -> None:
        events, label = job.request.events, job.request.label
        places = defaultdict(list)
        for place, event in enumerate(events):
            places[self._shard_of(wire.stream_of(event)[:300])].append(place)
        for shard, own in places.items():
            connection = self._connections[shard]
            # A labelled request may be a retry of one that was applied, so it is refused last.
            if not connection.down or connection.backlog.events <= _MOST_QUEUED * (
                2 if label else 1
            ):
                connection.backlog.put(job, own)
            elif job.replies.begin():
                problem = InputError(
                    "this stream's shard is recovering; send it again", "unavailable"
                )
                for place in own:
                    job.replies.put(place, refused(problem, events[place]))

    def _ask_all(self, job: Job, request: wire.Message) -> None:
        """A listing waits for shards that are down; a status or a subscription does not."""
        connections = [
            connection
            for connection in self._connections
            if request["type"] == "streams" or not connection.down
        ]
        answers: list[wire.Message] = [
            {"mark": ""} if request["type"] == "subscription" else {} for _ in self._connections
        ]
        waiting = {connection.shard for connection in connections}

        def answered(shard: int, frame: Frame | None) -> None:
            if frame is None:
                return
            answers[shard] = wire.decode(frame[:])
            waiting.remove(shard)
            if waiting:
                return
            reply = merging.merged(request, answers)
            if request["type"] == "status":
                reply["shards"] = [
                    {"pid": connection.pid, "up": connection in connections}
                    for connection in self._connections
                ]
                if len(connections) < len(self._connections):
                    reply["storage_error"] = "a shard is recovering"
            job.replies.put(0, wire.encode(reply))

        if not connections and job.replies.begin():
            job.replies.put(0, refused(InputError("every shard is recovering", "unavailable")))
        for connection in connections:
            question = merging.question_for(request, connection.shard, len(self._connections))
            replies = ReplyFrame(1, False, job.replies.begin, partial(answered, connection.shard))
            connection.backlog.put(Job(Request([question]), replies, job.peer), [0])
