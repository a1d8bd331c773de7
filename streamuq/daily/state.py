"""All that a daily job works on, in memory: the core, the streams' ledgers and its own note."""

import math
from typing import Self

from streamuq._stored import State, pack, unpack
from streamuq.batch.predictions import Extras, figure_names
from streamuq.batch.scenarios import Shuffler
from streamuq.daily import format_2
from streamuq.daily.entries import Status
from streamuq.daily.ledger import Ledger
from streamuq.engine.core import Core
from streamuq.files.records import HORIZON, ISSUED, Timing

# A packed value begins with its checksum.
_CHECKSUM = slice(4)


class JobState:
    """A job's core, its ledgers and its note.

    Making it brings the ledgers and the pools into line with the core's streams.
    """

    def __init__(self, core: Core, note: State, extras: Extras, timing: Timing) -> None:
        extras = extras.under(core.profile)
        self.core, self.extras, self._timing = core, extras, timing
        self.names = figure_names(core.profile.defaults.levels, extras)
        self.ledgers = {name: Ledger(core, name, self.names) for name in core.streams}
        if "ledger" in note:
            note = format_2.upgrade(note, self.ledgers, self.names)
        # How the tables give their times, and the name of a table's only stream.
        self.note = dict(note)
        self.runs: int = note.get("runs", 0)
        self.shuffler = Shuffler(extras, core.profile.defaults.seed)
        if "shuffler" in note:
            self.shuffler.restore(note["shuffler"])
        for name, ledger in self.ledgers.items():
            if (attachment := core.streams[name].attachment) is not None:
                ledger.restore(unpack(attachment, f"the ledger of {name!r}"), self.runs)
            if timing.dated:
                ledger.adopt_other_pairs(timing.kind in (ISSUED, HORIZON))
            ledger.reconcile(Status.RETRACTED)
        self._forget_replaced()

    @property
    def latest(self) -> float:
        return max((ledger.latest for ledger in self.ledgers.values()), default=-math.inf)

    @property
    def learned_by(self) -> float:
        """The moment by which all the outcomes that the streams have learned were known."""
        return max((ledger.learned_by for ledger in self.ledgers.values()), default=-math.inf)

    def ledger(self, stream: str) -> Ledger:
        if stream not in self.ledgers:
            self.ledgers[stream] = Ledger(self.core, stream, self.names)
        return self.ledgers[stream]

    def attach_ledgers(self) -> list[str]:
        """Put each ledger into its stream, and complete the note. Returns those that changed."""
        changed, checksums = [], []
        for name, ledger in self.ledgers.items():
            if name not in self.core.streams:
                if not (ledger.entries or ledger.doubted):
                    continue
                self.core.streams[name] = self.core.new_stream(name)
            stream, packed = self.core.streams[name], pack(ledger.state())
            checksums.append([name, packed[_CHECKSUM]])
            if packed != stream.attachment:
                stream.attachment = packed
                changed.append(name)
        if any(pool.has_been_taught for pool in self.core.pools.values()):
            self.note["taught_by"] = max(self.note.get("taught_by", -math.inf), self.learned_by)
        self.note |= {"runs": self.runs, "shuffler": self.shuffler.state(), "streams": checksums}
        return changed

    def copy(self) -> Self:
        """One that shares nothing with this. Ask after `attach_ledgers`."""
        core = Core(self.core.profile)
        for name, stream in self.core.streams.items():
            core.install(name, unpack(pack(stream.state()), name))
        for name, pool in self.core.pools.items():
            core.install_pool(name, unpack(pack(pool.state()), name))
        return type(self)(core, unpack(pack(self.note), "the note"), self.extras, self._timing)

    def _forget_replaced(self) -> None:
        """Take out what streams gave to the others, if they were reset or deleted since.

        Else their history, sent again, would be predicted from its own outcomes.
        """
        for name, checksum in self.note.get("streams", ()):
            stream = self.core.streams.get(name)
            if not stream or (stream.attachment or b"")[_CHECKSUM] != checksum:
                self.shuffler.forget(name)
                for pool in self.core.pools.values():
                    pool.forget(name)
                # A model cannot unlearn, so it must know no later moment than the other streams.
                if self.note.get("taught_by", -math.inf) > self.learned_by:
                    del self.note["taught_by"]
                    for pool in self.core.pools.values():
                        pool.forget_lessons()
        if not any(ledger.entries or ledger.learned for ledger in self.ledgers.values()):
            self.note = {name: self.note[name] for name in self.note.keys() & {"stream"}}
