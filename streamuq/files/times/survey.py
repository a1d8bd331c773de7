"""What a whole column of times shows: the order of day, month and year, and that of the rows."""

import re
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._durations import HOUR, Span
from streamuq.files.lines import CellOnLine, ShownLine
from streamuq.files.times.cells import TimeCells
from streamuq.files.times.dates import ORDERS, moment, position, serial
from streamuq.files.times.periods import FIRST_YEAR, LAST_YEAR, NUMBERINGS, YEARS, period_of, year


@dataclass
class Reading:
    """How a column of dates looks under one order of day, month and year."""

    read: int = 0
    ties: int = 0
    # Steps up and down, but for those that a change of the clocks explains.
    ups: int = 0
    downs: int = 0
    # Steps of more than an hour.
    leaps_up: int = 0
    leaps_down: int = 0
    shortest: float = float("inf")
    # By window: its last time, and the step that led to it. NaN where there is none.
    last: Floats = field(default_factory=lambda: np.empty((0, 2)))

    def see(self, windows: Ints, times: Floats) -> None:
        """Count the steps between neighbouring times of each window. NaN is no time."""
        rows = np.flatnonzero(~np.isnan(times))
        if not len(rows):
            return
        rows = rows[np.argsort(windows[rows], kind="stable")]
        windows, times = windows[rows], times[rows]
        if (new := windows[-1] + 1 - len(self.last)) > 0:
            self.last = np.concatenate([self.last, np.full((new, 2), np.nan)])
        starts = np.flatnonzero(np.diff(windows, prepend=-1))
        ends, own = np.append(starts[1:], len(rows)) - 1, windows[starts]
        steps = np.diff(times, prepend=np.nan)
        steps[starts] = times[starts] - self.last[own, 0]
        before = np.roll(steps, 1)
        before[starts] = self.last[own, 1]
        self.last[own, 0], self.last[own, 1] = times[ends], steps[ends]

        clock_change = (steps * before < 0) & (np.abs(steps - before) == HOUR) & (times >= 1e8)
        self.read += len(rows)
        self.ties += int(np.count_nonzero(steps == 0))
        self.ups += int(np.count_nonzero((steps > 0) & ~clock_change))
        self.downs += int(np.count_nonzero((steps < 0) & ~clock_change))
        self.leaps_up += int(np.count_nonzero(steps > HOUR))
        self.leaps_down += int(np.count_nonzero(steps < -HOUR))
        sizes = np.abs(steps)
        self.shortest = float(sizes[sizes > 0].min(initial=self.shortest))

    @property
    def in_order(self) -> bool:
        """Whether the times only rise or only fall."""
        return not (self.ups and self.downs)

    @property
    def newest_first(self) -> bool:
        return self.downs > self.ups

    @property
    def jumps(self) -> int:
        return self.leaps_up if self.newest_first else self.leaps_down


def _surveyed_position(cell: str, order: str) -> float | None:
    return position(cell, "ymd" if cell[:4].isdecimal() else order)


class DateSurvey:
    """What a column of times shows under each order of day, month and year.

    It also keeps the first cells that are in doubt or cannot be read.
    """

    def __init__(self, order: str | None, shown_line: Callable[[int], ShownLine]) -> None:
        # The orders share one reading for as long as they agree on every cell.
        self.readings = dict.fromkeys([order] if order else ORDERS, Reading())
        self._shared, self._shown_line = True, shown_line
        self.doubt: CellOnLine | None = None
        self.unread: CellOnLine | None = None
        self.dated = False
        self.serials = True
        # The numberings that fit every number so far, and whether a cell has told of each.
        self.numberings = dict.fromkeys(NUMBERINGS, False)
        # The lengths of the periods that the dates name. None stands for a day or a moment.
        self.periods: set[Span | None] = set()
        self._seen = 0

    def see(self, lines: Ints, cells: TimeCells, windows: Ints) -> None:
        """Read some times under each order, and note the first that are unread or in doubt."""
        self._seen += len(lines)
        self._see_kinds(cells)
        self._see_periods(cells)
        times = np.array([cells.positions(order, _surveyed_position) for order in self.readings])
        if self._shared and not all(np.array_equal(times[0], own, True) for own in times[1:]):
            self.readings = {order: deepcopy(own) for order, own in self.readings.items()}
            self._shared = False
        for reading, own in zip(self.readings.values(), times, strict=True):
            reading.see(windows, own)
            if self._shared:
                break

        def first(rows: Ints) -> CellOnLine | None:
            if not len(rows):
                return None
            [text] = cells.cells.take(rows[:1]).texts()
            return CellOnLine(self._shown_line(int(lines[rows[0]])), text)

        earliest, latest = np.fmin.reduce(times), np.fmax.reduce(times)
        self.unread = self.unread or first(np.flatnonzero(np.isnan(earliest)))
        self.doubt = self.doubt or first(np.flatnonzero(earliest < latest))

    def _see_kinds(self, cells: TimeCells) -> None:
        """Note whether there are dates, and whether all numbers could be days."""
        plain, odd = cells.plain, cells.odd.values
        has_moments, is_step = not np.isnan(plain.moment).all(), ~np.isnan(plain.step)
        numbers = [cell for cell in odd if cell[:1].isdecimal()]
        self.serials = (
            self.serials
            and not (has_moments or np.isnan(plain.serials()[is_step]).any())
            and all(serial(cell) is not None for cell in numbers)
        )
        self.dated = (
            self.dated
            or has_moments
            or any(
                moment(cell, order) is not None and _surveyed_position(cell, order) is not None
                for cell in odd
                for order in self.readings
            )
        )

    def _see_periods(self, cells: TimeCells) -> None:
        """Note which periods the dates name, and which the numbers could stand for."""
        plain, odd = cells.plain, cells.odd.values
        if not np.isnan(plain.moment).all():
            self.numberings.clear()
            self.periods.add(None)
        for cell in odd:
            if None in self.periods:
                break
            if any(moment(cell, order) is not None for order in self.readings):
                self.periods.add(period_of(cell))
        if not self.numberings:
            return
        steps = plain.step[~np.isnan(plain.step)]
        are_years = bool(((steps >= FIRST_YEAR) & (steps <= LAST_YEAR)).all())
        numbers = [cell for cell in odd if cell[:1].isdecimal() or year(cell) is not None]
        self.numberings = {
            own: told or any(re.fullmatch(own.telling, cell) for cell in numbers)
            for own, told in self.numberings.items()
            if not len(steps) or (own is YEARS and are_years)
            if all(own.start(cell) is not None for cell in numbers)
        }

    @property
    def is_mostly_read(self) -> bool:
        return 2 * max(reading.read for reading in self.readings.values()) > self._seen

    def orders(self) -> list[str]:
        """The orders that read the most cells. More than one means that the column is ambiguous."""
        most = max(reading.read for reading in self.readings.values())
        best = [order for order, reading in self.readings.items() if reading.read == most]
        # Dates with dots are not written month first.
        dotted = self.doubt and re.match(r"\d\d?\. ?\d\d?\.", self.doubt.text) and "dmy" in best
        return best[:1] if dotted or not self.doubt else best
