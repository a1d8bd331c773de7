"""The further scores of given quantiles, of probabilities and of counts.

A scorecard has a row for each of the latest pairs: its ticket, its time, and its scores.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import table
from streamuq._undo import Undo
from streamuq.errors import StoreError
from streamuq.monitor import given_scores, probability_scores

GIVEN, PROBABILITY, PIT_COVERAGE = "given", "probability", "pit_coverage"
_HEAD = _TICKET, _TIME = range(2)
_WIDTHS = {GIVEN: given_scores.COLUMNS, PROBABILITY: probability_scores.COLUMNS, PIT_COVERAGE: 1}


class Scorecard:
    """A row of scores for each of the `most` latest pairs. One that is taken out ends in NaN."""

    __slots__ = ("_kind", "_most", "_rows", "_size")

    def __init__(self, kind: str, most: int, stored: Floats | None = None) -> None:
        if kind not in _WIDTHS:
            raise StoreError("a stored scorecard is of an unknown kind")
        width = len(_HEAD) + _WIDTHS[kind]
        self._rows = np.empty((0, width)) if stored is None else table(stored, width).copy()
        self._kind, self._most, self._size = kind, most, len(self._rows)

    def add(self, ticket: int, time: float | None, scores: list[float], undo: Undo) -> None:
        undo.attributes(self)
        if self._size == len(self._rows):
            kept = self.rows()
            self._rows = np.pad(kept, ((0, len(kept) // 4 + 4), (0, 0)))
            self._size = len(kept)
        self._rows[self._size] = ticket, math.nan if time is None else time, *scores
        self._size += 1

    def revise(self, ticket: int, outcome: float, undo: Undo) -> None:
        """Give a pair another outcome.

        NaN takes a pair out. So does any revision, unless the row holds its outcome.
        """
        for place in np.flatnonzero(self._rows[: self._size, _TICKET] == ticket).tolist():
            undo.arrays(row := self._rows[place])
            row[-1] = outcome if self._kind == PROBABILITY else math.nan

    def rows(self) -> Floats:
        return self._rows[max(self._size - self._most, 0) : self._size].copy()


def _scored_rows(rows: Floats) -> tuple[Floats, Floats]:
    """The times and the scores of the pairs that still count."""
    rows = rows[~np.isnan(rows[:, -1])]
    return rows[:, _TIME], rows[:, len(_HEAD) :]


def card_figures(windows: Sequence[Mapping[str, Floats]]) -> dict[str, Any]:
    """The fields of `stats` for each kind of scorecard that some of the windows have."""
    figures: dict[str, Any] = {}
    if given := [_scored_rows(cards[GIVEN]) for cards in windows if GIVEN in cards]:
        figures[GIVEN] = given_scores.figures(given)
    if rows := [_scored_rows(cards[PROBABILITY])[1] for cards in windows if PROBABILITY in cards]:
        figures[PROBABILITY] = probability_scores.figures(np.concatenate(rows))
    if rows := [_scored_rows(cards[PIT_COVERAGE])[1] for cards in windows if PIT_COVERAGE in cards]:
        covered = np.concatenate(rows)
        figures[PIT_COVERAGE] = float(covered.mean()) if len(covered) else None
    return figures
