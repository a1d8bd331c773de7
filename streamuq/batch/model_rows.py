"""A table's models side by side: a row for each outcome, and a column for each model."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from streamuq._checks import Bools, Floats, Ints
from streamuq.columns.arrays import Arrays
from streamuq.columns.block import Codes
from streamuq.columns.grouping import earlier_alike, in_order, ranks, starts
from streamuq.columns.sorting import Sorter
from streamuq.files import models
from streamuq.files.reader import Reader
from streamuq.files.records import IN_TURN
from streamuq.schedule.events import Events
from streamuq.schedule.timeline import Timeline

# A column with more values than this names products, and no forecasters.
_MOST_MODELS = 200
# Forecasters of the same thing agree on at least this share of its outcomes.
_LEAST_AGREEMENT = 0.9


@dataclass
class ModelRows(Arrays):
    """Outcomes with all their forecasts. NaN is missing."""

    # When the forecasts were made, or else what time they are for, or else their turn.
    moment: Floats
    series: Ints  # by the order of their names
    outcome: Floats
    forecasts: Floats
    crps: Floats | None


@dataclass
class _Forecasts(Arrays):
    """Scored forecasts of single models. Those of one outcome share their `key`."""

    key: Floats
    moment: Floats
    stream: Ints
    horizon: Ints
    outcome: Floats
    forecast: Floats
    crps: Floats  # with a column for each candidate


def _moments(rows: Events, timeline: Timeline) -> Floats:
    return np.nan_to_num(rows.target if timeline.timing.kind == IN_TURN else rows.issued)


class MemberColumns:
    """The models of a table with members. A lone member is compared with the forecast."""

    def __init__(self, reader: Reader, timeline: Timeline) -> None:
        self._timeline, places = timeline, reader.rows.places
        self.names = [*timeline.labels.members]
        self._with_forecast = len(self.names) == len(places.forecasts) == 1 and (
            places.forecasts != [*places.members.values()]
        )
        if self._with_forecast:
            self.names.append(reader.rows.table.header[places.forecasts[0]])
        self.series = len(timeline.labels.streams)

    def rows(self) -> Iterator[ModelRows]:
        series_of = ranks(self._timeline.labels.streams.values)
        for events in self._timeline.blocks():
            rows = events.take(events.is_forecast & ~np.isnan(events.outcome))
            assert rows.members is not None
            forecasts = rows.members
            if self._with_forecast:
                forecasts = np.column_stack((forecasts, rows.forecast))
            moments = _moments(rows, self._timeline)
            yield ModelRows(moments, series_of[rows.stream], rows.outcome, forecasts, None)


class ModelStreams:
    """The models of a table in which each has streams of its own. `add` all predictions first."""

    def __init__(self, reader: Reader, timeline: Timeline, stack: ExitStack) -> None:
        self._timeline, places = timeline, reader.rows.places
        named = places.named(reader.rows.table.header)
        columns = named.get("forecast", []), named.get("stream", [])
        parts = models.series_and_models(timeline.labels.streams.values, *columns)
        names = Codes[str]()
        self._series_of = ranks([own for own, _ in parts])
        self._model_of = names.of_each(own for _, own in parts)
        self._share_lines = len(places.forecasts) > 1
        is_timed = bool(reader.rows.times or reader.rows.issues)
        can_match = self._share_lines or (is_timed and len(names) <= _MOST_MODELS)
        self.names = names.values if can_match else []
        self.series = int(self._series_of.max(initial=-1)) + 1
        self._forecasts: Sorter[_Forecasts] = Sorter("key", stack)

    def add(self, rows: Events, crps: Floats) -> None:
        """Take some forecasts, with a column of their CRPS for each candidate."""
        if len(self.names) > 1:
            key = rows.line.astype(np.float64) if self._share_lines else np.nan_to_num(rows.target)
            horizon = np.where(rows.ahead > 0, rows.ahead, rows.horizon)
            own = _moments(rows, self._timeline), rows.stream, horizon
            forecasts = _Forecasts(key, *own, rows.outcome, rows.forecast, crps)
            self._forecasts.add(forecasts.take(~np.isnan(rows.outcome)))

    def share_outcomes(self) -> bool:
        """Whether the models forecast the same outcomes.

        A column called `model` may also name kinds of car.
        """
        if self._share_lines:
            return True
        compared = agreed = 0
        for block, is_start in self._matched():
            compared += int(np.count_nonzero(~is_start))
            agreed += int(np.count_nonzero(~is_start & ~starts(block.outcome)))
        return bool(compared and agreed >= _LEAST_AGREEMENT * compared)

    def rows(self, candidate: int) -> Iterator[ModelRows]:
        for block, is_new in self._matched():
            is_start = is_new | starts(block.outcome)
            firsts, places = block.take(is_start), is_start.cumsum() - 1
            forecasts, crps = np.full((2, len(firsts), len(self.names)), np.nan)
            cells = places, self._model_of[block.stream]
            forecasts[cells], crps[cells] = block.forecast, block.crps[:, candidate]
            series = self._series_of[firsts.stream]
            yield ModelRows(firsts.moment, series, firsts.outcome, forecasts, crps)

    def _matched(self) -> Iterator[tuple[_Forecasts, Bools]]:
        """Blocks in which the forecasts of one outcome are neighbours, and where those start."""
        for block in self._forecasts:
            keys = [block.key, self._series_of[block.stream]]
            if not self._share_lines:
                keys += [block.moment, block.horizon]
            keys.append(earlier_alike(*keys, block.stream))
            order = in_order(*keys, block.outcome)
            yield block.take(order), starts(*(key[order] for key in keys))
