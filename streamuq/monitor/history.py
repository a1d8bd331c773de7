"""A bounded stand-in for all pairs since the start."""

import math
from operator import setitem

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._stored import table
from streamuq._undo import Undo
from streamuq.monitor.cases import without_retracted

Pair = tuple[float, ...]
_NO_PAIRS = np.empty((0, 2))


class History:
    """Every pair until `size` are held, and from then on a uniform sample of all of them.

    Rank statistics cannot be updated in bounded memory, hence the reservoir. A pair's place
    depends on its ticket alone, so that the sample is reproducible and a revision finds it.
    """

    __slots__ = ("_held", "_pairs", "size")

    def __init__(self, size: int) -> None:
        self.size, self._held, self._pairs = size, 0, _NO_PAIRS

    def extend(self, ticket: int, pairs: Floats, undo: Undo) -> None:
        """Add the pairs that have the tickets from this one on."""
        undo.attributes(self)
        held = self._held_after(ticket + len(pairs))
        if held > len(self._pairs):
            self._pairs = self._copied(min(held + held // 8, self.size))
        places, chosen = self._chosen(ticket, pairs)
        undo.append((setitem, self._pairs, places, self._pairs[places]))
        self._pairs[places], self._held = chosen, held

    def extended(self, ticket: int, pairs: Floats) -> Floats:
        """A copy of what it would hold after `extend`. A retracted pair is NaN."""
        result = self._copied(self._held_after(ticket + len(pairs)))
        places, chosen = self._chosen(ticket, pairs)
        result[places] = chosen
        return result

    def revise(self, ticket: int, old: Pair, new: Pair, undo: Undo) -> None:
        """Replace a pair, if it is held. A pair of NaN stands for one that was retracted."""
        held, place = self._pairs[: self._held], int(self._places(ticket, 1)[0])
        found = place < len(held) and tuple(held[place].tolist()) == old
        if not found and math.isnan(new[0]):
            # A smaller `size` may have moved it. If it has twins, it was no outlier and may stay.
            places = np.flatnonzero((held == old).all(axis=1))
            found, place = len(places) == 1, int(places.sum())
        if found:
            undo.arrays(held[place])
            held[place] = new

    def restore(self, pairs: Floats, seen: int) -> None:
        """Take stored pairs.

        A sample cannot grow back into the whole, so it keeps at most the size that it has.
        """
        if len(pairs) < seen:
            self.size = min(self.size, len(pairs))
        self._held = min(len(pairs), self.size)
        self._pairs = pairs[np.arange(self._held) * len(pairs) // max(self._held, 1)]
        table(without_retracted(self._pairs), 2, 2)

    def _held_after(self, tickets: int) -> int:
        return max(self._held, min(tickets, self.size))

    def _copied(self, room: int) -> Floats:
        pairs = np.empty((room, 2))
        pairs[: self._held] = self._pairs[: self._held]
        return pairs

    def _chosen(self, ticket: int, pairs: Floats) -> tuple[Ints, Floats]:
        """The places and the pairs that enter. Of two for one place, numpy assigns the later."""
        places = self._places(ticket, len(pairs))
        enters = places < self.size
        return places[enters], pairs[enters]

    def _places(self, first: int, count: int) -> Ints:
        tickets = np.arange(first, first + count, dtype=np.uint64)
        if first + count <= self.size:
            return tickets.view(np.int64)
        # The SplitMix64 finaliser.
        mixed = (tickets ^ (tickets >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> 27)) * np.uint64(0x94D049BB133111EB)
        places = np.where(tickets < self.size, tickets, (mixed ^ (mixed >> 31)) % (tickets + 1))
        return places.view(np.int64)
