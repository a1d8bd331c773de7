"""The verdict on a table's own quantiles, as they were given."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.batch.fleet.clock import Clock
from streamuq.batch.fleet.coverage import judged
from streamuq.batch.fleet.tally import Scored, Tally
from streamuq.schedule.events import Events
from streamuq.schedule.timeline import Timeline
from streamuq.verify.scores import central_pairs


def _excesses(timeline: Timeline, ends: Ints) -> Iterator[tuple[Events, Floats]]:
    """Forecasts, with how far their outcomes lie below the interval, and above it; or NaN."""
    for events in timeline.blocks():
        rows = events.take(events.is_forecast)
        assert rows.quantiles is not None
        given = rows.quantiles[:, ends]
        yield rows, np.array([given.min(axis=1) - rows.outcome, rows.outcome - given.max(axis=1)])


def _tie_weights(timeline: Timeline, ends: Ints, tail: float) -> Floats:
    """For each end, how much of a miss an outcome that equals it is.

    Quantiles do not say how much probability lies on them, so ties get the benefit of the doubt.
    """
    spare, ties = np.zeros((2, 2))
    for _, excess in _excesses(timeline, ends):
        spare += tail * np.isfinite(excess).sum(axis=1) - (excess > 0).sum(axis=1)
        ties += (excess == 0).sum(axis=1)
    return np.asarray((spare / np.maximum(ties, 1)).clip(0, 1))


def given_verdict(timeline: Timeline, starts: Floats | None, aim: float) -> dict[str, Any] | None:
    """Judge the central interval that is nearest to the `aim`, if the table has any."""
    levels, streams = np.array(timeline.labels.levels), len(timeline.labels.streams)
    if not len(intervals := central_pairs(levels)):
        return None
    ends = intervals[np.abs(1 - 2 * levels[intervals[:, 0]] - aim).argmin()]
    tail = float(levels[ends[0]])
    weights, clock, tally = (
        _tie_weights(timeline, ends, tail),
        Clock(timeline, starts),
        Tally(1, streams),
    )
    for rows, excess in _excesses(timeline, ends):
        periods, scored = clock.place(rows)[0], np.isfinite(excess[0])
        missed = (excess > 0).sum(axis=0) + weights @ (excess == 0)
        zeros = np.zeros(np.count_nonzero(scored), np.int64)
        tally.add(zeros, Scored(rows.stream[scored], periods[scored], zeros, 1 - missed[scored]))
    return judged(tally.whole(), np.full(streams, 1 - 2 * tail))
