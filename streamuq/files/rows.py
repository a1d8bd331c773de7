"""One table's rows: surveyed once for their conventions, then read."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from streamuq._checks import Floats, shown
from streamuq._durations import Span
from streamuq.columns.block import Codes
from streamuq.columns.grouping import once_each
from streamuq.errors import InputError
from streamuq.files.chunks.cells import Cells
from streamuq.files.chunks.chunk import Chunk, Row
from streamuq.files.chunks.coding import combined
from streamuq.files.columns import Columns, Places
from streamuq.files.disk_list import DiskList
from streamuq.files.formats.typed import Uncalculated
from streamuq.files.numbers import NumberSurvey
from streamuq.files.parts import Faults, Part
from streamuq.files.records import Skipped
from streamuq.files.tabular import MANY_ROWS, Tabular
from streamuq.files.times.column import TimeColumn
from streamuq.files.times.dates import position
from streamuq.files.times.spans import later

_TOTAL = re.compile(r"(grand |sub)?totals?|sum(me)?|gesamt|average|avg|mean|min|max|count", re.I)
# Totals are sought among so many of the last rows.
_TOTAL_ROWS = 8
_MOST_HORIZONS = 10_000
_BOOLEANS = {"true": 1.0, "false": 0.0}


class Rows:
    """Surveys a table in one pass, and keeps the columns in use until `stack` closes.

    Settle `times`, `issues` and `releases`, where the table has them, before reading. Columns at
    the `extra` places are kept too.
    """

    def __init__(
        self,
        table: Tabular,
        places: Places,
        columns: Columns,
        stack: ExitStack,
        extra: Iterable[int] = (),
    ) -> None:
        self.table, self.places, self.name, self.stack = table, places, table.name, stack
        self.count = self.done = 0
        self._booleans = places.outcome if columns.reads_booleans else None
        released = [] if places.released is None else [places.released]
        self.times, self.issues, self.releases = (
            TimeColumn(table, own, columns.date_order) if own else None
            for own in (places.time, places.issued, released)
        )
        # A release that is dated by a period counts from the end of it.
        self.release_period: Span | None = None
        self.horizons: set[str] = set()
        self._windows: Codes[tuple[str, ...]] = Codes()
        self._parts: DiskList[Part] = DiskList(stack)
        self._kept = {*places.used(), *extra}
        numeric = (*places.values(), *places.features.values())
        numbers = {place: NumberSurvey(table.shown_line) for place in numeric}
        last: deque[Row] = deque(maxlen=_TOTAL_ROWS)
        uncalculated: list[tuple[int, int]] = []
        # Each model makes a row of its own from a line.
        for whole in table.chunks(MANY_ROWS // max(len(places.forecasts), 1) + 1):
            chunk, part = self._fitting(whole)
            self.count += len(part)
            last.extend(chunk.take(np.arange(len(chunk))[-_TOTAL_ROWS:]))
            # Of more rows than can be totals, one is sure to matter.
            if table.may_have_formulas and len(uncalculated) <= _TOTAL_ROWS:
                uncalculated += self._uncalculated(part)
            for place, survey in numbers.items():
                part.columns[place].show_marks(survey, part.lines)
            self._see_times(part)
            self._parts.append(part)
        given = {"point": ".", "comma": ","}.get(columns.decimal or "")
        surveys = [numbers[place] for place in places.values()]
        self._marks = {
            place: given or survey.mark(surveys, table.usual_mark, self.name)
            for place, survey in numbers.items()
        }
        self._totals = [line for line, cells in last if self._is_total(cells)]
        self._refuse_formulas(uncalculated)

    def _see_times(self, part: Part) -> None:
        places = self.places
        window = [part.columns[place].coded for place in places.stream]
        if places.horizon is not None:
            window.append(part.columns[places.horizon].coded)
            new = [cell for cell in window[-1].values if cell not in self.horizons]
            self.horizons.update(new[: _MOST_HORIZONS - len(self.horizons)])
        if self.times and part.times:
            windows = combined(window, len(part)).each(self._windows.of, np.int64)
            self.times.see(part.lines, part.times, windows)
        for column, cells in ((self.issues, part.issues), (self.releases, part.releases)):
            if column and cells:
                column.see(part.lines, cells, np.zeros(len(part), np.int64))

    def _uncalculated(self, part: Part) -> list[tuple[int, int]]:
        """The line of each row that uses a formula without a value, and the first such place."""
        first: dict[int, int] = {}
        for place in self.places.used():
            for row, cell in enumerate(part.columns[place].texts()):
                if type(cell) is Uncalculated:
                    first.setdefault(row, place)
        return [(int(part.lines[row]), first[row]) for row in sorted(first)]

    def _refuse_formulas(self, uncalculated: list[tuple[int, int]]) -> None:
        for line, place in uncalculated:
            if line not in self._totals:
                raise InputError(
                    f"{self.name}, line {self.table.shown_line(line)}: "
                    f"{shown(self.table.header[place])} is a formula without a saved value; "
                    "open the workbook in a spreadsheet program and save it"
                )

    def _is_total(self, cells: list[str]) -> bool:
        label = next(cell for cell in cells if cell)
        if times := self.times or self.issues:
            time = times.cell(cells)
            if any(position(time, order) is not None for order in times.survey.readings):
                return False
        elif cells.index(label) in self.places.stream:
            return False
        return bool(_TOTAL.fullmatch(label.rstrip(": ")))

    def _fitting(self, chunk: Chunk) -> tuple[Chunk, Part]:
        """The rows that hold data, with all their columns and as a part."""
        suspect = (chunk.widths() != chunk.width) | chunk.blank() | chunk.equal(self.table.header)
        if 0 not in (*self.places.stream, self.places.id):
            suspect |= chunk.column(0).may_be_comments()
        rows, unfit = np.flatnonzero(suspect), dict[str, list[int]]()
        for row, (_, cells) in zip(rows.tolist(), chunk.take(rows), strict=True):
            if reason := self._why_unfit(cells):
                unfit.setdefault(reason, []).append(row)
        faults, fits = Faults(), np.ones(len(chunk), bool)
        for reason, own in unfit.items():
            faults.add(reason, np.array(own), chunk.lines[own])
            fits[own] = False
        positions = np.flatnonzero(fits)
        chunk = chunk.take(positions)
        columns = {place: chunk.column(place) for place in self._kept}
        times, issues, releases = (
            own.cells(chunk) if own else None for own in (self.times, self.issues, self.releases)
        )
        return chunk, Part(chunk.lines, positions, columns, times, issues, releases, faults)

    def _why_unfit(self, cells: list[str]) -> str | None:
        """Why a row holds no data. It may lack its last cell, if that is the outcome."""
        width = len(self.table.header)
        if not any(cells):
            formulas = Uncalculated in map(type, cells)
            return "only formulas saved without values" if formulas else "no content"
        if cells[0].startswith("#") and self._is_comment(cells):
            return "a comment"
        if len(cells) == width - 1 == self.places.outcome:
            return None
        if len(cells) != width:
            return "too few cells" if len(cells) < width else "too many cells"
        return "the header again" if cells == self.table.header else None

    def _is_comment(self, cells: list[str]) -> bool:
        """Whether a row that starts with # is a comment, unlike the name #1 or the error #N/A."""
        if len(cells) != len(self.table.header):
            return True
        named = 0 in (*self.places.stream, self.places.id)
        return not named and not re.fullmatch(r"#(\d+|[A-Z/0]+[!?]?)", cells[0])

    def labels(self, part: Part, place: int) -> Cells:
        """A column, or the whole time if it is a part of it."""
        return part.times.cells if part.times and place in self.places.time else part.columns[place]

    def numbers(self, part: Part, place: int) -> Floats:
        numbers = part.columns[place].numbers(self._marks[place])
        if place == self._booleans and (unread := np.isnan(numbers)).any():
            words = part.columns[place].coded.mapped(str.lower)
            numbers[unread] = words.each(_BOOLEANS.get, np.float64)[unread]
        return numbers

    def targets(self, part: Part) -> Floats:
        """What the column of times says, or NaN."""
        if self.times and part.times:
            return self.times.read(part.times)
        return np.full(len(part), np.nan)

    def released(self, part: Part) -> Floats:
        """The time from which each row's outcome was public, or NaN."""
        assert self.releases is not None
        assert part.releases is not None
        times, period = self.releases.read(part.releases), self.release_period
        if period:
            dated = ~np.isnan(times)
            times[dated] = once_each(lambda time: later(time, period), times[dated])
        return times

    def unremarked(self) -> Iterator[Part]:
        """The parts, for a pass that counts neither faults nor progress."""
        return filter(len, self._in_order())

    def read(self, skipped: Skipped, suffix: str = "") -> Iterator[Part]:
        """The parts, from the end if the newest row comes first. None of them is empty.

        The faults that the caller notes in one are counted when it asks for the next, with the
        suffix after each reason.
        """
        for line in self.table.above:
            skipped.add(f"text above the header{suffix}", line)
        self.done = 0
        for part in self._in_order():
            self.done += len(part)
            if len(part):
                yield part
            part.faults.count(skipped, self.table, suffix)

    def _in_order(self) -> Iterator[Part]:
        order = self.times.reading if self.times else None
        if not (order and order.in_order and order.newest_first):
            yield from map(self._without_totals, self._parts)
            return
        # Rows without data are counted from the top, before any other.
        for part in map(self._without_totals, self._parts):
            yield part.take(np.arange(0))
        for place in reversed(range(len(self._parts))):
            yield self._without_totals(self._parts[place]).backwards()

    def _without_totals(self, stored: Part) -> Part:
        part = replace(stored, faults=stored.faults.copy())
        if not (totals := np.isin(part.lines, self._totals)).any():
            return part
        part.skip("a total", totals)
        return part.take(np.flatnonzero(~totals))
