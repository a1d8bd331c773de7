"""Keeping a core's state in a store.

1. Events are applied in memory, then committed to the journal, and only then answered. If the
   commit fails they are rolled back. So the journal holds no event that could not be applied.
2. Streams are snapshotted a few at a time, each with the journal position that it includes.
3. Once every stream that changed before some position has a snapshot, the journal is cut there.
4. Recovery loads the snapshots and replays the journal, skipping what a snapshot includes.

New settings are stored in one transaction with a snapshot of each stream that they change.

Under a memory limit, streams leave memory once a snapshot holds all of their events. Such an idle
stream takes the settings that hold when it is next loaded.

A pool is stored as it was where the journal is cut, and in the same transaction. Each record also
holds what its events gave to pools, so a stream that replays finds its pool as it was at the time.
"""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from streamuq._stored import pack
from streamuq.engine.core import Core
from streamuq.engine.stream import Stream
from streamuq.errors import StoreError
from streamuq.store.base import Snapshot, Store
from streamuq.store.cards import Card, encoded_card, is_outdated
from streamuq.store.idle import IdleStreams
from streamuq.store.records import Record
from streamuq.store.snapshots import contents_of, snapshot_of

log = logging.getLogger("streamuq")
# A round of snapshots starts once the journal has this many events, and also one for each
# `_BYTES_PER_EVENT` that the round would write. That bounds both restart time and rewriting.
EVENTS_PER_ROUND = 20_000
_BYTES_PER_EVENT = 1000
# What a stream is taken to need until its first snapshot.
_YOUNG_BYTES = 4000
_TURN_SECONDS = 0.01
POOL_PREFIX = "pool "


def last_position(store: Store, compacted: int) -> int:
    """Where the journal ends. It must go on without a gap from where it was cut."""
    for position, _ in store.journal():
        compacted += 1
        if position != compacted:
            raise StoreError(f"the store is damaged: journal record {compacted} is missing")
    return compacted


