"""Copying a stopped service's state to another place, or another number of shards."""

from collections import defaultdict
from contextlib import ExitStack, closing
from typing import Any

from streamuq._stored import pack
from streamuq.errors import StoreError
from streamuq.service.node import Node, NodeOptions
from streamuq.store.base import Snapshot
from streamuq.store.location import OFF, UNFINISHED, Location, shard_of


def migrate(source: Location, target: Location, shards: int) -> int:
    """Returns the number of streams. The target can be opened only once it is complete."""
    old_shards, moved = source.existing_shards(), 0
    if target.state == OFF or target.shards() is not None:
        raise StoreError(f"{target} is not free; migrate into a new folder or an empty database")
    notes: list[dict[str, Any]] = [defaultdict(list) for _ in range(shards)]
    with ExitStack() as stack:
        # All at once, so that a running service is found before anything is written.
        sources = [
            stack.enter_context(closing(source.open(k, old_shards))) for k in range(old_shards)
        ]
        target.shards(UNFINISHED)
        targets = [stack.enter_context(closing(target.open(k, shards))) for k in range(shards)]
        for store in sources:
            with closing(Node(None, store, NodeOptions())) as node:
                streams = node.core.streams
                for shard, destination in enumerate(targets):
                    names = [name for name in streams if shard_of(name, shards) == shard]
                    destination.save((Snapshot(n, 0, pack(streams[n].state())) for n in names), {})
                    notes[shard]["profile"] = node.core.profile.values
                moved += len(streams)
                for name, queued in node.journal.notes.items():
                    for alert in queued if name.startswith("webhook ") else ():
                        notes[shard_of(alert["stream"], shards)][name].append(alert)
        for destination, own in zip(targets, notes, strict=True):
            destination.save((), {name: pack(value) for name, value in own.items()})
    target.set_shards(shards)
    return moved
