"""Forecasts or outcomes that have stopped, judged by the stream's own rhythm."""

import math
from dataclasses import dataclass, field
from typing import Self

from streamuq._stored import State, as_state, rebuilt
from streamuq._text import date_of, span_of
from streamuq._undo import Undo
from streamuq.monitor.findings import Finding
from streamuq.monitor.inputs.rhythm import DAY, PATIENCE, SETTLED, Rhythm

_LEAST_SECONDS = 60.0
_LEAST_FORECASTS = 200
# Times beyond these are on another clock than the arrivals, or in another unit.
_LONGEST_LEAD, _LATEST_TIME = 60 * DAY, 1e11


@dataclass(slots=True)
class Side:
    """The forecasts or the outcomes of a stream."""

    arrivals: Rhythm = field(default_factory=Rhythm)
    times: Rhythm | None = None  # the events' own
    # Nothing could be expected before this moment.
    excused: float = 0.0

    def note_time(self, time: float | None, undo: Undo) -> None:
        if time is not None and abs(time) < _LATEST_TIME:
            if self.times is None:
                undo.attributes(self)
                self.times = Rhythm()
            # One that was overtaken would make the next gap seem longer than it is.
            elif self.times.last - DAY < time < self.times.last:
                return
            undo.attributes(self.times)
            self.times.arrive(time)

    def excuse(self, until: float, undo: Undo) -> None:
        undo.attributes(self)
        self.excused = until

    def overdue(self, now: float, limit: float | None) -> bool:
        is_recent = limit is None and now - self.arrivals.last <= _LEAST_SECONDS
        return not is_recent and now > self.deadline(now, limit)

    def deadline(self, now: float, limit: float | None) -> float:
        """It is not overdue between `now` and this moment."""
        arrivals, times = self.arrivals, self.times
        since = max(arrivals.last, self.excused)
        if limit is not None:
            return since + limit if arrivals.arrivals else math.inf
        deadline = since + max(_LEAST_SECONDS, arrivals.longest[0], arrivals.patience())
        if times is None or deadline == math.inf:
            return deadline
        # Once events have kept pace with their times, holes in the history no longer count.
        live = (
            arrivals.turns >= SETTLED and 0 < SETTLED * times.step <= arrivals.last - arrivals.first
        )
        usual = max(times.step, min(times.usual_gap(), arrivals.usual_gap()))
        patience = times.settled_patience(usual if live else None)
        # One burst of forecasts for the future may be a whole run, and none is due before its end.
        if arrivals.last - arrivals.first < patience and times.last < now + _LONGEST_LEAD:
            since = max(since, times.last)
        return max(deadline, since + patience)

    def usual_gap(self) -> float:
        return max(self.arrivals.usual_gap(), self.times.usual_gap() if self.times else 0.0)


