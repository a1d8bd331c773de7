"""Everything that watches one window, and which of its findings the operator is told."""

from dataclasses import asdict

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import State, as_state, count, number, rebuilt
from streamuq._undo import Undo
from streamuq.monitor import cases, track_steps
from streamuq.monitor.alert_options import AlertOptions
from streamuq.monitor.block_checks import BLOCK, LONGEST, Calibration, Discrimination
from streamuq.monitor.challengers.contest import Contest
from streamuq.monitor.challengers.rounds import Entry
from streamuq.monitor.challengers.wording import KIND as CHALLENGER
from streamuq.monitor.change_findings import finding_of, is_news
from streamuq.monitor.changes import Change, ChangeDetector
from streamuq.monitor.findings import Finding
from streamuq.monitor.reference import Reference
from streamuq.monitor.segments.findings import KIND as SEGMENT
from streamuq.monitor.segments.findings import put_down_to
from streamuq.monitor.segments.search import Scope
from streamuq.monitor.segments.watch import SegmentWatch
from streamuq.monitor.signals import BLOCKS_DUE, CHANGES
from streamuq.monitor.statistics import Statistics
from streamuq.monitor.track_steps import (
    ARRIVALS,
    CALM_SINCE,
    CHECK_EVERY,
    EVENTS,
    FROZEN_AT,
    IS_EXTRAPOLATING,
    IS_UNTOLD,
    PAIRS,
    THICK_SHARE,
    THICK_SINCE,
)


