"""A table's rows and outcomes as sums over their runs, which earlier tables may have begun."""

from collections import defaultdict
from dataclasses import replace

from streamuq._durations import Span
from streamuq.daily.addends import Reach
from streamuq.daily.intake import shares_a_forecast
from streamuq.daily.keys import Key, Rows
from streamuq.daily.ledger import Ledger
from streamuq.daily.run import Lone, Sums, timeline_of_records
from streamuq.daily.state import JobState
from streamuq.engine.events import Id
from streamuq.files.records import Record, Timing
from streamuq.files.times.spans import Gaps
from streamuq.schedule.run_sums import check_issue_times


class Summing:
    """Turns a table's rows and outcomes into sums over their runs.

    Making it notes the table's `rows` and `lone` outcomes among their streams' addends.
    """

    def __init__(self, state: JobState, timing: Timing, rows: Rows, lone: Lone) -> None:
        self._state, self._timing = state, timing
        # The table's rows that have a sum.
        self.rows = self._with_summed_inputs(rows)
        # The outcomes of the sums that this table completes or changes.
        self.sums: Sums = {}
        # The streams and times whose lone outcomes are part of a sum.
        self.matched: set[tuple[str, float | None]] = set()
        self.conflicts = 0
        by_stream = defaultdict[str, Rows](dict)
        for key, record in rows.items():
            by_stream[key.stream][key] = record
        for stream in dict.fromkeys([*by_stream, *lone]):
            self._take_outcomes(state.ledger(stream), by_stream[stream], lone.get(stream, {}))

    def _with_summed_inputs(self, sent: Rows) -> Rows:
        """The `sent` rows, with forecasts, members and features that are summed over their runs."""
        if not sent:
            return {}
        check_issue_times(self._timing)
        ledgers, gaps = self._state.ledgers, Gaps()
        runs = (run for ledger in ledgers.values() for run in ledger.addends.runs.values())
        every = {key: record for run in runs for key, record in run.items()} | sent
        rows = sorted(every.items(), key=lambda row: row[0].target or 0.0)
        gaps.restore(self._state.note.get("gaps"))
        ids = "given" if self._timing.ids == "given" else "final"
        timing = replace(self._timing, ids=ids, earlier_gaps=gaps)
        records = [record._replace(outcome=None) for _, record in rows]
        summed, reaches = {}, dict[tuple[str, float], Reach]()
        with timeline_of_records(records, timing, Span(0), are_summed=False) as timeline:
            for _, total in timeline:
                (key, given), issued, time = rows[total.line], total.issued or 0.0, total.target
                assert time is not None
                first, _, times = reaches.get((key.stream, issued), (time, time, 0))
                reaches[key.stream, issued] = reach = Reach(first, time, times + 1)
                if key in sent:
                    addends = ledgers[key.stream].addends
                    addend = given.without_line()._replace(outcome=None)
                    addends.runs.setdefault(issued, {})[key] = addend
                    addends.reaches[total.id] = reach
                    summed[key] = given._replace(
                        id=total.id,
                        forecast=total.forecast,
                        members=total.members,
                        features=total.features,
                    )
        return {key: summed[key] for key in sent if key in summed}

    def _take_outcomes(self, ledger: Ledger, sent: Rows, lone: dict[float, float]) -> None:
        addends, given = ledger.addends, defaultdict[float, list[float]](list)
        for key, record in sorted(sent.items(), key=lambda row: row[0].issued or 0.0):
            if record.outcome is not None and not self._is_misdated(ledger, key):
                given[key.target or 0.0].append(record.outcome)
        self.conflicts += sum(len({*values}) > 1 for values in given.values())
        changed = addends.take_outcomes(lone | {time: own[-1] for time, own in given.items()})
        self.matched.update((ledger.stream, time) for time in addends.covered(lone))
        summed = {key: self.rows[key] for key in sent if key in self.rows}
        sums = addends.sums([*changed, *(record.id for record in summed.values())])
        for key, record in summed.items():
            # Its own outcome is not the sum's, and lets the intake see that it differs.
            outcome = record.outcome if self._is_misdated(ledger, key) else sums.get(record.id)
            self.rows[key] = record._replace(outcome=outcome)
        self.sums[ledger.stream] = {
            id: self._lone_record(ledger, id, sums[id]) for id in changed if id in sums
        }
        for key, record in ledger.doubted.items():
            ledger.doubted[key] = record._replace(outcome=sums.get(record.id, record.outcome))

    def _is_misdated(self, ledger: Ledger, key: Key) -> bool:
        """Whether a row has the times of a sum that was learned long ago, with another forecast."""
        if (record := self.rows.get(key)) is None or key in ledger.entries:
            return False
        forecasts = [pair.forecast for pair in ledger.pairs(record.id)]
        return bool(forecasts) and not shares_a_forecast({key: record}, forecasts)

    def _lone_record(self, ledger: Ledger, id: Id, outcome: float) -> Record:
        target = ledger.addends.reaches[id].last
        time = target if self._timing.dated else None
        return Record(-1, ledger.stream, id, None, time, 0.0, outcome, target=target)
