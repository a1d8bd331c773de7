"""Cutoffs for the rows of Nixtla's `predict()`, which has none, below a cross-validation table."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import numpy as np

from streamuq._checks import Ints
from streamuq.files import names
from streamuq.files.chunks.cells import Cells, Texts
from streamuq.files.chunks.chunk import Chunk, Row
from streamuq.files.chunks.coding import Coded, combined
from streamuq.files.columns import Places
from streamuq.files.tabular import FEW_ROWS, MANY_ROWS, Rearranged, Tabular
from streamuq.files.times.cells import TimeCells
from streamuq.files.times.dates import ORDERS

Series = tuple[str, ...]


class WithCutoffs(Rearranged):
    """A table in which the missing cutoffs are filled in.

    Forecasts without a cutoff or an outcome were issued at their series' last known outcome. That
    holds only if all of them are for later times. A series without any outcome takes the latest
    cutoff that another was given.
    """

    def __init__(self, inner: Tabular, places: Places, date_order: str | None) -> None:
        super().__init__(inner, inner.header)
        self._places, self._orders = places, (date_order,) if date_order else ORDERS
        (self._time,), (self._cutoff,) = places.time, places.issued
        self._filled = 0

    def notes(self) -> list[str]:
        note = (
            f"{self._filled:,} rows have no {self.header[self._cutoff]!r}, and count as issued "
            "at their series' last known outcome."
        )
        return [*super().notes(), note] if self._filled else super().notes()

    def __iter__(self) -> Iterator[Row]:
        return chain.from_iterable(self.chunks(FEW_ROWS))

    def chunks(self, size: int) -> Iterator[Chunk]:
        filled = 0
        for chunk in self.inner.chunks(size):
            if len(rows := self._predicted(chunk)):
                series = self._series(chunk, rows)
                cutoffs = series.mapped(lambda own: self._cutoffs.get(own, ""))
                filled += int(cutoffs.each(bool, bool).sum())
                chunk = self._with(chunk, rows, cutoffs)
            yield chunk
        self._filled = filled

    def _with(self, chunk: Chunk, rows: Ints, cutoffs: Coded[str]) -> Chunk:
        codes, values = chunk.column(self._cutoff).coded
        codes = codes.copy()
        codes[rows] = cutoffs.codes + len(values)
        return chunk.with_column(self._cutoff, Texts([*values, *cutoffs.values], codes))

    def _uncut(self, chunk: Chunk) -> Ints:
        """The rows that have a forecast and no cutoff."""
        rows = np.flatnonzero(chunk.column(self._cutoff).missing())
        if not len(rows):
            return rows
        forecasts = self._places.predictive()
        lacking = np.all([chunk.column(place, rows).missing() for place in forecasts], axis=0)
        return rows[np.flatnonzero(~lacking)]

    def _predicted(self, chunk: Chunk) -> Ints:
        rows, outcome = self._uncut(chunk), self._places.outcome
        if outcome is None or not len(rows):
            return rows
        return rows[chunk.column(outcome, rows).missing()]

    def _series(self, chunk: Chunk, rows: Ints) -> Coded[Series]:
        cells = (chunk.column(place, rows) for place in self._places.stream)
        return combined([each.coded.mapped(names.label) for each in cells], len(rows))

    @cached_property
    def _cutoffs(self) -> dict[Series, str]:
        """The cutoff of each series whose rows lack one.

        It takes passes of its own, so it is worked out only for a table that has such rows.
        """
        known: dict[Series, tuple[float, str]] = {}
        first: dict[Series, float] = {}
        order = self._order()
        for chunk in self.inner.chunks(MANY_ROWS):
            # With outcomes in a second file, cross-validation shows how far they were known.
            telling = self._cutoff if self._places.outcome is None else self._places.outcome
            rows = np.setdiff1d(
                np.flatnonzero(~chunk.column(telling).missing()), self._uncut(chunk)
            )
            for series, last in self._extremes(chunk, rows, order, 1):
                known[series] = max(known.get(series, last), last)
            for series, (time, _) in self._extremes(chunk, self._predicted(chunk), order, -1):
                first[series] = min(first.get(series, time), time)
        latest = max((known[s] for s in first if s in known), default=(math.inf, ""))
        found = {series: known.get(series, latest) for series in first}
        return {series: cell for series, (time, cell) in found.items() if time < first[series]}

    def _extremes(
        self, chunk: Chunk, rows: Ints, order: str, sign: int
    ) -> Iterator[tuple[Series, tuple[float, str]]]:
        """Each series' latest time among some rows, and its cell; with a `sign` of -1 the first."""
        times = TimeCells.of(chunk.column(self._time, rows)).positions(order)
        rows, times = rows[~np.isnan(times)], times[~np.isnan(times)]
        codes, series = self._series(chunk, rows)
        ranked = np.lexsort((sign * times, codes))
        ends = np.sort(ranked[np.flatnonzero(np.diff(codes[ranked], append=-1))])
        cells = chunk.column(self._time, rows[ends]).texts()
        for end, cell in zip(ends.tolist(), cells, strict=True):
            yield series[codes[end]], (float(times[end]), cell)

    def _order(self) -> str:
        """The order of day and month that reads the most cells. The reader refuses a doubt."""
        unread = np.zeros(len(self._orders), np.int64)
        for chunk in self.inner.chunks(MANY_ROWS):
            for place in (self._time, self._cutoff):
                unread += self._unread(chunk.column(place))
        return self._orders[int(unread.argmin())]

    def _unread(self, cells: Cells) -> list[int]:
        times = TimeCells.of(cells)
        return [int(np.isnan(times.positions(order)).sum()) for order in self._orders]
