"""What a daily job notes about one stream's rows, beyond what the stream itself knows."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from streamuq._durations import DAY, Span
from streamuq._stored import State
from streamuq._undo import UNRECORDED
from streamuq.archive.window import OUTCOME, TICKET, TIME
from streamuq.batch.playing import waiting
from streamuq.daily.addends import Addends
from streamuq.daily.entries import (
    Entry,
    Status,
    entries_state,
    restored_entries,
    restored_row,
    row_state,
)
from streamuq.daily.keys import Key
from streamuq.daily.overdue import Overdue
from streamuq.engine import recent_ids
from streamuq.engine.core import Core
from streamuq.engine.events import Horizon, Id
from streamuq.engine.track import Track
from streamuq.files.records import Record

# A settled row's figures are kept for so many runs after it was last sent.
_RUNS_KEPT = 7
# A forecast stops waiting once it is overdue by so many days or steps, and unsent for as many runs.
PATIENCE = 45


class Learned(NamedTuple):
    """An outcome that the stream has learned, when it became known, and the time it is for."""

    known: float  # the first issue time that may know the outcome
    target: float
    outcome: float


class Ledger:
    """A daily job's account of one stream's rows.

    The stream decides what has been learned and what waits, and the ledger follows it.

    A ledger is stored inside its stream's state, so `reset`, `delete` and `export` take it along.
    `reconcile` finds whatever else was done to the stream.
    """

    def __init__(self, core: Core, stream: str, names: list[str]) -> None:
        """`names` are those of the figures."""
        self._core, self.stream, self._names = core, stream, names
        self.entries: dict[Key, Entry] = {}
        self.learned: dict[Id, Learned] = {}
        # The first issue time that may know all that the stream has learned.
        self.learned_by = -math.inf
        # The same for the pairs that it no longer remembers.
        self.forgotten_by = -math.inf
        # Rows whose dates may be wrong, and how many runs in a row have added to them.
        self.doubted: dict[Key, Record] = {}
        self.doubted_runs = 0
        # The longest gaps between the rows of the last runs.
        self.gaps: list[float] = []
        self.addends = Addends()
        self._overdue, self._patience, self._pairs = Overdue(stream, names), PATIENCE, 0

    @property
    def tracks(self) -> dict[Horizon, Track]:
        stream = self._core.streams.get(self.stream)
        return stream.tracks if stream else {}

    @property
    def latest(self) -> float:
        """How far the stream has come, by its rows' moments and by what it has learned."""
        moments = (key.moment for key, e in self.entries.items() if e.status != Status.RETRACTED)
        return max(self.learned_by, max(moments, default=-math.inf))

    def pairs(self, id: Id) -> list[recent_ids.Entry]:
        """The pairs that the stream remembers under an id, one for each horizon."""
        return [pair for track in self.tracks.values() if (pair := track.recent_ids.get(id))]

    def is_waiting(self, id: Id) -> bool:
        stream = self._core.streams.get(self.stream)
        return bool(stream and id in stream.waiting.entries)

    def retracted(self, id: Id) -> dict[Horizon, float]:
        """The forecasts of an id's pairs that were retracted, by horizon."""
        found = ((h, track.recent_ids.retracted(id)) for h, track in self.tracks.items())
        return {horizon: forecast for horizon, forecast in found if forecast is not None}

    def by_id(self) -> dict[Id, list[Entry]]:
        entries = defaultdict(list)
        for entry in self.entries.values():
            entries[entry.record.id].append(entry)
        return entries

    def note_learned(self, id: Id, learned: Learned) -> None:
        self.learned[id], self.learned_by = learned, max(self.learned_by, learned.known)

    def reconcile(self, missing: Status) -> None:
        """Take each row's status from the stream. A waiting row that it lacks becomes `missing`."""
        for entry in self.entries.values():
            record, track = entry.record, self.tracks.get(entry.record.horizon)
            if waiting(self._core, record):
                entry.status = Status.WAITING
            elif track and (pair := track.recent_ids.get(record.id)):
                entry.status = Status.SETTLED
                if pair.outcome != record.outcome:
                    entry.record = record._replace(outcome=pair.outcome)
            elif entry.status == Status.WAITING:
                entry.status = missing
            elif entry.status == Status.SETTLED and record.horizon in self.retracted(record.id):
                entry.status = Status.RETRACTED
        newest_first = sorted(self.learned.items(), key=lambda item: -item[1].known)
        held = (each.known for id, each in newest_first if self.pairs(id) or not self.retracted(id))
        self.learned_by = max(self.forgotten_by, next(held, -math.inf))

    def adopt_other_pairs(self, is_known_at_once: bool) -> None:
        """Note the dated pairs that the stream got from an import or a service."""
        if self._pairs == self._count_pairs():
            return
        for track in self.tracks.values():
            rows = track.learner.window.rows[:, [TICKET, TIME, OUTCOME]].tolist()
            for ticket, time, outcome in rows if track.timed else ():
                id = track.recent_ids.id_of(int(ticket))
                if id is not None and id not in self.learned:
                    known = time if is_known_at_once else math.nextafter(time, math.inf)
                    self.learned[id] = Learned(known, time, outcome)

    def recall(self, targets: Iterable[float], run: int) -> None:
        """Bring back the overdue rows for these times."""
        for key, entry in self._overdue.take(targets).items():
            self.entries.setdefault(key, entry).last_sent = min(entry.last_sent, run)

    def note_late_outcome(self, entry: Entry, run: int) -> None:
        """Wait longer from now on, if this outcome came after its forecast had stopped waiting."""
        self._patience = max(self._patience, 3 * (run - entry.last_sent) // 2)

    def forget_old(self, run: int) -> None:
        recent = run - _RUNS_KEPT
        self.entries = {k: e for k, e in self.entries.items() if e.is_open or e.last_sent > recent}
        # With some slack, so that not every run looks up every id.
        if 4 * len(self.learned) > 5 * self._core.profile.of(self.stream).remembered:
            for id in [id for id in self.learned if not (self.pairs(id) or self.retracted(id))]:
                self.forgotten_by = max(self.forgotten_by, self.learned.pop(id).known)
        if self.addends.reaches:
            keys = self.entries.keys() | self.doubted.keys()
            times = [key.target or 0.0 for key in keys] + [e.target for e in self.learned.values()]
            self.addends.keep_only(keys, min([*times, self._overdue.first]))

    def stop_waiting(self, run: int, present: float, delay: Span, dated: bool) -> None:
        """Pack away the rows whose outcomes are long overdue at the `present` moment."""
        awaited = {k: e for k, e in self.entries.items() if e.is_open and e.record.outcome is None}
        if delay.unit == "step" and delay.size:
            past = sorted({key.target or 0.0 for key in awaited if (key.target or 0.0) <= present})
            due = past[-int(delay.size)] if len(past) >= delay.size else -math.inf
        else:
            due = present - delay.about
        due -= PATIENCE * (DAY if dated else 1)
        needed = {
            entry.record.id
            for key, entry in awaited.items()
            if (key.target or 0.0) >= due or run - entry.last_sent < self._patience
        }
        overdue = {key: entry for key, entry in awaited.items() if entry.record.id not in needed}
        for key, entry in overdue.items():
            if self.is_waiting(entry.record.id):
                self._core.streams[self.stream].give_up(entry.record.id, UNRECORDED)
            self.entries.pop(key).status = Status.UNSCORED
        if overdue:
            self._overdue.add(overdue, self._core.profile.of(self.stream).most_waiting_forecasts)

    def state(self) -> State:
        return {
            "names": self._names,
            "entries": entries_state(self.entries),
            "learned": [[id, *learned] for id, learned in self.learned.items()],
            "forgotten_by": self.forgotten_by,
            "pairs": self._count_pairs(),
            "doubted": [row_state(key, record) for key, record in self.doubted.items()],
            "doubted_runs": self.doubted_runs,
            "gaps": self.gaps,
            "overdue": self._overdue.state(),
            "patience": self._patience,
        } | ({"addends": self.addends.state()} if self.addends.reaches else {})

    def restore(self, state: State, run: int) -> None:
        """Take a stored state, which may come from another job, whose runs have other numbers."""
        self.entries = restored_entries(self.stream, state["entries"], state["names"], self._names)
        for entry in self.entries.values():
            entry.last_sent = min(entry.last_sent, run)
        self.learned = {id: Learned(*fields) for id, *fields in state["learned"]}
        self.forgotten_by, self._pairs = state["forgotten_by"], state["pairs"]
        self.doubted = dict(restored_row(self.stream, row) for row in state["doubted"])
        self.doubted_runs, self.gaps = state["doubted_runs"], state["gaps"]
        self._overdue = Overdue(self.stream, self._names, state["overdue"])
        self._patience = state["patience"]
        if "addends" in state:
            self.addends.restore(self.stream, state["addends"])

    def _count_pairs(self) -> int:
        return sum(track.learner.window.added for track in self.tracks.values())
