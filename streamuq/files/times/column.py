"""One column of times, or several that make a time together: surveyed, settled, then read."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from streamuq._checks import Floats, Ints, shown
from streamuq._durations import DAY, Span
from streamuq.columns.grouping import once_each
from streamuq.errors import InputError
from streamuq.files import names
from streamuq.files.chunks.cells import Texts
from streamuq.files.chunks.chunk import Chunk
from streamuq.files.chunks.coding import combined
from streamuq.files.tabular import Tabular
from streamuq.files.times import calendar_parts
from streamuq.files.times.cells import TimeCells
from streamuq.files.times.dates import moment, offset, serial
from streamuq.files.times.periods import MONTH, QUARTER, Numbering
from streamuq.files.times.survey import DateSurvey, Reading


class TimeColumn:
    """One column of times, or several that make a time together.

    After `settle` it is `dated` if the times are moments, and not step numbers or in doubt.
    """

    def __init__(self, table: Tabular, places: list[int], order: str | None) -> None:
        header = table.header
        self.places, self.name = places, ", ".join(header[place] for place in places)
        self.survey = DateSurvey(order, table.shown_line)
        bare = [names.bare(header[place]) for place in places]
        self._quarters = len(bare) == 2 and (
            calendar_parts.is_part(table, places[1], "quarter")
            or table.mostly(places[1], re.compile("[Qq][1-4]").fullmatch)
        )
        self._in_parts = len(bare) > 2 or (
            len(bare) == 2
            and (
                calendar_parts.is_part(table, places[0], "year")
                or calendar_parts.holds_years(table, places[0])
            )
        )
        self._may_be_serials = bare != ["ds"]
        self.dated = self.serials = self.zoned = self.has_clock = False
        self._numbering: Numbering | None = None
        # Hours that run from 1 to 24 name the ends of their periods.
        self.names_ends = False
        self.usual_offset = 0.0
        self.reading, self._order = Reading(), "ymd"

    def cell(self, cells: list[str]) -> str:
        """A row's time as one text."""
        return self._joined([cells[place] for place in self.places])

    def cells(self, chunk: Chunk) -> TimeCells:
        """The times of a chunk's rows."""
        if len(self.places) == 1:
            return TimeCells.of(chunk.column(self.places[0]))
        codes, parts = combined([chunk.column(place).coded for place in self.places], len(chunk))
        return TimeCells.of(Texts(list(map(self._joined, parts)), codes))

    def _joined(self, parts: Sequence[str]) -> str:
        """One text for a time that is spread over several cells."""
        date, *clock = parts
        if not clock:
            return date
        if self._in_parts:
            year, month, *rest = (names.label(part) for part in (date, *clock))
            if self._quarters:
                return f"{year} Q{month.lstrip('Qq')}"
            date, clock = " ".join((year, month, *(rest[:1] or ["1"]))), rest[1:]
            if not clock:
                return date
        hour, *minute = map(names.label, clock)
        hour = f"{hour}:{minute[0] if minute else '0':0>2}" if hour.isdecimal() else clock[0]
        return f"{date.removesuffix('T00:00:00')} {hour}"

    def see(self, lines: Ints, cells: TimeCells, windows: Ints) -> None:
        """Survey some rows' times: their order, their clocks and their zone."""
        self.survey.see(lines, cells, windows)
        clocks = [cell for cell in cells.odd.values if ":" in cell]
        self.names_ends = self.names_ends or any(re.match(r"[^:]*\b24:00", c) for c in clocks)
        self.has_clock = (
            self.has_clock
            or bool(cells.plain.shows_clock.any())
            or any(not cell.endswith(("T00:00:00", " 00:00:00")) for cell in clocks)
        )
        if not self.zoned:
            offsets = cells.filled(cells.plain.offset, offset)
            if len(found := offsets[~np.isnan(offsets)]):
                self.zoned, self.usual_offset = True, int(found[0])

    def orders(self) -> list[str]:
        """The orders of day, month and year that the cells leave possible."""
        return self.survey.orders() if self.survey.doubt else list(self.survey.readings)

    def settle(self, file: str, needed: bool, ordered: bool, other: "TimeColumn | None") -> None:
        """Decide from the survey how the times are read.

        Doubt is an error if the times are `needed`, or the rows must be `ordered` by them.
        """
        survey, orders = self.survey, self.survey.orders()
        if other and len(orders) > 1:
            orders = [order for order in orders if order in other.orders()] or orders
        # Of ambiguous readings, those under which the rows are in order are believed.
        fewest = min(survey.readings[order].jumps for order in orders)
        likely = [order for order in orders if survey.readings[order].jumps == fewest]
        self._order, self.reading = likely[0], survey.readings[likely[0]]
        unclear = len({survey.readings[order].newest_first for order in likely}) > 1
        if survey.doubt and len(orders) > 1 and (needed or (ordered and fewest) or unclear):
            line, cell = survey.doubt
            raise InputError(
                f"{file}, line {line}: {shown(cell)} may have the day or the month first; "
                f"say which with --date-order {' or '.join(orders)}"
            )
        has_numbers = bool(self.reading.read) and not survey.dated
        told = (own for own, is_told in survey.numberings.items() if is_told and has_numbers)
        self._numbering = next(told, None)
        may_be_serials = has_numbers and self._may_be_serials and not self._numbering
        self.serials = may_be_serials and survey.serials
        self.dated = self.serials or bool(self._numbering) or (survey.dated and len(orders) == 1)

    def count_like(self, other: "TimeColumn") -> None:
        """Follow the other column, so that numbers are dates in both or in neither."""
        if (self.serials or self._numbering) and not other.dated:
            self.serials, self._numbering, self.dated = False, None, False
        elif other.period:
            self.read_as_periods(other.period)

    def read_as_periods(self, length: Span | None = None) -> None:
        """Take plain numbers such as 2024 for periods, of this `length` or any, if they can be."""
        fitting = [own for own in self.survey.numberings if length in (None, own.period)]
        if self.counts and fitting:
            self._numbering, self.dated = fitting[0], True

    @property
    def period(self) -> Span | None:
        """The length of the period that each time names, unless they are days or moments."""
        if self._numbering:
            return self._numbering.period
        if self.dated and self._in_parts and len(self.places) == 2:
            return QUARTER if self._quarters else MONTH
        periods = self.survey.periods
        return next(iter(periods)) if self.dated and len(periods) == 1 else None

    @property
    def counts(self) -> bool:
        """Whether the times are plain step numbers."""
        return bool(self.reading.read) and not (self.dated or self.survey.dated)

    @property
    def shortest_gap(self) -> float:
        if self._numbering:
            return 28 * DAY * self._numbering.period.size
        return self.reading.shortest * (DAY if self.serials else 1)

    def read(self, cells: TimeCells) -> Floats:
        """The cells as moments or step numbers, or NaN.

        Unless `dated` or `counts`, they only order the rows.
        """
        if self.serials:
            return cells.filled(cells.plain.serials(), serial)
        if self._numbering:
            start, steps = self._numbering.start, np.nan_to_num(cells.plain.step)
            return cells.filled(once_each(lambda step: start(f"{step:.0f}"), steps), start)
        if self.survey.dated:
            return cells.filled(cells.plain.moment, partial(moment, order=self._order))
        return cells.positions(self._order)

    def offsets(self, cells: TimeCells) -> Floats:
        """How many seconds each row's clock is ahead of UTC."""
        if not self.zoned:
            return np.zeros(len(cells.plain))
        return np.nan_to_num(cells.filled(cells.plain.offset, offset))
