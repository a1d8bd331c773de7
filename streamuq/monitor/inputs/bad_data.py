"""Values that are wrong rather than drifting: absurd, stuck, or in another unit."""

import math
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import Floats, finite
from streamuq._stored import State, count, rebuilt, table
from streamuq._undo import Undo
from streamuq.monitor.findings import Finding
from streamuq.monitor.inputs import data_steps, implausible
from streamuq.monitor.inputs.data_messages import describe
from streamuq.monitor.inputs.data_steps import (
    HAS_FINDING,
    HAS_ODD,
    HELD,
    LEAST_PAST,
    LEAST_STUCK,
    LONGEST_AT_LIMIT,
    LONGEST_AWAY,
    MOST_FLAGGED,
    REPEATED,
    REVIEW_EVERY,
    RUN,
    SEEN,
    TIES,
    USUAL_END,
)
from streamuq.monitor.inputs.implausible import FORECAST, OUTCOME, Usual
from streamuq.monitor.signals import IN_ORDER_AGAIN, MAYBE_STUCK, ODD, PAST_DUE, UNDER_FINDING

KIND = "bad_data"
_MOST_PAST = 400
# So many odd pairs in a row are no glitch, and so many in the old unit are a return to it.
_LASTING, _RETURNED = 5, 3
# A jump that may be a real dip or spike is another unit once it has lasted for so many pairs.
_NO_DIP = 24
# An absurd value that nobody repairs is news for so many pairs.
_NEWS_FOR = 100
_NAMES = "forecast", "outcome"
Id = str | int
_NONE: list[Any] = []
_NO_PAIRS = np.empty((0, 2))
_FRESH = np.append(Usual(), np.zeros(data_steps.SIZE - USUAL_END))


class Observation(NamedTuple):
    """A target's pair, with its id and its own time."""

    id: Id
    time: float | None
    forecast: float
    outcome: float

    @property
    def pair(self) -> tuple[float, float]:
        return self.forecast, self.outcome