@dataclass(slots=True)
class Silence:
    forecasts: Side = field(default_factory=Side)
    outcomes: Side = field(default_factory=Side)
    # The outcomes again, on a clock that counts runs of forecasts. It works without any time.
    unanswered: Rhythm = field(default_factory=Rhythm)
    runs: int = 0
    # The most forecasts that any horizon has had, and how many in all came since an outcome.
    leading: int = 0
    forecasts_since: int = 0
    # No forecast waits, so no outcome can be missed.
    is_settled: bool = False
    finding: Finding | None = None

    @classmethod
    def restored(cls, state: State) -> Self:
        if "runs" not in state:
            state = _from_format_1(state)
        return rebuilt(cls, state)

    def forecast_arrived(
        self, now: float, time: float | None, number: int, limit: float | None, undo: Undo
    ) -> None:
        """`number` counts the forecasts of its horizon. Those of one run have the same."""
        arrivals, leads = self.forecasts.arrivals, number > self.leading
        undo.attributes(self, arrivals)
        if now - arrivals.last > _LEAST_SECONDS and (
            self.forecasts.overdue(now, limit)
            or (self.is_settled and limit is None and self.outcomes.overdue(now, None))
        ):
            self.outcomes.excuse(max(now, self.outcomes.excused), undo)
        self.is_settled = False
        if leads:
            self.leading, self.runs = number, self.runs + 1
            self.forecasts.note_time(time, undo)
        apart = not self.forecasts_since or now - arrivals.turn_start >= 1
        arrivals.arrive(now, leads and apart)
        self.forecasts_since += 1
        if self.finding:
            self._resumed("forecasts", now, undo)
        elif self.forecasts_since > _LEAST_FORECASTS and self._is_unanswered(now, limit):
            count = self.forecasts_since
            self._raise("outcomes", {"forecasts_since": count}, f"for {count:,} forecasts")

    def awaits(self, time: float, now: float, undo: Undo) -> None:
        """The only forecast that waits is for `time`, so no outcome is due before then."""
        if now < time < now + _LONGEST_LEAD:
            self.outcomes.excuse(time, undo)

    def outcome_arrived(self, now: float, time: float | None, is_last: bool, undo: Undo) -> None:
        """It `is_last` if it answers the only forecasts that wait."""
        arrivals = self.outcomes.arrivals
        undo.attributes(self, arrivals, self.unanswered)
        answers = self.forecasts_since > 0
        arrivals.arrive(now, answers or now - arrivals.turn_start >= _LEAST_SECONDS)
        self.outcomes.note_time(time, undo)
        self.unanswered.arrive(float(self.runs), answers, rests=False)
        self.forecasts_since, self.is_settled = 0, is_last
        if self.outcomes.excused > now:
            self.outcomes.excuse(now, undo)
        if self.finding:
            self._resumed("outcomes", now, undo)

    def backfilled(self, time: float | None, undo: Undo) -> None:
        """Past pairs are no sign of life, but their times show the rhythm."""
        self.forecasts.note_time(time, undo)
        self.outcomes.note_time(time, undo)

    def missing(self, now: float, limit: float | None) -> str | None:
        """What has newly been silent for too long."""
        if self.finding:
            return None
        if self.forecasts.overdue(now, limit):
            return "forecasts"
        expected = limit is not None or not self.is_settled
        return "outcomes" if expected and self.outcomes.overdue(now, limit) else None

    def deadline(self, now: float, limit: float | None) -> float:
        """Nothing is `missing` between `now` and this moment."""
        if self.finding:
            return math.inf
        expected = limit is not None or not self.is_settled
        outcomes = self.outcomes.deadline(now, limit) if expected else math.inf
        return min(self.forecasts.deadline(now, limit), outcomes)

    def check(self, now: float, limit: float | None, undo: Undo) -> None:
        if missing := self.missing(now, limit):
            undo.attributes(self)
            side = self.side(missing)
            seconds = now - side.arrivals.last
            evidence = {"seconds": seconds, "usual_gap": side.usual_gap()}
            self._raise(missing, evidence, f"for {span_of(seconds)}")

    def side(self, name: str | None) -> Side:
        return self.forecasts if name == "forecasts" else self.outcomes

    def _is_unanswered(self, now: float, limit: float | None) -> bool:
        clock = self.unanswered
        if clock.arrivals < SETTLED or clock.turns < 5:
            return False
        usual = clock.usual_gap() if clock.turns >= SETTLED else clock.longest[1]
        clock_stands = now == self.forecasts.arrivals.first
        return self.runs - clock.last > PATIENCE * max(usual, 1) and (
            clock_stands or self.outcomes.overdue(now, limit)
        )

    def _raise(self, missing: str, evidence: dict[str, float], how_long: str) -> None:
        times = self.side(missing).times
        latest = date_of(times.last if times else None)
        effect = "" if missing == "forecasts" else ", so nothing is being learned or scored"
        message = f"No {missing} have come {how_long}{effect}. "
        message += f"The last was for {latest}. " if latest else ""
        message += "Check the program that sends them."
        self.finding = Finding("silence", missing, -1, evidence, message)

    def _resumed(self, what: str, now: float, undo: Undo) -> None:
        if self.finding and self.finding.detail == what:
            undo.attributes(self.finding)
            self.finding.ended, self.finding = "recovered", None
            # When both had stopped, the other gets its usual time to come back.
            other = self.outcomes if what == "forecasts" else self.forecasts
            other.excuse(max(now, other.excused), undo)


def _from_format_1(state: State) -> State:
    def rhythm(old: State) -> State:
        return as_state(Rhythm(first=old["epoch_start"], turns=old["arrivals"])) | old

    forecasts, unanswered = state["forecasts"]["arrivals"], state["unanswered"]
    return {
        **{k: as_state(Side()) | {"arrivals": rhythm(state[k])} for k in ("forecasts", "outcomes")},
        "unanswered": rhythm(unanswered),
        "runs": forecasts,
        "leading": 0,
        "is_settled": False,
        "forecasts_since": int(forecasts - unanswered["last"]),
        "finding": state["finding"],
    }
