"""One horizon of one of a table's streams, as its monitors and alerts see it."""

import math

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._undo import UNRECORDED
from streamuq.batch.monitors.carrying import Cases, LearnedPairs
from streamuq.engine.events import Id
from streamuq.engine.settings import Settings
from streamuq.engine.track import new_detectors, new_statistics, note_inputs
from streamuq.monitor import baseline, cusum, track_steps
from streamuq.monitor.challengers.rounds import Forecasts
from streamuq.monitor.changes import REFERENCE
from streamuq.monitor.table_kernel import TrackArrays
from streamuq.schedule.timeline import Timeline


def track_arrays(sizes: Ints) -> TrackArrays:
    """The detectors' arrays for tracks of so many forecasts, with all the room they will need."""
    shapes = (track_steps.SIZE,), (cusum.STATE_SIZE,), cusum.BANK_SHAPE, (baseline.ATOMS,)
    numbers, states, banks, errors = (np.zeros((len(sizes), *shape)) for shape in shapes)
    starts = np.append(0, (np.minimum(sizes, REFERENCE) + 1).cumsum())
    return numbers, states, banks, errors, np.zeros(starts[-1]), starts


class TableTrack:
    """The statistics and the detectors of one of a table's windows.

    Its detectors' arrays are parts of all tracks' `arrays`, which one kernel can reach.
    """

    def __init__(
        self,
        code: int,
        settings: Settings,
        arrays: TrackArrays,
        timeline: Timeline,
        learned: LearnedPairs,
    ) -> None:
        self.code, self._settings, self._timeline, self._learned = code, settings, timeline, learned
        self.horizon = timeline.labels.horizons.values[timeline.tracks.values[code][1]]
        self.statistics = new_statistics(settings)
        self.detectors = new_detectors(settings)
        numbers, states, banks, _, values, starts = arrays
        own = values[starts[code] : starts[code + 1]]
        self.detectors.move_into(numbers[code], own, states[code], banks[code])

    @property
    def held(self) -> int:
        """How many pairs its window holds."""
        return min(self.statistics.pairs, self._settings.window)

    def catch_up(self, cases: Cases, places: Ints) -> None:
        """Give the statistics the pairs that the steps have counted.

        `places` says for each of the `LearnedPairs` where its row is.
        """
        origin, first = self._learned.origins[self.code], self.statistics.pairs
        own = places[origin + first : origin + int(self.detectors.numbers[track_steps.PAIRS])]
        self.statistics.extend(rows := cases.rows[own])
        if cases.features is None and cases.members is None:
            return
        features = [None] * len(own) if cases.features is None else cases.features[own]
        members = [None] * len(own) if cases.members is None else self._named(cases.members[own])
        for place, row in enumerate(rows):
            note_inputs(self, first + place, row, features[place], members[place], UNRECORDED)

    def id_of(self, ticket: int) -> Id | None:
        pairs = self.statistics.pairs
        if not max(pairs - self._settings.remembered, 0) <= ticket < pairs:
            return None
        place = self._learned.origins[self.code] + ticket
        return self._timeline.ids(self._learned.events.take(slice(place, place + 1)))[0]

    def time_of(self, ticket: int) -> float | None:
        """A pair's own time; that of the next one in the window if it has left."""
        pairs, origin = self.statistics.pairs, self._learned.origins[self.code]
        times = self._learned.events.target[
            origin + max(ticket, pairs - self.held) : origin + pairs
        ]
        if not (self._timeline.timing.dated and len(times)) or math.isnan(times[-1]):
            return None
        return float(np.nan_to_num(times[0]))

    def _named(self, members: Floats) -> list[Forecasts]:
        """Each row's members by name, without those that are missing."""
        names = self._timeline.labels.members
        return [
            {n: v for n, v in zip(names, row, strict=True) if v == v} for row in members.tolist()
        ]
