"""The Python face of the chunks and the band kernel."""

import threading

import numpy as np

from streamuq._checks import LARGEST, Floats
from streamuq._jit import kernel
from streamuq.archive import chunks, sections
from streamuq.archive.band import CRISP, LOWER, POINTS, UPPER, fit_band, fit_bands, memory_needed
from streamuq.archive.flat import aligned_memory
from streamuq.archive.interpolation import interpolate_tables, right_share
from streamuq.distributions import Band, StepDistribution
from streamuq.distributions.step import steps_of


class _Scratch(threading.local):
    """The band kernel's memory. Streams share it, and each thread has its own."""

    memory, chunks = np.empty(0), 0


_scratch, _refreshing = _Scratch(), threading.Lock()


@kernel
def _shifted(points: Floats, shift: float) -> tuple[Floats, bool]:
    result, distinct = np.empty(len(points)), True
    for index in range(len(points)):
        result[index] = min(max(points[index] + shift, -LARGEST), LARGEST)
        distinct &= index == 0 or result[index] > result[index - 1]
    return result, distinct


def moved(shift: float, points: Floats, *values: Floats) -> tuple[Floats, ...]:
    """Step functions moved along their axis. Rounding may merge points."""
    if not shift:
        return points, *values
    points, distinct = _shifted(points, shift)
    if distinct:
        return points, *values
    last = np.append(points[1:] > points[:-1], True)
    return points[last], *(each[last] for each in values)


def as_values(table: Floats, upper_below: float, shift: float) -> tuple[StepDistribution, Band]:
    points, crisp, lower, upper = table[POINTS], table[CRISP], table[LOWER], table[UPPER]
    if shift:
        points, crisp, lower, upper = moved(shift, points, crisp, lower, upper)
    return steps_of(points, crisp), Band(points, lower, upper, upper_below)


class SortedPairs:
    """A multiset of pairs, sorted by forecast, with its PAV blocks kept up to date.

    The blocks are those of outcome - slope * forecast. Fits are moved back to the outcomes' scale.
    """

    __slots__ = ("_chunks", "_live", "_pairs", "_slope", "_stale")

    def __init__(self, forecasts: Floats, outcomes: Floats, slope: float = 0.0) -> None:
        self._slope, self._stale = slope, True
        if slope:
            # In the layout of the window's columns, for which the kernel is compiled.
            forecasts, outcomes = np.column_stack((forecasts, outcomes - slope * forecasts + 0.0)).T
        self._pairs, self._chunks, self._live = chunks.build(forecasts, outcomes)

    def change(self, x: float, y: float, old_x: float, old_y: float) -> None:
        """Add one pair and drop an old one, in one compiled call. NaN stands for no pair."""
        if self._live == len(self._chunks):
            self._pairs, self._chunks = chunks.enlarged(self._pairs, self._chunks)
        if slope := self._slope:
            y, old_y = y - slope * x + 0.0, old_y - slope * old_x + 0.0
        self._stale = True
        self._live = chunks.change(self._pairs, self._chunks, self._live, x, y, old_x, old_y)

    def conformal(self, forecast: float) -> tuple[StepDistribution, Band]:
        """The conformal-IDR band and its crisp CDF."""
        return as_values(*self.conformal_table(forecast), self._slope * forecast * bool(self._live))

    def conformal_table(self, forecast: float, weight: float = 1.0) -> tuple[Floats, float]:
        """What `fit_band` returns. A slope's shift is still to be added to its points."""
        if not self._live:
            return np.array([[forecast], [0.0], [1.0], [1.0]]), 1.0
        while True:
            memory = self._prepared()
            fit = fit_band(self._pairs, self._chunks, self._live, forecast, weight, memory)
            if fit[0].size:
                return fit
            _scratch.memory = aligned_memory(2 * len(memory))

    def conformal_many(self, forecasts: Floats) -> list[tuple[StepDistribution, Band]]:
        """`conformal` for each forecast, in one compiled call. Needs at least one pair."""
        fits = fit_bands(self._pairs, self._chunks, self._live, forecasts, self._prepared())
        return [
            as_values(*fit, self._slope * forecast) if fit[0].size else self.conformal(forecast)
            for fit, forecast in zip(fits, forecasts.tolist(), strict=True)
        ]

    def fitted(self, forecast: float) -> StepDistribution:
        """Plain IDR, interpolated between the neighbouring forecasts. Needs at least one pair."""
        left, right = chunks.neighbours(self._pairs, self._chunks, self._live, forecast)
        at_left, _ = self.conformal_table(left, 0.0)
        at_right = self.conformal_table(right, 0.0)[0] if left < right else at_left
        table = np.empty((2, at_left.shape[1] + at_right.shape[1]))
        size = interpolate_tables(at_left, at_right, right_share(left, right, forecast), table)
        table = table[:, :size].copy()
        return steps_of(*moved(self._slope * forecast, table[0], table[1]))

    def _prepared(self) -> Floats:
        """Bring the sections up to date, and return the kernel's memory."""
        if self._live >= sections.LEAST_CHUNKS:
            with _refreshing:
                while self._stale:
                    memory = np.empty(sections.MEMORY)
                    self._stale = not sections.refresh(
                        self._pairs, self._chunks, self._live, memory
                    )
        if _scratch.chunks < self._live:
            enough = self._live + self._live // 4
            _scratch.memory = aligned_memory(memory_needed(enough * chunks.CAPACITY))
            _scratch.chunks = enough
        return _scratch.memory
