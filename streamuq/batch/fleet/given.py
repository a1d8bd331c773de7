"""The verdict on a table's own quantiles, as they were given."""

from typing import Any, Self

import numpy as np

from streamuq._checks import Ints
from streamuq.batch.fleet.coverage import judged
from streamuq.batch.fleet.tally import Scored, Tally
from streamuq.columns.block import Labels
from streamuq.schedule.events import Events
from streamuq.verify.scores import central_pairs


class GivenVerdict:
    """Judges the interval between two of the given quantiles, which lie at the places `ends`.

    It should leave out a `tail` on each side. Give `add` all forecasts, then ask for the `summary`.
    """

    def __init__(self, ends: Ints, tail: float, streams: int) -> None:
        self._ends, self._tail, self._streams = ends, tail, streams
        # Its groups count as covered the outcomes that are not beyond an end, and those on each.
        self._tally = Tally(3, streams)
        self._beyond = np.zeros(2)

    @classmethod
    def nearest(cls, labels: Labels, aim: float) -> Self | None:
        """The verdict on the central interval that is nearest to the `aim`, if there is any."""
        levels = np.array(labels.levels)
        if not len(intervals := central_pairs(levels)):
            return None
        ends = intervals[np.abs(1 - 2 * levels[intervals[:, 0]] - aim).argmin()]
        return cls(ends, float(levels[ends[0]]), len(labels.streams))

    def add(self, rows: Events, periods: Ints) -> None:
        assert rows.quantiles is not None
        given = rows.quantiles[:, self._ends]
        excess = np.array([given.min(axis=1) - rows.outcome, rows.outcome - given.max(axis=1)])
        scored = np.flatnonzero(np.isfinite(excess[0]))
        excess, zeros = excess[:, scored], np.zeros(len(scored), np.int64)
        self._beyond += (excess > 0).sum(axis=1)
        for group, counted in enumerate(((excess <= 0).all(axis=0), *(excess == 0))):
            own = Scored(rows.stream[scored], periods[scored], zeros, counted.astype(float))
            self._tally.add(zeros + group, own)

    def summary(self) -> dict[str, Any]:
        """The verdict, in which an outcome on an end is part of a miss.

        Quantiles do not say how much probability lies on them, so that part is the kindest one.
        """
        counts, *on_ends = map(self._tally.of, range(3))
        spare = self._tail * counts.by_stream[0].sum() - self._beyond
        for room, ties in zip(spare, on_ends, strict=True):
            counts = counts.less(np.clip(room / max(ties.by_stream[1].sum(), 1), 0, 1), ties)
        return judged(counts, np.full(self._streams, 1 - 2 * self._tail))
