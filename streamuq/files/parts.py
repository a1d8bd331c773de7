"""A surveyed chunk: its rows that hold data, and the reasons why rows give no pair."""

from dataclasses import dataclass, field, replace

import numpy as np

from streamuq._checks import Bools, Ints
from streamuq.files.chunks.cells import Cells
from streamuq.files.records import Skipped
from streamuq.files.tabular import Tabular
from streamuq.files.times.cells import TimeCells


@dataclass
class Faults:
    """Reasons for skipping, each with its rows' positions in a chunk and their lines."""

    found: list[tuple[str, Ints, Ints]] = field(default_factory=list)

    def add(self, reason: str, positions: Ints, lines: Ints) -> None:
        if len(positions):
            self.found.append((reason, positions, lines))

    def copy(self) -> "Faults":
        return Faults([*self.found])

    def count(self, skipped: Skipped, table: Tabular, suffix: str) -> None:
        """Count them as if row by row: by position, and within a row as they were added."""
        by_reason: dict[str, list[tuple[Ints, Ints]]] = {}
        for reason, positions, lines in sorted(self.found, key=lambda fault: fault[1][0]):
            by_reason.setdefault(reason, []).append((positions, lines))
        for reason, own in by_reason.items():
            positions, lines = np.concatenate(own, axis=1)
            in_order = map(int, lines[np.argsort(positions)])
            skipped.add_many(reason + suffix, len(lines), map(table.shown_line, in_order))


@dataclass
class Part:
    """The rows of a chunk that hold data, with the columns that are in use, by their places."""

    lines: Ints
    # Rising, and counting the chunk's other rows too, so that all faults can be put in order.
    positions: Ints
    columns: dict[int, Cells]
    times: TimeCells | None
    issues: TimeCells | None
    releases: TimeCells | None
    faults: Faults

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Ints) -> "Part":
        columns = {place: cells.take(rows) for place, cells in self.columns.items()}
        times, issues, releases = (
            own.take(rows) if own else None for own in (self.times, self.issues, self.releases)
        )
        lines, positions = self.lines[rows], self.positions[rows]
        return Part(lines, positions, columns, times, issues, releases, self.faults)

    def backwards(self) -> "Part":
        """The rows from the last to the first, without the faults so far."""
        rows = np.arange(len(self))
        return replace(self.take(rows[::-1]), positions=rows, faults=Faults())

    def skip(self, reason: str, where: Bools) -> None:
        self.faults.add(reason, self.positions[where], self.lines[where])

    def missing(self, place: int, among: Bools) -> Bools:
        """Which of some rows have no value at this place."""
        found = among.copy()
        if among.any():
            found[among] = self.columns[place].take(np.flatnonzero(among)).missing()
        return found

    def skip_without_number(self, place: int, where: Bools, what: str) -> None:
        """Note why the cells of some rows gave no number."""
        missing = self.missing(place, where)
        self.skip(f"no {what}", missing)
        self.skip(f"an unreadable {what}", where & ~missing)
