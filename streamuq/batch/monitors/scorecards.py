"""The scorecards of a table's windows: for given quantiles, probabilities and counts."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from streamuq._checks import Floats
from streamuq._undo import UNRECORDED
from streamuq.batch.monitors.tracks import TableTrack
from streamuq.calibration.support import BINARY, COUNTS
from streamuq.engine.settings import Settings
from streamuq.methods.quantiles.given import rows_of
from streamuq.monitor import given_scores
from streamuq.monitor.cases import is_central
from streamuq.monitor.scorecards import GIVEN, PIT_COVERAGE, PROBABILITY
from streamuq.schedule.events import Events
from streamuq.schedule.timeline import Timeline

# A row's number, and its scores.
_Scored = Iterator[tuple[int, list[float]]]


class TableScorecards:
    """Fills the scorecards of a table's windows.

    Give it all of a timeline's blocks in turn. `names` are those of their figures.
    """

    def __init__(self, timeline: Timeline, settings: Sequence[Settings], names: list[str]) -> None:
        self._settings, self._names, self._dated = settings, names, timeline.timing.dated
        given, supports = timeline.labels.levels, {own.support for own in settings}
        # Those at which it needs our quantiles.
        self.levels = np.array([*given, 0.5] if given else [])
        kinds = {GIVEN: given, PROBABILITY: BINARY in supports, PIT_COVERAGE: COUNTS in supports}
        # By kind and by row, the scores that wait for their outcome's turn.
        self._waiting: dict[str, dict[int, list[float]]] = {k: {} for k in kinds if kinds[k]}

    def note(
        self, events: Events, figures: Floats, quantiles: Floats, tracks: Mapping[int, TableTrack]
    ) -> None:
        """Take a block, with its forecasts' figures and their quantiles at the `levels`."""
        for kind, waiting in self._waiting.items():
            rows = events.take(events.is_forecast).without_negative_zeros()
            if kind == GIVEN:
                waiting.update(self._of_given(rows, quantiles))
            elif kind == PROBABILITY:
                waiting.update(_of_probabilities(rows, figures[:, self._names.index(PROBABILITY)]))
            else:
                waiting.update(self._of_counts(rows, figures[:, self._names.index("pit")]))
            pairs = events.take(~events.is_forecast)
            columns = pairs.row.tolist(), pairs.track.tolist(), pairs.target.tolist()
            for row, track, time in zip(*columns, strict=True):
                if scores := waiting.pop(row, None):
                    when = time if self._dated else None
                    tracks[track].statistics.note(kind, scores, when, UNRECORDED)

    def _of_given(self, rows: Events, quantiles: Floats) -> _Scored:
        assert rows.quantiles is not None
        columns = rows.row, rows.stream, rows.forecast, rows.outcome
        present = np.column_stack((~np.isnan(rows.quantiles), np.ones(len(rows), bool)))
        for given, ours, own, row, stream, forecast, outcome in zip(
            rows_of(self.levels[:-1], rows.quantiles),
            quantiles,
            present,
            *(column.tolist() for column in columns),
            strict=True,
        ):
            if given and not math.isnan(outcome):
                coverage = self._settings[stream].coverage
                yield row, given_scores.row_of(given, (forecast, ours[own]), outcome, coverage)

    def _of_counts(self, rows: Events, pits: Floats) -> _Scored:
        columns = rows.row.tolist(), rows.stream.tolist(), pits.tolist()
        for row, stream, pit in zip(*columns, strict=True):
            if (own := self._settings[stream]).support == COUNTS and not math.isnan(pit):
                yield row, [float(is_central(pit, own.coverage))]


def _of_probabilities(rows: Events, issued: Floats) -> _Scored:
    scores = np.column_stack((rows.forecast, issued, rows.outcome))
    scored = ~np.isnan(scores).any(axis=1)
    return zip(rows.row[scored].tolist(), scores[scored].tolist(), strict=True)
