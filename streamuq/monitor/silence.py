"""Forecasts or outcomes that have stopped, judged by the stream's own rhythm."""

from dataclasses import dataclass, field

from streamuq._undo import Undo
from streamuq.monitor.findings import Finding

_LEAST_ARRIVALS = 20
_PATIENCE = 5
_LEAST_SECONDS = 60.0
_LEAST_FORECASTS = 200.0
_EPOCH = 2000


@dataclass
class Rhythm:
    """The long gaps between arrivals, over this epoch and the one before."""

    last: float = 0.0
    arrivals: int = 0
    epoch_start: float = 0.0
    longest: list[float] = field(default_factory=lambda: [0.0, 0.0])
    earlier: list[float] = field(default_factory=lambda: [0.0, 0.0])

    def arrive(self, now: float) -> None:
        if not self.arrivals:
            self.epoch_start = now
        elif now - self.last > self.longest[0]:
            self.longest = sorted((now - self.last, self.longest[1]))
        self.last = now
        self.arrivals += 1
        if self.arrivals % _EPOCH == 0 and now - self.epoch_start > 20 * self.usual_gap():
            self.earlier, self.longest, self.epoch_start = self.longest, [0.0, 0.0], now

    def usual_gap(self) -> float:
        """The second longest, so that one outage does not become the rhythm."""
        return sorted(self.longest + self.earlier)[-2]

    def overdue(self, now: float, least: float, fixed: float | None = None) -> bool:
        gap = now - self.last
        if fixed is not None:
            return self.arrivals > 0 and gap > fixed
        return (
            self.arrivals >= _LEAST_ARRIVALS and gap > least and gap > _PATIENCE * self.usual_gap()
        )


@dataclass
class Silence:
    forecasts: Rhythm = field(default_factory=Rhythm)
    outcomes: Rhythm = field(default_factory=Rhythm)
    # The outcomes again, on a clock that counts forecasts. It also works without any time.
    unanswered: Rhythm = field(default_factory=Rhythm)
    finding: Finding | None = None

    def protect(self, undo: Undo) -> None:
        undo.attributes(self, self.forecasts, self.outcomes, self.unanswered)
        if self.finding:
            undo.attributes(self.finding)

    def forecast_arrived(self, now: float) -> None:
        self.forecasts.arrive(now)
        if self.finding:
            self._resumed("forecasts")
        elif self.unanswered.overdue(count := self.forecasts.arrivals, _LEAST_FORECASTS):
            waited = int(count - self.unanswered.last)
            self._raise("outcomes", {"forecasts_since": waited}, f"for {waited:,} forecasts")

    def outcome_arrived(self, now: float) -> None:
        self.outcomes.arrive(now)
        self.unanswered.arrive(float(self.forecasts.arrivals))
        if self.finding:
            self._resumed("outcomes")

    def missing(self, now: float, limit: float | None) -> str | None:
        """What has newly been silent for too long."""
        if self.finding:
            return None
        if self.forecasts.overdue(now, _LEAST_SECONDS, limit):
            return "forecasts"
        return "outcomes" if self.outcomes.overdue(now, _LEAST_SECONDS, limit) else None

    def check(self, now: float, limit: float | None) -> None:
        if missing := self.missing(now, limit):
            rhythm = self.forecasts if missing == "forecasts" else self.outcomes
            evidence = {"seconds": now - rhythm.last, "usual_gap": rhythm.usual_gap()}
            self._raise(missing, evidence, f"for {now - rhythm.last:,.0f} s")

    def _raise(self, missing: str, evidence: dict[str, float], how_long: str) -> None:
        effect = "" if missing == "forecasts" else ", so nothing is being learned or scored"
        message = f"No {missing} have come {how_long}{effect}. Check the program that sends them."
        self.finding = Finding("silence", missing, -1, evidence, message)

    def _resumed(self, what: str) -> None:
        if self.finding and self.finding.detail == what:
            self.finding.ended, self.finding = "recovered", None
            # When both had stopped, the other gets its usual time to come back.
            latest = max(self.forecasts.last, self.outcomes.last)
            other = self.outcomes if what == "forecasts" else self.forecasts
            other.last = latest
