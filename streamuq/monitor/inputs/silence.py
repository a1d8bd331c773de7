"""Forecasts or outcomes that have stopped, judged by the stream's own rhythm."""

import math
from dataclasses import asdict

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import State, rebuilt
from streamuq._text import date_of, span_of
from streamuq._undo import Undo
from streamuq.monitor.findings import Finding
from streamuq.monitor.inputs import silence_state, silence_steps
from streamuq.monitor.inputs.rhythm import ARRIVALS, LAST, MOST_RESTS, NEW_REST, PAUSE, usual_gap
from streamuq.monitor.inputs.silence_state import NO_RESTS, RESTING, SIDES
from streamuq.monitor.inputs.silence_steps import (
    EXCUSED,
    FORECASTS,
    FORECASTS_SINCE,
    LIMIT,
    MISSING,
    OUTCOMES,
    TIMES,
)
from streamuq.monitor.signals import RESTED, RESUMED, UNANSWERED


class Silence:
    """Watches a stream's arrivals. Whoever runs a step on `numbers` notes them in the undo first.

    `limit` is the longest gap that the user allows, if any. `rests` is replaced and never changed.
    """

    __slots__ = ("finding", "numbers", "rests")

    def __init__(self, limit: float | None) -> None:
        self.numbers, self.rests = silence_state.new_numbers(), NO_RESTS
        self.numbers[LIMIT] = limit or 0.0
        self.finding: Finding | None = None

    def attend(self, signals: int, now: float, undo: Undo) -> None:
        """Do what a step has asked for."""
        undo.attributes(self)
        if signals & RESTED:
            self._keep_rests()
        if signals & RESUMED and self.finding:
            # When both had stopped, the other gets its usual time to come back.
            other = OUTCOMES if self.finding.detail == "forecasts" else FORECASTS
            self.numbers[other + EXCUSED] = max(now, self.numbers[other + EXCUSED])
            undo.attributes(self.finding)
            self.finding.ended, self.finding, self.numbers[MISSING] = "recovered", None, math.nan
        if signals & UNANSWERED:
            count = int(self.numbers[FORECASTS_SINCE])
            self._raise("outcomes", {"forecasts_since": count}, f"for {count:,} forecasts")

    def backfilled(self, time: float, undo: Undo) -> None:
        """Note a past pair. It is no sign of life, but its time shows the rhythm."""
        undo.arrays(self.numbers)
        if signals := silence_steps.backfilled(self.numbers, time):
            self.attend(signals, time, undo)

    def missing(self, now: float) -> str | None:
        """The side that has newly been silent for too long."""
        side = -1 if self.finding else silence_steps.outlook(self.numbers, self.rests, now)[0]
        return None if side < 0 else "forecasts" if side == FORECASTS else "outcomes"

    def deadline(self, now: float) -> float:
        """A moment until which, from `now` on, nothing is `missing`."""
        return math.inf if self.finding else silence_steps.outlook(self.numbers, self.rests, now)[1]

    def check(self, now: float, undo: Undo) -> None:
        """Raise a finding if a side is `missing`."""
        if missing := self.missing(now):
            undo.attributes(self)
            undo.arrays(self.numbers)
            side, seconds = self._side(missing), now - self.last_arrival(missing)
            evidence = {"seconds": seconds, "usual_gap": max(map(usual_gap, (side, side[TIMES:])))}
            self._raise(missing, evidence, f"for {span_of(seconds)}")

    def last_arrival(self, side: str | None) -> float:
        return float(self._side(side)[LAST])

    def last_time(self, side: str) -> float | None:
        """The latest of its events' own times."""
        times = self._side(side)[TIMES:]
        return float(times[LAST]) if times[ARRIVALS] else None

    def state(self) -> State:
        finding = self.finding and asdict(self.finding)
        return silence_state.stored(self.numbers, self.rests) | {"finding": finding}

    def restore(self, state: State) -> None:
        self.rests = silence_state.restore(state, self.numbers)
        self.finding = state["finding"] and rebuilt(Finding, state["finding"])
        if self.finding:
            self.numbers[MISSING] = FORECASTS if self.finding.detail == "forecasts" else OUTCOMES

    def _side(self, name: str | None) -> Floats:
        return self.numbers[FORECASTS if name == "forecasts" else OUTCOMES :]

    def _keep_rests(self) -> None:
        self.rests = self.rests.copy()
        for start in RESTING:
            rhythm = self.numbers[start:]
            if not math.isnan(rhythm[NEW_REST]):
                earlier = silence_state.rests_of(self.rests, start)[1 - MOST_RESTS :]
                rests = np.vstack((earlier, (rhythm[NEW_REST], rhythm[PAUSE])))
                silence_state.put_rests(rests, self.rests, start)
                rhythm[NEW_REST] = math.nan

    def _raise(self, missing: str, evidence: dict[str, float], how_long: str) -> None:
        latest = date_of(self.last_time(missing))
        effect = "" if missing == "forecasts" else ", so nothing is being learned or scored"
        message = f"No {missing} have come {how_long}{effect}. "
        message += f"The last was for {latest}. " if latest else ""
        message += "Check the program that sends them."
        self.finding = Finding("silence", missing, -1, evidence, message)
        self.numbers[MISSING] = SIDES[missing]
