"""A table's rows as they are scheduled: once when issued, and once when the outcome is known."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streamuq._checks import Bools, Floats, Ints
from streamuq.columns.block import Block, Codes, Labels
from streamuq.columns.grouping import distinct, in_order, ranks, starts
from streamuq.files.conversion import members_of, quantiles_of

_TIES_KEPT, _LINES_KEPT = 30, 200


@dataclass
class Events(Block):
    """A block of rows as events: each is a forecast's issue or its outcome's arrival.

    Its `horizon` is that of the window, and `issued` is filled in where times imply it.
    """

    # The row's number in the order of reading, which its two events share.
    row: Ints
    # The horizon, even where all horizons share a window.
    ahead: Ints
    # Counts from 1 the rows whose ids would otherwise be the same.
    repeat: Ints
    track: Ints
    # Events of a later moment come later. For an outcome, `known` is the first issue time that
    # may use it.
    moment: Floats
    known: Floats
    is_forecast: Bools
    # Of the outcome events that share an id, the one that a live producer would send.
    is_sent: Bools
    # The outcome has yet to come, so the row counts towards a delay in rows.
    is_awaited: Bools
    # At an id's first forecast and its first outcome, how many rows share it. Otherwise 0.
    id_rows: Ints

    @classmethod
    def of(cls, block: Block, first_row: int) -> Self:
        """The rows as forecasts whose times are yet to be worked out."""
        size = len(block)
        return cls(
            **vars(block),
            row=np.arange(first_row, first_row + size),
            ahead=np.zeros(size, np.int64),
            repeat=np.ones(size, np.int64),
            track=np.zeros(size, np.int64),
            moment=np.zeros(size),
            known=np.full(size, -np.inf),
            is_forecast=np.ones(size, bool),
            is_sent=np.ones(size, bool),
            is_awaited=np.zeros(size, bool),
            id_rows=np.ones(size, np.int64),
        )

    @property
    def is_revision(self) -> Bools:
        """Which events change an outcome that was known. Only `Revisions` adds such events."""
        if self.releases is None:
            return np.zeros(len(self), bool)
        return ~self.is_forecast & (self.moment > self.known)

    @property
    def will_be_revised(self) -> Bools:
        """Which of the outcomes and revisions that `Revisions` gives have a revision to come."""
        return np.zeros(len(self), bool) if self.releases is None else self.releases.astype(bool)

    def without_negative_zeros(self) -> Self:
        """The events with 0.0 for -0.0, as the engine's checks pass values on."""
        return replace(self, forecast=self.forecast + 0.0, outcome=self.outcome + 0.0)


class TrackCodes(Codes[tuple[int, int]]):
    """A number for each stream and horizon."""

    def of_rows(self, rows: Block) -> Ints:
        both, places = distinct(rows.stream << 32 | rows.horizon)
        return self.of_each((code >> 32, code & 0xFFFFFFFF) for (code,) in both)[places]


class Ties:
    """The rows that share a window, a time and an issue time: their number, and some of them."""

    def __init__(self, labels: Labels) -> None:
        self._labels, self.rows = labels, 0
        self.lines: list[list[int]] = []

    def order(self, rows: Events, is_start: Bools) -> Ints | None:
        """Note the ties among neighbouring rows, and order each by its contents. None if no tie.

        So no result depends on where the rows stand in the table.
        """
        if is_start.all():
            return None
        group = is_start.cumsum()
        places = np.flatnonzero(np.bincount(group)[group] > 1)
        tied, group = rows.take(places), group[places]
        self.rows += len(places)
        cuts = np.flatnonzero(starts(group))[1 : _TIES_KEPT + 1]
        for lines in np.split(tied.line, cuts)[: _TIES_KEPT - len(self.lines)]:
            self.lines.append(lines[:_LINES_KEPT].tolist())
        order = np.arange(len(rows))
        # NaN comes last.
        order[places] = places[in_order(group, tied.forecast, self._inputs(tied), tied.outcome)]
        return order

    def _inputs(self, rows: Events) -> Ints:
        """Each row's rank by its members, features, run and quantiles, which breaks ties."""
        labels = self._labels
        is_bare = rows.members is None and rows.features is None and rows.quantiles is None
        if is_bare and len(labels.runs) == 1:
            return np.zeros(len(rows), np.int64)
        features = [None] * len(rows) if rows.features is None else rows.features.tolist()
        runs = map(labels.runs.values.__getitem__, rows.run.tolist())
        own = members_of(rows, labels), features, runs, quantiles_of(rows, labels)
        return ranks([*map(repr, zip(*own, strict=True))])
