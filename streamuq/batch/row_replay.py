"""A replay from the row driver's figures and the monitors' compiled steps."""

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.batch.endings import Ending, RowsOnDisk
from streamuq.batch.monitors.monitors import Monitors
from streamuq.batch.monitors.scorecards import TableScorecards
from streamuq.batch.monitors.tracks import TableTrack
from streamuq.batch.observing import Observer, RowTeller
from streamuq.batch.predictions import Extras, figure_names
from streamuq.batch.row_predictor import RowPredictor
from streamuq.driver.learners import TrackEnding
from streamuq.driver.lending import Lender
from streamuq.driver.rows import Report, RowDriver
from streamuq.engine.events import Message, window_name
from streamuq.engine.settings import Profile, Settings
from streamuq.engine.stats import LearnerStatus, StreamStatus, captured, with_pool
from streamuq.monitor.cases import SUMMARY_LEVELS, round_summaries
from streamuq.monitor.inputs.bad_data import KIND as BAD_DATA
from streamuq.schedule.events import Events
from streamuq.schedule.timeline import Timeline

_AT_A_TIME = 4096


def monitors_need_engine(timeline: Timeline, profile: Profile) -> bool:
    """Whether the statistics or the alerts hang on more than the rows' pairs and figures."""
    defaults = profile.defaults
    may_overflow = timeline.most_unanswered + timeline.waits.most > defaults.most_waiting_forecasts
    return may_overflow or any(own.max_age or own.alerts.rules for own in profile.known())


class RowReplay:
    """Replays a table with its monitors, and without an engine.

    Give `predict` all of a timeline's blocks in turn, and then `finish`.
    """

    def __init__(
        self,
        timeline: Timeline,
        asked: tuple[Profile, Extras],
        driver: RowDriver,
        observer: Observer | None,
    ) -> None:
        (profile, extras), self._timeline, self._observer = asked, timeline, observer
        self._settings: Sequence[Settings] = [*map(profile.of, timeline.labels.streams.values)]
        self._is_neural = np.array([own.is_neural for own in self._settings], bool)
        self._is_real = np.array([own.support is None for own in self._settings], bool)
        levels = profile.defaults.levels
        self._names = figure_names(levels, extras)
        self._observed = len(observer.levels) if observer else 0
        self._cards = TableScorecards(timeline, self._settings, self._names)
        more = np.concatenate(
            (SUMMARY_LEVELS, observer.levels if observer else (), self._cards.levels)
        )
        self.width = 2 * (len(self._names) + len(more))
        self._rows = RowPredictor(timeline, self._settings, (levels, extras), driver, more, True)
        self._lender = Lender(timeline, self._settings, at_the_end=profile.has_pools)
        self._monitors = Monitors(timeline, self._settings, profile.defaults.max_waiting)
        self._told = observer and RowTeller(observer, timeline, self._settings, self._names)

    def predict(self, events: Events, report: Report) -> Floats:
        """The figures of a block's forecasts."""
        found = self._rows.predict(events, self._lender.lend(events), report)
        figures, more = np.split(found, [len(self._names)], axis=1)
        cuts = len(SUMMARY_LEVELS), len(SUMMARY_LEVELS) + self._observed
        summaries, observed, at_given = np.split(more, cuts, axis=1)
        if len(tailed := self._tailed(events)):
            round_summaries(summaries := summaries.copy(), tailed)
        self._monitors.watch(events, figures, self._names, summaries)
        self._cards.note(events, figures, at_given, self._monitors.tracks)
        if self._told:
            self._told.tell(events, figures, observed)
        return figures

    def finish(self, noun: str) -> list[Ending]:
        """Each stream's ending. `noun` is what alerts call a place in the table."""
        learners = self._rows.endings()
        endings = {}
        for code, stream in self._monitors.streams.items():
            status, horizons = self._monitors.status(code), {}
            for horizon, track in stream.tracks.items():
                learner = learners[track.code]
                stats = self._stats(status, track, learner)
                horizons[horizon] = stats, track.statistics
                if self._observer:
                    self._observer.keep_band(stream.name, horizon, learner.band)
            endings[code] = Ending.of(stream.name, horizons, stream.alerts)
        with ExitStack() as stack:
            on_disk = RowsOnDisk(noun, stack)
            self._read_again(endings, on_disk)
            return [*map(on_disk.completed, endings.values())]

    def _tailed(self, events: Events) -> Ints:
        """The places of the forecasts whose distributions are `Tailed`."""
        is_tailed = self._is_neural[events.stream]
        if events.quantiles is not None:
            is_tailed |= ~np.isnan(events.quantiles).all(axis=1)
        return np.flatnonzero((is_tailed & self._is_real[events.stream])[events.is_forecast])

    def _stats(self, status: StreamStatus, track: TableTrack, own: TrackEnding) -> Message:
        learner = LearnerStatus(track.held, own.method_state, 0, lambda: own.local)
        stats, pool = (
            captured(
                status, track.horizon, learner, track.statistics, True, track.detectors.contest
            )(),
            status.settings.pool,
        )
        if not pool or not status.settings.borrows:
            return stats
        return with_pool(stats, self._lender.pool(pool).details(pool))

    def _read_again(self, endings: dict[int, Ending], on_disk: RowsOnDisk) -> None:
        """Put on disk what the endings need, which is nothing for most."""
        timeline, labels = self._timeline, self._timeline.labels
        sampled = [code for code, ending in endings.items() if ending.lacks_pairs]
        bad = [c for c, own in endings.items() if any(a["kind"] == BAD_DATA for _, a in own.alerts)]
        names = [
            window_name(labels.streams.values[s], labels.horizons.values[h])
            for s, h in timeline.tracks.values
        ]
        for events in timeline.blocks(_AT_A_TIME) if sampled or bad else ():
            pairs = events.take(~events.is_forecast & np.isin(events.stream, sampled))
            windows = map(names.__getitem__, pairs.track.tolist())
            on_disk.pairs.add(
                zip(windows, pairs.forecast.tolist(), pairs.outcome.tolist(), strict=True)
            )
            forecasts = events.take(events.is_forecast & np.isin(events.stream, bad))
            on_disk.lines.add(record for _, record in timeline.row_events(forecasts))
