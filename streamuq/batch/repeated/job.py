"""The daily job: learn what has come in and predict what is new, on the service's own store.

1. The table's new rows join the earlier ones whose outcomes the engine does not have yet.
2. Together they go through one timeline. Forecasts that were issued before are passed over, and
   outcomes that are due only after the last forecast are held for a later run.
3. All that changed is stored in one transaction, so a run that is killed has not happened.
"""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Self

from streamuq._stored import State
from streamuq._undo import UNRECORDED
from streamuq.batch.playing import Played, early_scores, play, waiting
from streamuq.batch.predictions import Extras, Predicted, figure_names
from streamuq.batch.repairs import for_state
from streamuq.batch.repeated.ledger import Entry, Key, Ledger, identified
from streamuq.batch.scenarios import Shuffler
from streamuq.batch.timing.by_issue import conflict_note
from streamuq.batch.timing.row_events import RowEvent
from streamuq.batch.timing.timeline import Timeline, Watch
from streamuq.engine.events import Horizon, Id, Message
from streamuq.engine.settings import Profile
from streamuq.errors import InputError
from streamuq.files.reader import Reader
from streamuq.files.records import Record
from streamuq.files.times.spans import Span
from streamuq.service.node.node import Node, NodeOptions
from streamuq.store.location import Location

_NOTE = "daily job"


class _NewLine(int):
    """The line of a row that is to be predicted, which carries its key through the timeline."""

    key: Key
    text: str

    @classmethod
    def of(cls, line: int, key: Key) -> Self:
        new = cls(line)
        new.key, new.text = key, f"{line}"
        return new

    def __format__(self, _: str) -> str:
        return self.text


