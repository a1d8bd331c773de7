"""The result for a wide data frame, whose rows each hold several forecasts."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from streamuq._checks import Floats
from streamuq.batch.predictions import Predictions, lights_of
from streamuq.batch.writers import Layout
from streamuq.columns.grouping import in_order
from streamuq.errors import InputError
from streamuq.files.conversion import objects
from streamuq.frames.new_columns import NewColumns
from streamuq.frames.running import FrameRun


class LongFrame:
    """A row for each forecast. `row` is the position of the wide frame's row that held it."""

    def __init__(self, run: FrameRun, layout: Layout) -> None:
        self._frame, self._layout = run.frame, layout
        self._blocks: list[Predictions] = []

    def filled(self, predictions: Iterable[Predictions]) -> Self:
        self._blocks += predictions
        return self

    def added(self, style: str) -> Any:
        """The frame, in the order of the wide one's rows."""
        if style == "nixtla":
            raise InputError('names="nixtla" needs a table with a row for each forecast')
        if not self._blocks:
            raise InputError("the table has no row with a forecast")
        names, _, labels, whole_horizons = self._layout
        rows = Predictions.joined(self._blocks)
        rows = rows.take(in_order(rows.line, rows.row))
        streams = objects(labels.streams.values)[rows.stream]
        columns: dict[str, Any] = {"row": rows.line, "stream": streams}
        for name, times in (("time", rows.target), ("issued", rows.issued)):
            if not np.isnan(times).all():
                columns[name] = self._times(times)
        if rows.shown_horizon.all():
            kind = int if whole_horizons else str
            horizons = objects([h if h is None else kind(h) for h in labels.horizons.values])
            columns["horizon"] = horizons[rows.shown_horizon]
        columns |= dict(zip(self._layout.pair_names, (rows.forecast, rows.outcome), strict=True))
        columns |= dict(zip(names, rows.figures.T, strict=True))
        columns["n"] = columns["n"].astype(np.int64)
        columns["epistemic"] = lights_of(columns["epistemic"])
        return self._frame.like(columns)

    def _times(self, times: Floats) -> Any:
        """Times as a column's values. Moments are in UTC, if the table gave zones."""
        return (
            np.round(times * 1e6).astype("datetime64[us]") if self._layout.timing.dated else times
        )


def result_for(run: FrameRun, layout: Layout) -> NewColumns | LongFrame:
    """What gathers a run's predictions: the frame with new columns, unless it is wide."""
    return LongFrame(run, layout) if run.reader.repeats_lines else NewColumns(run, layout)
