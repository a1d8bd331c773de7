"""Scoring a data frame through `calibrate`, which knows only the outcomes known at issue."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

import streamuq
from simulators.generators.streams import Floats

LEVELS = np.arange(1, 20) / 20
_ENDS = (0.01, 0.05, 0.5, 0.95, 0.99)
METHODS = "auto", "neural"


def pinball(quantiles: Floats, outcomes: Floats, levels: Floats = LEVELS) -> Floats:
    """Each row's mean loss over the levels."""
    distances = quantiles - outcomes[:, None]
    return np.asarray((((distances >= 0) - levels) * distances).mean(axis=1))


def scored(frame: Any, method: str, **keywords: Any) -> Any:
    """The rows that have an `outcome`, with their `loss`, `median`, `in_90`, `in_98` and `pit`."""
    levels = keywords.pop("levels", LEVELS)
    asked = np.union1d(levels, _ENDS).round(6).tolist()
    with warnings.catch_warnings(action="ignore"):
        found = streamuq.calibrate(
            frame, method=method, outcome="outcome", levels=asked, band=False, **keywords
        )
    found = found.dropna(subset=["outcome", "n"])
    y = found["outcome"].to_numpy(float)

    def at(chosen: Sequence[float]) -> Floats:
        return np.asarray(found[[f"q{level:g}" for level in chosen]], float)

    lowest, low, median, high, highest = at(_ENDS).T
    return found.assign(
        loss=pinball(at(levels.tolist()), y, levels),
        median=median,
        in_90=(low <= y) & (y <= high),
        in_98=(lowest <= y) & (y <= highest),
    )


def in_units_of_mae(rows: Any, forecast: str, stream: str) -> Any:
    """With each series' loss divided by its mean absolute error."""
    errors = (rows["outcome"] - rows[forecast]).abs()
    return rows.assign(loss=rows["loss"] / errors.groupby(rows[stream]).transform("mean"))


def cell(rows: Any, digits: int = 4) -> str:
    """The mean loss, and how often the 90% interval covers."""
    return f"{rows['loss'].mean():#.{digits}g}, {rows['in_90'].mean():.0%}"
