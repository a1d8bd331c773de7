"""Scoring a data frame through `calibrate`, which knows only the outcomes known at issue."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

import streamuq
from simulators.generators.streams import Floats
from simulators.tables import row, table

LEVELS = np.arange(1, 20) / 20
_ENDS = (0.01, 0.05, 0.5, 0.95, 0.99)
METHODS = "neural", "auto", "adaptive", "conformal-idr", "easyuq", "residual"


class Score(NamedTuple):
    """A mean loss, and how often the 90% interval covers, if that is known."""

    loss: float
    covered: float | None = None


def pinball(quantiles: Floats, outcomes: Floats, levels: Floats = LEVELS) -> Floats:
    """Each row's mean loss over the levels."""
    distances = quantiles - outcomes[:, None]
    return np.asarray((((distances >= 0) - levels) * distances).mean(axis=1))


def judged(rows: Any, quantiles: Floats, levels: Floats = LEVELS) -> Any:
    """The rows with the `loss` and `in_90` of these quantiles."""
    y = rows["outcome"].to_numpy(float)
    low, high = quantiles[:, np.isin(levels.round(6), (0.05, 0.95))].T
    return rows.assign(loss=pinball(quantiles, y, levels), in_90=(low <= y) & (y <= high))


def scored(frame: Any, method: str, levels: Floats = LEVELS, **keywords: Any) -> Any:
    """The rows that have an `outcome`, with their `loss`, `median`, `in_90` and `in_98`."""
    asked = np.union1d(levels, _ENDS).round(6).tolist()
    with warnings.catch_warnings(action="ignore"):
        found = streamuq.calibrate(
            frame, method=method, outcome="outcome", levels=asked, band=False, jobs=1, **keywords
        )
    found = found.dropna(subset=["outcome", "n"])

    def at(chosen: Sequence[float]) -> Floats:
        return np.asarray(found[[f"q{level:g}" for level in chosen]], float)

    lowest, _, median, _, highest = at(_ENDS).T
    found = found.assign(median=median, in_98=found["outcome"].between(lowest, highest))
    return judged(found, at(levels.tolist()), levels)


def by_each_method(frame: Any, **keywords: Any) -> list[Any]:
    return [scored(frame, method, **keywords) for method in METHODS]


def in_units_of_mae(rows: Any, forecast: str = "forecast") -> Any:
    """The rows with each series' loss divided by its mean absolute error, unless that is 0."""
    errors = (rows["outcome"] - rows[forecast]).abs()
    mae = errors.groupby(rows["unique_id"]).transform("mean")
    return rows.assign(loss=rows["loss"] / mae.where(mae > 0, 1))


def score(rows: Any) -> Score:
    return Score(rows["loss"].to_numpy(float).mean(), rows["in_90"].mean())


def heading(title: str, *peers: str) -> None:
    table(title, *(f"`{method}`" for method in METHODS), *peers)


def cells(scores: Iterable[Score]) -> list[str]:
    """The first loss, and the others as multiples of it. The least is bold."""
    first, *others = scores = list(scores)
    least = min(each.loss for each in scores)
    texts = [f"{first.loss:#.4g}"]
    texts += [f"{r:.3f}" if r < 100 else f"{r:.0e}" for r in (o.loss / first.loss for o in others)]
    return [
        (f"**{text}**" if each.loss == least else text)
        + ("" if each.covered is None else f" ({100 * each.covered:.0f})")
        for text, each in zip(texts, scores, strict=True)
    ]


def compare(label: str, runs: Iterable[Any], *rest: str) -> None:
    """Print the row of these scored runs."""
    row(label, *cells(map(score, runs)), *rest)
