"""A table's time, cut into a bounded number of periods that all its streams share."""

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.columns.grouping import earlier_alike
from streamuq.schedule.events import Events
from streamuq.schedule.timeline import Timeline

PERIODS = 96
_SAMPLED = 2048


def _sampled(times: Floats) -> Floats:
    """Some of the distinct times, in order. A hash picks them, so the blocks' sizes do not."""
    times = np.unique(times + 0.0)
    hashes = times.view(np.uint64)
    for _ in range(2):
        hashes = (hashes ^ hashes >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15)
    return np.sort(times[hashes.argsort()[:_SAMPLED]])


def _period_starts(timeline: Timeline) -> Floats | None:
    """The first times of periods that have about equally many. None if a row has no time."""
    times = np.empty(0)
    for events in timeline.blocks():
        if np.isnan(own := events.target[events.is_forecast & ~np.isnan(events.outcome)]).any():
            return None
        times = _sampled(np.append(times, own))
    return times[np.unique(np.arange(PERIODS) * len(times) // PERIODS)] if len(times) else None


class Clock:
    """Places the forecasts of one pass over a timeline.

    Without times, the windows' nth rows count as simultaneous.
    """

    def __init__(self, timeline: Timeline) -> None:
        self._starts, self._sizes = _period_starts(timeline), timeline.track_sizes
        self._seen = np.zeros(len(self._sizes), np.int64)

    def place(self, forecasts: Events) -> tuple[Ints, Floats]:
        """Each row's period, and the share of its window's rows that came before it."""
        ranks = self._seen[forecasts.track] + earlier_alike(forecasts.track)
        self._seen += np.bincount(forecasts.track, minlength=len(self._seen))
        if self._starts is None:
            periods = ranks * PERIODS // self._sizes.max(initial=1)
        else:
            periods = (self._starts.searchsorted(forecasts.target, "right") - 1).clip(0)
        return periods, ranks / self._sizes[forecasts.track]
