"""Everything that watches one window, and which of its findings the operator is told."""

import sys
from dataclasses import dataclass, field
from typing import Self

from streamuq._stored import State, as_state, rebuilt
from streamuq._undo import Undo
from streamuq.archive.window import Window
from streamuq.monitor import cases
from streamuq.monitor.alert_options import AlertOptions
from streamuq.monitor.block_checks import BLOCK, LONGEST, Calibration, Discrimination
from streamuq.monitor.changes import Change, ChangeDetector
from streamuq.monitor.findings import Finding
from streamuq.monitor.statistics import Statistics

_CHECK_EVERY = 25
# An error is a difference of rounded numbers, and is only as exact as they are.
_ROUNDING = 4 * sys.float_info.epsilon
_ADVICE = (
    "Check the upstream model and the data. Predictions will adapt as the window turns over, "
    "or sooner with alerts.forget."
)


def _finding_of(change: Change, pairs: int) -> Finding:
    (mean, deviation), (new_mean, new_deviation) = change.before, change.after
    if change.kind == "bias":
        detail = "too_low" if change.rising else "too_high"
        what = (
            f"Forecasts have turned {detail.replace('_', ' ')}: outcome minus forecast "
            f"averages {new_mean:.4g}, and was {mean:.4g}."
        )
    else:
        detail = "too_narrow" if change.rising else "too_wide"
        what = (
            f"Predictions have turned {detail.replace('_', ' ')}: the errors' standard deviation "
            f"is {new_deviation:.4g}, and was {deviation:.4g}."
        )
    evidence = {
        "log_likelihood_ratio": change.evidence,
        "shift": change.shift,
        "spread": change.spread,
        "mean_error": new_mean,
        "mean_error_before": mean,
        "error_deviation": new_deviation,
        "error_deviation_before": deviation,
        "pairs": pairs - change.onset,
    }
    return Finding(change.kind, detail, change.onset, evidence, f"{what} {_ADVICE}")


def _is_news(change: Change, finding: Finding, open_one: Finding, options: AlertOptions) -> bool:
    """While the window is still adapting to one change, lesser ones belong to its episode."""
    if finding.kind != open_one.kind:
        return finding.kind == "bias" or change.marked or open_one.kind not in options.kinds
    if finding.kind == "bias" and finding.detail != open_one.detail:
        return True
    return change.marked and change.verdict is None


