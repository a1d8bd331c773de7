"""What a replay tells an observer, such as a report's recorder."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from streamuq._checks import Floats
from streamuq.batch.predictions import lights_of
from streamuq.engine.events import Horizon, Id, Message
from streamuq.engine.issued import warming_up
from streamuq.engine.settings import Settings
from streamuq.files.conversion import or_none
from streamuq.files.records import Record
from streamuq.schedule.events import Events
from streamuq.schedule.timeline import Timeline

_AT_A_TIME = 4096


class Row(NamedTuple):
    """A forecast, of which only the `id` tells it from the others of its window."""

    stream: str
    horizon: Horizon
    id: Id
    time: float | None
    forecast: float
    outcome: float | None


class Observer(Protocol):
    """Follows a replay. It gets either an engine's messages, or the same from a table's figures."""

    # The levels of the `quantiles`.
    levels: Floats

    def observe(self, record: Record, message: Message) -> None:
        """Take a published message, and the record whose event caused it."""

    def predicted(
        self, row: Row, quantiles: Floats, epistemic: str | None, is_warming: bool, features: Any
    ) -> None: ...

    def scored(self, row: Row, crps: float, pit: float) -> None: ...

    def keep_band(self, stream: str, horizon: Horizon, band: list[Any]) -> None:
        """Take a window's latest prediction: its table as a message lists it, and `upper_below`."""


class RowTeller:
    """Tells an observer of a table's events. `settings` are the streams', by their codes."""

    def __init__(
        self, observer: Observer, timeline: Timeline, settings: Sequence[Settings], names: list[str]
    ) -> None:
        self._observer, self._timeline = observer, timeline
        self._settings, self._names = settings, names
        # The CRPS and the PIT of the rows whose outcomes are still to come.
        self._scores: dict[int, list[float]] = {}

    def tell(self, events: Events, figures: Floats, quantiles: Floats) -> None:
        """Take a block, with its forecasts' figures, and quantiles at the observer's levels."""
        numbers = np.append(0, events.is_forecast.cumsum())
        for start in range(0, len(events), _AT_A_TIME):
            end = min(start + _AT_A_TIME, len(events))
            own = slice(numbers[start], numbers[end])
            self._tell(events.take(slice(start, end)), figures[own], quantiles[own])

    def _tell(self, events: Events, figures: Floats, quantiles: Floats) -> None:
        """Tell the observer of each prediction and each score among these events."""
        labels, column = self._timeline.labels, self._names.index
        issued = zip(
            *(
                figures[:, column("n")].tolist(),
                figures[:, [column("crps"), column("pit")]].tolist(),
            ),
            *(lights_of(figures[:, column("epistemic")]), quantiles),
            strict=True,
        )
        nothing, events = [None] * len(events), events.without_negative_zeros()
        rows = map(
            Row,
            map(labels.streams.values.__getitem__, events.stream.tolist()),
            map(labels.horizons.values.__getitem__, events.horizon.tolist()),
            events.row.tolist(),
            or_none(events.target) if self._timeline.timing.dated else nothing,
            events.forecast.tolist(),
            or_none(events.outcome),
        )
        features = nothing if events.features is None else events.features
        columns = events.is_forecast.tolist(), events.row.tolist(), events.stream.tolist(), features
        for row, is_forecast, number, stream, own_features in zip(rows, *columns, strict=True):
            if not is_forecast:
                self._observer.scored(row, *self._scores.pop(number))
                continue
            n, scores, light, own = next(issued)
            if row.outcome is not None:
                self._scores[number] = scores
            self._observer.predicted(
                row, own, light, warming_up(n, self._settings[stream]), own_features
            )
