"""Telling rows whose dates leap ahead, and so may be wrong, from those that can be learned.

Learning one outcome from the future would put every later row in the past. So rows beyond a leap
are doubted until another stream is found at their time, or further runs go on from them.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from streamuq._durations import DAY
from streamuq.daily.keys import Key, Rows
from streamuq.daily.ledger import Ledger
from streamuq.files.records import Record

_LEAP_GAPS, _NEARLY_A_YEAR = 8, 300 * DAY
# So many runs in a row are believed; more of them if other streams go on where they were.
AGREEING_RUNS, _CONTRADICTED_RUNS = 3, 8
_GAPS_KEPT = 16


class Verdict(NamedTuple):
    """The rows of the table, and those that were doubted before."""

    believed: Rows
    doubted: Rows
    # Doubted before, and now contradicted by their own stream.
    dropped: Rows


class _Stretch(NamedTuple):
    """Moments with no leap between them."""

    start: float
    end: float


def longest_gaps(moments: Iterable[float]) -> list[float]:
    """The two longest of the last gaps between rising moments."""
    return sorted([b - a for a, b in pairwise(moments) if a > -math.inf][-50:])[-2:]


def _usual_gap(gaps: list[float], dated: bool) -> float:
    return max(median_low(gaps), DAY * dated) if gaps else math.inf


def leap(gaps: list[float], dated: bool) -> float:
    """The longest gap that is believed of a stream with these earlier ones."""
    if not gaps:
        return _NEARLY_A_YEAR if dated else math.inf
    usual = min(_LEAP_GAPS * _usual_gap(gaps, dated), _NEARLY_A_YEAR if dated else math.inf)
    # A gap that keeps coming, as between seasons or cutoffs, is no pause.
    recurring = sorted(gaps)[-max(len(gaps) // 3, 2) :][0]
    return max(usual, 2 * recurring)


def _leads(keys: Iterable[Key]) -> list[float]:
    return [k.target - k.issued for k in keys if k.target is not None and k.issued is not None]


class _Candidates:
    """One stream's rows. Those up to `believed_until` are believed, unless their lead is odd."""

    def __init__(self, ledger: Ledger, sent: Rows, dated: bool) -> None:
        self.ledger, self._sent, self._dated = ledger, sent, dated
        self._latest, self._held = ledger.latest, dict(ledger.doubted)
        self._odd = self._with_odd_leads()
        self._gaps = ledger.gaps or longest_gaps(self._moments(sent))
        self.leap = leap(self._gaps, dated)
        self._new = [key for key in sent if key not in self._held and key not in ledger.entries]
        self.goes_on = self._reach(self._new) > self._latest
        self.dropped = self._drop_contradicted()
        self.rows = self._held | {key: self._with_outcome(key) for key in sent}
        self.believed_until = self._reach(self.rows)

    def believe_own_history(self) -> None:
        """Believe the rows up to the end of their last long stretch, or else of their first.

        In a first run there is nothing else to go by, so only a short end can be doubted.
        """
        for place, stretch in enumerate(self._stretches(self.rows)):
            if not place or stretch.end - stretch.start > self.leap:
                self.believed_until = stretch.end

    def count_agreement(self, is_contradicted: bool) -> None:
        """Believe what is held once enough runs have gone on from it."""
        ledger, added = self.ledger, [key for key in self._new if self._is_doubted(key)]
        if self.goes_on or not self._held:
            ledger.doubted_runs = int(bool(added))
            return
        newest = max(key.moment for key in self._held)
        ledger.doubted_runs += any(key.moment > newest for key in added)
        if ledger.doubted_runs >= (_CONTRADICTED_RUNS if is_contradicted else AGREEING_RUNS):
            self._odd = set()
            reached = [s.end for s in self._stretches(self.rows) if s.start <= newest]
            self.believed_until = max([self.believed_until, *reached])

    def believe_beside(self, present: float) -> None:
        """Believe rows that stand where the other streams do, and a new stream's history."""
        is_new = self._latest == -math.inf
        for start, end in self._stretches(self.rows):
            if start <= present + self.leap and (is_new or end >= present - self.leap):
                self.believed_until = max(self.believed_until, end)

    def settle(self) -> Rows:
        """Note the doubted rows in the ledger, and return the others."""
        ledger = self.ledger
        ledger.doubted = {key: row for key, row in self.rows.items() if self._is_doubted(key)}
        ledger.doubted_runs *= bool(ledger.doubted)
        believed = {key: row for key, row in self.rows.items() if key not in ledger.doubted}
        # What was learned may lie just beyond the last row, and is no row.
        last = max((key.moment for key in ledger.entries), default=-math.inf)
        moments = [min(last, self._latest), *self._moments(believed)]
        ledger.gaps = (ledger.gaps + longest_gaps(moments))[-_GAPS_KEPT:]
        return believed

    def _is_doubted(self, key: Key) -> bool:
        return key.moment > self.believed_until or key in self._odd

    def _with_odd_leads(self) -> set[Key]:
        """The runs of rows whose times, unlike their issue times, are all a year out."""
        usual = _leads(self.ledger.entries)
        if not (usual and self._dated):
            return set()
        low, high = min(usual) - _NEARLY_A_YEAR, max(usual) + _NEARLY_A_YEAR
        odd: set[Key] = set()
        for keys in (self._sent.keys(), self._held.keys() - self._sent.keys()):
            sound = {k.issued for k in keys if all(low < lead < high for lead in _leads([k]))}
            odd.update(key for key in keys if key.issued not in sound)
        return odd

    def _with_outcome(self, key: Key) -> Record:
        row, held = self._sent[key], self._held.get(key)
        return row._replace(outcome=held.outcome) if held and row.outcome is None else row

    def _drop_contradicted(self) -> Rows:
        """Drop the held rows that lie beyond the table's new ones, unless those lead up to them."""
        if not (new := self._moments(self._new)):
            return {}
        front = self._reach(self._new) if self.goes_on else new[-1]
        unsent = [key for key in self._held if key not in self._sent]
        beyond = [key for key in unsent if key.moment > front]
        if beyond and self._moments(beyond)[:1] <= [front + _usual_gap(self._gaps, self._dated)]:
            beyond = []
        beyond += [key for key in unsent if key in self._odd and key not in beyond]
        return {key: self._held.pop(key) for key in beyond}

    def _moments(self, keys: Iterable[Key]) -> list[float]:
        return sorted({k.moment for k in keys if k.moment > self._latest and k not in self._odd})

    def _stretches(self, keys: Iterable[Key]) -> list[_Stretch]:
        stretches: list[_Stretch] = []
        for moment in self._moments(keys):
            joins = stretches and moment - stretches[-1].end <= self.leap
            stretches.append(_Stretch(stretches.pop().start if joins else moment, moment))
        return stretches

    def _reach(self, keys: Iterable[Key]) -> float:
        """How far these rows lead on from the stream's latest without a leap."""
        first = self._stretches(keys)[:1]
        joins = first and self._latest > -math.inf and first[0].start - self._latest <= self.leap
        return first[0].end if joins else self._latest


def judge(rows: Rows, ledgers: Mapping[str, Ledger], dated: bool) -> Verdict:
    """Sort a table's rows, whose streams all have ledgers, and note the doubts in those."""
    sent: dict[str, Rows] = defaultdict(dict)
    for key, record in rows.items():
        sent[key.stream][key] = record
    concerned = (ledger for name, ledger in ledgers.items() if name in sent or ledger.doubted)
    streams = [_Candidates(ledger, sent[ledger.stream], dated) for ledger in concerned]
    present = max((ledger.latest for ledger in ledgers.values()), default=-math.inf)
    if present == -math.inf:
        for stream in streams:
            stream.believe_own_history()
    present = max([present, *(stream.believed_until for stream in streams)])
    others_go_on = any(stream.goes_on for stream in streams)
    for stream in streams:
        stream.believe_beside(present)
        stream.count_agreement(others_go_on)
    present = max([present, *(stream.believed_until for stream in streams)])
    verdict = Verdict({}, {}, {})
    for stream in streams:
        stream.believe_beside(present)
        verdict.believed.update(stream.settle())
        verdict.doubted.update(stream.ledger.doubted)
        verdict.dropped.update(stream.dropped)
    return verdict
