"""Streams that could not be recovered. Their bytes are kept, and their events refused."""

import logging
from dataclasses import dataclass, field
from typing import Any

from streamuq._stored import State
from streamuq._undo import atomically
from streamuq.engine.core import Core
from streamuq.engine.settings import Profile
from streamuq.errors import StreamuqError
from streamuq.store.journal import Journal
from streamuq.store.records import Record
from streamuq.store.snapshots import contents_of

log = logging.getLogger("streamuq")
PREFIX = "set aside "


@dataclass
class KeptState:
    """All that the store held of a stream."""

    cause: str
    # Whether each start tries again, as it may when the cause was an exception.
    retried: bool
    settings: dict[str, Any]
    snapshot: bytes | None = None
    entries: list[list[Any]] = field(default_factory=list)  # each a kind, a time and an item
    fatal: int | None = None  # the entry that killed the process

    def recovered(self, name: str, skipping: bool) -> State:
        """The stream's state, if need be `skipping` the entries that fail."""
        core = Core(Profile(self.settings))
        if self.snapshot is not None:
            core.install(name, contents_of(self.snapshot, name).state)
        else:
            core.streams[name] = core.new_stream(name)
        for index, (kind, now, item) in enumerate(self.entries):
            try:
                if index != self.fatal:
                    atomically(Record(kind, now, []).perform, item, core)
            except Exception:
                if not skipping:
                    raise
        return core.streams[name].state()


def cause_of(error: Exception) -> str:
    return str(error) if isinstance(error, StreamuqError) else repr(error)


def _announce(name: str, cause: str) -> None:
    log.error("a stream is set aside", extra={"details": {"stream": name, "cause": cause}})


class SetAside:
    """Keeps the streams that could not be recovered, and the damaged records."""

    def __init__(self, journal: Journal, core: Core) -> None:
        self._journal, self._core = journal, core
        self.kept: dict[str, KeptState] = {}
        self.damaged = 0  # records and notes that this start could not read

    def load(self) -> None:
        for note, value in self._journal.notes.items():
            if note.startswith(PREFIX):
                self._hold(note.removeprefix(PREFIX), KeptState(**value))

    def add(self, name: str, kept: KeptState) -> None:
        """Set a stream aside, in a note.

        The note takes the place of the stream's snapshot, at the next checkpoint.
        """
        self._hold(name, kept)
        self._core.streams.pop(name, None)
        self._journal.idle.discard(name)
        if self._journal.compacts:
            self._journal.note(PREFIX + name, vars(kept))
            self._journal.touch(name)

    def add_unloadable(self, name: str, error: Exception, snapshot: bytes | None) -> None:
        self.add(name, KeptState(cause_of(error), True, self._core.profile.values, snapshot))
        _announce(name, cause_of(error))

    def remove(self, name: str) -> None:
        if self.kept.pop(name, None):
            del self._core.set_aside[name]
            self._journal.note(PREFIX + name, None)

    def keep_damaged(self, what: str, blob: bytes) -> None:
        log.error("unreadable bytes were set aside", extra={"details": {"of": what}})
        self.damaged += 1
        if self._journal.compacts:
            self._journal.note(f"damaged {what}", blob)

    def announce(self) -> None:
        for name, cause in self._core.set_aside.items():
            _announce(name, cause)

    def _hold(self, name: str, kept: KeptState) -> None:
        self.kept[name], self._core.set_aside[name] = kept, kept.cause