class Detectors:
    """The detectors of a window of `size` pairs, and their findings.

    Whoever runs a step on `numbers` or on the arrays of `changes` notes them in the undo first.
    """

    __slots__ = (
        *("_options", "calibration", "changes", "discrimination", "errors", "excused_until"),
        *("extrapolation", "numbers", "steady_since"),
        *("_before_errors", "_is_fading", "_segments", "_remembered", "contest"),
    )

    def __init__(
        self, size: int, options: AlertOptions, is_binary: bool = False, remembered: int = 0
    ) -> None:
        """So many pairs are `remembered`, if they are more than the window's."""
        self._options, self.numbers = options, np.zeros(track_steps.SIZE)
        self.numbers[track_steps.WINDOW :] = size, options.thick, options.evidence, is_binary
        self.changes = ChangeDetector(options.evidence, options.min_shift, options.min_spread)
        self.discrimination, self.calibration = Discrimination(), Calibration()
        self.errors: Finding | None = None
        # The errors before that finding, and whether its change has failed its trial. It then
        # ends once they are back.
        self._before_errors: Reference | None = None
        self._is_fading = False
        self.extrapolation: Finding | None = None
        self._segments: SegmentWatch | None = None
        self.contest: Contest | None = None
        self._remembered = max(remembered, size)
        # The ticket from which the errors have been steady.
        self.steady_since = 0
        # What began before this ticket is put down to bad data.
        self.excused_until = 0
        self._inform_steps()

    @property
    def arrivals(self) -> int:
        """How many forecasts have come, alone or in pairs."""
        return int(self.numbers.item(ARRIVALS))

    @property
    def events(self) -> int:
        """How many forecasts were predicted, plus how many were scored."""
        return int(self.numbers.item(EVENTS))

    def move_into(self, numbers: Floats, values: Floats, state: Floats, bank: Floats) -> None:
        """Keep its arrays in these from now on. They are all 0, and it has taken no pair yet."""
        numbers[:] = self.numbers
        self.numbers, self.changes.values = numbers, values
        self.changes.state, self.changes.bank = state, bank

    def state(self) -> State:
        numbers, optional = self.numbers.tolist(), dict[str, object]()
        if self._before_errors:
            optional |= {"before_errors": as_state(self._before_errors), "fading": self._is_fading}
        if self._segments:
            optional["segments"] = asdict(self._segments)
        if self.contest:
            optional["contest"] = self.contest.state()
        return optional | {
            "changes": as_state(self.changes)
            | {name: getattr(self.changes, name).copy() for name in ("state", "bank")}
            | {"values": self.changes.held.copy()},
            "discrimination": as_state(self.discrimination),
            "calibration": as_state(self.calibration),
            "errors": self.errors and as_state(self.errors),
            "extrapolation": self.extrapolation and as_state(self.extrapolation),
            "thick_share": numbers[THICK_SHARE],
            "thick_since": int(numbers[THICK_SINCE]),
            "steady_since": self.steady_since,
            "calm_since": int(numbers[CALM_SINCE]),
            "excused_until": self.excused_until,
        }

    def restore(self, state: State, pairs: int, arrivals: int, events: int) -> None:
        """Take a stored state, which may come from other options."""
        numbers, options = self.numbers, self._options
        tuned = {name: getattr(options, name) for name in ("evidence", "min_shift", "min_spread")}
        self.changes = rebuilt(ChangeDetector, state["changes"] | tuned)
        self.discrimination = rebuilt(Discrimination, state["discrimination"])
        self.calibration = rebuilt(Calibration, state["calibration"])
        self.errors, self.extrapolation = (
            state[name] and rebuilt(Finding, state[name]) for name in ("errors", "extrapolation")
        )
        if "before_errors" in state:
            self._before_errors = rebuilt(Reference, state["before_errors"])
            self._is_fading = bool(state["fading"])
        if "segments" in state and SEGMENT in options.kinds:
            self._segments = rebuilt(SegmentWatch, state["segments"])
        if "contest" in state:
            self.contest = self._new_contest()
            self.contest.restore(state["contest"])
        self.steady_since = count(state["steady_since"])
        self.excused_until = count(state.get("excused_until", 0))
        numbers[PAIRS], numbers[ARRIVALS], numbers[EVENTS] = pairs, arrivals, events
        numbers[THICK_SHARE] = number(state["thick_share"])
        numbers[THICK_SINCE] = count(state["thick_since"])
        numbers[CALM_SINCE] = count(state["calm_since"])
        self._inform_steps()

    def note_members(self, entry: Entry, undo: Undo) -> None:
        """Take a pair that has members, before `attend`."""
        if self.contest is None:
            undo.attributes(self)
            self.contest = self._new_contest()
        self.contest.add(entry, undo)

    def excuse(self, undo: Undo) -> None:
        """Excuse the next pairs, since bad data's return to normal will look like a change too."""
        undo.attributes(self)
        undo.arrays(self.numbers)
        self.excused_until = int(self.numbers[PAIRS]) + CHECK_EVERY
        self._inform_steps()

    def findings(self) -> list[Finding]:
        """The findings that hold, the most telling first."""
        ranked = (
            self.discrimination.finding,
            self.errors,
            self.extrapolation,
            self.calibration.finding,
        )
        return [*filter(None, ranked)]

    def side_findings(self) -> dict[str, Finding]:
        """The findings that no other one mutes, by names that begin with their kinds."""
        segments = self._segments.findings if self._segments else ()
        found = {f"{SEGMENT} {own.onset} {own.evidence['where']}": own for own in segments}
        if self.contest and self.contest.finding and CHALLENGER in self._options.kinds:
            found[f"{CHALLENGER} {self.contest.finding.detail}"] = self.contest.finding
        return found

    def told(self, undo: Undo) -> Finding | None:
        """The most telling finding. Those that it explains stay unsaid."""
        first, self.numbers[IS_UNTOLD] = None, False
        for finding in self.findings():
            undo.attributes(finding)
            finding.muted |= finding.onset < self.excused_until
            if finding.kind in self._options.kinds and not finding.muted:
                # Extrapolation can outlast its cause, and is then news again.
                finding.muted = first is not None and finding is not self.extrapolation
                first = first or finding
        return first

    def turn_extrapolation(
        self, forecast: float, thickness: float, window: Floats, undo: Undo
    ) -> None:
        """Begin or end the finding, as the step has asked for after this forecast."""
        self._protect(undo)
        if self.extrapolation:
            self.extrapolation.ended, self.extrapolation = "recovered", None
        else:
            share = self.numbers.item(THICK_SHARE)
            self.extrapolation = Finding(
                "extrapolation",
                "above" if np.sign(forecast - window[:, cases.FORECAST]).sum() > 0 else "below",
                int(self.numbers[THICK_SINCE]),
                {
                    "thick_share": share,
                    "thickness": thickness,
                    "forecast": forecast,
                },
                "Forecasts have left the range of the window, and bands stay thick. Trust the "
                "band over the crisp distribution, or calibrate forecasts of changes, not levels.",
            )
        self._inform_steps()

    def withdraw_extrapolation(self) -> None:
        """End the watch for extrapolation, which cannot go on without bands."""
        self.numbers[THICK_SHARE] = 0.0
        if self.extrapolation:
            self.extrapolation.ended, self.extrapolation = "withdrawn", None
        self._inform_steps()

    def attend(
        self,
        signals: int,
        statistics: Statistics,
        held: int,
        level: float,
        undo: Undo,
        horizons: int = 1,
    ) -> int | None:
        """Do what the steps have asked for, once a pair is in the statistics and the window.

        That holds `held` pairs. Returns the ticket before which they are to be forgotten, if any.
        The stream has so many `horizons`.
        """
        self._protect(undo)
        onset, options, earlier = None, self._options, self.findings()
        has_new_segment = bool(signals & BLOCKS_DUE) and self._check_segments(statistics, undo)
        if signals & BLOCKS_DUE and self.contest:
            pairs = statistics.pairs
            self.contest.end_round(pairs - 1, horizons, pairs <= self.excused_until, undo)
        if signals & CHANGES and (change := self.changes.attend(undo)):
            self._follow(change, statistics.pairs, options)
            lasted = change.verdict == "confirmed" and change.onset >= self.excused_until
            if lasted and options.forget:
                self._end_errors("adapted")
                onset = change.onset
        if signals & BLOCKS_DUE and onset is None:
            undo.attributes(self.discrimination, self.calibration)
            self._check(statistics, held, level)
        if self._segments:
            self._place_findings(self._segments, statistics, earlier, has_new_segment)
        self._inform_steps()
        return onset

    def _check_segments(self, statistics: Statistics, undo: Undo) -> bool:
        """Look at the segments, and return whether one has a new finding."""
        if scope := self._scope(statistics):
            self._segments = watch = self._segments or SegmentWatch()
            earlier = watch.findings
            watch.check(scope, CHECK_EVERY, undo)
            return any(own not in earlier for own in watch.findings)
        if self._segments:
            self._segments.end_all("withdrawn", undo)
        return False

    def _place_findings(
        self, segments: SegmentWatch, statistics: Statistics, earlier: list[Finding], has_news: bool
    ) -> None:
        """Let each new finding name the segment behind it.

        An `earlier` one yields to that segment, if the watch `has_news`.
        """
        for finding in (own for own in self.findings() if own is not self.extrapolation):
            is_new = finding not in earlier
            if not (is_new or (has_news and "where" not in finding.evidence)):
                continue
            scope = self._scope(statistics)
            if scope and (where := segments.explanation(scope, finding.onset)):
                if is_new:
                    put_down_to(finding, where)
                else:
                    finding.muted = True

    def _scope(self, statistics: Statistics) -> Scope | None:
        """What the segments are watched by, if there are any to watch."""
        if statistics.segment_rows is None or SEGMENT not in self._options.kinds:
            return None
        is_binary = bool(self.numbers[track_steps.IS_BINARY])
        rows, pairs = statistics.segment_rows, statistics.pairs
        return Scope(rows, pairs, self.excused_until, self._options, is_binary)

    def _new_contest(self) -> Contest:
        is_binary = bool(self.numbers[track_steps.IS_BINARY])
        return Contest(self._options.champion, self._remembered, is_binary)

    def _protect(self, undo: Undo) -> None:
        undo.attributes(self, *self.findings())

    def _inform_steps(self) -> None:
        """Put into the numbers what the steps must know of the findings, which may have changed."""
        numbers, changes = self.numbers, self.changes
        numbers[IS_EXTRAPOLATING], numbers[IS_UNTOLD] = bool(self.extrapolation), True
        numbers[FROZEN_AT] = changes.frozen_at if changes.on_trial else -1

    def _check(self, statistics: Statistics, held: int, level: float) -> None:
        pairs, options, numbers = statistics.pairs, self._options, self.numbers
        if self._is_fading and not self.changes.on_trial:
            self._end_errors_if_back(pairs)
        mostly_new = pairs - self.steady_since >= 0.8 * held
        if self.errors and mostly_new and not self.changes.on_trial:
            self._end_errors("adapted")
        if "discrimination" in options.kinds:
            rows = statistics.last(LONGEST, cases.CRPS)
            usable = min(pairs - self.steady_since, len(rows))
            self.discrimination.check(rows, pairs, usable, options)
        explained = self.errors if self.errors and self.errors.kind in options.kinds else None
        if explained or held < min(numbers[track_steps.WINDOW], BLOCK):
            numbers[CALM_SINCE] = pairs
        due = self.calibration.finding or pairs - numbers[CALM_SINCE] >= 2 * BLOCK
        if due and pairs % BLOCK == 0 and "calibration" in options.kinds:
            rows = cases.scored_only(statistics.last(2 * BLOCK))
            if len(rows) == 2 * BLOCK:
                # The crisp interval of n pairs cannot cover more than their range does.
                attainable = min(level, max(1 - 2 / (held + 1), 0.01))
                self.calibration.check(rows, pairs, attainable, self.changes.inflation, options)

    def _follow(self, change: Change, pairs: int, options: AlertOptions) -> None:
        if change.verdict == "passed":
            self.steady_since = pairs
            # An episode that goes on from an earlier, confirmed change has not recovered.
            if self.errors and self.errors.onset >= self.changes.frozen_at:
                self._end_errors_if_back(pairs)
            return
        self.steady_since = change.onset
        is_binary = bool(self.numbers[track_steps.IS_BINARY])
        finding, open_one = finding_of(change, pairs, is_binary), self.errors
        if open_one is None or is_news(change, finding, open_one, options):
            self._end_errors("superseded")
            self.errors, before = finding, self.changes.held[: change.onset - self.changes.seen]
            if len(before):
                side = 1.0 if change.rising else -1.0
                self._before_errors = Reference.of(before, side, change.kind == "spread")
        elif change.verdict and open_one.kind == "spread" and open_one.detail != finding.detail:
            # The change back is confirmed, and the values are those since it began.
            reference, self._is_fading = self._before_errors, True
            if reference is None or reference.is_near(self.changes.held, options):
                self._end_errors("recovered")

    def _end_errors_if_back(self, pairs: int) -> None:
        """End the finding on the errors if they are again as they were before it.

        A finding of an older stored format has nothing to be held against, and ends at once.
        """
        assert self.errors is not None
        self._is_fading, options = True, self._options
        if before := self._before_errors:
            since = self.changes.held[self.errors.onset - pairs :]
            is_named = (
                "where" in self.errors.evidence and self._segments and self._segments.findings
            )
            if is_named or not before.is_regained(since, options, self.changes.inflation):
                return
        self._end_errors("recovered")

    def _end_errors(self, reason: str) -> None:
        if self.errors:
            self.errors.ended, self.errors = reason, None
        self._before_errors, self._is_fading = None, False
