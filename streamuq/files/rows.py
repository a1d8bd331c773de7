"""One table's rows: surveyed once for their conventions, then read."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack

from streamuq._checks import shown
from streamuq.errors import InputError
from streamuq.files.columns import Columns, Places
from streamuq.files.formats.typed import Uncalculated
from streamuq.files.numbers import NumberSurvey, is_missing, number
from streamuq.files.ordering import Spool
from streamuq.files.tabular import Row, Tabular
from streamuq.files.times.column import TimeColumn
from streamuq.files.times.dates import position

Skip = Callable[[str, int], None]
_TOTAL = re.compile(r"(grand |sub)?totals?|sum(me)?|gesamt|average|avg|mean|min|max|count", re.I)
# Totals are sought among so many of the last rows.
_TOTAL_ROWS = 8
_MOST_HORIZONS = 10_000


class Rows:
    """Settle `times` and `issues`, where the table has them, before reading."""

    def __init__(self, table: Tabular, places: Places, columns: Columns) -> None:
        self.table, self.places, self.name = table, places, table.name
        self.count = self.done = 0
        self.times, self.issues = (
            TimeColumn(table.header, own, columns.date_order) if own else None
            for own in (places.time, places.issued)
        )
        self.horizons: set[str] = set()
        numbers = {p: NumberSurvey() for p in (*places.values(), *places.features.values())}
        last: deque[Row] = deque(maxlen=_TOTAL_ROWS)
        used = places.used() if table.may_have_formulas else []
        uncalculated: list[tuple[int, int]] = []
        for line, cells in self._fitting(lambda reason, line: None):
            self.count += 1
            last.append((line, cells))
            # Of more rows than can be totals, one is sure to matter.
            if len(uncalculated) <= _TOTAL_ROWS:
                uncalculated += [(line, p) for p in used if type(cells[p]) is Uncalculated][:1]
            for place, survey in numbers.items():
                survey.see(line, cells[place])
            self._see_times(line, cells)
        given = {"point": ".", "comma": ","}.get(columns.decimal or "")
        surveys = [numbers[place] for place in places.values()]
        self._marks = {
            place: given or survey.mark(surveys, table.usual_mark, self.name)
            for place, survey in numbers.items()
        }
        self._totals = {line for line, cells in last if self._is_total(cells)}
        self._refuse_formulas(uncalculated)

    def _see_times(self, line: int, cells: list[str]) -> None:
        places = self.places
        window = [cells[place] for place in places.stream]
        if places.horizon is not None:
            window.append(cells[places.horizon])
            if len(self.horizons) < _MOST_HORIZONS:
                self.horizons.add(cells[places.horizon])
        if self.times:
            self.times.see(line, cells, tuple(window))
        if self.issues:
            self.issues.see(line, cells, None)

    def _refuse_formulas(self, uncalculated: list[tuple[int, int]]) -> None:
        for line, place in uncalculated:
            if line not in self._totals:
                raise InputError(
                    f"{self.name}, line {line}: {shown(self.table.header[place])} is a formula "
                    "without a saved value; open the workbook in a spreadsheet program and save it"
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
        named = 0 in (*self.places.stream, self.places.id)
        return not named and not re.fullmatch(r"#(\d+|[A-Z/0]+[!?]?)", cells[0])

    def label(self, cells: list[str], place: int) -> str:
        """A cell, or the whole time if it is a part of it."""
        return self.times.cell(cells) if self.times and place in self.places.time else cells[place]

    def number(self, cells: list[str], place: int) -> float | None:
        return number(cells[place], self._marks[place])

    def fault(self, cells: list[str], place: int, role: str) -> str:
        """Why a cell gave no number."""
        return f"no {role}" if is_missing(cells[place]) else f"an unreadable {role}"

    def read(self, skip: Skip) -> Iterator[Row]:
        """From the end, if the newest row comes first."""
        for line in self.table.above:
            skip("text above the header", line)
        rows = self._without_totals(skip)
        with ExitStack() as stack:
            if (
                (order := self.times and self.times.reading)
                and order.in_order
                and order.newest_first
            ):
                spool: Spool[Row] = Spool(stack)
                for row in rows:
                    spool.add(row)
                rows = spool.backwards()
            for self.done, row in enumerate(rows):
                yield row

    def _without_totals(self, skip: Skip) -> Iterator[Row]:
        for row in self._fitting(skip):
            if row[0] in self._totals:
                skip("a total", row[0])
            else:
                yield row
