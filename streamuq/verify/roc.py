"""ROC curves for real outcomes (Gneiting and Walz, 2022)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats, whole
from streamuq.errors import InputError
from streamuq.verify.forms import Forecasts
from streamuq.verify.ranks import cpa, ranked_pairs

_GRID = 1000


@dataclass(frozen=True, eq=False)
class RocCurve:
    """A line from (0, 0) to (1, 1), and the area under it."""

    false_alarm_rate: Floats
    hit_rate: Floats
    area: float


@dataclass(frozen=True, eq=False)
class RocFrame(RocCurve):
    """The curve for outcomes of `threshold` or more, and its weight in the UROC curve."""

    threshold: float
    weight: float


class _Movie:
    """The ROC curves of one sample: a threshold and a weight for each outcome but the least."""

    def __init__(self, forecasts: Forecasts, outcomes: ArrayLike) -> None:
        self.x, self.y = ranked_pairs(forecasts, outcomes)
        values, counts = np.unique(self.y, return_counts=True)
        if len(values) < 2:
            raise InputError("a ROC curve needs at least two different outcomes")
        below = counts.cumsum()[:-1].astype(np.float64)
        pairs = below * (len(self.y) - below)
        self.thresholds, self.weights = values[1:], pairs / pairs.sum()
        _, self._ranks, self._sizes = np.unique(-self.x, return_inverse=True, return_counts=True)

    def frame(self, index: int) -> RocFrame:
        threshold = float(self.thresholds[index])
        events = np.bincount(self._ranks, self.y >= threshold)
        alarms, hits = (np.append(0, c.cumsum()) / c.sum() for c in (self._sizes - events, events))
        area = float(np.trapezoid(hits, alarms))
        return RocFrame(alarms, hits, area, threshold, float(self.weights[index]))


def roc_movie(forecasts: Forecasts, outcomes: ArrayLike, *, frames: int = 400) -> list[RocFrame]:
    """A ROC curve for each distinct outcome but the least, thinned evenly to at most `frames`."""
    movie = _Movie(forecasts, outcomes)
    count = min(whole("frames", frames, 1, 10**9), len(movie.thresholds))
    chosen = (2 * np.arange(count) + 1) * len(movie.thresholds) // (2 * count)
    return [movie.frame(index) for index in chosen.tolist()]


def uroc(forecasts: Forecasts, outcomes: ArrayLike) -> RocCurve:
    """The weighted mean of the movie's curves, at false alarm rates 0.001 apart.

    Its `area` is the exact CPA. Beyond 1,000 thresholds, neighbours share their middle one's curve.
    """
    movie = _Movie(forecasts, outcomes)
    rates, hits = np.linspace(0, 1, _GRID + 1), np.zeros(_GRID + 1)
    count = len(movie.thresholds)
    for run in np.array_split(np.arange(count), min(count, _GRID)):
        frame = movie.frame(run[len(run) // 2])
        # The nudge reads a vertical stretch at its top, whichever way its rate was rounded.
        curve = np.interp(rates + 1e-15, frame.false_alarm_rate, frame.hit_rate)
        hits += movie.weights[run].sum() * curve
    return RocCurve(np.append(0, rates), np.append(0, hits / hits[-1]), cpa(movie.x, movie.y))
