"""The alerts of one of a table's streams."""

import math
from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._undo import UNRECORDED
from streamuq.batch.monitors.carrying import Cases
from streamuq.batch.monitors.tracks import TableTrack
from streamuq.engine import pool_alerts
from streamuq.engine.alerting import Alerting
from streamuq.engine.events import Horizon, Message
from streamuq.engine.pool_alerts import Notice
from streamuq.engine.settings import Settings
from streamuq.files.records import Record
from streamuq.monitor import table_kernel
from streamuq.monitor.inputs.bad_data import Observation
from streamuq.monitor.inputs.data_steps import RUN
from streamuq.monitor.signals import BLOCKS_DUE, CHANGES, DATA, EXTRAPOLATION, SILENCE
from streamuq.monitor.table_kernel import END, NOW, START, THICKNESS, TIME, TRACK, WORST
from streamuq.schedule.events import Events
from streamuq.schedule.timeline import Timeline


class Watched(NamedTuple):
    """A block as the monitors take it, with one stream's events after another's."""

    events: Events
    table: Floats  # the same, in the columns of `table_kernel`
    cases: Cases
    windows: Floats
    # For each of the `LearnedPairs`, where its row is.
    places: Ints
    arrays: table_kernel.TrackArrays
    tracks: dict[int, TableTrack]


class TableStream:
    """Runs the monitors' kernel over one stream's events, and raises its alerts.

    It stops the kernel where an engine would turn to Python, and then does as that does.
    """

    def __init__(self, name: str, settings: Settings, timeline: Timeline) -> None:
        self.name, self.settings, self._timeline = name, settings, timeline
        self.alerting = Alerting(name, settings.alerts)
        # Those that have begun, in that order.
        self.tracks: dict[Horizon, TableTrack] = {}
        self.alerts: list[tuple[Record, Message]] = []

    def watch(self, block: Watched, start: int, end: int) -> None:
        """Take the stream's events, which lie from `start` to `end`."""
        alerting, silence, data = self.alerting, self.alerting.silence, self.alerting.bad_data
        # The targets that the check of the data takes, but for those that it has been told of.
        untold = start + np.flatnonzero(~np.isnan(block.table[start:end, WORST]))
        turn, last_turn, news = 2 * start, 2 * end - 1, list[Message]()
        # After the stream's own signals, its alerts are reviewed once the whole event is over.
        review_after: int | None = None
        while turn <= last_turn:
            own = silence.numbers, silence.rests, data.numbers, data.past
            until = last_turn if review_after is None else review_after
            turn, signals = table_kernel.watch_events(
                block.table, turn, until, block.cases.rows, block.windows, own, block.arrays
            )
            index = turn >> 1
            if signals & SILENCE:
                silence.attend(signals, block.table.item(index, NOW), UNRECORDED)
            if signals & DATA:
                earlier = untold.searchsorted(index)
                latest = self._latest(block, untold[: earlier + 1])
                window, untold = self.settings.window, untold[earlier + 1 :]
                alerting.attend_to_data(signals, latest, self.tracks, window, UNRECORDED)
            if signals & (SILENCE | DATA):
                review_after = 2 * self._last_of_id(block.events, index) + 1
            if signals & ~(SILENCE | DATA):
                self._attend_to_track(block, index, signals, news)
            if turn == review_after:
                alerting.review_data(news, UNRECORDED)
                alerting.review_silence(news, UNRECORDED)
                review_after = None
            if news:
                self._keep(news, block.events, self._last_of_id(block.events, index))
                news.clear()
            turn += 1
        self._tell_repeats(block, untold, int(data.numbers[RUN]))

    def tell(self, notice: Notice, events: Events, index: int) -> None:
        """Take its pool's notice, which one of the `events` has caused."""
        self._keep(pool_alerts.tell(self.alerting, notice, UNRECORDED), events, index)

    def _attend_to_track(
        self, block: Watched, index: int, signals: int, news: list[Message]
    ) -> None:
        event = block.table[index].tolist()
        track = block.tracks[int(event[TRACK])]
        self.tracks[track.horizon] = track
        track.catch_up(block.cases, block.places)
        if signals & EXTRAPOLATION:
            window = block.windows[int(event[START]) : int(event[END])]
            forecast = event[table_kernel.FORECAST]
            track.detectors.turn_extrapolation(forecast, event[THICKNESS], window, UNRECORDED)
        if signals & (CHANGES | BLOCKS_DUE):
            level, horizons = self.settings.coverage, len(self.tracks)
            track.detectors.attend(
                signals, track.statistics, track.held, level, UNRECORDED, horizons
            )
        self.alerting.review(track.horizon, track, news, UNRECORDED)

    def _latest(self, block: Watched, untold: Ints) -> Observation:
        """The last of these targets, once the check has been told of the others."""
        if len(untold) > 1:
            self._tell_repeats(block, untold[:-1], int(self.alerting.bad_data.numbers[RUN]) - 1)
        return self._observations(block, untold[-1:])[0]

    def _tell_repeats(self, block: Watched, untold: Ints, run: int) -> None:
        """Give the check the last `run` targets, which share their outcome."""
        data = self.alerting.bad_data
        if run and len(untold):
            data.repeats = [*data.repeats, *self._observations(block, untold[-run:])][-run:]

    def _observations(self, block: Watched, places: Ints) -> list[Observation]:
        ids = self._timeline.ids(block.events.take(places))
        values = block.table[places][:, [TIME, WORST, table_kernel.OUTCOME]].tolist()
        return [
            Observation(id, None if math.isnan(time) else time, forecast, outcome)
            for id, (time, forecast, outcome) in zip(ids, values, strict=True)
        ]

    def _last_of_id(self, events: Events, index: int) -> int:
        """The event that a live producer would send for this one."""
        while not events.is_sent[index]:
            index += 1
        return index

    def _keep(self, news: list[Message], events: Events, index: int) -> None:
        [(_, record)] = self._timeline.row_events(events.take(slice(index, index + 1)))
        self.alerts += [(record, alert) for alert in news]
