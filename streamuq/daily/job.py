"""The daily job: learn what has come in and predict what is new, on the service's own store.

1. The table is checked against the earlier ones, and rows with doubtful dates are set apart.
2. The other rows are applied to the state.
3. The doubted rows are applied to a copy of it, which gives their predictions and is thrown away.
4. All that changed is stored in one transaction, so a run that is killed has not happened.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack

from streamuq._durations import Span
from streamuq.batch.cumulative import check_settings_for_sums
from streamuq.batch.predictions import Extras, Predicted, Predictions
from streamuq.batch.progress import with_progress
from streamuq.batch.repairs import for_state
from streamuq.batch.summary import features_notes
from streamuq.batch.writers import Layout
from streamuq.daily import advice, doubts, zones
from streamuq.daily.cutoffs import with_cutoffs
from streamuq.daily.keys import Rows, identified
from streamuq.daily.run import Lone, Run, Sums
from streamuq.daily.state import JobState
from streamuq.daily.summing import Summing
from streamuq.daily.unused import Cause, Unused
from streamuq.engine.events import Message
from streamuq.engine.settings import Profile
from streamuq.errors import InputError
from streamuq.files.layouts.nixtla import is_nixtla
from streamuq.files.reader import Reader
from streamuq.files.records import IN_TURN, ISSUED, Record
from streamuq.schedule.by_issue import conflict_note
from streamuq.service.node.node import Node, NodeOptions
from streamuq.store.location import Location

_NOTE = "daily job"
# A run that leaves one of these out changes the predictions without any error.
_TELLING_SETTINGS = "method", "pool", "window", "support", "bounds"


class Job:
    """One run on a state folder. It holds the store's lock until `stack` closes.

    `noun` is what notes call a place in the table.
    """

    def __init__(
        self,
        folder: str,
        profile: Profile,
        reader: Reader,
        extras: Extras,
        stack: ExitStack,
        noun: str,
    ) -> None:
        timing, location = reader.timing, Location(folder)
        if location.is_server:
            raise InputError("the state of a daily job is a folder, which two runs cannot share")
        if location.shards(1) != 1:
            raise InputError(f"the store in {location} is sharded; `streamuq migrate` it to one")
        if reader.rows.count and not (timing.dated or timing.counted):
            raise InputError(
                "with a state, rows are known by their times; name their column with --time, and "
                "give --date-order if the dates are ambiguous"
            )
        if timing.cumulative:
            check_settings_for_sums(profile)
        node = Node(profile, location.open(0, 1), NodeOptions())
        stack.callback(node.journal.store.close)
        stack.callback(node.publications.stop)
        node.journal.checkpoint()
        self._journal, self._folder, self._reader, self._stack = node.journal, folder, reader, stack
        self._state = JobState(node.core, node.journal.notes.get(_NOTE) or {}, extras, timing)
        self.unused = Unused(noun, timing.dated)
        self._run = Run(self._state, self.unused)
        self.counts = self._run.counts
        # The latest moment of each stream that had rows, and got no prediction for any.
        self._unserved: dict[str, float] = {}
        # The name under which lone outcomes come for each stream.
        self._series: dict[str, str] = {}
        self.has_served = False
        now = {name: str(getattr(profile.defaults, name)) for name in _TELLING_SETTINGS}
        self._settings_notes = advice.on_settings(self._state.note.get("settings", now), now)
        self._state.note["settings"] = now

    def run(self, delay: Span) -> Predictions:
        """Return the table's rows that have a prediction, from this run or an earlier one."""
        state, run, reader, dated = self._state, self._run, self._reader, self._reader.timing.dated
        reader.keeps_lone_outcomes = True
        records = list(self._named(with_progress(reader, lambda: reader.progress)))
        lone_rows = list(self._named(reader.lone_outcomes))
        if self._lacks_cutoffs(records):
            records = with_cutoffs(records, lone_rows, state.ledgers)
            timing = reader.timing
            timing.kind, timing.windows = state.note["form"][:2]
            timing.source = "its series' last known outcome"
        rows = dict(identified(records, reader.timing))
        self._check_form(rows, lone_rows)
        state.runs += 1
        for stream in dict.fromkeys(key.stream for key in rows):
            state.ledger(stream)
        lone = self._by_stream(lone_rows, bool(rows))
        sums: Sums = {}
        usable = rows
        if reader.timing.cumulative:
            (usable, sums), lone = self._summed(rows, lone), {}
        self._give_to_doubted(lone)
        believed, doubted, dropped = doubts.judge(usable, state.ledgers, dated)
        for key, record in dropped.items():
            state.ledgers[key.stream].addends.forget(key, record.id)
        run.take(believed, lone, sums, dated)
        self.timeline = run.predict(reader.timing, delay, self._stack)
        predictions = run.answers(believed)
        present = state.latest
        for ledger in state.ledgers.values():
            ledger.forget_old(state.runs)
            ledger.stop_waiting(state.runs, present, delay, dated)
        changed = [*run.changed, *state.attach_ledgers()]
        if any(key in rows for key in doubted):
            predictions += self._predict_doubted(doubted, delay)
        self.unused.add(Cause.DOUBTED, (row for key, row in doubted.items() if key in rows))
        self.unused.add(Cause.DROPPED, dropped.values())
        self._note_unserved(rows, lone_rows, predictions)
        if self.has_served:
            self._journal.note(_NOTE, state.note)
            self._journal.save_unjournalled(dict.fromkeys(changed))
        predictions.sort(key=lambda answer: answer.record.line)
        return Predictions.of_rows(predictions, reader.labels, state.names)

    @property
    def layout(self) -> Layout:
        """What the output's columns hold. Ask after `run`."""
        reader = self._reader
        return Layout(self._state.names, reader.timing, reader.labels, self.timeline.whole_horizons)

    @property
    def needs_attention(self) -> bool:
        """Whether rows are doubted, or a stream got no prediction at all."""
        return bool(self.unused.rows[Cause.DOUBTED] or self._unserved)

    @property
    def alerts(self) -> list[Message]:
        """The alerts of this run, with commands that work on the folder."""
        return [for_state(alert, self._folder) for alert in self._run.alerts]

    @property
    def firing(self) -> list[Message]:
        streams = self._state.core.streams.values()
        return [for_state(a, self._folder) for stream in streams for a in stream.alerting.firing()]

    def notes(self) -> list[str]:
        notes, ledgers, dated = self.unused.notes(), self._state.ledgers, self._reader.timing.dated
        notes += self._settings_notes
        if conflicts := self.counts["conflicts"]:
            notes.append(f"{conflict_note(conflicts)} The latest run's was taken.")
        if self._run.unpooled_at is not None:
            notes += advice.on_pool(self._run.unpooled_at, ledgers, dated)
        core = self._state.core
        tracks = (track for stream in core.streams.values() for track in stream.tracks.values())
        sizes = [track.learner.window.added for track in tracks]
        notes += features_notes(self._reader, sizes, core.profile)
        return notes + advice.on_streams_ahead(self._unserved, ledgers, self._folder, dated)

    def _named(self, records: Iterable[Record]) -> Iterator[Record]:
        """The records under the names that their streams have in the state.

        Without a column of streams, the first table's name stays that of the stream.

        A number stays the same stream if a later table writes it as 7.0, and so does a model's
        stream when the other columns no longer count as models.
        """
        known, rows = self._state.core.streams, self._reader.rows
        models = [rows.table.header[place] for place in rows.places.forecasts]
        alike = {_without_zero_decimals(name): name for name in known}
        for record in records:
            name = record.stream
            if not self._reader.rows.places.stream:
                name = self._state.note.setdefault("stream", name)
            elif name not in known and len(models) == 1 and f"{name}/{models[0]}" in known:
                name = f"{name}/{models[0]}"
            elif name not in known:
                name = alike.get(_without_zero_decimals(name), name)
            yield record._replace(stream=name)

    def _lacks_cutoffs(self, records: list[Record]) -> bool:
        """Whether these are rows of Nixtla's `predict()`, after tables that had issue times."""
        timing = self._reader.timing
        kind, windows, dated = self._state.note.get("form", [None] * 3)
        is_bare = timing.kind == IN_TURN and not timing.has_horizons and timing.dated == dated
        is_future = bool(records) and all(record.outcome is None for record in records)
        had_cutoffs = kind == ISSUED and windows != "given"
        return had_cutoffs and is_bare and is_future and is_nixtla(self._reader.rows.table.header)

    def _check_form(self, rows: Rows, lone_rows: list[Record]) -> None:
        """Refuse a table that gives its times in another way than the earlier ones."""
        note, timing = self._state.note, self._reader.timing
        form = [timing.kind, timing.windows, timing.dated]
        if "form" in note and note.get("cumulative", False) != timing.cumulative:
            learned, advice = (
                ("single rows", "leave out") if timing.cumulative else ("sums", "give")
            )
            raise InputError(
                f"the state has learned {learned}; {advice} --cumulative, or use a new state"
            )
        if rows and timing.cumulative:
            note["cumulative"] = True
        if rows and note.setdefault("form", form) != form:
            raise InputError(
                "this table's issue times or horizons are not given as those of the earlier runs "
                "were; use the same columns and flags, or a new state"
            )
        if (rows or lone_rows) and timing.dated and "zone" in note:
            zones.check_zone(note["zone"], timing, rows, self._state.ledgers)
        if rows:
            note["zone"] = zones.zone_of(timing)

    def _by_stream(self, lone_rows: list[Record], has_forecasts: bool) -> Lone:
        """The outcomes that came without a forecast, by stream and time.

        A table of outcomes alone does not name the models, which end their streams' names.
        """
        by_series: Lone = defaultdict(dict)
        for record in lone_rows:
            if record.target is not None and record.outcome is not None:
                by_series[record.stream][record.target] = record.outcome
        self._series = {
            s: s if has_forecasts else s.rpartition("/")[0] for s in self._state.ledgers
        }
        lone = {s: by_series[series] | by_series[s] for s, series in self._series.items()}
        return {stream: outcomes for stream, outcomes in lone.items() if outcomes}

    def _summed(self, rows: Rows, lone: Lone) -> tuple[Rows, Sums]:
        summing = Summing(self._state, self._reader.timing, rows, lone)
        self._run.matched |= summing.matched
        self.counts["conflicts"] += summing.conflicts
        self.unused.add(Cause.NO_SUM, (row for key, row in rows.items() if key not in summing.rows))
        return summing.rows, summing.sums

    def _give_to_doubted(self, lone: Lone) -> None:
        for stream, outcomes in lone.items():
            doubted = self._state.ledgers[stream].doubted
            for key, record in doubted.items():
                if key.target in outcomes:
                    doubted[key] = record._replace(outcome=outcomes[key.target])
                    self._run.matched.add((stream, key.target))

    def _predict_doubted(self, doubted: Rows, delay: Span) -> list[Predicted]:
        trial = Run(self._state.copy(), self.unused)
        trial.take(doubted, {}, {}, self._reader.timing.dated)
        timeline = trial.predict(self._reader.timing, delay, self._stack)
        if trial.counts["predicted"] > self.counts["predicted"]:
            self.timeline = timeline
        self.counts["predicted"] += trial.counts["predicted"]
        return trial.answers(doubted)

    def _note_unserved(
        self, rows: Rows, lone_rows: list[Record], predictions: list[Predicted]
    ) -> None:
        matched = self._run.matched
        times = matched | {(self._series.get(stream), time) for stream, time in matched}
        used = {record.line for record in lone_rows if (record.stream, record.target) in times}
        left = {record.line: record for record in lone_rows if record.line not in used}
        self.unused.add(Cause.NO_FORECAST, left.values())
        served = {answer.record.stream for answer in predictions}
        for key in rows:
            if key.stream not in served:
                earlier = self._unserved.get(key.stream, -math.inf)
                self._unserved[key.stream] = max(earlier, key.moment)
        self.has_served = bool(predictions or used or self._run.has_new_outcomes)


def _without_zero_decimals(stream: str) -> str:
    return re.sub(r"(?<![^/])(\d+)\.0+(?![^/])", r"\1", stream)
