"""The monitors of all of a table's streams."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.batch.monitors.carrying import Cases, LearnedPairs, WaitingCases
from streamuq.batch.monitors.pools import TablePools
from streamuq.batch.monitors.streams import TableStream, Watched
from streamuq.batch.monitors.tracks import TableTrack, track_arrays
from streamuq.batch.monitors.waiting import WaitingIds
from streamuq.columns.grouping import distinct, in_order, starts
from streamuq.engine.pool_alerts import Notice
from streamuq.engine.settings import Settings
from streamuq.engine.stats import StreamStatus
from streamuq.engine.stream import NO_COUNTS
from streamuq.monitor import cases, table_kernel
from streamuq.monitor.inputs.bad_data import KIND as BAD_DATA
from streamuq.schedule.events import Events
from streamuq.schedule.timeline import Timeline

# The figures that complete a case's row, and where they go. The summary's quantiles follow them.
_PLACES = {
    "crps": cases.CRPS,
    "pit": cases.PIT,
    "thickness": cases.THICKNESS,
    "band_low": cases.BAND_LOW,
    "band_high": cases.BAND_HIGH,
    "low": cases.LOW,
    "high": cases.HIGH,
}


class Monitors:
    """Keeps a table's statistics and raises its alerts, as an engine would.

    Give it all of a timeline's blocks in turn. `settings` are the streams', by their codes.
    """

    def __init__(self, timeline: Timeline, settings: Sequence[Settings], max_waiting: int) -> None:
        self._timeline, self._settings = timeline, settings
        # By their codes, in the order of their first events.
        self.streams: dict[int, TableStream] = {}
        self.tracks: dict[int, TableTrack] = {}
        own = [settings[stream] for stream, _ in timeline.tracks.values]
        self._window_sizes = np.array([each.window for each in own], np.int64)
        self._learned = LearnedPairs(np.array([each.remembered for each in own], np.int64))
        self._ids, self._cases = WaitingIds(len(settings), max_waiting), WaitingCases()
        self._arrays = track_arrays(timeline.track_sizes)
        self._limits = np.array([each.limits for each in settings]).reshape(-1, 2)
        self._checks_data = np.array([BAD_DATA in each.alerts.kinds for each in settings], bool)
        self._pools = TablePools(timeline, settings)
        self._outside_bounds = np.zeros(len(settings), np.int64)

    def watch(self, events: Events, figures: Floats, names: list[str], summaries: Floats) -> None:
        """Take a block, with its forecasts' figures and their quantiles at the `SUMMARY_LEVELS`."""
        events = events.without_negative_zeros()
        self._begin(events)
        new = _cases_of(events.take(events.is_forecast), figures, names, summaries)
        held, places = self._cases.with_new(new, events)
        table = self._table_of(events)
        table[:, table_kernel.ROW], is_pair = places, ~events.is_forecast
        table[is_pair, table_kernel.ISSUED_FROM] = held.issued_from[places[is_pair]]
        table[~is_pair, table_kernel.THICKNESS] = figures[:, names.index("thickness")]

        pairs, order = self._learned.events, in_order(events.stream)
        row_places = np.zeros(len(pairs), np.int64)
        row_places[table[is_pair, table_kernel.END].astype(np.int64) - 1] = places[is_pair]
        windows, by_stream = np.column_stack((pairs.forecast, pairs.outcome)), events.take(order)
        block = Watched(
            by_stream, table[order], held, windows, row_places, self._arrays, self.tracks
        )
        self._watch_streams(block, order, events)
        for track in np.unique(events.track[is_pair]).tolist():
            self.tracks[track].catch_up(held, row_places)
        self._cases.keep(held, places[is_pair])

    def status(self, code: int) -> StreamStatus:
        """A stream's status at the end of the table."""
        stream, counts = self.streams[code], self._ids.counts(code)
        counts |= NO_COUNTS | counts | {"outside_bounds": int(self._outside_bounds[code])}
        return StreamStatus(stream.name, stream.settings, [*stream.tracks], counts, stream.alerting)

    def _watch_streams(self, block: Watched, order: Ints, events: Events) -> None:
        """Take each stream's events, and between them the notices of its pool, in their turn."""
        notices = defaultdict[str, list[tuple[int, Notice]]](list)
        for place, notice in self._pools.notices(events):
            notices[notice.stream].append((place, notice))
        cuts = np.flatnonzero(starts(block.events.stream)).tolist()
        for start, end in pairwise([*cuts, len(events)]):
            stream = self.streams[block.events.stream.item(start)]
            for place, notice in notices.pop(stream.name, ()):
                cut = start + int(order[start:end].searchsorted(place, "right"))
                stream.watch(block, start, cut)
                stream.tell(notice, events, place)
                start = cut
            stream.watch(block, start, end)
        # These carriers have no event in the block.
        for name, own in notices.items():
            stream = self.streams[self._timeline.labels.streams.of(name)]
            for place, notice in own:
                stream.tell(notice, events, place)

    def _begin(self, events: Events) -> None:
        """Make the streams and the tracks that are new."""
        timeline = self._timeline
        for (track,) in distinct(events.track)[0]:
            stream, _ = timeline.tracks.values[track]
            settings = self._settings[stream]
            if stream not in self.streams:
                name = timeline.labels.streams.values[stream]
                self.streams[stream] = TableStream(name, settings, timeline)
            if track not in self.tracks:
                self.tracks[track] = TableTrack(
                    track, settings, self._arrays, timeline, self._learned
                )

    def _table_of(self, events: Events) -> Floats:
        """The kernel's columns that follow from the events alone."""
        table = np.full((len(events), table_kernel.COLUMNS), np.nan)
        learned, track = self._learned.take(events), events.track
        ends = self._learned.origins[track] + learned
        time = events.target if self._timeline.timing.dated else table[:, table_kernel.TIME]
        now = np.where(events.is_forecast & ~np.isnan(events.issued), events.issued, time)
        is_first = ~events.is_forecast & (events.id_rows > 0)
        for column, values in (
            (table_kernel.IS_FORECAST, events.is_forecast),
            (table_kernel.TRACK, track),
            (table_kernel.START, ends - np.minimum(learned, self._window_sizes[track])),
            (table_kernel.END, ends),
            (table_kernel.FORECAST, events.forecast),
            (table_kernel.OUTCOME, events.outcome),
            # The clock stands still for a row without a time.
            (table_kernel.NOW, np.where(np.nan_to_num(time) == 0, 0.0, now)),
            (table_kernel.TIME, time),
            (table_kernel.IS_ALONE, self._ids.are_alone(events)),
            (table_kernel.IS_FIRST, is_first),
        ):
            table[:, column] = values
        firsts = np.flatnonzero(is_first)
        stream, outcome = events.stream[firsts], events.outcome[firsts]
        worst = events.forecast[_worst_of_each_id(events)]
        table[firsts, table_kernel.WORST] = np.where(self._checks_data[stream], worst, np.nan)
        low, high = self._limits[stream].T
        np.add.at(self._outside_bounds, stream[(outcome < low) | (outcome > high)], 1)
        return table


def _cases_of(forecasts: Events, figures: Floats, names: list[str], summaries: Floats) -> Cases:
    rows = np.empty((len(forecasts), cases.COLUMNS))
    rows[:, cases.FORECAST], rows[:, cases.OUTCOME] = forecasts.forecast, forecasts.outcome
    rows[:, [*_PLACES.values()]] = figures[:, [*map(names.index, _PLACES)]]
    rows[:, cases.SUMMARY :] = summaries
    found = Cases(
        forecasts.row, figures[:, names.index("n")], rows, forecasts.features, forecasts.members
    )
    return found.take(~np.isnan(forecasts.outcome))


def _worst_of_each_id(events: Events) -> Ints:
    """For each id's outcome, the first of its events whose forecast is furthest off."""
    pairs = np.flatnonzero(~events.is_forecast)
    is_first, errors = events.id_rows[pairs] > 0, np.abs(events.outcome - events.forecast)[pairs]
    return pairs[in_order(is_first.cumsum(), -errors)[is_first]]
