"""Copying a stopped service's state to another place, or another number of shards.

Snapshots and journal entries are only sorted into shards. None is interpreted, so nothing depends
on settings that the store does not hold.
"""

from collections import defaultdict
from contextlib import ExitStack, closing
from typing import Any

from streamuq._stored import pack, unpack
from streamuq.errors import StoreError
from streamuq.service.node import set_aside
from streamuq.store.base import Snapshot, Store
from streamuq.store.journal import last_position
from streamuq.store.location import OFF, UNFINISHED, Location, shard_of
from streamuq.store.records import Record


def migrate(source: Location, target: Location, shards: int) -> int:
    """Returns the number of streams. The target can be opened only once it is complete."""
    old_shards = source.existing_shards()
    if target.state == OFF or target.shards() is not None:
        raise StoreError(f"{target} is not free; migrate into a new folder or an empty database")
    with ExitStack() as stack:
        # All at once, so that a running service is found before anything is written.
        sources = [
            stack.enter_context(closing(source.open(k, old_shards))) for k in range(old_shards)
        ]
        notes = _sorted_notes(sources, shards)
        target.shards(UNFINISHED)
        targets = [stack.enter_context(closing(target.open(k, shards))) for k in range(shards)]
        written = [0] * shards
        moved = sum(_copy(store, targets, written) for store in sources)
        for destination, own in zip(targets, notes, strict=True):
            destination.save((), {name: pack(value) for name, value in own.items()})
    target.set_shards(shards)
    return moved


def _sorted_notes(sources: list[Store], shards: int) -> list[dict[str, Any]]:
    notes: list[dict[str, Any]] = [defaultdict(list) for _ in range(shards)]
    for store in sources:
        for name, note in store.notes().items():
            if name == "profile":
                profile = unpack(note, "the note of the settings")
                if any(own.setdefault(name, profile) != profile for own in notes):
                    raise StoreError("the shards' settings differ; start the service once first")
            elif name == "compacted":
                last_position(store, unpack(note, "the note of the journal's start"))
            elif name.startswith(set_aside.PREFIX):
                shard = shard_of(name.removeprefix(set_aside.PREFIX), shards)
                notes[shard][name] = unpack(note, f"the note {name!r}")
            elif name.startswith("webhook "):
                for alert in unpack(note, f"the note {name!r}"):
                    notes[shard_of(alert["stream"], shards)][name].append(alert)
    return notes


def _copy(source: Store, targets: list[Store], written: list[int]) -> int:
    saved_at, names = {}, set()
    for name, position, state in source.snapshots():
        saved_at[name] = position
        if state is not None:
            names.add(name)
            targets[shard_of(name, len(targets))].save([Snapshot(name, 0, state)], {})
    for position, blob in source.journal():
        record, parts = Record.decoded(blob, position), defaultdict(list)
        for item in record.items:
            if (name := record.stream_of(item)) and saved_at.get(name, 0) < position:
                names.add(name)
                parts[shard_of(name, len(targets))].append(item)
        for shard, part in parts.items():
            written[shard] += 1
            targets[shard].append(written[shard], [Record(record.kind, record.now, part).encoded()])
    return len(names)
