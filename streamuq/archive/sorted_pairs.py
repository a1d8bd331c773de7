"""The Python face of the chunks and the band kernel."""

import threading

import numpy as np

from streamuq._checks import Floats
from streamuq.archive import chunks
from streamuq.archive.band import LOWER, POINTS, fit_band, memory_needed
from streamuq.distributions import Band, StepDistribution


class _Scratch(threading.local):
    """Belongs to the thread, so that streams share it and threads can predict side by side."""

    memory = np.empty(0)


_scratch = _Scratch()


class SortedPairs:
    """A multiset of pairs, sorted by forecast, with its PAV blocks kept up to date."""

    __slots__ = ("_chunks", "_live", "_pairs")

    def __init__(self, forecasts: Floats, outcomes: Floats) -> None:
        self._pairs, self._chunks, self._live = chunks.build(forecasts, outcomes)

    def add(self, forecast: float, outcome: float) -> None:
        if self._live == len(self._chunks):
            self._pairs, self._chunks = chunks.enlarged(self._pairs, self._chunks)
        self._live = chunks.insert(self._pairs, self._chunks, self._live, forecast, outcome)

    def remove(self, forecast: float, outcome: float) -> None:
        self._live = chunks.remove(self._pairs, self._chunks, self._live, forecast, outcome)

    def share_below(self, forecast: float) -> float:
        """The share of the forecasts that are lower, counting equal ones by half."""
        return chunks.share_below(self._pairs, self._chunks, self._live, forecast)

    def conformal(self, forecast: float) -> tuple[StepDistribution, Band]:
        """The conformal-IDR band and its crisp CDF."""
        if self._live:
            (points, lower, upper, cdf), below = self._fit(forecast, 1.0)
        else:
            points, lower, upper, cdf = np.array([[forecast], [0.0], [1.0], [1.0]])
            below = 1.0
        return StepDistribution._of(points, cdf), Band(points, lower, upper, below)

    def fitted(self, forecast: float) -> StepDistribution:
        """Plain IDR, interpolated between the neighbouring forecasts. Needs at least one pair."""
        left, right = chunks.neighbours(self._pairs, self._chunks, self._live, forecast)
        at_left = self._fitted_at(left)
        if left == right:
            return at_left
        at_right = self._fitted_at(right)
        share = (forecast - left) / (right - left)
        points = np.union1d(at_left.points, at_right.points)
        values = (1 - share) * at_left._cdf(points) + share * at_right._cdf(points)
        values[-1] = 1.0
        return StepDistribution._of(points, values)

    def _fit(self, forecast: float, weight: float) -> tuple[Floats, float]:
        needed = memory_needed(self._live * chunks.CAPACITY)
        if len(_scratch.memory) < needed:
            _scratch.memory = np.empty(needed + needed // 4)
        return fit_band(self._pairs, self._chunks, self._live, forecast, weight, _scratch.memory)

    def _fitted_at(self, forecast: float) -> StepDistribution:
        table, _ = self._fit(forecast, 0.0)
        return StepDistribution._of(table[POINTS], table[LOWER])
