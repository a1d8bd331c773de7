"""A bounded stand-in for all pairs since the start."""

import math
from array import array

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

    __slots__ = ("_values", "held", "size")

    def __init__(self, size: int) -> None:
        self.size, self.held, self._values = size, 0, array("d")

    @property
    def pairs(self) -> Floats:
        return without_retracted(self.state())

    def add(self, ticket: int, forecast: float, outcome: float, undo: Undo) -> None:
        place = self._place(ticket)
        if place < self.held:
            self._replace(place, (forecast, outcome), undo)
        elif place < self.size:
            undo.attributes(self)
            del self._values[2 * self.held :]
            self._values.extend((forecast, outcome))
            self.held += 1
            if self.held == self.size:
                # A copy has no room to spare.
                self._values = self._values[:]

    def revise(self, ticket: int, old: Pair, new: Pair, undo: Undo) -> None:
        """A pair of NaN stands for one that was retracted."""
        place = self._place(ticket)
        found = place < self.held and tuple(self._values[2 * place : 2 * place + 2]) == old
        if not found and math.isnan(new[0]):
            # A smaller `size` may have moved it. If it has twins, it was no outlier and may stay.
            places = np.flatnonzero((self.state() == old).all(axis=1))
            found, place = len(places) == 1, int(places.sum())
        if found:
            self._replace(place, new, undo)

    def state(self) -> Floats:
        return np.frombuffer(self._values[: 2 * self.held]).reshape(-1, 2)

    def restore(self, pairs: Floats, seen: int) -> None:
        """A sample cannot grow back into the whole, so it keeps at most the size that it has."""
        if len(pairs) < seen:
            self.size = min(self.size, len(pairs))
        self.held = min(len(pairs), self.size)
        if self.held < len(pairs):
            pairs = pairs[np.arange(self.held) * len(pairs) // max(self.held, 1)]
        table(without_retracted(pairs), 2, 2)
        self._values = array("d", pairs.tobytes())[:]

    def _replace(self, place: int, pair: Pair, undo: Undo) -> None:
        undo.item(self._values, slice(2 * place, 2 * place + 2))
        self._values[2 * place], self._values[2 * place + 1] = pair

    def _place(self, ticket: int) -> int:
        return ticket if ticket < self.size else _scrambled(ticket) % (ticket + 1)