class Job:
    """Holds the store's lock until `stack` closes."""

    def __init__(self, state: str, profile: Profile, extras: Extras, stack: ExitStack) -> None:
        location = Location(state)
        if location.is_server:
            raise InputError("the state of a daily job is a folder, which two runs cannot share")
        if location.shards(1) != 1:
            raise InputError(f"the store in {location} is sharded; `streamuq migrate` it to one")
        self._node = node = Node(profile, location.open(0, 1), NodeOptions())
        stack.callback(node.journal.store.close)
        stack.callback(node.publications.stop)
        node.journal.checkpoint()
        self._core, self._extras, self._stack = node.core, extras, stack
        self._state = state
        self._ledger, self._shuffler = Ledger(), Shuffler(extras, profile.defaults.seed)
        self._names = figure_names(profile.defaults.levels, extras)
        self._stored: State = node.journal.notes.get(_NOTE) or {}
        self._changed: dict[str, None] = {}
        self._scores: dict[tuple[str, Id, Horizon], list[float | None]] = {}
        self._conflicts = 0
        self.alerts: list[Message] = []
        self.counts = dict.fromkeys(("predicted", "learned", "revised", "too_late", "kept"), 0)
        if self._stored:
            self._restore(self._stored)

    def run(self, reader: Reader, delay: Span, watch: Watch) -> list[Predicted]:
        """The table's rows that have a prediction, from this run or an earlier one."""
        timing, ledger = reader.timing, self._ledger
        if reader.rows.count and not (timing.dated or timing.counted):
            raise InputError(
                "with a state, rows are known by their times; name their column with --time, and "
                "give --date-order if the dates are ambiguous"
            )
        timing.earlier_gaps.restore(self._stored.get("gaps"))
        ledger.runs += 1
        reader.keeps_lone_outcomes = True
        given = self._named(watch(reader, lambda: reader.progress), reader)
        rows = dict(identified(given, timing))
        form = [timing.kind, timing.windows, timing.dated]
        if rows and self._stored.get("form", form) != form:
            raise InputError(
                "this table's issue times or horizons are not given as those of the earlier runs "
                "were; use the same columns and flags, or a new state"
            )
        new = self._take_outcomes(rows, list(self._named(reader.lone_outcomes, reader)))
        # The rows that wait show the series' step, and count towards a delay.
        waits = [e.record for key, e in ledger.entries.items() if not e.settled and key not in new]
        fresh = [record._replace(line=_NewLine.of(record.line, key)) for key, record in new.items()]
        records = _with_awaited(waits + fresh) if fresh else []
        reader.timing = replace(timing, ids="final")
        self.timeline = self._stack.enter_context(Timeline(reader, delay, watch, True, records))
        events = watch(self.timeline, lambda: self.timeline.progress)
        for record, figures in self._shuffler.predictions(self._play(events)):
            assert isinstance(record.line, _NewLine)
            entry = Entry(record._replace(line=-1, run=None, awaited=False), figures, False, 0)
            ledger.entries[record.line.key] = entry
        predictions = self._answers(rows)
        stored = {"form": form} if rows else {}
        self._store(stored | {"gaps": timing.earlier_gaps.state()})
        return predictions

    def notes(self) -> list[str]:
        late, kept = self.counts["too_late"], self.counts["kept"]
        notes = {
            f"{late:,} rows were issued before outcomes that the state has learned since, and are "
            "not among the rows that it still keeps. They have no prediction.": late,
            f"{kept:,} rows changed their forecast after later outcomes were learned. They keep "
            "the prediction that they were issued.": kept,
            f"{conflict_note(self._conflicts)} The latest run's was taken.": self._conflicts,
        }
        return [note for note, count in notes.items() if count]

    @property
    def firing(self) -> list[Message]:
        alerts = (a for stream in self._core.streams.values() for a in stream.alerting.firing())
        return [for_state(alert, self._state) for alert in alerts]

    def _named(self, records: Iterable[Record], reader: Reader) -> Iterator[Record]:
        """Without a column of streams, the first table's name stays that of the stream.

        A number stays the same stream if a later table writes it as 7.0.
        """
        known = self._core.streams
        alike = {_without_zero_decimals(name): name for name in known}
        for record in records:
            name = record.stream
            if not reader.rows.places.stream:
                name = self._stored.setdefault("stream", name)
            elif name not in known:
                name = alike.get(_without_zero_decimals(name), name)
            yield record._replace(stream=name)

    def _take_outcomes(self, rows: dict[Key, Record], lone: list[Record]) -> dict[Key, Record]:
        """An outcome serves every forecast of its id. Returns the rows that are to be predicted."""
        latest_last = sorted(rows.values(), key=lambda record: record.issued or 0)
        outcomes = {(r.stream, r.id): r for r in latest_last if r.outcome is not None}
        self._conflicts = len(
            {
                (r.stream, r.id)
                for r in latest_last
                if r.outcome not in (None, outcomes.get((r.stream, r.id), r).outcome)
            }
        )
        by_time = {(record.stream, record.target): record for record in lone}
        known = {(e.record.stream, e.record.id): e for e in self._ledger.entries.values()}
        for target, entry in known.items():
            stream, time = entry.record.stream, entry.record.target
            # A table of outcomes alone does not name the models, which end their streams' names.
            series = stream if rows else stream.rpartition("/")[0]
            if given := by_time.get((stream, time)) or by_time.get((series, time)):
                outcomes.setdefault(target, entry.record._replace(outcome=given.outcome))
        for record in outcomes.values():
            self._revise(record)
        for entry in self._ledger.entries.values():
            if given := outcomes.get((entry.record.stream, entry.record.id)):
                entry.record = entry.record._replace(outcome=given.outcome)
        new = {}
        for key, record in rows.items():
            earlier = self._ledger.entries.get(key)
            if earlier and (earlier.settled or _inputs(earlier.record) == _inputs(record)):
                self.counts["kept"] += _inputs(earlier.record) != _inputs(record)
                continue
            target = record.stream, record.id
            given = outcomes.get(target) or (known[target].record if target in known else record)
            new[key] = record._replace(outcome=given.outcome)
        return new

    def _revise(self, record: Record) -> None:
        stream = self._core.streams.get(record.stream)
        pairs = (
            (track.recent_ids.get(record.id) for track in stream.tracks.values()) if stream else ()
        )
        if stream and (pair := next(filter(None, pairs), None)) and pair.outcome != record.outcome:
            played = play(self._core, RowEvent(False, record), None)
            # What it has repaired would resolve at the next pair, and this run may have none.
            stream.alerting.review_data(played.news, UNRECORDED)
            self._heard(played)
            self.counts["revised"] += 1

    def _play(self, events: Iterable[RowEvent]) -> Iterator[Played]:
        learned_by, due = self._ledger.learned_by, list[Record]()
        pooled_by = max(learned_by.values(), default=-math.inf)
        for event in events:
            record = event.record
            if not event.is_forecast:
                due.append(record)
                continue
            if not isinstance(record.line, _NewLine):
                continue
            yield from self._learn(due)
            due, now = [], (record.target if record.issued is None else record.issued) or 0.0
            if now < learned_by.get(record.stream, -math.inf) or self._is_paired(record):
                self.counts["kept" if record.line.key in self._ledger.entries else "too_late"] += 1
                continue
            pools = self._core.pools
            # Its own stream has not moved past it, but the others have.
            self._core.pools = {} if now < pooled_by else pools
            yield self._heard(play(self._core, event, self._extras))
            self._core.pools = pools
            self.counts["predicted"] += 1

    def _is_paired(self, record: Record) -> bool:
        stream = self._core.streams.get(record.stream)
        return bool(stream and any(t.recent_ids.get(record.id) for t in stream.tracks.values()))

    def _learn(self, due: list[Record]) -> Iterator[Played]:
        learned_by = self._ledger.learned_by
        for record in due:
            stream = self._core.streams.get(record.stream)
            if stream and record.id in stream.waiting.entries:
                played = self._heard(play(self._core, RowEvent(False, record), None))
                self.counts["learned"] += sum(m["type"] == "score" for m in played.news)
                earlier = learned_by.get(record.stream, -math.inf)
                learned_by[record.stream] = max(earlier, record.known)
                yield played

    def _heard(self, played: Played) -> Played:
        self._changed[played.event.record.stream] = None
        for message in played.news:
            if message["type"] == "alert":
                self.alerts.append(for_state(message, self._state))
            elif message["type"] == "score":
                key = message["stream"], message["id"], message["horizon"]
                self._scores[key] = [message["crps"], message["pit"]]
        return played

    def _answers(self, rows: dict[Key, Record]) -> list[Predicted]:
        crps, answers = self._names.index("crps"), []
        for key, entry in self._ledger.entries.items():
            record = entry.record
            issued = None if entry.settled else waiting(self._core, record)
            scores = self._scores.get((record.stream, record.id, record.horizon))
            if scores := early_scores(self._core, record, issued) if issued else scores:
                entry.figures[crps : crps + 2] = scores
            entry.settled = issued is None
            if given := rows.get(key):
                entry.seen, figures = self._ledger.runs, entry.figures.copy()
                if given.outcome is None:
                    figures[crps : crps + 2] = None, None
                answers.append(
                    Predicted(record._replace(line=given.line, outcome=given.outcome), figures)
                )
        return sorted(answers, key=lambda answer: answer.record.line)

    def _restore(self, stored: State) -> None:
        self._ledger.restore(stored["ledger"])
        self._shuffler.restore(stored["shuffler"])
        if stored["names"] != self._names:
            # Figures that an earlier run was not asked for stay empty.
            for entry in self._ledger.entries.values():
                figures = dict(zip(stored["names"], entry.figures, strict=True))
                entry.figures = [figures.get(name) for name in self._names]

    def _store(self, changes: State) -> None:
        self._ledger.forget_old()
        own = {"ledger": self._ledger.state(), "shuffler": self._shuffler.state()}
        self._node.journal.note(_NOTE, self._stored | changes | own | {"names": self._names})
        self._node.journal.save_unjournalled(self._changed)


def _inputs(record: Record) -> tuple[Any, ...]:
    return record.forecast, record.members, record.features


def _without_zero_decimals(stream: str) -> str:
    return re.sub(r"(?<![^/])(\d+)\.0+(?![^/])", r"\1", stream)


def _with_awaited(records: list[Record]) -> list[Record]:
    """In time order. An outcome is missing, and not awaited, once a later one has come."""
    records = sorted(records, key=lambda record: record.target or 0.0)
    last = {(r.stream, r.horizon): k for k, r in enumerate(records) if r.outcome is not None}
    return [
        record._replace(awaited=place > last.get((record.stream, record.horizon), -1))
        for place, record in enumerate(records)
    ]
