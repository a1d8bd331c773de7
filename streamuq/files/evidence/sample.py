"""A bounded number of a table's rows as they were read, with the cells of their other columns."""

from functools import cached_property

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.columns.block import Block, Labels
from streamuq.files.chunks.cells import Texts
from streamuq.files.chunks.chunk import Chunk
from streamuq.files.columns import Columns
from streamuq.files.records import Timing
from streamuq.files.rows import Rows
from streamuq.files.tabular import FEW_ROWS
from streamuq.files.times import finding
from streamuq.files.times.cells import TimeCells
from streamuq.files.times.dates import ORDERS

SAMPLED_ROWS = 2000
_MOST_COLUMNS = 100


class Sample:
    """Some forecasts, as `pairs`. Every column that it gives has a value for each of them.

    `given` is what the user said, and `outcome_name` the outcomes' column in whichever table.
    """

    def __init__(
        self,
        rows: Rows,
        read: tuple[Block, Labels, Timing],
        given: Columns,
        outcome_name: str,
    ) -> None:
        self.rows, self.table = rows, rows.table
        self.places, self.header = rows.places, rows.table.header
        self.pairs, self.labels, self.timing = read
        self.given, self.outcome_name = given, outcome_name
        used = set(self.places.used())
        # A wide table can be its own table of outcomes.
        if given.outcomes is None and outcome_name in self.header:
            used.add(self.header.index(outcome_name))
        self.unused = [
            place
            for place in range(len(self.header))
            if place not in used and self.table.first_cells(place)
        ][:_MOST_COLUMNS]
        self._numbers: dict[int, Floats] = {}
        self._texts: dict[int, Texts] = {}

    def __len__(self) -> int:
        return len(self.pairs)

    def name(self, *places: int) -> str:
        """Some columns as a flag names them."""
        return ",".join(self.header[place] for place in places)

    def numbers(self, place: int) -> Floats:
        """A column's numbers, under the decimal mark that reads more of them."""
        if place not in self._numbers:
            found = self._numbers_with(place, ".")
            if self.table.usual_mark is None and np.isnan(found).any():
                other = self._numbers_with(place, ",")
                found = other if np.isnan(other).sum() < np.isnan(found).sum() else found
            self._numbers[place] = found
        return self._numbers[place]

    def cells(self, place: int) -> Texts:
        if place not in self._texts:
            chunks, rows = self._chunks
            texts = [text for chunk in chunks for text in chunk.column(place).texts()]
            self._texts[place] = Texts(texts, rows)
        return self._texts[place]

    def codes(self, place: int) -> Ints:
        """A number for each row, which rows with equal cells share."""
        return self.cells(place).coded.codes

    def moments(self, place: int) -> Floats:
        """A column's dates, in the order of day and month that puts them nearest to the times."""
        cells = TimeCells.of(self.cells(place))
        readings = [cells.positions(order) for order in ORDERS]

        def misfit(times: Floats) -> tuple[int, float]:
            return int(np.isnan(times).sum()), float(np.nansum(np.abs(times - self.pairs.target)))

        return min(readings, key=misfit)

    @cached_property
    def dates(self) -> list[int]:
        """The unused columns of dates."""
        return [place for place in self.unused if self.table.mostly(place, finding.is_date)]

    @cached_property
    def numeric(self) -> list[int]:
        """The unused columns of numbers."""
        return [place for place in self.unused if not self.table.holds_text(place)]

    @cached_property
    def whole(self) -> list[int]:
        """The unused columns of whole numbers."""
        return [place for place in self.numeric if are_whole(self.numbers(place))]

    @cached_property
    def names(self) -> list[int]:
        """The unused columns of text whose values come back, as those of streams do."""
        texts = (p for p in self.unused if p not in self.numeric and p not in self.dates)
        return [p for p in texts if 1 < len(self.cells(p).coded.values) <= len(self) / 2]

    def _numbers_with(self, place: int, mark: str) -> Floats:
        chunks, rows = self._chunks
        return np.concatenate([chunk.column(place).numbers(mark) for chunk in chunks])[rows]

    @cached_property
    def _chunks(self) -> tuple[list[Chunk], Ints]:
        """The table's rows on the pairs' lines, and for each pair the first on its line."""
        wanted, chunks = np.unique(self.pairs.line), []
        missing = wanted
        for chunk in self.table.chunks(FEW_ROWS):
            if len(rows := np.flatnonzero(np.isin(chunk.lines, missing))):
                chunks.append(chunk.take(rows))
                missing = missing[~np.isin(missing, chunk.lines)]
            if not len(missing):
                break
        lines, firsts = np.unique(np.concatenate([c.lines for c in chunks]), return_index=True)
        return chunks, firsts[lines.searchsorted(self.pairs.line)]


def are_whole(values: Floats) -> bool:
    """Whether there are numbers, and all that are not missing are whole."""
    known = values[np.isfinite(values)]
    return bool(len(known) and (known == np.round(known)).all())


def usual_gap(values: Floats) -> float:
    """The median gap between the distinct values, or infinity if there is none."""
    gaps = np.diff(np.unique(values[np.isfinite(values)]))
    return float(np.median(gaps)) if len(gaps) else np.inf


def commonest(values: Floats) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])
