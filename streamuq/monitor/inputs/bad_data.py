"""Values that are wrong rather than drifting: absurd, stuck, or in another unit."""

import math
from array import array
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import Floats, finite
from streamuq._stored import State, count, rebuilt, table
from streamuq._undo import Undo
from streamuq.monitor.findings import Finding
from streamuq.monitor.inputs import implausible
from streamuq.monitor.inputs.implausible import FORECAST, OUTCOME, Usual

KIND = "bad_data"
_LEAST_PAST, _MOST_PAST, _REVIEW_EVERY = 40, 400, 50
# So many odd pairs in a row are no glitch, and so many in the old unit are a return to it.
_LASTING, _RETURNED = 5, 3
_LEAST_STUCK = 10
# An absurd value that nobody repairs is news for so many pairs.
_NEWS_FOR = 100
_MOST_FLAGGED = 1000
_NAMES = "forecast", "outcome"
Id = str | int
_NONE: list[Any] = []
_NO_RUNS, _ANYTHING = [0, 0], Usual()


class Case(NamedTuple):
    id: Id
    time: float | None
    forecast: float
    outcome: float


class BadData:
    """Judges each of a stream's targets once, against the latest pairs that were in order.

    Its lists are replaced and never changed, and `_past` changes only beyond `_size`.
    """

    __slots__ = (
        *("_age", "_longest", "_odd", "_past", "_repeats", "_size", "_ties", "_usual"),
        *("finding", "flagged", "seen"),
    )

    def __init__(self) -> None:
        self.finding: Finding | None = None
        self.flagged: list[Id] = _NONE  # and not yet repaired
        self.seen = self._age = 0
        # The latest pairs, if they are not usual. They stay out of the past until they are judged.
        self._odd: list[Case] = _NONE
        self._start_afresh()
        # The latest pairs that share their outcome.
        self._repeats: list[Case] = _NONE
        # Of such runs that were in order: the repeats in all, and the longest away from the
        # outcomes' limits and at them.
        self._ties, self._longest = 0, _NO_RUNS

    @property
    def is_lasting(self) -> bool:
        return self.finding is not None and self.finding.detail != "absurd"

    def observe(self, case: Case, window: int, undo: Undo) -> None:
        undo.attributes(self)
        self.seen += 1
        if self.finding and self._continues(self.finding, case, window, undo):
            return
        if not self._repeats or case.outcome != self._repeats[0].outcome:
            if len(self._repeats) > 1:
                self._end_repeats()
            self._repeats = [case]
        elif len(self._repeats) < _MOST_FLAGGED:
            self._repeats = [*self._repeats, case]
            if self._is_stuck():
                self._raise_stuck(self._repeats, undo)
                return
        if not self._usual.holds(case.forecast, case.outcome):
            self._examine(case, undo)
            return
        # Zero is the same in any unit.
        if self._odd and case.outcome != 0:
            self._end_odd(undo)
        self._remember(case)

    def revise(self, case: Case, undo: Undo) -> bool:
        """Call after `forget`. Returns whether the new value is absurd, and now the finding."""
        undo.attributes(self)
        past, pair = self._pairs(), (case.forecast, case.outcome)
        doubtful = not (self.is_lasting or self._usual.has_error(*pair, slack=4))
        if doubtful and (side := implausible.absurd_side(past, *pair)) is not None:
            self._odd = []
            self._note_absurd(case, side, past, undo)
            return True
        self.repaired(case.id, undo)
        if not self.is_lasting:
            self._remember(case)
        return False

    def forget(self, pairs: list[tuple[float, float]], undo: Undo) -> None:
        """One of these, an id's at each horizon, may have been taken for a pair in order."""
        past = self._pairs()
        places = np.flatnonzero((past[:, None] == np.reshape(pairs, (-1, 2))).all(2).any(1))
        if len(places):
            undo.attributes(self)
            self._hold(past := np.delete(past, places[-1], axis=0))
            self._usual = Usual.of(past) if len(past) >= _LEAST_PAST else Usual()

    def repaired(self, id: Id, undo: Undo) -> None:
        """The pair was retracted or revised."""
        undo.attributes(self)
        self._odd = [case for case in self._odd if case.id != id]
        self._repeats = [case for case in self._repeats if case.id != id]
        if id in self.flagged:
            self.flagged = [other for other in self.flagged if other != id]
            named = self.finding.evidence["ids"] if self.finding else ()
            if not self.is_lasting and set(self.flagged).isdisjoint(named):
                self._end("recovered", undo)

    def state(self) -> State:
        return {
            "finding": self.finding and asdict(self.finding),
            "flagged": self.flagged,
            "counts": [self.seen, self._age, self._ties, *self._longest],
            "past": self._pairs(),
            "usual": np.array([self._usual]),
            "odd": self._odd,
            "repeats": self._repeats,
        }

    def restore(self, state: State) -> None:
        self.finding = state["finding"] and rebuilt(Finding, state["finding"])
        self.flagged = list(state["flagged"])
        self.seen, self._age, self._ties, away, at_limits = map(count, state["counts"])
        self._longest = [away, at_limits]
        self._hold(table(state["past"], 2, 2))
        self._usual = Usual(*table(state["usual"], len(Usual._fields))[0].tolist())
        self._odd, self._repeats = (
            [Case(id, time, *(finite("a stored value", v) for v in pair)) for id, time, *pair in of]
            for of in (state["odd"], state["repeats"])
        )

    def _start_afresh(self) -> None:
        self._past, self._size, self._usual = array("d"), 0, _ANYTHING
        self._odd = _NONE

    def _pairs(self) -> Floats:
        return np.frombuffer(self._past[: self._size]).reshape(-1, 2)

    def _hold(self, pairs: Floats) -> None:
        self._past, self._size = array("d", pairs.tobytes()), pairs.size

    def _remember(self, case: Case) -> None:
        if len(self._past) > self._size:
            del self._past[self._size :]
        self._past.extend(case[2:])
        self._size += 2
        pairs = self._size // 2
        if pairs == _LEAST_PAST or pairs % _REVIEW_EVERY == 0:
            self._hold(past := self._pairs()[-_MOST_PAST:])
            self._usual = Usual.of(past)

    def _examine(self, case: Case, undo: Undo) -> None:
        self._odd, past = [*self._odd, case], self._pairs()
        doubtful = not self._usual.has_error(case.forecast, case.outcome, slack=4)
        if doubtful and (side := implausible.absurd_side(past, *case[2:])) is not None:
            self._note_absurd(case, side, past, undo)
        if len(self._odd) < _LASTING:
            return
        new = np.array([each[2:] for each in self._odd])
        stands = np.ptp(new[:, OUTCOME]) == 0 and self._longest[False] < _LASTING
        codes = [s for s in implausible.SIDES if all(map(implausible.is_code, new[:, s].tolist()))]
        if codes and len(self._absurd()) == _LASTING:
            self._raise_stuck(self._odd, undo, codes[-1])
        elif jump := not stands and implausible.unit_jump(past, new):
            which = " and ".join(f"{_NAMES[side]}s" for side in jump.sides)
            evidence = {"of": which, "factor": jump.factor, "level_before": jump.level}
            self._raise("units", self._odd, evidence, undo)
            self._odd = self._repeats = []
        elif len(self._absurd()) < _LASTING:
            self._end_odd(undo)
        elif stands:
            self._raise_stuck(self._odd, undo)
        else:
            # Values that stay far off, in the same unit, are drift.
            self.flagged = self.flagged[:-_LASTING]
            self._end("superseded", undo)
            self._start_afresh()

    def _absurd(self) -> list[Case]:
        return [case for case in self._odd if case.id in self.flagged]

    def _note_absurd(self, case: Case, side: int, past: Floats, undo: Undo) -> None:
        if self.finding and self._absurd():
            self._flag([case])
        else:
            low, high = float(past[:, side].min()), float(past[:, side].max())
            evidence = {"of": _NAMES[side], "value": case[2 + side], "usual": [low, high]}
            self._raise("absurd", [case], evidence, undo)

    def _end_odd(self, undo: Undo) -> None:
        absurd = self._absurd()
        if len(absurd) > 1 and self.finding:
            self._raise("absurd", absurd, self.finding.evidence, undo)
        for case in self._odd:
            # What is barely absurd may be the stream's way, and is news only once.
            if case not in absurd or self._usual.has_error(case.forecast, case.outcome, 50):
                self._remember(case)
        self._odd = []

    def _end_repeats(self) -> None:
        at_limit, length = self._usual.is_limit(self._repeats[0].outcome), len(self._repeats)
        self._ties += (length - 1) * (not at_limit)
        self._longest = self._longest.copy()
        self._longest[at_limit] = max(self._longest[at_limit], length)

    def _is_stuck(self) -> bool:
        run, value = self._repeats, self._repeats[0].outcome
        at_limit, before = self._usual.is_limit(value), self.seen - len(run)
        if len(run) < max(_LEAST_STUCK, 4 * self._longest[at_limit]) or before < _LEAST_PAST:
            return False
        past = self._pairs()
        others = past[past[:, OUTCOME] != value]
        if len(others) < _LEAST_PAST // 2:
            return False
        if not at_limit and others[:, OUTCOME].min() < value < others[:, OUTCOME].max():
            return ((self._ties + 1) / (before + 2)) ** (len(run) - 1) < 1e-9
        # Outcomes do rest at a limit, so there the forecasts must say otherwise.
        large = np.quantile(np.abs(others[:, OUTCOME] - others[:, FORECAST]), 0.9)
        wrong = sum(abs(value - case.forecast) > large for case in run)
        return bool(wrong >= max(len(run) / 3, _LEAST_STUCK - 2))

    def _raise_stuck(self, run: list[Case], undo: Undo, side: int = OUTCOME) -> None:
        self._raise("stuck", run, {"of": f"{_NAMES[side]}s", "value": run[0][2 + side]}, undo)
        self._odd = self._repeats = []

    def _continues(self, finding: Finding, case: Case, window: int, undo: Undo) -> bool:
        """Whether the pair belongs to the finding. If not, that may end."""
        self._age += 1
        if finding.detail == "units":
            self._follow_units(finding.evidence, case, window, undo)
            return True
        if finding.detail == "stuck" and _is_still_stuck(finding.evidence, case):
            self._flag([case])
            return True
        if finding.detail == "stuck" or self._age >= _NEWS_FOR:
            self._end("recovered", undo)
        return False

    def _follow_units(self, evidence: dict[str, Any], case: Case, window: int, undo: Undo) -> None:
        value = abs(case.forecast if evidence["of"] == "forecasts" else case.outcome)
        midway = evidence["level_before"] * math.sqrt(evidence["factor"])
        as_before = (value < midway) == (evidence["factor"] > 1)
        if value and as_before and self._usual.has_error(case.forecast, case.outcome, slack=3):
            self._odd = [*self._odd, case]
        elif value:
            self._flag([*self._odd, case])
            self._odd = []
        if len(self._odd) == _RETURNED:
            self._odd = []
            self._end("recovered", undo)
        elif self._age >= min(window, _MOST_FLAGGED - _LASTING):
            self.flagged = []
            self._end("adapted", undo)
            self._start_afresh()

    def _flag(self, cases: list[Case]) -> None:
        new = dict.fromkeys(case.id for case in cases)
        self.flagged = [*(id for id in self.flagged if id not in new), *new][-_MOST_FLAGGED:]

    def _raise(self, detail: str, cases: list[Case], evidence: dict[str, Any], undo: Undo) -> None:
        self._end("superseded", undo)
        self._flag(cases)
        evidence = evidence | {"ids": [case.id for case in cases], "time": cases[0].time}
        self.finding, self._age = Finding(KIND, detail, -1, evidence, _what(detail, evidence)), 0

    def _end(self, reason: str, undo: Undo) -> None:
        if self.finding:
            undo.attributes(self.finding)
            self.finding.ended, self.finding = reason, None


def _is_still_stuck(evidence: dict[str, Any], case: Case) -> bool:
    value = case.forecast if evidence["of"] == "forecasts" else case.outcome
    return value == evidence["value"] or all(map(implausible.is_code, (value, evidence["value"])))


def _what(detail: str, evidence: dict[str, Any]) -> str:
    pairs = len(evidence["ids"])
    if detail == "stuck":
        kind = "codes for a missing value" if implausible.is_code(evidence["value"]) else "that"
        stuck = f"{evidence['of'].capitalize()} are stuck at {evidence['value']:.6g}"
        return f"{stuck}: the last {pairs} were all {kind}."
    if detail == "units":
        return (
            f"The {evidence['of']} seem to have another unit: they are about "
            f"{float(format(evidence['factor'], '.2g')):g} times what they were."
        )
    low, high = evidence["usual"]
    others = f", and {pairs - 1} more after it" if pairs > 1 else ""
    return (
        f"The {evidence['of']} {evidence['value']:.6g} is absurd{others}: "
        f"earlier ones ran from {low:.5g} to {high:.5g}."
    )
