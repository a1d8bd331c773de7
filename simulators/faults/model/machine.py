"""One example: nodes on real SQLite stores, an engine that never stops, and steps for both."""

import json
import random
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from simulators.faults.model import draws
from streamuq import Engine
from streamuq._stored import pack
from streamuq._undo import Undo
from streamuq.engine.core import Core
from streamuq.engine.settings import Profile
from streamuq.errors import StoreError
from streamuq.service.node import migration
from streamuq.service.node.node import Node, NodeOptions, Request, finished
from streamuq.service.protocol import wire
from streamuq.service.protocol.wire import Message
from streamuq.store.location import Location, shard_of
from streamuq.store.snapshots import contents_of

# In bytes: no limit, no stream in memory between turns, and a few young ones.
_MEMORY_LIMITS = None, None, 0, 40_000


class MismatchError(AssertionError):
    """The nodes did not do what the engine did."""


class Reference(Engine):
    """It stores and restores a stream only to give it other settings."""

    @property
    def core(self) -> Core:
        return self._core

    def change_settings(self, values: dict[str, Any]) -> list[str]:
        """Returns the streams whose own settings have changed."""
        core, changed = self.core, []
        core.profile = Profile(values)
        for name, stream in core.streams.items():
            new = core.profile.of(name)
            if replace(stream.settings, max_streams=new.max_streams) != new:
                core.install(name, stream.state())
                changed.append(name)
        return changed


def require(same: bool, what: str) -> None:
    if not same:
        raise MismatchError(what)


def difference(one: Any, other: Any) -> str | None:
    """The path to the first place at which two states would be stored differently."""
    if pack(one) == pack(other):
        return None
    if isinstance(one, dict) and isinstance(other, dict) and list(one) == list(other):
        keys: Any = one
    elif isinstance(one, list) and isinstance(other, list) and len(one) == len(other):
        keys = range(len(one))
    else:
        return f": {one!r:.200} and {other!r:.200}"
    return next(f"/{k}{rest}" for k in keys if (rest := difference(one[k], other[k])))


def _state(node: Node, name: str) -> Any:
    """Without loading the stream into the node."""
    if name in node.core.streams:
        return node.core.streams[name].state()
    stored = contents_of(node.journal.store.snapshot(name) or b"", name).state
    return node.core.new_stream(name, stored).state()


def _check_reply(event: Message, reply: Message, expected: Message) -> None:
    if wire.encode(reply) != wire.encode(expected):
        raise MismatchError(f"{event} got {reply}, and not {expected}")
    # JSON takes no NaN or infinity. Sums stand in for the long lists.
    lists = [name for name in ("points", "lower", "upper", "cdf") if reply.get(name) is not None]
    sums = {name: sum(reply[name]) for name in lists}
    json.dumps(reply | sums, allow_nan=False)


