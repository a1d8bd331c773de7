"""A window's latest pairs that had features, from which all else about segments is worked out."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import State, table
from streamuq._undo import Undo
from streamuq.errors import StoreError
from streamuq.monitor import cases

MOST_PAIRS, MOST_COLUMNS = 5000, 64
# Old rows leave this many at a time.
_LEAVING = 500
# A backfilled pair has NaN from CRPS on, and a retracted one from FORECAST on. The features follow.
TICKET, FORECAST, OUTCOME, CRPS, PIT, COVERED, FEATURES = range(7)


class Column(NamedTuple):
    """A feature's numbers or its categories. A feature that has both takes two columns."""

    feature: str
    is_text: bool


def scores_of(row: Floats, pit_level: float | None) -> list[float]:
    """A case's row as its columns from FORECAST to COVERED.

    With a `pit_level` it is covered if its PIT is that central.
    """
    values = row[: cases.SUMMARY].tolist()
    outcome, pit = values[cases.OUTCOME], values[cases.PIT]
    if pit_level is None:
        is_covered = values[cases.LOW] <= outcome <= values[cases.HIGH]
    else:
        is_covered = cases.is_central(pit, pit_level)
    covered = math.nan if math.isnan(pit) else float(is_covered)
    return [values[cases.FORECAST], outcome, values[cases.CRPS], pit, covered]


class SegmentRows:
    """A window's latest pairs with their features.

    Holds `MOST_PAIRS` rows and a few more, and only the features and categories that they have. A
    category stands in its column as a code, and a missing feature as NaN.
    """

    __slots__ = ("_codes", "_held", "_rows", "columns")

    def __init__(self) -> None:
        self._rows, self._held = np.empty((0, FEATURES)), 0
        # The place of each column in a row, and the code of each category there.
        self.columns: dict[Column, int] = {}
        self._codes: dict[int, dict[str, int]] = {}

    @property
    def latest(self) -> Floats:
        """A view of the rows that count."""
        return self._rows[max(self._held - MOST_PAIRS, 0) : self._held]

    def categories(self, place: int) -> list[str]:
        """A column's categories, in the order of their codes."""
        return [*self._codes[place]]

    def code_of(self, place: int, category: str) -> float:
        return self._codes[place].get(category, math.nan)

    def add(
        self, ticket: int, scores: list[float], features: Mapping[str, float | str], undo: Undo
    ) -> None:
        """Take the next pair, with what `scores_of` gives for it."""
        undo.attributes(self)
        if self._held == len(self._rows):
            self._make_room()
        row = [ticket, *scores, *[math.nan] * len(self.columns)]
        for name, value in features.items():
            is_text = isinstance(value, str)
            # A plain tuple finds its `Column`, and is made much sooner.
            place = self.columns.get((name, is_text))  # type: ignore[call-overload]
            if place is None:
                if len(self.columns) == MOST_COLUMNS:
                    continue
                place = self._add_column(Column(name, is_text))
                row.append(math.nan)
            if isinstance(value, str):
                if value not in (codes := self._codes[place]):
                    undo.entry(codes, value)
                    codes[value] = len(codes)
                value = codes[value]
            row[place] = value
        self._rows[self._held] = row
        self._held += 1

    def revise(self, ticket: int, outcome: float, scores: list[float] | None, undo: Undo) -> None:
        """Give a pair another outcome, and new scores or none. NaN retracts it."""
        for place in np.flatnonzero(self._rows[: self._held, TICKET] == ticket).tolist():
            undo.arrays(row := self._rows[place])
            forecast = math.nan if math.isnan(outcome) else row[FORECAST]
            row[FORECAST:FEATURES] = scores or [forecast, outcome, *[math.nan] * 3]

    def state(self) -> State:
        return {
            "rows": self._rows[: self._held].copy(),
            "columns": [
                [column.feature, self.categories(place) if column.is_text else None]
                for column, place in self.columns.items()
            ],
        }

    def restore(self, state: State) -> None:
        self._rows = table(state["rows"], FEATURES + len(state["columns"]), 1).copy()
        self._held = len(self._rows)
        for place, (feature, categories) in enumerate(state["columns"], FEATURES):
            self.columns[Column(feature, categories is not None)] = place
            if categories is not None:
                self._codes[place] = {name: code for code, name in enumerate(categories)}
                codes = self._rows[:, place]
                if ((codes < 0) | (codes >= len(self._codes[place]))).any():
                    raise StoreError("a stored pair has a category that is not listed")

    def _add_column(self, column: Column) -> int:
        place = self._rows.shape[1]
        self._rows = np.column_stack((self._rows, np.full(len(self._rows), math.nan)))
        self.columns = self.columns | {column: place}
        if column.is_text:
            self._codes = self._codes | {place: {}}
        return place

    def _make_room(self) -> None:
        if self._held >= MOST_PAIRS + _LEAVING:
            self._keep_latest()
        rows = self._rows
        size = min(len(rows) + len(rows) // 4 + 4, MOST_PAIRS + _LEAVING)
        self._rows = np.empty((size, rows.shape[1]))
        self._rows[: self._held] = rows[: self._held]

    def _keep_latest(self) -> None:
        """Drop the older rows, with the columns and the categories that only they had."""
        rows, columns, codes = self.latest, dict[Column, int](), dict[int, dict[str, int]]()
        parts = [rows[:, :FEATURES]]
        for column, old in self.columns.items():
            values = rows[:, old].copy()
            if not (present := ~np.isnan(values)).any():
                continue
            place = columns[column] = FEATURES + len(columns)
            if column.is_text:
                used, values[present] = np.unique(values[present], return_inverse=True)
                names = self.categories(old)
                codes[place] = {names[int(code)]: new for new, code in enumerate(used.tolist())}
            parts.append(values)
        self._rows, self._held = np.column_stack(parts), len(rows)
        self.columns, self._codes = columns, codes
