"""Counts of pairs and of covered ones, in memory that follows the streams and not the rows."""

from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.batch.fleet.clock import PERIODS

# Terms are whole numbers where they can be, so that the blocks' sizes change no rounding.
_YOUTH_OF_NO_PAIRS = 2**20


class Scored(NamedTuple):
    """Some scored predictions. `age` is the number of pairs that the window had."""

    stream: Ints
    period: Ints
    age: Ints
    covered: Floats


class Counts(NamedTuple):
    """A column for each stream, and for each period.

    The rows are pairs and covered pairs. Periods also have youth, the sum of 1 / (age + 1).
    """

    by_stream: Floats
    by_period: Floats

    def less(self, share: float, other: "Counts") -> "Counts":
        """These, with a `share` of each pair that the `other` calls covered taken as missed."""
        counts = Counts(self.by_stream.copy(), self.by_period.copy())
        for own, missed in zip(counts, other, strict=True):
            own[1] -= share * missed[1]
        return counts


def add_up(sums: Floats, rows: Ints, columns: Ints, *terms: Floats | Ints | None) -> None:
    """Add each term to its own layer of `sums`. None counts."""
    cells = rows * sums.shape[2] + columns
    for layer, term in zip(sums, terms, strict=True):
        layer += np.bincount(cells, term, layer.size).reshape(layer.shape)


class Tally:
    """The `Counts` of each of some groups, such as horizons."""

    def __init__(self, groups: int, streams: int) -> None:
        self._by_stream = np.zeros((2, groups, streams))
        self._by_period = np.zeros((3, groups, PERIODS))

    def add(self, groups: Ints, scored: Scored) -> None:
        youth = _YOUTH_OF_NO_PAIRS // (scored.age + 1)
        add_up(self._by_stream, groups, scored.stream, None, scored.covered)
        add_up(self._by_period, groups, scored.period, None, scored.covered, youth)

    def of(self, group: int) -> Counts:
        return Counts(self._by_stream[:, group], self._by_period[:, group])

    def whole(self) -> Counts:
        return Counts(self._by_stream.sum(axis=1), self._by_period.sum(axis=1))
