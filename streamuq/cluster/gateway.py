"""The backend that sends each stream's events to its shard, and passes replies on unopened."""

import hashlib
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from streamuq.cluster import merging, reloading, runtime
from streamuq.cluster.connection import ShardConnection
from streamuq.cluster.shard import Exchange, Shard
from streamuq.errors import InputError, ServiceError
from streamuq.service.config import Config
from streamuq.service.node import bookmarks
from streamuq.service.node.conversion import Effects
from streamuq.service.node.node import Request, refused
from streamuq.service.node.publications import Publication
from streamuq.service.node.webhooks.forwarding import SENDING_SHARD
from streamuq.service.protocol import wire
from streamuq.service.server.backend import DRAIN_SECONDS, IDLE, SOON
from streamuq.service.server.backlog import Job
from streamuq.service.server.replies import Frame, ReplyFrame
from streamuq.store.location import OFF, Location, shard_of

# The events that may wait for a shard that is down.
_MOST_QUEUED = 20_000


class RayBackend:
    """The server's backend over shards that are Ray actors."""

    def __init__(self, config: Config) -> None:
        service, location = config.service, Location(config.service.state)
        self._local = service.ray == runtime.LOCAL
        if not (self._local or location.is_server):
            raise InputError("shards that move between machines need --state postgresql://...")
        runtime.require_ray()
        shards = service.shards or location.shards() or 2
        location.require(shards)
        in_folder = service.state != OFF and not location.is_server
        self._state = str(Path(service.state).resolve()) if in_folder else service.state
        config = self._for_shards(config)
        # No reload changes a stream's home, so the first profile serves for good.
        home = config.profile.home
        self._shard_of = lru_cache(100_000)(lambda name: shard_of(home(name), shards))
        with ExitStack() as stack:
            self._ray = stack.enter_context(runtime.connected(service.ray or "", shards))
            self._shards = [
                ShardConnection(self._actor(service.state, k, shards), config, k, shards)
                for k in range(shards)
            ]
            self._wait([shard.open() for shard in self._shards], None)
            self._resources = stack.pop_all()

    @property
    def next_turn(self) -> int:
        return SOON if any(shard.active for shard in self._shards) else IDLE

    @property
    def saturated(self) -> bool:
        # A shard that is down must not hold up the others, so its excess is refused instead.
        return any(shard.backlog.saturated and not shard.down for shard in self._shards)

    def submit(self, job: Job) -> None:
        events = job.request.events
        if len(events) == 1 and wire.type_of(events[0]) in merging.EVERYWHERE:
            self._ask_all(job, events[0])
        else:
            self._route(job)

    def turn(self, topics: tuple[bytes, ...]) -> list[Publication]:
        sending, news = self._shards[SENDING_SHARD], []
        offers = [offer for shard in self._shards for offer in shard.exchange.offers]
        for shard in self._shards:
            exchange = Exchange(offers, {}) if shard is sending else sending.exchange
            news += shard.turn(topics, exchange)
        return news

    def prepare_reload(self, config: Config) -> Callable[[], Effects]:
        return reloading.reload(self._shards, self._for_shards(config))

    def close(self) -> None:
        """Finish the requests in hand, and close a local cluster's shards.

        A shared cluster's shards stay open for the other gateways.
        """
        with self._resources:
            deadline = time.monotonic() + DRAIN_SECONDS
            while any(shard.backlog.busy for shard in self._shards) and time.monotonic() < deadline:
                self.turn(())
                time.sleep(0.001)
            if self._local:
                self._wait([shard.actor.close.remote() for shard in self._shards], 600)

    def _for_shards(self, config: Config) -> Config:
        """The configuration with a store that an actor finds from its own working directory."""
        return replace(config, service=replace(config.service, state=self._state))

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

    def _shard_for(self, event: Any) -> int:
        if wire.type_of(event) == "test_hooks":
            return SENDING_SHARD
        if wire.type_of(event) == "bookmark":
            return bookmarks.SHARD
        if wire.type_of(event) == "scenarios" and isinstance(pool := event.get("pool"), str):
            return shard_of(pool, len(self._shards))
        return self._shard_of(wire.stream_of(event)[:300])

    def _route(self, job: Job) -> None:
        events, label = job.request.events, job.request.label
        places = defaultdict(list)
        for place, event in enumerate(events):
            places[self._shard_for(event)].append(place)
        for number, own in places.items():
            shard = self._shards[number]
            # A labelled request may be a retry of one that was applied, so it is refused last.
            if not shard.down or shard.backlog.events <= _MOST_QUEUED * (2 if label else 1):
                shard.backlog.put(job, own)
            elif job.replies.begin():
                problem = InputError(
                    "this stream's shard is recovering; send it again", "unavailable"
                )
                for place in own:
                    job.replies.put(place, refused(problem, events[place]))

    def _ask_all(self, job: Job, request: wire.Message) -> None:
        """Put a request to every shard.

        A listing or a mute waits for shards that are down; the others do not.
        """
        patient = request["type"] not in ("status", "subscription")
        asked = [shard for shard in self._shards if patient or not shard.down]
        label = job.request.label if request["type"] in wire.MUTING else None
        answers: list[wire.Message] = [
            {"mark": ""} if request["type"] == "subscription" else {} for _ in self._shards
        ]
        waiting = {shard.number for shard in asked}

        def answered(number: int, frame: Frame | None) -> None:
            if frame is None:
                return
            answers[number] = wire.decode(frame[:])
            waiting.remove(number)
            if waiting:
                return
            reply = merging.merged(request, answers)
            if request["type"] == "status":
                reply["shards"] = [
                    {"pid": shard.pid, "up": shard in asked} for shard in self._shards
                ]
                if len(asked) < len(self._shards):
                    reply["storage_error"] = "a shard is recovering"
            job.replies.put(0, wire.encode(reply))

        if not asked and job.replies.begin():
            job.replies.put(0, refused(InputError("every shard is recovering", "unavailable")))
        for shard in asked:
            question = merging.question_for(request, shard.number, len(self._shards))
            replies = ReplyFrame(1, False, job.replies.begin, partial(answered, shard.number))
            shard.backlog.put(Job(Request([question], label), replies, job.peer), [0])
