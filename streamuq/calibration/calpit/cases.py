"""The recent cases as a table: a column for each numeric feature and for each category."""

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import State, count, table
from streamuq._undo import Undo
from streamuq.calibration.inputs import Features

KEPT = 8000
MOST_COLUMNS = 128
# The first columns: the PIT before and after recalibration. The features follow.
BEFORE, AFTER, FIRST = range(3)
# A column is a feature's name, with the category if it stands for one.
Column = tuple[str, str | None]


class Cases:
    """The features and the PITs of the latest outcomes, as a ring of rows.

    A feature that a row lacks is NaN; a category that it has is 1.
    """

    def __init__(self) -> None:
        self.columns: dict[Column, int] = {}
        self.added = 0
        self._rows = np.empty((0, FIRST))

    @property
    def rows(self) -> Floats:
        return self._rows[: self.added]

    def row_of(self, features: Features) -> Floats:
        """A row that holds these features, but for those that have no column."""
        row = np.full(self._rows.shape[1], np.nan)
        for name, value in features.items():
            is_text = isinstance(value, str)
            if (place := self.columns.get((name, str(value) if is_text else None))) is not None:
                row[place] = 1.0 if is_text else value
        return row

    def add(self, features: Features, before: float, after: float, undo: Undo) -> list[int]:
        """Add a row of features and PITs. Returns the columns that were given to new features."""
        undo.attributes(self)
        undo.contents(self.columns)
        fresh: list[int] = []
        for name, value in features.items():
            column = name, value if isinstance(value, str) else None
            if column not in self.columns and (place := self._free_column(fresh)) is not None:
                self.columns[column] = place
                fresh.append(place)
        if self.added == len(self._rows) < KEPT:
            more = min(self.added + 16, KEPT - self.added)
            self._rows = np.pad(self._rows, ((0, more), (0, 0)), constant_values=np.nan)
        undo.arrays(row := self._rows[self.added % KEPT])
        row[:] = self.row_of(features)
        row[:FIRST] = before, after
        self.added += 1
        return fresh

    def _free_column(self, taken: list[int]) -> int | None:
        if len(self.columns) < MOST_COLUMNS:
            self._rows = np.pad(self._rows, ((0, 0), (0, 1)), constant_values=np.nan)
            return self._rows.shape[1] - 1
        # Looking for a feature that has gone is slow, and pointless at every case.
        for column, place in (
            sorted(self.columns.items(), key=lambda item: item[1]) if self.added % 100 == 0 else ()
        ):
            if place not in taken and np.isnan(self.rows[:, place]).all():
                del self.columns[column]
                return place
        return None

    def state(self) -> State:
        columns = sorted(self.columns, key=self.columns.__getitem__)
        return {"columns": columns, "added": self.added, "rows": self.rows}

    def restore(self, state: State) -> None:
        self.columns = {(n, c): place for place, (n, c) in enumerate(state["columns"], FIRST)}
        self.added = count(state["added"])
        width = FIRST + len(self.columns)
        self._rows = table(state["rows"], width, FIRST).reshape(min(self.added, KEPT), width).copy()