@dataclass(slots=True)
class Detectors:
    """The caller of `told`, `forecast` or `pair` notes its attributes, and its findings'."""

    changes: ChangeDetector = field(default_factory=ChangeDetector)
    discrimination: Discrimination = field(default_factory=Discrimination)
    calibration: Calibration = field(default_factory=Calibration)
    errors: Finding | None = None
    extrapolation: Finding | None = None
    # The moving share of forecasts at the window's edge with a thick band, and when it left 0.
    thick_share: float = 0.0
    thick_since: int = 0
    # The tickets from which the errors have been steady, and from which nothing was amiss.
    steady_since: int = 0
    calm_since: int = 0
    # What began before this ticket is put down to bad data.
    excused_until: int = 0

    def tune(self, options: AlertOptions) -> None:
        changes = self.changes
        changes.evidence, changes.min_shift = options.evidence, options.min_shift
        changes.min_spread = options.min_spread

    @classmethod
    def restored(cls, state: State) -> Self:
        return rebuilt(cls, {"excused_until": 0} | state)

    def state(self) -> State:
        state = as_state(self)
        state["changes"]["values"] = self.changes.held
        return state

    @property
    def has_findings(self) -> bool:
        blocks = self.discrimination.finding or self.calibration.finding
        return (blocks or self.errors or self.extrapolation) is not None

    def excuse(self, pairs: int, undo: Undo) -> None:
        """The stream's data is bad. Its return to normal will look like a change too."""
        undo.attributes(self)
        self.excused_until = pairs + _CHECK_EVERY

    def findings(self) -> list[Finding]:
        """Those that hold, the most telling first."""
        ranked = (
            self.discrimination.finding,
            self.errors,
            self.extrapolation,
            self.calibration.finding,
        )
        return [*filter(None, ranked)]

    def told(self, options: AlertOptions) -> Finding | None:
        """The most telling finding. Those that it explains stay unsaid."""
        first = None
        for finding in self.findings():
            finding.muted |= finding.onset < self.excused_until
            if finding.kind in options.kinds and not finding.muted:
                # Extrapolation can outlast its cause, and is then news again.
                finding.muted = first is not None and finding is not self.extrapolation
                first = first or finding
        return first

    def forecast(
        self, forecast: float, thickness: float, window: Window, options: AlertOptions
    ) -> None:
        if window.added < BLOCK and window.added < window.size:
            return
        # Precise forecasts have thick bands everywhere, so the edge must be the reason.
        thick = (
            thickness > options.thick
            and len(window) > 0
            and abs(window.sorted.share_below(forecast) - 0.5) > 0.45
        )
        if self.thick_share < 0.1:
            self.thick_since = window.added
        self.thick_share += (thick - self.thick_share) / 30
        if self.extrapolation is None and self.thick_share > 0.6:
            self.extrapolation = Finding(
                "extrapolation",
                "above" if window.sorted.share_below(forecast) > 0.5 else "below",
                self.thick_since,
                {"thick_share": self.thick_share, "thickness": thickness, "forecast": forecast},
                "Forecasts have left the range of the window, and bands stay thick. Trust the "
                "band over the crisp distribution, or calibrate forecasts of changes, not levels.",
            )
        elif self.extrapolation and self.thick_share < 0.1:
            self.extrapolation.ended, self.extrapolation = "recovered", None

    def withdraw_extrapolation(self) -> None:
        """End the watch for extrapolation, which cannot go on without bands."""
        self.thick_share = 0.0
        if self.extrapolation:
            self.extrapolation.ended, self.extrapolation = "withdrawn", None

    def pair(
        self,
        forecast: float,
        outcome: float,
        statistics: Statistics,
        window: Window,
        level: float,
        options: AlertOptions,
        undo: Undo,
    ) -> int | None:
        """Call once the pair is in the statistics and the window.

        Returns the ticket before which pairs are to be forgotten, if any are.
        """
        pairs = statistics.pairs
        change = self.changes.update(
            outcome - forecast, _ROUNDING * (abs(forecast) + abs(outcome)), undo
        )
        if change:
            self._follow(change, pairs, options)
        lasted = change and change.verdict == "confirmed" and change.onset >= self.excused_until
        if change and lasted and options.forget:
            self._end_errors("adapted")
            return change.onset
        if pairs % _CHECK_EVERY == 0:
            undo.attributes(self.discrimination, self.calibration)
            self._check(statistics, window, level, options)
        return None

    def _check(
        self, statistics: Statistics, window: Window, level: float, options: AlertOptions
    ) -> None:
        pairs = statistics.pairs
        mostly_new = pairs - self.steady_since >= 0.8 * len(window)
        if self.errors and mostly_new and not self.changes.on_trial:
            self._end_errors("adapted")
        if "discrimination" in options.kinds:
            rows = statistics.last(LONGEST)
            usable = min(pairs - self.steady_since, len(rows))
            self.discrimination.check(rows, pairs, usable, options)
        explained = self.errors if self.errors and self.errors.kind in options.kinds else None
        if explained or len(window) < min(window.size, BLOCK):
            self.calm_since = pairs
        due = self.calibration.finding or pairs - self.calm_since >= 2 * BLOCK
        if due and pairs % BLOCK == 0 and "calibration" in options.kinds:
            rows = cases.scored_only(statistics.last(2 * BLOCK))
            if len(rows) == 2 * BLOCK:
                # The crisp interval of n pairs cannot cover more than their range does.
                attainable = min(level, max(1 - 2 / (len(window) + 1), 0.01))
                self.calibration.check(rows, pairs, attainable, self.changes.inflation, options)

    def _follow(self, change: Change, pairs: int, options: AlertOptions) -> None:
        if change.verdict == "passed":
            self.steady_since = pairs
            # An episode that goes on from an earlier, confirmed change has not recovered.
            if self.errors and self.errors.onset >= self.changes.frozen_at:
                self._end_errors("recovered")
            return
        self.steady_since = change.onset
        finding, open_one = _finding_of(change, pairs), self.errors
        if open_one is None or _is_news(change, finding, open_one, options):
            self._end_errors("superseded")
            self.errors = finding
        elif change.verdict and open_one.kind == "spread" and open_one.detail != finding.detail:
            self._end_errors("recovered")

    def _end_errors(self, reason: str) -> None:
        if self.errors:
            self.errors.ended, self.errors = reason, None
