"""One table's rows applied to a job's state.

1. Outcomes go to the rows that wait for them, and revise the pairs that were learned.
2. The new rows and the waiting ones go through one timeline. Forecasts that were issued before are
   passed over, and outcomes that are due only after the last forecast are held for a later run.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from streamuq._durations import Span
from streamuq._undo import UNRECORDED
from streamuq.batch.playing import Played, early_scores, play, play_pair, waiting
from streamuq.batch.predictions import Predicted
from streamuq.batch.progress import with_progress
from streamuq.columns.block import Labels
from streamuq.daily.entries import Entry, Status, has_same_inputs
from streamuq.daily.intake import Intake
from streamuq.daily.keys import Key, Rows
from streamuq.daily.ledger import Learned
from streamuq.daily.state import JobState
from streamuq.daily.unused import Cause, Unused
from streamuq.engine.events import Horizon, Id, Message
from streamuq.files.conversion import block_of
from streamuq.files.records import Record, Timing
from streamuq.files.times.spans import Gaps
from streamuq.schedule.events import Events
from streamuq.schedule.row_events import RowEvent
from streamuq.schedule.timeline import Timeline

# Outcomes that came without a forecast, by stream and time.
Lone = dict[str, dict[float, float]]
# The outcomes of sums over runs, by stream and id.
Sums = dict[str, dict[Id, Record]]


class Run:
    """Applies one table to a job's state: first `take`, then `predict`, then `answers`."""

    def __init__(self, state: JobState, unused: Unused) -> None:
        self._state, self._core, self._unused = state, state.core, unused
        self._scores: dict[tuple[str, Id, Horizon], list[float | None]] = {}
        self._unscored: dict[tuple[str, Id], list[Entry]] = defaultdict(list)
        self._new: Rows = {}
        self.counts = Counter[str]()
        self.alerts: list[Message] = []
        self.changed: dict[str, None] = {}
        # The streams and times whose outcomes found a forecast.
        self.matched: set[tuple[str, float | None]] = set()
        # The issue time of the last forecast, if its pool had learned later outcomes.
        self.unpooled_at: float | None = None
        self.has_new_outcomes = False

    def take(self, rows: Rows, lone: Lone, sums: Sums, dated: bool) -> None:
        """Hand out the outcomes, and find the rows that are to be predicted."""
        by_stream = defaultdict[str, Rows](dict)
        for key, record in rows.items():
            by_stream[key.stream][key] = record
        for stream in dict.fromkeys([*by_stream, *lone, *sums]):
            intake = Intake(self._state.ledger(stream), self._unused, self._state.runs, dated)
            intake.take(by_stream[stream], lone.get(stream, {}), sums.get(stream, {}))
            self._new |= intake.new
            self.matched.update((stream, target) for target in intake.matched)
            self.counts["conflicts"] += intake.conflicts
            self.has_new_outcomes |= intake.has_new_outcomes
            for record in intake.revised:
                self._revise(record)
            for record in intake.restored:
                self._learn_as_pair(record)
                self.counts["revised"] += 1

    def predict(self, timing: Timing, delay: Span, stack: ExitStack) -> Timeline:
        """Play the new rows, and the outcomes that are due by then."""
        state, gaps, waits = self._state, Gaps(), []
        for ledger in state.ledgers.values():
            for key, entry in ledger.entries.items():
                if entry.status == Status.UNSCORED:
                    self._unscored[key.stream, entry.record.id].append(entry)
                # The rows that wait show the series' step, and count towards a delay.
                if entry.is_open and key not in self._new and not self._is_paired(entry):
                    waits.append(entry.record)
        rows: list[tuple[Key | None, Record]] = [(None, record) for record in waits]
        rows = sorted([*rows, *self._new.items()], key=lambda row: row[1].target or 0.0)
        gaps.restore(state.note.get("gaps"))
        timing = replace(timing, ids="final", earlier_gaps=gaps)
        records = [record for _, record in rows] if self._new else []
        timeline = stack.enter_context(timeline_of_records(records, timing, delay, True))
        events = with_progress(timeline, lambda: timeline.progress)
        issued: deque[Key] = deque()
        for record, figures in state.shuffler.predictions(self._play(events, rows, issued)):
            self._enter(issued.popleft(), record, figures, Status.WAITING)
        state.note["gaps"] = gaps.state()
        self._score()
        return timeline

    def answers(self, rows: Rows) -> list[Predicted]:
        """The table's rows that have a prediction, from this run or an earlier one."""
        crps, answers = self._state.names.index("crps"), []
        for key, given in rows.items():
            entry = self._state.ledger(key.stream).entries.get(key)
            if entry is None or given.line < 0:
                continue
            entry.last_sent = self._state.runs
            if entry.figures:
                figures = entry.figures.copy()
                if given.outcome is None:
                    figures[crps : crps + 2] = None, None
                record = entry.record.on_line_of(given)._replace(outcome=given.outcome)
                answers.append(Predicted(record, figures))
        return answers

    def _is_paired(self, entry: Entry) -> bool:
        track = self._core.track(entry.record.stream, entry.record.horizon)
        return bool(track and track.recent_ids.get(entry.record.id))

    def _revise(self, record: Record) -> None:
        played = play(self._core, RowEvent(False, record), None)
        # What it has repaired would resolve at the next pair, and this run may have none.
        self._core.streams[record.stream].alerting.review_data(played.news, UNRECORDED)
        self._heard(played)
        self.counts["revised"] += 1
        learned = self._state.ledgers[record.stream].learned
        if record.id in learned and record.outcome is not None:
            learned[record.id] = learned[record.id]._replace(outcome=record.outcome)

    def _play(
        self, events: Iterable[RowEvent], rows: list[tuple[Key | None, Record]], issued: deque[Key]
    ) -> Iterator[Played]:
        """Put the new forecasts and the outcomes that are due through the core.

        Of the timeline's `rows`, the new ones have keys. Predicted ones join `issued`.
        """
        ledgers, due = self._state.ledgers, list[Record]()
        pooled_by = self._state.learned_by
        for is_forecast, scheduled in events:
            key, given = rows[scheduled.line]
            record = scheduled.on_line_of(given)
            if not is_forecast:
                due.append(record)
            if not (is_forecast and key):
                continue
            now = (record.target if record.issued is None else record.issued) or 0.0
            ledger = ledgers[record.stream]
            if now < ledger.learned_by or ledger.pairs(record.id):
                self._pass_over(key, record)
                continue
            yield from self._learn(due)
            due, pools = [], self._core.pools
            # Its own stream has not moved past it, but the others have.
            self._core.pools = {} if now < pooled_by else pools
            issued.append(key)
            yield self._heard(play(self._core, RowEvent(True, record), self._state.extras))
            self._core.pools = pools
            self.unpooled_at = now if pools and now < pooled_by else None
            self.counts["predicted"] += 1

    def _pass_over(self, key: Key, record: Record) -> None:
        """Deal with a row that is too late for a prediction.

        If it mends a retracted one, it is learned.
        """
        ledger = self._state.ledgers[record.stream]
        earlier = ledger.entries.get(key)
        was_retracted = earlier and earlier.status == Status.RETRACTED
        if was_retracted or record.horizon in ledger.retracted(record.id):
            same = earlier and has_same_inputs(earlier.record, record)
            figures = earlier.figures if earlier and same else None
            earlier = self._enter(key, record, figures, Status.UNSCORED)
            self.has_new_outcomes = True
            if figures:
                return
        self._unused.add(Cause.CHANGED if earlier and earlier.figures else Cause.TOO_LATE, [record])

    def _enter(self, key: Key, record: Record, figures: list[Any] | None, status: Status) -> Entry:
        kept = record.without_line()._replace(run=None)
        entry = Entry(kept, figures, status, self._state.runs)
        self._state.ledgers[record.stream].entries[key] = entry
        if entry.status == Status.UNSCORED:
            self._unscored[record.stream, record.id].append(entry)
        return entry

    def _learn(self, due: list[Record]) -> Iterator[Played]:
        for record in due:
            if self._state.ledgers[record.stream].is_waiting(record.id):
                played = self._heard(play(self._core, RowEvent(False, record), None))
                self.counts["learned"] += sum(m["type"] == "score" for m in played.news)
                self._note_learned(record)
                yield played
            for entry in self._unscored.pop((record.stream, record.id), ()):
                if not self._is_paired(entry):
                    pair = entry.record._replace(outcome=record.outcome, known=record.known)
                    self._learn_as_pair(pair)
                    self.counts["learned"] += 1

    def _learn_as_pair(self, record: Record) -> None:
        self._heard(play_pair(self._core, record))
        self._note_learned(record)

    def _note_learned(self, record: Record) -> None:
        assert record.outcome is not None
        learned = Learned(record.known, record.target or 0.0, record.outcome)
        self._state.ledgers[record.stream].note_learned(record.id, learned)

    def _heard(self, played: Played) -> Played:
        self.changed[played.event.record.stream] = None
        for message in played.news:
            if message["type"] == "alert":
                self.alerts.append(message)
                # A pool's alert may end with another stream's outcome.
                self.changed[message["stream"]] = None
            elif message["type"] == "score":
                key = message["stream"], message["id"], message["horizon"]
                self._scores[key] = [message["crps"], message["pit"]]
        return played

    def _score(self) -> None:
        """Fill in the scores, also of outcomes that are held, and update the rows' status."""
        crps = self._state.names.index("crps")
        for ledger in self._state.ledgers.values():
            for entry in ledger.entries.values():
                record = entry.record
                scores = self._scores.get((record.stream, record.id, record.horizon))
                if entry.status == Status.UNSCORED:
                    scores = [None, None]
                elif entry.is_open and (issued := waiting(self._core, record)):
                    scores = early_scores(self._core, record, issued)
                if scores and entry.figures:
                    entry.figures[crps : crps + 2] = scores
            ledger.reconcile(Status.SETTLED)


def timeline_of_records(
    records: list[Record], timing: Timing, delay: Span, are_summed: bool
) -> Timeline:
    """A timeline of records that are in the order of their times.

    An event's line is its record's place among them.
    """
    labels = Labels(members=[*dict.fromkeys(name for r in records for name in r.members or ())])
    labels.levels = sorted({float(level) for r in records for level in r.quantiles or ()})
    has_features = any(record.features is not None for record in records)
    rows = Events.of(block_of(records, labels, has_features, True), 0)
    rows.line = rows.row
    # An outcome is missing, and not awaited, once a later one has come.
    last = {(r.stream, r.horizon): k for k, r in enumerate(records) if r.outcome is not None}
    rows.is_awaited[:] = [k > last.get((r.stream, r.horizon), -1) for k, r in enumerate(records)]
    return Timeline([rows] if records else [], labels, timing, delay, True, are_summed)
