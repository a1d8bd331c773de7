"""The planners' errors and the pinball loss, over all of a table's scored rows."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from streamuq._checks import Floats
from streamuq.batch.predictions import Predictions
from streamuq.columns.grouping import in_order, starts
from streamuq.engine.events import Message, window_name
from streamuq.files.records import IN_TURN
from streamuq.monitor.point_errors import ErrorSums, error_terms
from streamuq.monitor.sums import defined
from streamuq.schedule.timeline import Timeline
from streamuq.verify.scores import pinball


class TableErrors:
    """Sums each track's point errors and pinball loss.

    Give `add` all predictions, and then `add_to` the windows' statistics.
    """

    def __init__(self, timeline: Timeline, levels: Sequence[float]) -> None:
        self._timeline, self._levels = timeline, np.array(levels)
        # For each track: the `error_terms`, and last the pinball loss.
        self._sums = np.zeros((len(ErrorSums._fields), len(timeline.tracks)))

    def add(self, block: Predictions) -> None:
        scored = ~np.isnan(block.outcome)
        outcomes, levels = block.outcome[scored], self._levels
        quantiles = block.figures[scored, 1 : 1 + len(levels)]
        losses = pinball(quantiles, outcomes[:, None], levels).sum(axis=1)
        terms = *error_terms(block.forecast[scored], outcomes), losses
        for sums, own in zip(self._sums, terms, strict=True):
            # One by one, so that the blocks' sizes change no rounding.
            np.add.at(sums, block.track[scored], own)

    def add_to(self, windows: Mapping[str, Message]) -> None:
        """Put the errors into the windows' statistics.

        `windows` are by name. Under a stream's own name stand all its horizons together.
        """
        labels, tracks = self._timeline.labels, defaultdict(list)
        for track, (stream, horizon) in enumerate(self._timeline.tracks.values):
            name = labels.streams.values[stream]
            for window in {name, window_name(name, labels.horizons.values[horizon])}:
                tracks[window].append(track)
        naive = self._sums[0] * self._naive_errors()
        rows = np.vstack((self._sums[:-1], naive)).T.tolist()
        for name, stats in windows.items():
            sums = ErrorSums.added([ErrorSums._make(rows[track]) for track in tracks[name]])
            loss, pairs = math.fsum(self._sums[-1, tracks[name]]), sums.pairs or math.nan
            stats |= sums.figures() | {
                "pinball": defined(loss / (pairs * (len(self._levels) or math.nan))),
                "outcome_size": defined(sums.outcomes / pairs),
            }

    def _naive_errors(self) -> Floats:
        """For each track, the mean absolute change from one outcome of its series to the next.

        A stream's horizons share that series, unless they have no times or hold different sums.
        """
        timeline, timing = self._timeline, self._timeline.timing
        series_of = np.arange(len(timeline.tracks))
        if is_shared := timing.kind != IN_TURN and not timing.cumulative:
            series_of = np.array([stream for stream, _ in timeline.tracks.values], np.int64)
        sums, counts = np.zeros((2, series_of.max(initial=0) + 1))
        last_time, last_outcome = np.full((2, len(sums)), np.nan)
        for events in timeline.blocks():
            places = np.flatnonzero(~events.is_forecast)
            places = places[in_order(series_of[events.track[places]])]
            series, outcomes = series_of[events.track[places]], events.outcome[places]
            if is_shared:
                times = events.target[places]
                is_new = times != np.where(starts(series), last_time[series], np.roll(times, 1))
                last_time[series] = times
                series, outcomes = series[is_new], outcomes[is_new]
            before = np.where(starts(series), last_outcome[series], np.roll(outcomes, 1))
            last_outcome[series], follows = outcomes, ~np.isnan(before)
            np.add.at(sums, series[follows], np.abs(outcomes - before)[follows])
            np.add.at(counts, series[follows], 1)
        means: Floats = (sums / np.maximum(counts, 1))[series_of]
        return means
