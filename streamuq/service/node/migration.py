"""Copying a stopped service's state to another place, or another number of shards.

Snapshots and journal entries are only sorted into shards. None is interpreted. The stored settings
say only which streams are in a pool, and so stay together.
"""

from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import cache, partial
from itertools import chain
from typing import Any

from streamuq._stored import pack, unpack
from streamuq.engine.core import Core
from streamuq.engine.settings import Profile
from streamuq.errors import StoreError
from streamuq.service.node import bookmarks, set_aside
from streamuq.service.node.webhooks import mutes, webhook
from streamuq.store.base import Snapshot, Store
from streamuq.store.journal import POOL_PREFIX, last_position
from streamuq.store.location import OFF, UNFINISHED, Location, shard_of
from streamuq.store.pieces import pages
from streamuq.store.records import Record

Home = Callable[[str], str]


def check_homes(core: Core, shard: int, shards: int) -> None:
    """Refuse a store with a stream that belongs to another shard.

    A change of `pool` can give a stream another shard. The store has the new settings by now.
    """
    for name in chain(core.names(), core.set_aside):
        if shard_of(core.profile.home(name), shards) != shard:
            raise StoreError(
                f"the stream {name!r} changed its pool, and with it its shard; move the store with "
                f"`streamuq migrate OLD NEW --shards {shards}`, or go back to the old settings"
            )


def migrate(source: Location, target: Location, shards: int) -> int:
    """Copy a store into so many shards, and return the number of streams.

    The target can be opened only once it is complete.
    """
    old_shards = source.existing_shards()
    if target.state == OFF or target.shards() is not None:
        raise StoreError(f"{target} is not free; migrate into a new folder or an empty database")
    with ExitStack() as stack:
        # All at once, so that a running service is found before anything is written.
        sources = [
            stack.enter_context(closing(source.open(k, old_shards))) for k in range(old_shards)
        ]
        profile = _profile(sources)
        home = cache(Profile(profile or {}).home)
        notes = _sorted_notes(sources, shards, home)
        for own in notes:
            own |= {} if profile is None else {"profile": profile}
        target.shards(UNFINISHED)
        targets = [stack.enter_context(closing(target.open(k, shards))) for k in range(shards)]
        written = [0] * shards
        moved = sum(_copy(store, targets, written, home) for store in sources)
        for destination, own in zip(targets, notes, strict=True):
            destination.save((), {name: pack(value) for name, value in own.items()})
    target.set_shards(shards)
    return moved


def _profile(sources: list[Store]) -> Any:
    notes = [note for store in sources if (note := store.notes().get("profile"))]
    first, *others = [unpack(note, "the note of the settings") for note in notes] or [None]
    if any(other != first for other in others):
        raise StoreError("the shards' settings differ; start the service once first")
    return first


def _sorted_notes(sources: list[Store], shards: int, home: Home) -> list[dict[str, Any]]:
    notes: list[dict[str, Any]] = [defaultdict(list) for _ in range(shards)]
    for store in sources:
        for name, note in store.notes().items():
            if name.startswith(POOL_PREFIX):
                shard = shard_of(name.removeprefix(POOL_PREFIX), shards)
                notes[shard][name] = unpack(note, f"the note {name!r}")
            elif name == "compacted":
                last_position(store, unpack(note, "the note of the journal's start"))
            elif name.startswith(set_aside.PREFIX):
                shard = shard_of(home(name.removeprefix(set_aside.PREFIX)), shards)
                notes[shard][name] = unpack(note, f"the note {name!r}")
            elif name.startswith(bookmarks.PREFIX):
                notes[bookmarks.SHARD][name] = unpack(note, f"the note {name!r}")
            elif name == mutes.NOTE:
                for own in notes:
                    own[name] = mutes.united([own[name], unpack(note, "the note of the mutes")])
            elif name.startswith(webhook.PREFIX):
                for alert in unpack(note, f"the note {name!r}"):
                    notes[shard_of(home(alert["stream"]), shards)][name].append(alert)
    return notes


def _empty_like(record: Record) -> Record:
    return Record(record.kind, record.now, [], pooled=[])


def _copy(source: Store, targets: list[Store], written: list[int], home: Home) -> int:
    """Send a store's snapshots and journal to their new shards, and count its streams."""
    saved_at, names = {}, set()
    for batch in pages(source.snapshots(), lambda snapshot: len(snapshot.state or b"")):
        by_shard: dict[int, list[Snapshot]] = defaultdict(list)
        for name, position, state in batch:
            saved_at[name] = position
            if state is not None:
                names.add(name)
                by_shard[shard_of(home(name), len(targets))].append(Snapshot(name, 0, state))
        for shard, snapshots in by_shard.items():
            targets[shard].save(snapshots, {})
    for position, blob in source.journal():
        record = Record.decoded(blob, position)
        parts: dict[int, Any] = defaultdict(partial(_empty_like, record))
        gifts = record.gifts()
        for index, item in enumerate(record.items):
            name = record.stream_of(item)
            if lacking := name and saved_at.get(name, 0) < position:
                names.add(name)
                parts[shard_of(home(name), len(targets))].items.append(item)
            if gift := gifts.get(index):
                if gift.notice and saved_at.get(gift.notice.stream, 0) >= position:
                    # The carrier's snapshot has the alert, and only the pool is yet to learn of it.
                    gift = gift._replace(notice=gift.notice._replace(fields={}))
                part = parts[shard_of(gift.pool, len(targets))]
                part.items.extend([] if lacking and home(name) == gift.pool else [None])
                part.pooled.append([len(part.items) - 1, *gift])
        for shard, part in parts.items():
            written[shard] += 1
            targets[shard].append(written[shard], [part.encoded()])
    return len(names)
