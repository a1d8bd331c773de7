"""Finding the stream whose recovery kills the process, so that no start dies on it for ever.

1. Recovery goes in steps, in a fixed order, and every so many it notes in the store where it is.
2. A start that finds such a note takes the steps from there one at a time, noting each.
3. A step at which two such starts in a row have died is fatal. One death could be anybody's kill.
"""

import contextlib

from streamuq._stored import pack
from streamuq.errors import StoreError
from streamuq.store.journal import Journal

NOTE = "recovering"
_STRIDE, _DEATHS = 500, 2


class Progress:
    """Counts the steps of a recovery, and leaves out those at which earlier starts have died."""

    def __init__(self, journal: Journal) -> None:
        self._store, self._step, self._noted = journal.store, -1, NOTE in journal.notes
        self._suspect, self._deaths, fatal = journal.notes.pop(NOTE, (-_STRIDE, 0, []))
        self._fatal = set(fatal)
        if self._deaths >= _DEATHS:
            self._fatal.add(self._suspect)

    def advance(self) -> bool:
        """Begin the next step. Returns False if it must be left out."""
        self._step += 1
        if self._step in self._fatal:
            return False
        if self._suspect <= self._step < self._suspect + _STRIDE:
            self._note(1 + self._deaths * (self._step == self._suspect))
        elif self._step % _STRIDE == 0 and self._step > self._suspect:
            self._note(0)
        return True

    def skip(self) -> None:
        """Pass a step that this start has no need of, so that the others keep their numbers."""
        self._step += 1

    def finish(self) -> None:
        if self._noted:
            self._write(None)

    def _note(self, deaths: int) -> None:
        self._noted = True
        self._write(pack([self._step, deaths, sorted(self._fatal)]))

    def _write(self, note: bytes | None) -> None:
        # A full disk must not keep the service from starting and answering questions.
        with contextlib.suppress(StoreError):
            self._store.save((), {NOTE: note})
