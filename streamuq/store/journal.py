"""Keeping a core's state in a store.

1. A request is appended to the journal, and committed, before it is applied or answered.
2. Streams are snapshotted a few at a time, each with the journal position that it includes.
3. Once every stream that changed before some position has a snapshot, the journal is cut there.
4. Recovery loads the snapshots and replays the journal, skipping what a snapshot includes.
"""

import time
from collections.abc import Iterable, Iterator
from typing import Any

import msgpack

from streamuq._stored import pack, sealed, unpack, unsealed
from streamuq.engine.core import Core
from streamuq.engine.settings import Profile
from streamuq.engine.stream import Stream
from streamuq.errors import StoreError
from streamuq.store.base import Snapshot, Store
from streamuq.store.format_1 import shown_by, stored_profile

# A round of snapshots starts once the journal has this many events, and also one for each
# `_BYTES_PER_EVENT` that the round would write. That bounds both restart time and rewriting.
EVENTS_PER_ROUND = 20_000
_BYTES_PER_EVENT = 1000
_TURN_SECONDS = 0.01


class Journal:
    """`notes` are small values of the owner's, saved in the same transaction as any snapshot."""

    def __init__(self, store: Store, core: Core, events_per_round: int = EVENTS_PER_ROUND) -> None:
        self.store, self._core, self._events_per_round = store, core, events_per_round
        self.written = self.applied = 0
        self.events = 0  # applied since the last round began
        self.notes: dict[str, Any] = {}
        # Whether the streams' own settings are unknown, so that nothing may be rewritten.
        self.guessing = False
        self._unsaved_notes: dict[str, None] = {}
        self._saved_at: dict[str, int] = {}
        self._sizes: dict[str, int] = {}
        self._dirty: dict[str, None] = {}
        self._dirty_bytes = 0
        self._round: list[str] = []
        self._round_start: int | None = None

    def recover(self, given: Profile | None) -> Iterator[list[Any]]:
        """Load the snapshots under the settings that wrote them, then yield the journal."""
        notes = self.store.notes()
        self.notes = {name: unpack(note, f"the note {name!r}") for name, note in notes.items()}
        if "profile" in self.notes:
            self._core.profile = stored_profile(self.notes["profile"], given)
            self.guessing = not (given or "streams" in self.notes["profile"])
        for name, position, state in self.store.snapshots():
            self._saved_at[name] = position
            if state is not None:
                self._sizes[name] = len(state)
                stored = unpack(state, f"the snapshot of stream {name!r}")
                settings = self._core.profile.of(name)
                stream = Stream(name, shown_by(stored, settings) if self.guessing else settings)
                stream.restore(stored)
                self._core.streams[name] = stream
        self.written = self.notes.get("compacted", 0)
        for position, record in self.store.journal():
            if position != self.written + 1:
                raise StoreError(
                    f"the store is damaged: journal record {self.written + 1} is missing"
                )
            self.written = self.applied = position
            yield msgpack.unpackb(unsealed(record, f"journal record {position}"))
        self.applied = self.written
        if max(self._saved_at.values(), default=0) > self.written:
            raise StoreError("the store is damaged: the end of its journal is missing")
        self._saved_at.clear()

    def includes(self, stream: str) -> bool:
        """Whether the record that is being replayed is already in this stream's snapshot."""
        return self._saved_at.get(stream, 0) >= self.applied

    def adopt(self, profile: Profile) -> None:
        """Move every stream to new settings, in one transaction."""
        if self.guessing:
            return
        core = self._core
        changed = pack(profile.values) != pack(self.notes.get("profile"))
        core.profile = profile
        if changed:
            for name, stream in core.streams.items():
                core.install(name, stream.state())
                self.touch(name)
            self.note("profile", profile.values)
            self.checkpoint()

    def append(self, records: list[list[Any]]) -> None:
        self.store.append(self.written + 1, [sealed(msgpack.packb(record)) for record in records])
        self.written += len(records)

    def touch(self, stream: str) -> None:
        self.events += 1
        if stream not in self._dirty:
            self._dirty[stream] = None
            self._dirty_bytes += self._sizes.get(stream, 50_000)

    def note(self, name: str, value: Any) -> None:
        """Set a note, or with None remove it."""
        if value is None:
            self.notes.pop(name, None)
        else:
            self.notes[name] = value
        self._unsaved_notes[name] = None

    @property
    def busy(self) -> bool:
        return self._round_start is not None

    def advance(self) -> None:
        """Do a short stretch of snapshot work, if any is due."""
        if self._round_start is None:
            if self.events < max(self._events_per_round, self._dirty_bytes // _BYTES_PER_EVENT):
                return
            self._begin_round()
        deadline, snapshots = time.monotonic() + _TURN_SECONDS, []
        for name in reversed(self._round):
            snapshots.append(self._snapshot(name, self._core.streams.get(name)))
            if time.monotonic() > deadline:
                break
        finished = len(snapshots) == len(self._round)
        self._save(snapshots, self._round_start if finished else None)
        del self._round[len(self._round) - len(snapshots) :]

    def checkpoint(self) -> None:
        """Snapshot all that has changed, and empty the journal."""
        if self.guessing:
            return
        self._begin_round()
        streams = self._core.streams
        self._save((self._snapshot(name, streams.get(name)) for name in self._round), self.applied)
        self._round = []

    def save_now(self, streams: dict[str, Stream | None]) -> None:
        """Store these streams, None for a deletion, and the notes."""
        self._save([self._snapshot(name, stream) for name, stream in streams.items()], None)

    def _begin_round(self) -> None:
        self._round, self._round_start = list({*self._round, *self._dirty}), self.applied
        self._dirty, self._dirty_bytes, self.events = {}, 0, 0

    def _snapshot(self, name: str, stream: Stream | None) -> Snapshot:
        if stream is None:
            self._sizes.pop(name, None)
            return Snapshot(name, self.applied, None)
        state = pack(stream.state())
        self._sizes[name] = len(state)
        return Snapshot(name, self.applied, state)

    def _save(self, snapshots: Iterable[Snapshot], compact_to: int | None) -> None:
        notes = {
            name: pack(self.notes[name]) if name in self.notes else None
            for name in self._unsaved_notes
        }
        if compact_to is not None:
            notes["compacted"] = pack(compact_to)
        self.store.save(snapshots, notes, compact_to)
        self._unsaved_notes.clear()
        if compact_to is not None:
            self._round_start = None
