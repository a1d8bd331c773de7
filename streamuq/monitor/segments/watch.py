"""The watch over a window's segments: which have changed, and when each is well again."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from streamuq._checks import Bools, Floats
from streamuq._undo import Undo
from streamuq.monitor.findings import Finding
from streamuq.monitor.reference import Reference
from streamuq.monitor.segments import findings, scan
from streamuq.monitor.segments import rows as r
from streamuq.monitor.segments.conditions import Condition, Where, members, where_of
from streamuq.monitor.segments.naming import Change, Naming
from streamuq.monitor.segments.rows import SegmentRows
from streamuq.monitor.segments.search import Scope, clearest_change

_MOST_OPEN, _MOST_ENDED = 8, 16
# Two segments that share so much of their pairs are the same to an operator.
_ALIKE = 0.7
_LAST_REVIEW = 128
# A segment that moves the whole window's mean normal score by less explains no change of it.
_LEAST_WEIGHT, _LEEWAY = 0.125, 1.5


@dataclass
class Fault:
    """A segment that has changed. It lasts until the ticket `end`, if that is known.

    Its conditions are reviewed when it has come to `reviewed_at` pairs.
    """

    conditions: list[Condition]
    reference: Reference
    inflation: float
    finding: Finding
    reviewed_at: int
    end: int | None = None

    @property
    def evidence(self) -> float:
        return float(self.finding.evidence["log_likelihood_ratio"])

    def change(self, rows: SegmentRows) -> Change:
        first = int(rows.latest[:, r.TICKET].searchsorted(self.finding.onset))
        return Change(first, self.reference.side, self.reference.of_sizes, self.inflation)

    def holds(self, rows: SegmentRows) -> Bools:
        """Which of the latest rows it concerns."""
        tickets, end = rows.latest[:, r.TICKET], math.inf if self.end is None else self.end
        return members(self.conditions, rows) & (self.finding.onset <= tickets) & (tickets < end)


@dataclass(slots=True)
class SegmentWatch:
    """Finds and follows a window's changed segments. Its list is replaced and never changed.

    A fault's pairs are left out of later searches. So it is told once, whatever other features go
    with it, and its end is no new change.
    """

    faults: list[Fault] = field(default_factory=list)

    @property
    def findings(self) -> list[Finding]:
        return [fault.finding for fault in self._open_faults]

    @property
    def _open_faults(self) -> list[Fault]:
        return [fault for fault in self.faults if fault.end is None]

    def check(self, scope: Scope, new: int, undo: Undo) -> None:
        """End the faults that are over, and seek others among the segments of the `new` pairs."""
        undo.attributes(self)
        errors, oldest = scope.errors(), scope.rows.latest[0, r.TICKET]
        self.faults = [fault for fault in self.faults if fault.end is None or fault.end > oldest]
        for fault in self._open_faults:
            self._follow(fault, scope, errors, undo)
        # More features are more chances to be wrong.
        needed = scope.options.evidence + 1 + math.log(len(scope.rows.columns) or 1)
        for _ in range(_MOST_OPEN - len(self.findings)):
            if (found := self._search(scope, errors, scope.pairs - new, needed)) is None:
                break
            self._open(found, scope, errors, undo)

    def explanation(self, scope: Scope, onset: int) -> Where | None:
        """The segment behind a change of the whole window, if the other pairs show none of it."""
        errors, suspects = scope.errors(), self._open_faults
        # The change itself is beyond doubt, so less will do to place it.
        needed = scope.options.evidence / 2 + math.log(len(scope.rows.columns) or 1)
        # An alert comes just when chance in the rest adds to a fault, so a known one gets more.
        leeway = _LEEWAY if suspects else 1.0
        for fault in suspects or filter(None, [self._search(scope, errors, onset, needed)]):
            others = _without(errors, suspects or [fault], scope)
            if _explains(fault, scope.rows, (errors, others), onset, leeway):
                return dict(fault.finding.evidence["where"])
        return None

    def end_all(self, reason: str, undo: Undo) -> None:
        undo.attributes(self, *self.findings)
        for finding in self.findings:
            finding.ended = reason
        self.faults = []

    def _follow(self, fault: Fault, scope: Scope, errors: Floats, undo: Undo) -> None:
        tickets = scope.rows.latest[:, r.TICKET]
        since = errors[fault.holds(scope.rows) & ~np.isnan(errors)]
        if fault.reference.is_regained(since, scope.options, fault.inflation):
            self._end(fault, "recovered", scope.pairs, undo)
        elif not len(since) or scope.pairs - tickets[-1] > r.MOST_PAIRS:
            self._end(fault, "withdrawn", 0, undo)
        elif fault.finding.onset <= tickets[0]:
            self._end(fault, "adapted", 0, undo)
        elif fault.reviewed_at <= min(len(since), _LAST_REVIEW):
            undo.attributes(fault)
            fault.reviewed_at *= 2
            self._review(fault, scope, errors, undo)

    def _review(self, fault: Fault, scope: Scope, errors: Floats, undo: Undo) -> None:
        """Name it anew, if its further pairs show that another segment describes it better."""
        errors = _without(errors, [other for other in self.faults if other is not fault], scope)
        change = fault.change(scope.rows)
        conditions = Naming(scope.rows, errors, change).best(fault.conditions)
        old, new = (members(each, scope.rows) for each in (fault.conditions, conditions))
        if (old & new).sum() < _ALIKE * (old | new).sum():
            self._end(fault, "superseded", 0, undo)
            self.faults = [
                *self.faults,
                _fault_of(conditions, change, fault.evidence, scope, errors),
            ]

    def _end(self, fault: Fault, reason: str, end: int, undo: Undo) -> None:
        undo.attributes(fault, fault.finding)
        fault.finding.ended, fault.end = reason, end
        ended = [other for other in self.faults if other.end]
        self.faults = [*ended[-_MOST_ENDED:], *self._open_faults]

    def _search(self, scope: Scope, errors: Floats, since: int, needed: float) -> Fault | None:
        """The clearest change that no fault accounts for, in a segment with pairs `since` then."""
        errors = _without(errors, self.faults, scope)
        if found := clearest_change(scope, errors, since, needed):
            change = Naming(scope.rows, errors, found.change).dated(found.conditions)
            conditions = Naming(scope.rows, errors, change).best(found.conditions)
            return _fault_of(conditions, change, found.evidence, scope, errors)
        return None

    def _open(self, fault: Fault, scope: Scope, errors: Floats, undo: Undo) -> None:
        """Add a fault.

        It takes the place of those alike that lie within it, or whose range it extends.
        """
        rows = scope.rows
        for old in self._open_faults:
            wider = _extended(old.conditions, fault.conditions, rows)
            # Of two that only overlap, each would keep taking the other's place.
            is_within = members(fault.conditions, rows)[old.holds(rows)].all()
            if old.finding.detail == fault.finding.detail and (wider or is_within):
                self._end(old, "superseded", 0, undo)
                conditions, change = wider or fault.conditions, fault.change(rows)
                # The pairs before the older onset may have left the rows by now.
                if Naming(rows, errors, old.change(rows)).can_judge(conditions):
                    change = min(change, old.change(rows))
                fault = _fault_of(conditions, change, fault.evidence, scope, errors)
        self.faults = [*self.faults, fault]


def _without(errors: Floats, faults: list[Fault], scope: Scope) -> Floats:
    """The errors, with NaN for the pairs that these faults concern."""
    for fault in faults:
        errors = np.where(fault.holds(scope.rows), math.nan, errors)
    return errors


def _explains(
    fault: Fault, rows: SegmentRows, errors: tuple[Floats, Floats], onset: int, leeway: float
) -> bool:
    """Whether it weighs enough since the `onset`, and the rest has neither shifted nor spread.

    `errors` are those of all pairs, and those of the rest.
    """
    (whole, rest), tickets = errors, rows.latest[:, r.TICKET]
    own = whole[fault.holds(rows) & (tickets >= onset) & ~np.isnan(whole)]
    if fault.reference.scores(own).sum() < _LEAST_WEIGHT * (tickets >= onset).sum():
        return False
    outside = ~members(fault.conditions, rows) & ~np.isnan(rest)
    before = rest[outside & (tickets < min(onset, fault.finding.onset))][-scan.MOST_OWN :]
    since = rest[outside & (tickets >= onset)]
    if not (len(before) and len(since)):
        return False
    shifts = (
        Reference.of(before, 1.0, of_sizes).scores(since).mean() for of_sizes in (False, True)
    )
    return bool(max(map(abs, shifts)) < leeway * max(3 / math.sqrt(len(since)), 2 * _LEAST_WEIGHT))


def _fault_of(
    conditions: list[Condition], change: Change, evidence: float, scope: Scope, errors: Floats
) -> Fault:
    naming, inside = Naming(scope.rows, errors, change), members(conditions, scope.rows)
    where, reference = where_of(conditions, scope.rows), naming.reference(inside)
    finding = findings.finding_of(
        where, reference, naming.changed(inside), evidence, scope.is_binary
    )
    return Fault(conditions, reference, change.inflation, finding, 2 * finding.evidence["pairs"])


def _extended(old: list[Condition], new: list[Condition], rows: SegmentRows) -> list[Condition]:
    """One range for two of the same feature, if few pairs lie between them. Else nothing."""
    if len(old) + len(new) > 2 or {each.category for each in old + new} != {None}:
        return []
    [one], [other] = old, new
    both = replace(one, low=min(one.low, other.low), high=max(one.high, other.high))
    is_close = (one.holds(rows) | other.holds(rows)).sum() >= _ALIKE * both.holds(rows).sum()
    return [both] if one.feature == other.feature and is_close else []