class Journal:
    """Keeps a core in a store, as snapshots of its streams and the records since.

    `notes` are small values of the owner's, saved in the same transaction as any snapshot.
    """

    def __init__(self, store: Store, core: Core, events_per_round: int = EVENTS_PER_ROUND) -> None:
        self.store, self._core, self.events_per_round = store, core, events_per_round
        self.written = 0
        self.events = 0  # applied since the last round began
        self.notes: dict[str, Any] = {}
        self.sizes: dict[str, int] = {}  # of the states in the streams' last snapshots
        self.now = 0.0  # the latest time that the streams were shown
        self.idle = IdleStreams()
        core.idle, core.load = self.idle.cards, self._load
        # Is told of an idle stream that cannot be loaded, with its snapshot. If None, that raises.
        self.on_damage: Callable[[str, Exception, bytes | None], None] | None = None
        self._used: dict[str, None] | None = None
        # Off where the store is only read, or its streams' own settings are unknown.
        self.compacts = True
        self._unsaved_notes: dict[str, None] = {}
        self._dirty: dict[str, int] = {}  # with the bytes that their snapshots will take
        self._dirty_bytes = 0
        self._doubted: set[str] | None = None
        self._round: dict[str, None] = {}
        self._round_start: int | None = None
        self._round_is_whole = True
        # How many examples each pool had when it was stored; and the pools as the round began.
        self.pools_stored: dict[str, int] = {}
        self._round_pools: dict[str, tuple[int, bytes]] = {}

    def append(self, records: list[Record]) -> None:
        self.store.append(self.written + 1, [record.encoded() for record in records])
        self.written += len(records)

    def touch(self, stream: str, events: int = 1) -> None:
        """Count events of the journal, which have changed this stream if they name one."""
        self.events += events
        self._use(stream)
        if stream and stream not in self._dirty:
            self._dirty[stream] = self.sizes.get(stream, _YOUNG_BYTES)
            self._dirty_bytes += self._dirty[stream]

    def card(self, name: str) -> Card:
        """The card of any stream, without loading it."""
        stream = self._core.streams.get(name)
        return Card.of(stream) if stream else Card.decoded(self.idle.cards[name])

    def take_used(self) -> dict[str, None]:
        """The streams that have changed, come or gone since the last call; at first, all."""
        used, self._used = self._used, {}
        return dict.fromkeys(self._core.streams) if used is None else used

    def make_idle(self, names: list[str]) -> None:
        """Take streams out of memory. All that they hold must have been committed."""
        cards = {name: encoded_card(self._core.streams[name], self.now) for name in names}
        unsaved = [name for name in names if name in self._dirty or name in self._round]
        if unsaved:
            self._save(self._snapshot(n, self._core.streams[n], cards[n]) for n in unsaved)
        for name, card in cards.items():
            self.sizes.pop(name, None)
            self._dirty_bytes -= self._dirty.pop(name, 0)
            self._round.pop(name, None)
            del self._core.streams[name]
            self.idle.add(name, card)

    def note(self, name: str, value: Any) -> None:
        """Set a note, or with None remove it."""
        if value is None:
            self.notes.pop(name, None)
        else:
            self.notes[name] = value
        self._unsaved_notes[name] = None

    def save_notes(self, notes: Mapping[str, Any]) -> None:
        """Store notes that depend on no stream, now and by themselves. None removes one."""
        packed = {name: None if value is None else pack(value) for name, value in notes.items()}
        self.store.save((), packed)
        for name, value in notes.items():
            self.note(name, value)
            del self._unsaved_notes[name]

    @property
    def busy(self) -> bool:
        return self._round_start is not None

    def advance(self) -> None:
        """Do a short stretch of snapshot work, if any is due."""
        if self._round_start is None:
            due = max(self.events_per_round, self._dirty_bytes // _BYTES_PER_EVENT)
            if self.events < due or not self.compacts:
                return
            self._begin_round()
        log.debug("snapshots begin")
        deadline, names, snapshots = time.monotonic() + _TURN_SECONDS, 0, list[Snapshot]()
        for name in reversed(self._round):
            snapshots += self._snapshots([name])
            names += 1
            if time.monotonic() > deadline:
                break
        self._save(snapshots)
        for _ in range(names):
            self._round.popitem()
        if not self._round:
            self._end_round()
        log.debug("snapshots end", extra={"details": {"left": len(self._round)}})

    def checkpoint(self) -> None:
        """Snapshot all that has changed, in one transaction, and empty the journal."""
        if self.compacts:
            self._begin_round()
            self._save(self._snapshots(self._round))
            self._round = {}
            self._end_round()

    def save_now(self, streams: Mapping[str, Stream | None]) -> None:
        """Store these streams, None for a deletion, and the notes."""
        self._save(self._snapshot(name, stream) for name, stream in streams.items())

    def save_unjournalled(self, streams: Iterable[str]) -> None:
        """Store, in one transaction, what was applied with no journal since a `checkpoint`."""
        for name, pool in self._core.pools.items():
            self.note(POOL_PREFIX + name, pool.state())
        self._save(self._snapshot(name, self._core.streams[name]) for name in streams)

    def doubt(self, streams: Iterable[str]) -> None:
        """Mark streams for `repair`.

        A failed `save_now` may have committed all the same, a state that never held.
        """
        self._doubted = {*(self._doubted or ()), *streams}

    def repair(self) -> None:
        """Store the doubted streams and notes as they are, before more events are applied."""
        if self._doubted is not None:
            self.save_now({name: self._core.find(name) for name in self._doubted})
            self._doubted = None

    def _begin_round(self) -> None:
        self._round, self._round_start = dict.fromkeys((*self._round, *self._dirty)), self.written
        self._dirty, self._dirty_bytes, self.events = {}, 0, 0
        self._round_is_whole = True
        self._round_pools = {
            name: (pool.added, pack(pool.state()))
            for name, pool in self._core.pools.items()
            if pool.added != self.pools_stored.get(name)
        }

    def _end_round(self) -> None:
        if self._round_is_whole:
            notes = {POOL_PREFIX + name: state for name, (_, state) in self._round_pools.items()}
            self.store.save((), notes | {"compacted": pack(self._round_start)}, self._round_start)
            self.pools_stored |= {name: added for name, (added, _) in self._round_pools.items()}
        self._round_start = None

    def _snapshots(self, names: Iterable[str]) -> Iterator[Snapshot]:
        for name in names:
            try:
                snapshot = self._snapshot(name, self._core.find(name))
            except Exception:
                # The journal still has its events, and stays uncut until a later round succeeds.
                log.exception("a stream could not be stored", extra={"details": {"stream": name}})
                self._round_is_whole = False
                self.touch(name)
            else:
                yield snapshot

    def _snapshot(self, name: str, stream: Stream | None, card: bytes | None = None) -> Snapshot:
        self._use(name)
        if stream is None:
            self.sizes.pop(name, None)
            return Snapshot(name, self.written, None)
        snapshot, self.sizes[name] = snapshot_of(stream, card or encoded_card(stream, self.now))
        return Snapshot(name, self.written, snapshot)

    def _use(self, name: str) -> None:
        if self._used is not None:
            self._used[name] = None

    def _load(self, name: str) -> None:
        snapshot = self.store.snapshot(name)
        try:
            state, size, _ = contents_of(snapshot or b"", name)
            stream = self._core.new_stream(name, state)
        except Exception as error:
            if self.on_damage is None:
                raise
            self.on_damage(name, error, snapshot)
            return
        if is_outdated(self.idle.cards[name], stream.settings):
            self.touch(name)
        self.idle.discard(name)
        self._core.streams[name], self.sizes[name] = stream, size
        self._use(name)

    def _save(self, snapshots: Iterable[Snapshot]) -> None:
        notes = {
            name: pack(self.notes[name]) if name in self.notes else None
            for name in self._unsaved_notes
        }
        self.store.save(snapshots, notes)
        self._unsaved_notes.clear()
