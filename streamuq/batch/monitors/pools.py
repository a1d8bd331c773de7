"""The watches over a table's pools. They read only raw pairs, and so have a pass of their own."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._undo import UNRECORDED
from streamuq.calibration.pool.drift.watch import DriftWatch
from streamuq.calibration.pool.examples import code, horizon_code
from streamuq.columns.block import Codes
from streamuq.columns.grouping import groups
from streamuq.engine import pool_alerts
from streamuq.engine.pool_alerts import Notice
from streamuq.engine.settings import Settings
from streamuq.schedule.events import Events
from streamuq.schedule.timeline import Timeline


class TablePools:
    """Watches a table's pools for drift.

    Give it all of a timeline's blocks in turn. `settings` are the streams', by their codes.
    """

    def __init__(self, timeline: Timeline, settings: Sequence[Settings]) -> None:
        labels, self._is_dated = timeline.labels, timeline.timing.dated
        self._streams, self._pools = labels.streams.values, Codes[str]()
        self._horizons = np.array([*map(horizon_code, labels.horizons.values)])
        # By stream: its pool's code or -1, and its own code and the settings that its pairs give.
        self._pool_of, self._own = np.full(len(settings), -1), np.zeros((len(settings), 4))
        for stream, own in enumerate(settings):
            if own.pool and pool_alerts.KIND in own.alerts.kinds:
                self._pool_of[stream] = self._pools.of(own.pool)
                self._own[stream] = code(self._streams[stream]), *pool_alerts.limits_of(own.alerts)
        self._watches = [DriftWatch() for _ in self._pools.values]

    def notices(self, events: Events) -> list[tuple[int, Notice]]:
        """What a block's outcomes call for, in order, each with its id's last event."""
        if not self._watches:
            return []
        places = np.flatnonzero(~events.is_forecast & (self._pool_of[events.stream] >= 0))
        if not len(places):
            return []
        is_first, horizons = events.id_rows[places] > 0, self._horizons[events.horizon[places]]
        firsts, ids = np.flatnonzero(is_first), is_first.cumsum() - 1
        shortest = np.minimum.reduceat(horizons, firsts)
        chosen = np.empty(len(firsts), np.int64)
        is_shortest = horizons == shortest[ids]
        chosen[ids[is_shortest]] = places[is_shortest]
        lasts = places[np.append(firsts[1:], len(places)) - 1]
        streams = events.stream[chosen]
        own, errors = self._own[streams], events.outcome[chosen] - events.forecast[chosen] + 0.0
        times = events.target[chosen] if self._is_dated else np.full(len(chosen), np.nan)
        pairs = np.column_stack((own[:, 0], shortest, times, errors, own[:, 1:]))
        found = [
            (lasts.item(rows.item(row)), notice)
            for pool, rows in groups(self._pool_of[streams])
            for row, notice in self._watch(pool, pairs[rows], streams[rows])
        ]
        return sorted(found, key=lambda each: each[0])

    def _watch(self, pool: int, pairs: Floats, streams: Ints) -> Iterator[tuple[int, Notice]]:
        def name_of(row: int) -> str:
            return self._streams[streams.item(row)]

        name, watch = self._pools.values[pool], self._watches[pool]
        for row, verdict in watch.take_all(pairs, name_of):
            # Nothing takes an alert from a table's stream.
            asked = watch, verdict, name_of(row), lambda _: True, UNRECORDED
            if notice := pool_alerts.notice_of(name, *asked):
                yield row, notice
