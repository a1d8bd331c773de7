"""How long the next gap in a series of moments may be, with its nights and weekends."""

import math
from dataclasses import dataclass, field

from streamuq._text import is_date

HOUR, DAY, WEEK = 3600.0, 86_400.0, 604_800.0
PATIENCE = 5
# So many turns show a rhythm. Fewer show only roughly whether it has stopped.
SETTLED, _LEAST_TURNS = 20, 5
_EPOCH = 2000
_SHORTEST_REST, _MOST_RESTS = 3 * HOUR, 16
# 1970 began on a Thursday. In Europe and the Americas the weekend begins within these hours, UTC.
_FRIDAY_EVENING, _SATURDAY_MORNING = DAY + 20 * HOUR, 2 * DAY + 6 * HOUR
_NO_GAPS = [0.0, 0.0]
_NO_RESTS: list[list[float]] = []


def _apart(first: float, second: float, period: float) -> float:
    """How far two moments are from each other within a day or a week."""
    return abs((first - second + period / 2) % period - period / 2)


@dataclass(slots=True)
class Rhythm:
    """Its lists are replaced and never changed, so that noting its attributes can undo anything."""

    first: float = 0.0
    last: float = 0.0
    arrivals: int = 0
    # Arrivals that come together, as those of one run do, are one turn.
    turns: int = 0
    turn_start: float = 0.0
    # The two longest gaps that were no rests, in this epoch and the one before.
    epoch_start: float = 0.0
    longest: list[float] = field(default_factory=lambda: _NO_GAPS)
    earlier: list[float] = field(default_factory=lambda: _NO_GAPS)
    # The start and the length of each recent gap that stood out and may recur, as a night does.
    rests: list[list[float]] = field(default_factory=lambda: _NO_RESTS)
    # The length and the end of the latest gap of some hours, a rest or not.
    pause: float = 0.0
    resumed: float = 0.0
    # The latest gap that was one.
    step: float = 0.0

    def arrive(self, now: float, is_turn: bool = True, rests: bool = True) -> None:
        gap = now - self.last
        if not self.arrivals:
            self.first = self.epoch_start = now
        elif rests and gap >= _SHORTEST_REST and self._is_rest(gap):
            self.rests = [*self.rests[1 - _MOST_RESTS :], [self.last, gap]]
        elif gap > self.longest[0]:
            self.longest = sorted((gap, self.longest[1]))
        if gap >= _SHORTEST_REST and self.arrivals:
            self.pause, self.resumed = gap, now
        if gap > 0 and self.arrivals:
            self.step = gap
        if is_turn:
            self.turns, self.turn_start = self.turns + 1, now
        self.last = now
        self.arrivals += 1
        if self.arrivals % _EPOCH == 0 and now - self.epoch_start > 20 * self.usual_gap():
            self.earlier, self.longest, self.epoch_start = self.longest, [0.0, 0.0], now

    def usual_gap(self) -> float:
        """The second longest, so that one outage does not become the rhythm."""
        *_, second, longest = sorted(self.longest + self.earlier)
        # Unless that gap is most of what was seen, as after a burst of history.
        return longest if longest > 0.9 * (self.last - self.first) else second

    def patience(self) -> float:
        """How long the gap after the last arrival may be."""
        if self.turns < _LEAST_TURNS:
            return math.inf
        if self.turns < SETTLED:
            gap = self.longest[1] if self.turns < SETTLED / 2 else self.usual_gap()
            return max(PATIENCE * gap, 4 * DAY) + max((rest for _, rest in self.rests), default=0)
        return self.settled_patience()

    def settled_patience(self, given: float | None = None) -> float:
        """A `given` usual gap takes the place of its own, and of rests at no fixed time."""
        usual = given or self.usual_gap()
        slack = max(2 * HOUR, usual)
        rest = max(self._known_rest(slack), self._first_night())
        if self._meets_first_weekend(rest + usual):
            rest += 2 * DAY
        longest = given or max(usual, self._unscheduled_rest(slack))
        return PATIENCE * longest + rest + slack * bool(rest)

    def _is_rest(self, gap: float) -> bool:
        """It follows hours of activity. The gaps between daily runs are the rhythm itself."""
        start = self.resumed if self.pause > gap / 2 else self.first
        return self.last - start >= _SHORTEST_REST and gap > 2 * self.usual_gap()

    def _known_rest(self, slack: float) -> float:
        """The longest that began at this time of the week, or a night at this time of day."""
        lengths = [0.0]
        for start, length in self.rests:
            age = self.last - start
            if age < 5 * WEEK + slack and _apart(start, self.last, WEEK) <= slack:
                lengths.append(length)
            elif age < WEEK and _apart(start, self.last, DAY) <= slack:
                lengths.append(night if (night := length % DAY) >= _SHORTEST_REST else 0.0)
        return max(lengths)

    def _unscheduled_rest(self, slack: float) -> float:
        """The second longest of the recent rests that had hours of their own."""
        spans = [(start, start + length) for start, length in self.rests]
        lengths = sorted(
            end - start
            for start, end in spans
            if self.last - start < 40 * (end - start)
            and sum(max(_apart(start, a, DAY), _apart(end, b, DAY)) <= slack for a, b in spans) == 1
        )
        return lengths[-2] if len(lengths) > 1 else 0.0

    def _first_night(self) -> float:
        """A stream that began this morning, and stops in the evening, may keep office hours."""
        morning = 4 * HOUR <= self.first % DAY <= 11 * HOUR
        age = self.last - self.first
        return DAY - age if is_date(self.last) and morning and 6 * HOUR <= age <= 16 * HOUR else 0.0

    def _meets_first_weekend(self, gap: float) -> bool:
        start = self.last % WEEK
        young = 6 * HOUR <= self.last - self.first < 5.5 * DAY and is_date(self.last)
        return young and start <= _SATURDAY_MORNING and start + gap >= _FRIDAY_EVENING
