"""The columns that a run adds to a data frame."""

import warnings
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from streamuq._checks import Floats
from streamuq.batch.predictions import Predictions, lights_of
from streamuq.batch.writers import Layout
from streamuq.frames.running import FrameRun


def _nixtla_name(model: str, level: float) -> str:
    coverage = round(abs(200 * level - 100), 8)
    return (
        f"{model}-{'lo' if level < 0.5 else 'hi'}-{coverage:g}" if coverage else f"{model}-median"
    )


def _whole(values: Floats) -> Any:
    return values if np.isnan(values).any() else values.astype(np.int64)


class NewColumns:
    """Gathers a run's figures as columns for its frame. With several models, each has its own."""

    def __init__(self, run: FrameRun, layout: Layout) -> None:
        self._frame, self._layout = run.frame, layout
        self._levels = [float(name[1:]) for name in layout.figures[1 : layout.figures.index("low")]]
        places, rows = run.reader.rows.places.forecasts, len(run.frame)
        self._models = [run.frame.header[place] for place in places] or ["combined"]
        self._figures = np.full((len(self._models), len(layout.figures), rows), np.nan)
        self._horizons = np.zeros(rows, np.int64)
        # The sums' forecasts and outcomes, which the frame's own columns do not show.
        self._sums = np.full((len(self._models), 2, rows * layout.timing.cumulative), np.nan)

    def filled(self, predictions: Iterable[Predictions]) -> Self:
        model_of = np.array([*map(self._model_of, self._layout.labels.streams.values)], np.int64)
        for block in predictions:
            self._figures[model_of[block.stream], :, block.line] = block.figures
            self._horizons[block.line] = block.shown_horizon
            if self._sums.size:
                pairs = np.column_stack((block.forecast, block.outcome))
                self._sums[model_of[block.stream], :, block.line] = pairs
        return self

    def added(self, style: str) -> Any:
        """The frame with them. Names that it has already get a suffix, unless they are Nixtla's."""
        header, names, levels = self._frame.header, self._layout.figures, self._levels
        columns: dict[str, Any] = {}
        if "horizon" not in header and self._horizons.any():
            columns["horizon"] = self._horizon_column()
        replaced, text = set(), names.index("epistemic")
        for model, figures, sums in zip(self._models, self._figures, self._sums, strict=True):
            prefix = f"{model}-" if len(self._models) > 1 else ""
            if self._layout.timing.cumulative:
                own = [prefix + name for name in self._layout.pair_names]
                columns |= dict(zip(own, sums, strict=True))
            values: list[Any] = list(figures)
            values[0], values[text] = _whole(values[0]), lights_of(values[text])
            labels = [prefix + name for name in names]
            if style == "nixtla":
                labels[1 : 1 + len(levels)] = own = [_nixtla_name(model, each) for each in levels]
                replaced.update(own)
            columns |= dict(zip(labels, values, strict=True))
        if taken := [name for name in columns if name in header and name not in replaced]:
            message = f"the table has the columns {', '.join(taken[:5])}; the new ones end in _uq"
            warnings.warn(message, UserWarning, stacklevel=3)
        renamed = {f"{name}_uq" if name in taken else name: own for name, own in columns.items()}
        return self._frame.with_columns(renamed)

    def _model_of(self, stream: str) -> int:
        """The place of the model whose name ends a stream's.

        Of two that fit, the longer is meant.
        """
        fitting = [name for name in self._models if stream.endswith(f"/{name}")]
        return self._models.index(max(fitting, key=len)) if fitting else 0

    def _horizon_column(self) -> Any:
        used, places = np.unique(self._horizons, return_inverse=True)
        labels = [self._layout.labels.horizons.values[code] for code in used.tolist()]
        if self._layout.has_numbered_horizons:
            return _whole(np.array([np.nan if h is None else float(h) for h in labels])[places])
        return np.array([h if h is None else str(h) for h in labels], object)[places]