class Machine:
    def __init__(self, seed: int, folder: Path) -> None:
        self._rng = rng = random.Random(seed)
        self._folder, self._location, self._shards = folder, Location(str(folder / "first")), 1
        self._settings = draws.settings(rng)
        self._reference = Reference(**self._settings)
        self._producers = [draws.Producer(name, rng) for name in rng.sample(draws.NAMES, 4)]
        self._now, self._requests = 0.0, 0
        self._options = self._draw_options()
        self._published: list[Message] = []
        self._found: set[bytes] = set()
        self._nodes: list[Node] = []
        self.done: Counter[str] = Counter()
        self._steps: dict[Callable[[], None], int] = {
            self.send: 30,
            self.send_across_a_kill: 4,
            self.send_to_a_full_disk: 3,
            self.tick: 3,
            self.snapshot: 8,
            self.stop: 2,
            self.kill: 5,
            self.change_settings: 2,
            self.reload: 3,
            self.reload_on_a_failing_disk: 1,
            self.export_and_import: 2,
            self.reshard: 1,
            self.reset_statistics: 1,
            self.delete: 1,
        }

    def run(self, steps: int) -> None:
        self._open()
        try:
            for _ in range(steps):
                [step] = self._rng.choices(list(self._steps), list(self._steps.values()))
                self.done[step.__name__] += 1
                step()
                self._look_after_idle()
                self._compare(step.__name__)
        finally:
            self._abandon()

    def send(self) -> None:
        node, request = self._request()
        self._check(request, self._answers(node, request))

    def send_across_a_kill(self) -> None:
        """A part is applied, and perhaps snapshotted; then the client sends all of it again."""
        node, request = self._request()
        shard, cut = self._nodes.index(node), self._rng.randint(1, len(request.events))
        self._answers(node, request._replace(events=request.events[:cut]))
        if self._rng.random() < 0.5:
            node.journal.checkpoint()
        self.kill()
        replies = self._answers(self._nodes[shard], request)
        # Questions among the part are asked anew, of a stream that has moved on.
        self._check(request, replies, asked_again=cut)

    def send_to_a_full_disk(self) -> None:
        def append(first: int, records: list[bytes]) -> None:
            raise StoreError("the disk is full")

        node, request = self._request()
        vars(node.journal.store)["append"] = append
        self._answers(node, request._replace(label=None), in_slices=False)
        del vars(node.journal.store)["append"]

    def tick(self) -> None:
        self._now += self._rng.choice([1, 45, 1000])
        self._published += self._reference.tick(self._now)
        for node in self._nodes:
            node.tick(self._now)

    def snapshot(self) -> None:
        for node in self._nodes:
            node.journal.advance()

    def stop(self) -> None:
        for node in self._nodes:
            node.close()
        self._open()

    def kill(self) -> None:
        self._compare_news()
        self._abandon()
        self._open()

    def change_settings(self) -> None:
        self._settings = self._other_settings()
        self._reference.change_settings(self._settings)
        self._rng.choice([self.stop, self.kill])()
        try:
            for shard, node in enumerate(self._nodes):
                migration.check_homes(node.core, shard, self._shards)
        except StoreError:
            self.done["reshard"] += 1
            self.reshard()

    def reload(self) -> None:
        settings, reference = self._other_settings(), self._reference
        if self._shards > 1 and Profile(settings).pooling != reference.core.profile.pooling:
            return  # which a gateway refuses
        self._settings = settings
        for name in reference.change_settings(settings):
            reference.core.streams[name].alerting.withdraw(False, self._published)
            self.done["streams reloaded"] += 1
        self._options = self._draw_options()
        for node in self._nodes:
            node.reload(Profile(settings), self._options)
        self._look_after_idle()
        if self._rng.random() < 0.5:
            self.kill()

    def reload_on_a_failing_disk(self) -> None:
        """The commit fails, or only seems to. Either way the old settings stay."""
        node, commits = self._rng.choice(self._nodes), self._rng.random() < 0.5
        store, settings = node.journal.store, self._other_settings()
        real = store.save

        def save(*arguments: Any) -> None:
            if commits:
                real(*arguments)
            raise StoreError("the connection dropped")

        vars(store)["save"] = save
        with suppress(StoreError):
            node.reload(Profile(settings), self._options)
        del vars(store)["save"]
        node.journal.repair()

    def export_and_import(self) -> None:
        core = self._reference.core
        if (name := self._some_stream()) and len(core.streams) <= core.profile.defaults.max_streams:
            data = self._administer("export", name)["data"]
            self._administer("delete", name)
            self._administer("import", name, data=data)

    def reshard(self) -> None:
        if "max_streams" in self._settings:
            return  # which counts per shard
        for node in self._nodes:
            self._rng.choice([node.close, node.journal.store.close])()
        target = Location(str(self._folder / str(self.done["reshard"])))
        self._shards = self._rng.randint(1, 3)
        migration.migrate(self._location, target, self._shards)
        self._location = target
        self._open()

    def reset_statistics(self) -> None:
        if name := self._some_stream():
            self._administer("reset", name, keep_window=True)
            self._reference.core.streams[name].reset_statistics()

    def delete(self) -> None:
        if name := self._some_stream():
            self._administer("delete", name)
            del self._reference.core.streams[name]

    def _other_settings(self) -> dict[str, Any]:
        drawn = draws.settings(self._rng)
        keys = self._rng.choice([drawn, ["streams"]])
        settings = ({} if keys is drawn else self._settings) | {key: drawn[key] for key in keys}
        if self._shards > 1:
            settings.pop("max_streams", None)
        return settings

    def _draw_options(self) -> NodeOptions:
        return NodeOptions(events_per_round=20, memory_bytes=self._rng.choice(_MEMORY_LIMITS))

    def _look_after_idle(self) -> None:
        """Stats are published as a stream leaves memory, and the engine must count them too."""
        for node in self._nodes:
            while node.look_after_idle(self._now):
                pass
            self.done["idle"] += len(node.core.idle)
            for topic, body in (news := node.publications.take_news()):
                if topic.startswith(b"stats/"):
                    self._reference.core.streams[wire.decode(body)["stream"]].next_seq(
                        "stats", Undo()
                    )
            self._found |= {body for _, body in news}

    def _open(self) -> None:
        shards, self._options = self._shards, self._draw_options()
        self._location.require(shards)
        self._nodes = [
            Node(Profile(self._settings), self._location.open(shard, shards, False), self._options)
            for shard in range(shards)
        ]

    def _shard_of(self, name: str) -> int:
        return shard_of(self._reference.core.profile.home(name), self._shards)

    def _abandon(self) -> None:
        for node in self._nodes:
            node.journal.store.close()

    def _some_stream(self) -> str | None:
        names = sorted(self._reference.core.streams)
        return self._rng.choice(names) if names else None

    def _request(self) -> tuple[Node, Request]:
        """A batch for the streams of one shard."""
        rng, events = self._rng, []
        for producer in rng.sample(self._producers, rng.randint(1, 2)):
            for _ in range(rng.choice([1, 2, 4, 15] if rng.random() < 0.99 else [100, 450])):
                events += producer.events()
        shards = [self._shard_of(event.get("stream", "")) for event in events]
        events = [event for event, shard in zip(events, shards, strict=True) if shard == shards[0]]
        self._now, self._requests = self._now + rng.random(), self._requests + 1
        label = b"model" + self._requests.to_bytes(8)
        return self._nodes[shards[0]], Request(events, label, 0, len(events))

    def _answers(self, node: Node, request: Request, in_slices: bool = True) -> list[Message]:
        replies: list[Message] = []
        while (done := len(replies)) < len(request.events):
            size = self._rng.choice([1, 7, 50, 1000]) if in_slices else len(request.events)
            part = request._replace(events=request.events[done : done + size], start=done)
            replies += [wire.decode(finished(body)) for body in node.handle([part], self._now)[0]]
        return replies

    def _check(self, request: Request, replies: list[Message], asked_again: int = 0) -> None:
        for index, (event, reply) in enumerate(zip(request.events, replies, strict=True)):
            expected, *news = self._reference.handle(event, self._now)
            self.done["events"] += 1
            self.done[reply.get("code") or reply.get("status") or reply["type"]] += 1
            if index >= asked_again:
                self._published += news
            if index >= asked_again or event["type"] != "stats":
                _check_reply(event, reply, expected)

    def _administer(self, kind: str, name: str, **fields: Any) -> Message:
        node = self._nodes[self._shard_of(name)]
        [reply] = self._answers(node, Request([{"type": kind, "stream": name, **fields}]))
        require(reply["type"] != "error", f"{kind} of {name!r} got {reply}")
        node.publications.take_news()
        return reply

    def _compare_news(self) -> None:
        found = {body for node in self._nodes for _, body in node.publications.take_news()}
        found, self._found = found | self._found, set()
        expected, self._published = self._published, []
        missing = [message for message in expected if wire.encode(message) not in found]
        json.dumps([message for message in expected if message["type"] == "alert"], allow_nan=False)
        require(not missing, f"{missing[:1]} was not published")
        self.done["alert"] += sum(message["type"] == "alert" for message in expected)

    def _compare(self, after: str) -> None:
        self._compare_news()
        expected = self._reference.core.streams
        found = {name: _state(node, name) for node in self._nodes for name in node.core.names()}
        aside = [node.core.set_aside for node in self._nodes if node.core.set_aside]
        require(found.keys() == expected.keys(), f"after {after}: {[*found]}, set aside {aside}")
        for name, stream in expected.items():
            # Only a service keeps its latest predictions, for its dashboard.
            for _, track in found[name]["tracks"]:
                track.pop("latest", None)
            path = difference(stream.state(), found[name])
            require(path is None, f"after {after} the state of {name!r} differs at {path}")
        pools = {name: each for node in self._nodes for name, each in node.core.pools.items()}
        require(pools.keys() == self._reference.core.pools.keys(), f"after {after}: {[*pools]}")
        for name, pool in self._reference.core.pools.items():
            path = difference(pool.state(), pools[name].state())
            require(path is None, f"after {after} the pool {name!r} differs at {path}")
