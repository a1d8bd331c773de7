"""One file's rows: surveyed once for their conventions, then read in time order."""

import re
from collections import deque
from collections.abc import Callable, Iterator

from streamuq._checks import shown
from streamuq.errors import InputError
from streamuq.files.columns import Columns, Places
from streamuq.files.dates import DateSurvey, moment, position, serial
from streamuq.files.numbers import NumberSurvey, is_missing, number
from streamuq.files.ordering import ordered
from streamuq.files.table import Table
from streamuq.files.typed import Row, Uncalculated

Skip = Callable[[str, int], None]
_TOTAL = re.compile(r"(grand |sub)?totals?|sum(me)?|gesamt|average|avg|mean|min|max|count", re.I)
# Totals are sought among so many of the last rows.
_TOTAL_ROWS = 8


class Rows:
    """`timed` says that every row needs its time. `order` is None where times are unknown."""

    def __init__(self, table: Table, places: Places, columns: Columns, timed: bool) -> None:
        self.table, self.places, self._timed = table, places, timed
        self.name = table.source.name
        self.notes: list[str] = []
        self.count = self.done = 0
        values = [*places.forecasts, places.outcome, *places.members.values()]
        numbers = {p: NumberSurvey() for p in (*values, *places.features.values()) if p is not None}
        self._dates = DateSurvey(columns.date_order)
        last: deque[Row] = deque(maxlen=_TOTAL_ROWS)
        used = places.used() if table.source.kind == "xlsx" else []
        uncalculated: list[tuple[int, int]] = []
        for line, cells in self._fitting(lambda reason, line: None):
            self.count += 1
            last.append((line, cells))
            # Of more rows than can be totals, one is sure to matter.
            if len(uncalculated) <= _TOTAL_ROWS:
                uncalculated += [(line, p) for p in used if type(cells[p]) is Uncalculated][:1]
            for place, survey in numbers.items():
                survey.see(line, cells[place])
            if places.time:
                window = [cells[p] for p in (places.stream, places.horizon) if p is not None]
                self._dates.see(line, self._time_cell(cells), tuple(window))
        given = {"point": ".", "comma": ","}.get(columns.decimal or "")
        surveys = [numbers[place] for place in values if place is not None]
        self._marks = {
            place: given or survey.mark(surveys, table.usual_mark, self.name)
            for place, survey in numbers.items()
        }
        self._totals = {line for line, cells in last if self._is_total(cells)}
        self._refuse_formulas(uncalculated)
        self._settle_order(sort=timed or bool(columns.time))

    def _refuse_formulas(self, uncalculated: list[tuple[int, int]]) -> None:
        for line, place in uncalculated:
            if line not in self._totals:
                raise InputError(
                    f"{self.name}, line {line}: {shown(self.table.header[place])} is a formula "
                    "without a saved value; open the workbook in a spreadsheet program and save it"
                )

    def _is_total(self, cells: list[str]) -> bool:
        label = next(cell for cell in cells if cell)
        if self.places.time:
            time = self._time_cell(cells)
            if any(position(time, order) is not None for order in self._dates.readings):
                return False
        elif cells.index(label) == self.places.stream:
            return False
        return bool(_TOTAL.fullmatch(label.rstrip(": ")))

    def _settle_order(self, sort: bool) -> None:
        dates = self._dates
        orders = dates.orders()
        # Of ambiguous readings, those under which the rows are in order are believed.
        fewest = min(dates.readings[order].jumps for order in orders)
        likely = [dates.readings[o] for o in orders if dates.readings[o].jumps == fewest]
        reading = likely[0]
        self._backwards, self.shortest_step = reading.newest_first, reading.shortest
        self._sort = sort and fewest > 0
        unclear = any(other.newest_first != self._backwards for other in likely)
        if dates.doubt and len(orders) > 1 and (self._timed or self._sort or unclear):
            line, cell = dates.doubt
            raise InputError(
                f"{self.name}, line {line}: {shown(cell)} may have the day or the month first; "
                f"say which with --date-order {' or '.join(orders)}"
            )
        self.order = orders[0] if dates.dated and len(orders) == 1 else None
        counts = [self.table.header[place].lower() for place in self.places.time] == ["ds"]
        self._serials = bool(reading.read) and dates.serials and not counts
        if self._serials:
            self.order = "ymd"
            self.shortest_step *= 86_400
            self.notes.append(f"The times of {self.name} were read as spreadsheet day numbers.")
        if self._timed and self.order is None and self.count:
            cause = "has no column of dates"
            if dates.unread:
                cause = f"has {shown(dates.unread[1])} for a date on line {dates.unread[0]}"
            raise InputError(
                f"--max-age and a --delay in time need the rows' times, and {self.name} {cause}; "
                "name their column with --time"
            )
        if self._serials and sort:
            self._sort = bool(reading.ups and reading.downs)
        self._sort = self._sort and self.order is not None
        if self._sort:
            self.notes.append(f"{self.name} is out of order, and was sorted by time.")
        elif self._backwards:
            self.notes.append(f"{self.name} has its newest row first, and was read from the end.")
        if fewest and not self._sort and dates.dated:
            self.notes.append(f"{self.name} is out of order in {fewest:,} places; --time sorts it.")

    def _fitting(self, skip: Skip) -> Iterator[Row]:
        header = self.table.header
        width = len(header)
        for line, cells in self.table:
            if not any(cells):
                formulas = Uncalculated in map(type, cells)
                skip("only formulas saved without values" if formulas else "no content", line)
            elif cells[0].startswith("#") and self._is_comment(cells):
                skip("a comment", line)
            elif len(cells) == width - 1 == self.places.outcome:
                yield line, [*cells, ""]
            elif len(cells) != width:
                skip("too few cells" if len(cells) < width else "too many cells", line)
            elif cells == header:
                skip("the header again", line)
            else:
                yield line, cells

    def _is_comment(self, cells: list[str]) -> bool:
        """Unlike a name such as #1, or a spreadsheet's #N/A."""
        if len(cells) != len(self.table.header):
            return True
        named = 0 in (self.places.stream, self.places.id)
        return not named and not re.fullmatch(r"#(\d+|[A-Z/0]+[!?]?)", cells[0])

    def _time_cell(self, cells: list[str]) -> str:
        date, *clock = (cells[place] for place in self.places.time)
        if not clock:
            return date
        hour = f"{clock[0]}:00" if clock[0].isdecimal() else clock[0]
        return f"{date.removesuffix('T00:00:00')} {hour}"

    def time(self, cells: list[str]) -> float | None:
        if self._serials:
            return serial(self._time_cell(cells))
        return moment(self._time_cell(cells), self.order) if self.order else None

    def label(self, cells: list[str], place: int) -> str:
        """A cell, or the date and time together if it is one of the two."""
        return self._time_cell(cells) if place in self.places.time else cells[place]

    def number(self, cells: list[str], place: int) -> float | None:
        return number(cells[place], self._marks[place])

    def fault(self, cells: list[str], place: int, role: str) -> str:
        """Why a cell gave no number."""
        return f"no {role}" if is_missing(cells[place]) else f"an unreadable {role}"

    def read(self, skip: Skip) -> Iterator[tuple[int, list[str], float | None]]:
        for line in self.table.above:
            skip("text above the header", line)
        rows = self._dated(skip)
        if self._sort or self._backwards:
            keyed = ((row[2] or 0.0 if self._sort else 0.0, row) for row in rows)
            rows = ordered(keyed, self._backwards)
        for self.done, row in enumerate(rows):
            yield row

    def _dated(self, skip: Skip) -> Iterator[tuple[int, list[str], float | None]]:
        for line, cells in self._fitting(skip):
            time = self.time(cells)
            if line in self._totals:
                skip("a total", line)
            elif time is None and (self._timed or self._sort):
                skip("no readable time", line)
            else:
                yield line, cells, time
