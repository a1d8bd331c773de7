"""A table's rows beside one stream's ledger: which outcomes they bring, and which are new."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable

from streamuq.daily.entries import Entry, Status, has_same_inputs
from streamuq.daily.keys import Rows
from streamuq.daily.ledger import Ledger
from streamuq.daily.unused import Cause, Unused
from streamuq.engine.events import Id
from streamuq.files.records import Record

# A forecast that was exported again may be rounded in another way.
_ROUNDING = 1e-3


class Intake:
    """Takes a table's rows into one stream's ledger.

    It changes the ledger alone, and lists what the stream must be told. An outcome serves every
    forecast of its id.
    """

    def __init__(self, ledger: Ledger, unused: Unused, run: int, dated: bool) -> None:
        self._ledger, self._unused, self._run, self._dated = ledger, unused, run, dated
        self.new: Rows = {}
        # Other outcomes for pairs that the stream holds, and for pairs that were retracted.
        self.revised: list[Record] = []
        self.restored: list[Record] = []
        # The times whose outcomes found a forecast.
        self.matched: set[float | None] = set()
        self.conflicts = 0
        self.has_new_outcomes = False

    def take(self, rows: Rows, lone: dict[float, float], sums: dict[Id, Record]) -> None:
        """Take the stream's rows and outcomes.

        `lone` has the outcomes that came without a forecast, by time; `sums` by id.
        """
        ledger = self._ledger
        targets = [key.target for key in rows] + [record.target for record in sums.values()]
        ledger.recall([*lone, *(target or 0.0 for target in targets)], self._run)
        entries, by_id = ledger.by_id(), defaultdict[Id, Rows](dict)
        for key, record in rows.items():
            by_id[record.id][key] = record
        alone = self._ids_of(lone, entries) | sums
        for id in by_id | alone:
            sent, own = by_id.get(id, {}), entries.get(id, [])
            given = self._latest_outcome(sent.values()) or alone.get(id)
            take: Callable[[Id, Rows, Record | None, list[Entry]], None] = self._take_usual
            if not (ledger.pairs(id) or ledger.is_waiting(id) or any(e.is_open for e in own)) and (
                ledger.retracted(id) or any(entry.status == Status.RETRACTED for entry in own)
            ):
                take = self._take_retracted
            take(id, sent, given, own)

    def _ids_of(self, lone: dict[float, float], entries: dict[Id, list[Entry]]) -> dict[Id, Record]:
        if not lone:
            return {}
        targets = {id: learned.target for id, learned in self._ledger.learned.items()}
        targets |= {id: own[0].record.target or 0.0 for id, own in entries.items()}
        stream, dated = self._ledger.stream, self._dated
        return {
            id: Record(-1, stream, id, None, time if dated else None, 0.0, lone[time], target=time)
            for id, time in targets.items()
            if time in lone
        }

    def _latest_outcome(self, records: Iterable[Record]) -> Record | None:
        given = sorted((r for r in records if r.outcome is not None), key=lambda r: r.issued or 0)
        self.conflicts += len({record.outcome for record in given}) > 1
        return given[-1] if given else None

    def _take_usual(self, id: Id, sent: Rows, given: Record | None, own: list[Entry]) -> None:
        pairs = self._ledger.pairs(id)
        if given and pairs and pairs[0].outcome != given.outcome:
            if sent and not own and not shares_a_forecast(sent, [p.forecast for p in pairs]):
                self._unused.add(Cause.OTHER_FORECAST, sent.values())
                return
            self.revised.append(given)
            self.has_new_outcomes = True
        if given and (pairs or own):
            self._give_outcome(given, own, bool(pairs), sent)
        known = [given] if given else [e.record for e in own if e.status != Status.RETRACTED]
        for key, record in sent.items():
            earlier = self._ledger.entries.get(key)
            if earlier is None or earlier.status == Status.RETRACTED:
                self.new[key] = record._replace(outcome=(known or [record])[-1].outcome)
            elif earlier.figures is None and has_same_inputs(earlier.record, record):
                self._unused.add(Cause.TOO_LATE, [record])
            elif earlier.status == Status.SETTLED and not has_same_inputs(earlier.record, record):
                self._unused.add(Cause.CHANGED, [record])
            elif not has_same_inputs(earlier.record, record):
                self.new[key] = record._replace(outcome=known[-1].outcome)

    def _give_outcome(self, given: Record, own: list[Entry], is_paired: bool, sent: Rows) -> None:
        if is_paired or any(e.is_open or e.record.outcome == given.outcome for e in own):
            self.matched.add(given.target)
        elif sent.keys() <= self._ledger.entries.keys():
            self._unused.add(Cause.NO_FORECAST, sent.values())
        for entry in own:
            if entry.status == Status.UNSCORED and entry.record.outcome is None:
                self._ledger.note_late_outcome(entry, self._run)
            if entry.is_open and entry.record.outcome != given.outcome:
                entry.record = entry.record._replace(outcome=given.outcome)
                self.has_new_outcomes = True

    def _take_retracted(self, id: Id, sent: Rows, given: Record | None, own: list[Entry]) -> None:
        """Take a retracted id's rows. It comes back only with another forecast or outcome."""
        ledger, outcome = self._ledger, given.outcome if given else None
        paired, learned = ledger.retracted(id), ledger.learned.get(id)
        forecasts = {*paired.values(), *(entry.record.forecast for entry in own)}
        was = own[-1].record.outcome if own else learned.outcome if learned else math.nan
        # Long after a retraction, a row without an outcome is a new forecast for that time.
        if any(r.forecast not in forecasts for r in sent.values()) or not (given or own):
            self.new |= {key: record._replace(outcome=outcome) for key, record in sent.items()}
            return
        if given:
            self.matched.add(given.target)
        if given is None or was is None or was == outcome:
            self._unused.add(Cause.RETRACTED, [*sent.values()] or [*filter(None, [given])])
            return
        self.has_new_outcomes = True
        known = learned.known if learned else given.target or 0.0
        bare = given._replace(members=None, features=None, quantiles=None)
        self.restored += [
            bare._replace(horizon=h, forecast=forecast, known=known)
            for h, forecast in paired.items()
        ]
        for entry in own:
            entry.record, entry.status = entry.record._replace(outcome=outcome), Status.UNSCORED
        self._unused.add(Cause.TOO_LATE, (r for k, r in sent.items() if k not in ledger.entries))


def shares_a_forecast(rows: Rows, forecasts: list[float]) -> bool:
    return any(
        math.isclose(row.forecast, forecast, rel_tol=_ROUNDING)
        for row in rows.values()
        for forecast in forecasts
    )
