"""Values that are wrong rather than drifting: absurd, stuck, or in another unit."""

import math
from array import array
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import Floats, finite
from streamuq._stored import State, count, rebuilt, table
from streamuq._undo import Undo
from streamuq.monitor import implausible
from streamuq.monitor.findings import Finding
from streamuq.monitor.implausible import FORECAST, OUTCOME

KIND = "bad_data"
_LEAST_PAST, _MOST_PAST, _REVIEW_EVERY = 40, 400, 50
# So many odd pairs in a row are no glitch.
_LASTING = 5
_LEAST_STUCK = 10
# An absurd value that nobody repairs is news for so many pairs.
_NEWS_FOR = 100
_MOST_FLAGGED = 1000
_NAMES = "forecast", "outcome"
Id = str | int


class Case(NamedTuple):
    id: Id
    time: float | None
    forecast: float
    outcome: float


class BadData:
    """Judges each of a stream's targets once, against the latest pairs that were in order.

    Its lists are replaced and never changed, and `_past` only grows beyond `_size`.
    """

    __slots__ = (
        *("_age", "_longest", "_odd", "_past", "_repeats", "_size", "_ties", "_usual"),
        *("finding", "flagged", "seen"),
    )

    def __init__(self) -> None:
        self.finding: Finding | None = None
        self.flagged: list[Id] = []  # and not yet repaired
        self.seen = self._age = self._size = 0
        self._past = array("d")
        # The errors and the outcomes' least size at which a pair needs no closer look.
        self._usual = [-math.inf, math.inf, 0.0]
        # The latest pairs if they are odd, and those that share the latest outcome.
        self._odd: list[Case] = []
        self._repeats: list[Case] = []
        # How many outcomes equalled the one before, and the most in a row that were in order.
        self._ties = self._longest = 0

    @property
    def is_lasting(self) -> bool:
        return self.finding is not None and self.finding.detail != "absurd"

    def observe(self, case: Case, window: int, undo: Undo) -> None:
        undo.attributes(self)
        self.seen += 1
        if self.finding and self._continues(self.finding, case, window, undo):
            return
        if self._repeats and case.outcome == self._repeats[0].outcome:
            if self._repeat(case, undo):
                return
        else:
            self._longest, self._repeats = max(self._longest, len(self._repeats)), [case]
        low, high, least = self._usual
        if low <= case.outcome - case.forecast <= high and abs(case.outcome) >= least:
            if self._odd:
                self._end_odd(undo)
            self._remember(case)
        else:
            self._examine(case, undo)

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
            "counts": [self.seen, self._age, self._ties, self._longest],
            "past": self._pairs(),
            "usual": np.array([self._usual]),
            "odd": self._odd,
            "repeats": self._repeats,
        }

    def restore(self, state: State) -> None:
        self.finding = state["finding"] and rebuilt(Finding, state["finding"])
        self.flagged = list(state["flagged"])
        self.seen, self._age, self._ties, self._longest = map(count, state["counts"])
        self._past = array("d", table(state["past"], 2, 2).ravel().tolist())
        self._size, [self._usual] = len(self._past), table(state["usual"], 3).tolist()
        self._odd, self._repeats = (
            [Case(id, time, *(finite("a stored value", v) for v in pair)) for id, time, *pair in of]
            for of in (state["odd"], state["repeats"])
        )

    def _pairs(self) -> Floats:
        return np.frombuffer(self._past[: self._size]).reshape(-1, 2)

    def _remember(self, case: Case) -> None:
        if len(self._past) > self._size:
            del self._past[self._size :]
        self._past.extend(case[2:])
        self._size += 2
        pairs = self._size // 2
        if pairs == _LEAST_PAST or (pairs > _LEAST_PAST and pairs % _REVIEW_EVERY == 0):
            self._past = self._past[-2 * _MOST_PAST :]
            self._size, past = len(self._past), np.frombuffer(self._past[:]).reshape(-1, 2)
            centre, distances = implausible.usual_errors(past)
            large = float(distances[len(distances) * 49 // 50])
            least = float(np.abs(past[:, OUTCOME]).min()) / 5
            self._usual = [centre - large, centre + large, least]

    def _examine(self, case: Case, undo: Undo) -> None:
        """Odd pairs stay out of the past until it is clear what they are."""
        self._odd, past = [*self._odd, case], self._pairs()
        new = np.array([each[2:] for each in self._odd])
        if len(new) == _LASTING and (jump := implausible.unit_jump(past, new)):
            sides, factor = jump
            level = float(np.abs(past[:, sides[-1]]).mean())
            which = " and ".join(f"{_NAMES[side]}s" for side in sides)
            evidence = {"of": which, "factor": factor, "level_before": level}
            self._raise("units", self._odd, evidence, undo)
            self._odd = self._repeats = []
        elif len(new) == _LASTING and self._is_glitching():
            if np.ptp(new[:, OUTCOME]) == 0:
                self._raise("stuck", self._odd, {"value": case.outcome}, undo)
                self._odd = self._repeats = []
            else:
                self._accept_shift(undo)
        elif len(new) == _LASTING:
            self._end_odd(undo)
        elif self._may_be_absurd(case):
            side = implausible.absurd_side(past, case.forecast, case.outcome)
            if side is not None and self._is_glitching(before=case):
                self._flag([case])
            elif side is not None:
                low, high = float(past[:, side].min()), float(past[:, side].max())
                evidence = {"of": _NAMES[side], "value": case[2 + side], "usual": [low, high]}
                self._raise("absurd", [case], evidence, undo)

    def _may_be_absurd(self, case: Case) -> bool:
        low, high, _ = self._usual
        return abs(case.outcome - case.forecast - (low + high) / 2) > 2 * (high - low)

    def _is_glitching(self, before: Case | None = None) -> bool:
        """Whether the odd pairs began with an absurd one."""
        return any(case.id in self.flagged for case in self._odd if case is not before)

    def _end_odd(self, undo: Undo) -> None:
        absurd = [case for case in self._odd if case.id in self.flagged]
        if len(absurd) > 1 and self.finding:
            self._raise("absurd", absurd, self.finding.evidence, undo)
        for case in self._odd:
            if case not in absurd:
                self._remember(case)
        self._odd = []

    def _accept_shift(self, undo: Undo) -> None:
        """Values that stay far off, in the same unit, are drift."""
        ids = {case.id for case in self._odd}
        self.flagged = [id for id in self.flagged if id not in ids]
        self._end("superseded", undo)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._past, self._size, self._odd = array("d"), 0, []
        self._usual = [-math.inf, math.inf, 0.0]

    def _repeat(self, case: Case, undo: Undo) -> bool:
        """Returns whether the outcome is stuck."""
        self._ties += 1
        if len(self._repeats) >= _MOST_FLAGGED:
            return False
        run = self._repeats = [*self._repeats, case]
        before = self.seen - len(run)
        if len(run) < max(_LEAST_STUCK, 4 * self._longest) or before < _LEAST_PAST:
            return False
        tie_rate = (max(self._ties - len(run), 0) + 2) / (before + 3)
        past = self._pairs()[: -len(run)]
        if tie_rate ** (len(run) - 1) > 1e-9 or not self._is_contradicted(run, past):
            return False
        self._raise("stuck", run, {"value": case.outcome}, undo)
        self._past = array("d", past.ravel().tolist())
        self._size, self._ties = len(self._past), max(self._ties - len(run), 0)
        self._odd = self._repeats = []
        return True

    def _is_contradicted(self, run: list[Case], past: Floats) -> bool:
        """Outcomes do rest at zero or at a limit. There the forecasts must say otherwise."""
        if len(past) < _LEAST_PAST // 2:
            return False
        value, outcomes = run[0].outcome, past[:, OUTCOME]
        inside = outcomes.min() < value < outcomes.max()
        if value != 0 and inside and (outcomes == value).mean() < 0.1:
            return True
        errors = np.sort(np.abs(outcomes - past[:, FORECAST]))
        wrong = sum(abs(value - case.forecast) > errors[len(errors) * 9 // 10] for case in run)
        return bool(wrong >= max(len(run) / 3, _LEAST_STUCK - 2))

    def _continues(self, finding: Finding, case: Case, window: int, undo: Undo) -> bool:
        """Whether the pair belongs to the finding. If not, that may end."""
        self._age += 1
        evidence = finding.evidence
        if finding.detail == "absurd":
            if self._age >= _NEWS_FOR:
                self._end("recovered", undo)
            return False
        if finding.detail == "stuck":
            holds = case.outcome == evidence["value"]
        else:
            holds = self._has_other_unit(case, evidence)
        if holds is None:
            return True
        if not holds:
            self._end("recovered", undo)
        elif finding.detail == "units" and self._age >= min(window, _MOST_FLAGGED - _LASTING):
            self.flagged = []
            self._end("adapted", undo)
            self._start_afresh()
        else:
            self._flag([case, *self._odd])
            self._odd = []
        return bool(holds)

    def _has_other_unit(self, case: Case, evidence: dict[str, Any]) -> bool | None:
        """None until that is clear: one small value is no return to the old unit."""
        value = case.forecast if evidence["of"] == "forecasts" else case.outcome
        if value == 0:
            return None
        midway = evidence["level_before"] * math.sqrt(evidence["factor"])
        if (abs(value) > midway) == (evidence["factor"] > 1):
            if evidence["factor"] > 1 or not self._odd:
                return True
        elif evidence["factor"] < 1:
            self._odd = []
            return False
        self._odd = [*self._odd, case]
        low, high, _ = self._usual
        ordinary = [low <= each.outcome - each.forecast <= high for each in self._odd]
        if sum(ordinary) < _LASTING:
            self._odd = self._odd[-_MOST_FLAGGED:]
            return None
        self._odd = []
        return False

    def _flag(self, cases: list[Case]) -> None:
        new = [case.id for case in cases if case.id not in self.flagged]
        self.flagged = [*self.flagged, *new][-_MOST_FLAGGED:]

    def _raise(self, detail: str, cases: list[Case], evidence: dict[str, Any], undo: Undo) -> None:
        self._end("superseded", undo)
        self._flag(cases)
        evidence = evidence | {"ids": [case.id for case in cases], "time": cases[0].time}
        self.finding, self._age = Finding(KIND, detail, -1, evidence, _what(detail, evidence)), 0

    def _end(self, reason: str, undo: Undo) -> None:
        if self.finding:
            undo.attributes(self.finding)
            self.finding.ended, self.finding = reason, None


def _what(detail: str, evidence: dict[str, Any]) -> str:
    pairs = len(evidence["ids"])
    if detail == "stuck":
        return f"Outcomes are stuck at {evidence['value']:.6g}: the last {pairs} were all that."
    if detail == "units":
        return (
            f"The {evidence['of']} seem to have another unit: they are about "
            f"{evidence['factor']:.2g} times what they were."
        )
    low, high = evidence["usual"]
    others = f", and so are {pairs - 1} after it" if pairs > 1 else ""
    return (
        f"The {evidence['of']} {evidence['value']:.6g} is absurd{others}: "
        f"earlier ones ran from {low:.4g} to {high:.4g}."
    )