class BadData:
    """Judges each of a stream's targets once, against the latest pairs that were in order.

    Whoever runs a step on `numbers` notes them in the undo first. Its lists are replaced and never
    changed, and `past` changes only beyond the pairs that it holds.
    """

    __slots__ = ("_age", "_odd", "finding", "flagged", "numbers", "past", "repeats")

    def __init__(self) -> None:
        self.numbers, self._age = _FRESH.copy(), 0
        self.finding: Finding | None = None
        self.flagged: list[Id] = _NONE  # and not yet repaired
        # The latest pairs, if they are not usual. They stay out of the past until they are judged.
        self._odd: list[Observation] = _NONE
        # The latest pairs that share their outcome.
        self.repeats: list[Observation] = _NONE
        self._hold(_NO_PAIRS)

    @property
    def seen(self) -> int:
        return int(self.numbers[SEEN])

    @property
    def is_lasting(self) -> bool:
        return self.finding is not None and self.finding.detail != "absurd"

    def note_repeats(self, observed: Observation, undo: Undo) -> None:
        """Bring the repeats up to date, after the steps have taken this pair."""
        run, repeats = self.numbers.item(RUN), self.repeats
        undo.append((setattr, self, "repeats", repeats))
        self.repeats = [observed] if run == 1 else [*repeats, observed][: int(run)]

    def attend(self, signals: int, observed: Observation, window: int, undo: Undo) -> None:
        """Go on with a pair for which `check_pair` has returned a signal."""
        undo.attributes(self)
        pair = observed.pair
        if signals & UNDER_FINDING and not self._continues(observed, window, undo):
            signals = data_steps.follow_repeats(self.numbers, self.past, *pair)
        self.note_repeats(observed, undo)
        if signals & MAYBE_STUCK and self._is_stuck():
            self._raise_stuck(self.repeats, undo)
        elif signals & MAYBE_STUCK:
            signals = data_steps.compare(self.numbers, self.past, *pair)
        if signals & ODD:
            self._examine(observed, undo)
        elif signals & IN_ORDER_AGAIN:
            self._end_odd(undo)
            self._remember(observed)
        elif signals & PAST_DUE:
            self._review_past()
        self._inform_steps()

    def revise(self, observed: Observation, undo: Undo) -> bool:
        """Judge a revised pair, and return whether it is absurd and now the finding.

        Call after `forget`.
        """
        self._protect(undo)
        past, pair = self._pairs(), observed.pair
        doubtful = not (self.is_lasting or self._usual.has_error(*pair, slack=4))
        if doubtful and (side := implausible.absurd_side(past, *pair)) is not None:
            self._odd = []
            self._note_absurd(observed, side, past, undo)
            self._inform_steps()
            return True
        self.repaired(observed.id, undo)
        if not self.is_lasting:
            self._remember(observed)
        return False

    def forget(self, pairs: list[tuple[float, float]], undo: Undo) -> None:
        """Take an id's pair out of the usual ones. It may be any of these, one for each horizon."""
        past = self._pairs()
        places = np.flatnonzero((past[:, None] == np.reshape(pairs, (-1, 2))).all(2).any(1))
        if len(places):
            self._protect(undo)
            self._hold(past := np.delete(past, places[-1], axis=0))
            self.numbers[:USUAL_END] = Usual.of(past) if len(past) >= LEAST_PAST else Usual()

    def repaired(self, id: Id, undo: Undo) -> None:
        """Drop the suspicion of a pair that was retracted or revised."""
        self._protect(undo)
        self._odd = [each for each in self._odd if each.id != id]
        self.repeats = [each for each in self.repeats if each.id != id]
        if id in self.flagged:
            self.flagged = [other for other in self.flagged if other != id]
            named = self.finding.evidence["ids"] if self.finding else ()
            if not self.is_lasting and set(self.flagged).isdisjoint(named):
                self._end("recovered", undo)
        self._inform_steps()

    def state(self) -> State:
        runs = self.numbers[TIES : LONGEST_AT_LIMIT + 1].tolist()
        return {
            "finding": self.finding and asdict(self.finding),
            "flagged": self.flagged,
            "counts": [self.seen, self._age, *map(int, runs)],
            "past": self._pairs().copy(),
            "usual": self.numbers[None, :USUAL_END].copy(),
            "odd": self._odd,
            "repeats": self.repeats,
        }

    def restore(self, state: State) -> None:
        numbers = self.numbers
        self.finding = state["finding"] and rebuilt(Finding, state["finding"])
        self.flagged = list(state["flagged"])
        numbers[SEEN], self._age, numbers[TIES], away, at_limit = map(count, state["counts"])
        numbers[LONGEST_AWAY], numbers[LONGEST_AT_LIMIT] = away, at_limit
        self._hold(table(state["past"], 2, 2))
        numbers[:USUAL_END] = table(state["usual"], USUAL_END)[0]
        self._odd, self.repeats = (
            [
                Observation(id, time, *(finite("a stored value", v) for v in pair))
                for id, time, *pair in of
            ]
            for of in (state["odd"], state["repeats"])
        )
        numbers[REPEATED] = self.repeats[0].outcome if self.repeats else 0.0
        self._inform_steps()

    @property
    def _usual(self) -> Usual:
        return Usual._make(self.numbers[:USUAL_END].tolist())

    def _protect(self, undo: Undo) -> None:
        undo.attributes(self)
        undo.arrays(self.numbers)

    def _inform_steps(self) -> None:
        """Put into the numbers what the steps must know of the lists and the finding."""
        numbers = self.numbers
        numbers[HAS_FINDING], numbers[HAS_ODD] = bool(self.finding), bool(self._odd)
        numbers[RUN] = len(self.repeats)

    def _start_afresh(self) -> None:
        self._hold(_NO_PAIRS)
        self.numbers[:USUAL_END], self._odd = Usual(), _NONE

    def _pairs(self) -> Floats:
        return self.past[: int(self.numbers[HELD])]

    def _hold(self, pairs: Floats) -> None:
        past = np.empty((len(pairs) + min(max(len(pairs) // 2, 7), REVIEW_EVERY), 2))
        past[: len(pairs)] = pairs
        self.past, self.numbers[HELD] = past, len(pairs)

    def _remember(self, observed: Observation) -> None:
        if data_steps.remember(self.numbers, self.past, *observed.pair):
            self._review_past()

    def _review_past(self) -> None:
        """Make room in the past, and now and then work out anew what is usual."""
        past = self._pairs()
        if len(past) == LEAST_PAST or len(past) % REVIEW_EVERY == 0:
            past = past[-_MOST_PAST:]
            self.numbers[:USUAL_END] = Usual.of(past)
        self._hold(past)

    def _examine(self, observed: Observation, undo: Undo) -> None:
        """Judge an odd pair: as absurd by itself, or with those before it as a lasting fault."""
        self._odd, past = [*self._odd, observed], self._pairs()
        doubtful = not self._usual.has_error(*observed.pair, slack=4)
        if doubtful and (side := implausible.absurd_side(past, *observed.pair)) is not None:
            self._note_absurd(observed, side, past, undo)
        if len(self._odd) < _LASTING:
            return
        new = np.array([each.pair for each in self._odd[:_LASTING]])
        all_absurd = len(self._absurd()) == len(self._odd)
        stands = np.ptp(new[:, OUTCOME]) == 0 and self.numbers[LONGEST_AWAY] < _LASTING
        codes = [s for s in implausible.SIDES if all(map(implausible.is_code, new[:, s].tolist()))]
        if codes and all_absurd:
            self._raise_stuck(self._odd, undo, codes[-1])
        elif jump := not stands and implausible.unit_jump(past, new):
            is_early = len(self._odd) < _NO_DIP and not all_absurd
            if is_early and implausible.may_be_real(jump, past, new):
                return
            which = " and ".join(f"{_NAMES[side]}s" for side in jump.sides)
            evidence = {"of": which, "factor": jump.factor, "level_before": jump.level}
            self._raise("units", self._odd, evidence, undo)
            self._odd = self.repeats = []
        elif not all_absurd:
            self._end_odd(undo)
        elif stands:
            self._raise_stuck(self._odd, undo)
        else:
            # Values that stay far off, in the same unit, are drift.
            self.flagged = self.flagged[:-_LASTING]
            self._end("superseded", undo)
            self._start_afresh()

    def _absurd(self) -> list[Observation]:
        return [each for each in self._odd if each.id in self.flagged]

    def _note_absurd(self, observed: Observation, side: int, past: Floats, undo: Undo) -> None:
        if self.finding and self._absurd():
            self._flag([observed])
        else:
            low, high = float(past[:, side].min()), float(past[:, side].max())
            evidence = {"of": _NAMES[side], "value": observed.pair[side], "usual": [low, high]}
            self._raise("absurd", [observed], evidence, undo)

    def _end_odd(self, undo: Undo) -> None:
        absurd = self._absurd()
        if len(absurd) > 1 and self.finding:
            self._raise("absurd", absurd, self.finding.evidence, undo)
        for each in self._odd:
            # What is barely absurd may be the stream's way, and is news only once.
            if each not in absurd or self._usual.has_error(*each.pair, 50):
                self._remember(each)
        self._odd = []

    def _is_stuck(self) -> bool:
        """Whether the repeats, which are long for this stream, are too long."""
        run, value = self.repeats, self.repeats[0].outcome
        at_limit, before = data_steps.is_limit(self.numbers, value), self.seen - len(run)
        past = self._pairs()
        others = past[past[:, OUTCOME] != value]
        if len(others) < LEAST_PAST // 2:
            return False
        if not at_limit and others[:, OUTCOME].min() < value < others[:, OUTCOME].max():
            return ((float(self.numbers[TIES]) + 1) / (before + 2)) ** (len(run) - 1) < 1e-9
        # Outcomes do rest at a limit, so there the forecasts must say otherwise.
        large = np.quantile(np.abs(others[:, OUTCOME] - others[:, FORECAST]), 0.9)
        if (past[: -len(run), OUTCOME] == value).any():
            # Several ids may see one rest, as the sums that end at one time do.
            run = _nearest_of_each_time(run)
        wrong = sum(abs(value - each.forecast) > large for each in run)
        return len(run) >= LEAST_STUCK and bool(wrong >= max(len(run) / 3, LEAST_STUCK - 2))

    def _raise_stuck(self, run: list[Observation], undo: Undo, side: int = OUTCOME) -> None:
        self._raise("stuck", run, {"of": f"{_NAMES[side]}s", "value": run[0].pair[side]}, undo)
        self._odd = self.repeats = []

    def _continues(self, observed: Observation, window: int, undo: Undo) -> bool:
        """Whether the pair belongs to the finding. If not, that may end."""
        finding = self.finding
        assert finding is not None
        self._age += 1
        if finding.detail == "units":
            self._follow_units(finding.evidence, observed, window, undo)
            return True
        if finding.detail == "stuck" and _is_still_stuck(finding.evidence, observed):
            self._flag([observed])
            return True
        if finding.detail == "stuck" or self._age >= _NEWS_FOR:
            self._end("recovered", undo)
        return False

    def _follow_units(
        self, evidence: dict[str, Any], observed: Observation, window: int, undo: Undo
    ) -> None:
        value = abs(observed.forecast if evidence["of"] == "forecasts" else observed.outcome)
        midway = evidence["level_before"] * math.sqrt(evidence["factor"])
        as_before = (value < midway) == (evidence["factor"] > 1)
        if value and as_before and self._usual.has_error(*observed.pair, slack=3):
            self._odd = [*self._odd, observed]
        elif value:
            self._flag([*self._odd, observed])
            self._odd = []
        if len(self._odd) == _RETURNED:
            self._odd = []
            self._end("recovered", undo)
        elif self._age >= min(window, MOST_FLAGGED - _LASTING):
            self.flagged = []
            self._end("adapted", undo)
            self._start_afresh()

    def _flag(self, suspects: list[Observation]) -> None:
        new = dict.fromkeys(each.id for each in suspects)
        self.flagged = [*(id for id in self.flagged if id not in new), *new][-MOST_FLAGGED:]

    def _raise(
        self, detail: str, suspects: list[Observation], evidence: dict[str, Any], undo: Undo
    ) -> None:
        self._end("superseded", undo)
        self._flag(suspects)
        evidence = evidence | {"ids": [each.id for each in suspects], "time": suspects[0].time}
        text = describe(detail, evidence)
        self.finding, self._age = Finding(KIND, detail, -1, evidence, text), 0

    def _end(self, reason: str, undo: Undo) -> None:
        if self.finding:
            undo.attributes(self.finding)
            self.finding.ended, self.finding = reason, None


def _nearest_of_each_time(run: list[Observation]) -> list[Observation]:
    """Of the pairs that share a time, only the one whose forecast was least wrong."""
    worst_first = sorted(run, key=lambda each: -abs(each.outcome - each.forecast))
    return [*{(each.time, each.time is None and each.id): each for each in worst_first}.values()]


def _is_still_stuck(evidence: dict[str, Any], observed: Observation) -> bool:
    value = observed.forecast if evidence["of"] == "forecasts" else observed.outcome
    return value == evidence["value"] or all(map(implausible.is_code, (value, evidence["value"])))
