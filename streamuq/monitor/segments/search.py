"""The search for a change in one feature's segments, or in those of two features at once."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq.monitor.alert_options import AlertOptions
from streamuq.monitor.reference import spread_shift
from streamuq.monitor.segments import rows as r
from streamuq.monitor.segments import scan
from streamuq.monitor.segments.conditions import Condition, members
from streamuq.monitor.segments.naming import Change
from streamuq.monitor.segments.rows import SegmentRows
from streamuq.monitor.track_steps import probability_pit

# A segment with this share of the evidence and the size is a hint, and its parts are searched.
_HINT, _MOST_HINTS = 0.5, 2


@dataclass
class Scope:
    """What one look at a window's segments goes by."""

    rows: SegmentRows
    # The window's next ticket, and the one before which changes are put down to bad data.
    pairs: int
    excused_until: int
    options: AlertOptions
    is_binary: bool

    def errors(self) -> Floats:
        """The latest rows' errors, and NaN if retracted. For a probability it is the PIT."""
        tickets, forecasts, outcomes = self.rows.latest[:, : r.CRPS].T
        errors: Floats = (
            probability_pit(forecasts, outcomes, tickets)
            if self.is_binary
            else outcomes - forecasts
        )
        return errors


class Found(NamedTuple):
    """A segment that has changed. It matters from a `size` of 1 on."""

    evidence: float
    size: float
    conditions: list[Condition]
    change: Change


def clearest_change(scope: Scope, errors: Floats, since: int, needed: float) -> Found | None:
    """The change with the most evidence, of at least what is `needed`. NaN errors are left out.

    Only segments are searched that have had a pair from the ticket `since` on.
    """
    hints = _changes(scope, errors, since, needed, _HINT)
    if clear := [hint for hint in hints if hint.evidence >= needed and hint.size >= 1]:
        return clear[0]
    for hint in hints[:_MOST_HINTS]:
        within = np.where(members(hint.conditions, scope.rows), errors, math.nan)
        for part in _changes(scope, within, since, needed + 1, 1.0):
            # A part of a range is left to the finer ranges, which hold it against all others.
            if part.conditions[0].feature != hint.conditions[0].feature:
                return part._replace(conditions=hint.conditions + part.conditions)
    return None


def _changes(scope: Scope, errors: Floats, since: int, needed: float, share: float) -> list[Found]:
    """The changes with a `share` of the evidence and the size that are needed, clearest first."""
    rows, options = scope.rows.latest, scope.options
    if len(rows) < 2 * scan.LEAST_OWN:
        return []
    sampled, tickets = scan.sampled(len(rows)), rows[:, r.TICKET]
    samples = np.sort(np.ascontiguousarray(rows[sampled, r.FEATURES :].T))
    is_text = np.array([column.is_text for column in scope.rows.columns], np.int64)
    least = share * needed, share * options.min_shift, share * spread_shift(options.min_spread)
    limits = np.array(scan.Limits(*least, share))
    squashed, first_new = _squashed(errors, errors[sampled]), int(tickets.searchsorted(since))
    found = scan.changed_segments(rows, errors, squashed, samples, is_text, first_new, limits)
    return [
        Found(
            evidence,
            share * size,
            [_condition(scope.rows, int(place), low, high)],
            Change(int(first), side or 1.0, not side, inflation),
        )
        for evidence, place, low, high, first, side, size, inflation in sorted(found.tolist())[::-1]
        if tickets[int(first)] >= scope.excused_until
    ]


def _condition(rows: SegmentRows, place: int, low: float, high: float) -> Condition:
    feature, is_text = [*rows.columns][place - r.FEATURES]
    if is_text:
        return Condition(feature, rows.categories(place)[int(low)])
    return Condition(feature, None, low, high)


def _squashed(errors: Floats, sample: Floats) -> Floats:
    """The errors on a scale from -1 to 1, on which a few wild ones hide nothing."""
    sample = np.sort(sample[~np.isnan(sample)])
    low, middle, high = (
        sample[len(sample) * np.array([1, 5, 9]) // 10] if len(sample) else (0, 0, 0)
    )
    off = errors - middle
    squashed: Floats = off / (np.abs(off) + (high - low or 1e-300))
    return squashed
