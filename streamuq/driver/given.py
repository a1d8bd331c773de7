"""The pass that mends a table's own quantiles, once the method has predicted its rows."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq._undo import UNRECORDED
from streamuq.distributions.tailed import row_of
from streamuq.distributions.tailed_steps import ROW
from streamuq.engine.settings import Settings
from streamuq.methods.quantiles import memo
from streamuq.methods.quantiles.given import rows_of
from streamuq.methods.quantiles.recalibration import Recalibration
from streamuq.schedule.events import Events
from streamuq.schedule.timeline import Timeline


class GivenRows:
    """Mends a table's own quantiles, and learns from their outcomes.

    Give it all of a timeline's blocks in turn, as released. `settings` are the streams'.
    """

    def __init__(self, timeline: Timeline, settings: Sequence[Settings]) -> None:
        self._levels, self._settings = np.array(timeline.labels.levels), settings
        # By a track's code, or a pool's name.
        self._learned: dict[int | str, Recalibration] = defaultdict(Recalibration)
        self._waiting: dict[int, list[Any]] = {}
        # By track, the distribution of its latest forecast, if that had quantiles.
        self.last: dict[int, Floats] = {}

    def distributions(self, events: Events, own_knots: Floats) -> Floats:
        """A `Tailed` row for each forecast, from the method's knots. NaN if it has no quantiles."""
        rows, events = np.full((len(own_knots), ROW), np.nan), events.without_negative_zeros()
        events = events.take(~events.is_revision)
        assert events.quantiles is not None
        given = rows_of(self._levels, events.quantiles[events.is_forecast])
        forecasts = zip(given, own_knots, rows, strict=True)
        columns = events.is_forecast, events.stream, events.track, events.row, events.forecast
        for is_forecast, stream, track, number, forecast, outcome in zip(
            *(column.tolist() for column in columns), events.outcome.tolist(), strict=True
        ):
            settings, own = self._settings[stream], self._learned[track]
            shared = self._learned[settings.pool] if settings.pool else None
            if not is_forecast:
                if kept := self._waiting.pop(number, None):
                    own.learn(memo.own_lesson(kept, outcome), UNRECORDED)
                    if shared and (lesson := memo.pool_lesson(kept, outcome)):
                        shared.learn(lesson, UNRECORDED)
                continue
            quantiles, knots, row = next(forecasts)
            if not quantiles:
                self.last.pop(track, None)
                continue
            knots, kept = memo.mend(quantiles, (forecast, knots), settings.limits, own, shared)
            row[:] = self.last[track] = row_of(knots, settings.limits)
            if not math.isnan(outcome):
                self._waiting[number] = kept
        return rows
