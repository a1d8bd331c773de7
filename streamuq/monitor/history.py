"""A bounded stand-in for all pairs since the start."""

import math

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import table
from streamuq._undo import Undo
from streamuq.monitor.cases import without_retracted

Pair = tuple[float, ...]
_MASK = (1 << 64) - 1


def _scrambled(number: int) -> int:
    """The SplitMix64 finaliser."""
    number = (number ^ (number >> 30)) * 0xBF58476D1CE4E5B9 & _MASK
    number = (number ^ (number >> 27)) * 0x94D049BB133111EB & _MASK
    return number ^ (number >> 31)


class History:
    """Every pair until `size` are held, and from then on a uniform sample of all of them.

    Rank statistics cannot be updated in bounded memory, hence the reservoir. A pair's place
    depends on its ticket alone, so that the sample is reproducible and a revision finds it.
    """

    __slots__ = ("_pairs", "held", "size")

    def __init__(self, size: int) -> None:
        self.size, self.held = size, 0
        self._pairs = np.empty((0, 2))

    @property
    def pairs(self) -> Floats:
        return without_retracted(self.state())

    def add(self, ticket: int, forecast: float, outcome: float, undo: Undo) -> None:
        place = self._place(ticket)
        if place >= self.size:
            return
        if place < self.held:
            undo.contents(self._pairs[place])
        else:
            undo.attributes(self)
            place = self.held
            self.held += 1
            if place == len(self._pairs):
                self._pairs = np.pad(
                    self._pairs, ((0, min(self.size - place, place // 8 + 32)), (0, 0))
                )
        self._pairs[place, 0], self._pairs[place, 1] = forecast, outcome

    def revise(self, ticket: int, old: Pair, new: Pair, undo: Undo) -> None:
        """A pair of NaN stands for one that was retracted."""
        place = self._place(ticket)
        found = place < self.held and tuple(self._pairs[place]) == old
        if not found and math.isnan(new[0]):
            # A smaller `size` may have moved it. If it has twins, it was no outlier and may stay.
            places = np.flatnonzero((self.state() == old).all(axis=1))
            found, place = len(places) == 1, places.sum()
        if found:
            undo.contents(self._pairs[place])
            self._pairs[place] = new

    def state(self) -> Floats:
        return self._pairs[: self.held]

    def restore(self, pairs: Floats, seen: int) -> None:
        """A sample cannot grow back into the whole, so it keeps at most the size that it has."""
        if len(pairs) < seen:
            self.size = min(self.size, len(pairs))
        self.held = min(len(pairs), self.size)
        self._pairs = pairs[np.arange(self.held) * len(pairs) // max(self.held, 1)]
        table(self.pairs, 2, 2)

    def _place(self, ticket: int) -> int:
        return ticket if ticket < self.size else _scrambled(ticket) % (ticket + 1)
