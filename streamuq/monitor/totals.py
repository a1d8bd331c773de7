"""The sums over the pairs that are no longer recent."""

from itertools import accumulate, pairwise

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import State, count, table
from streamuq._undo import Undo
from streamuq.monitor import cases
from streamuq.monitor.sums import SUMS, WITHOUT_BAND

_BYTES = 8 * cases.TERMS
_NOTHING = np.zeros(SUMS)
_NO_BLOCKS: dict[int, bytes] = {}


def _terms(block: bytes) -> Floats:
    return np.frombuffer(block).reshape(-1, cases.TERMS).copy()


def _stored_sums(sums: Floats) -> Floats:
    """Leave out the count of pairs without a band if it is 0, as earlier releases expect."""
    return sums if sums[WITHOUT_BAND] else sums[:WITHOUT_BAND]


def _restored_sums(stored: Floats) -> Floats:
    is_short = stored.size == WITHOUT_BAND
    return (np.append(stored, 0.0) if is_short else stored).reshape(SUMS)


class Totals:
    """Sums the terms of a window's older pairs.

    Keeps the terms of at least the last `reach` pairs too, in the blocks that they came in.

    Nothing is ever subtracted from a sum, which an outlier would leave without its digits. After
    a retraction the kept blocks are added up again.
    """

    __slots__ = ("_blocks", "_final", "_held", "_next", "_reach", "sums")

    def __init__(self, reach: int) -> None:
        self._reach = reach
        # Over all pairs, and over those that are out of reach.
        self.sums = self._final = _NOTHING
        self._blocks = _NO_BLOCKS
        self._next = self._held = 0

    def fold(self, rows: Floats, undo: Undo) -> None:
        undo.attributes(self)
        self._blocks = self._blocks or {}
        undo.entry(self._blocks, self._next)
        terms = cases.terms(rows)
        self.sums = self.sums + cases.summed(terms)
        self._keep(terms)
        for number in self._numbers():
            if self._held - len(self._blocks[number]) // _BYTES < self._reach:
                break
            undo.entry(self._blocks, number)
            oldest = _terms(self._blocks.pop(number))
            self._final, self._held = self._final + cases.summed(oldest), self._held - len(oldest)

    def retract(self, age: int, undo: Undo) -> None:
        """Take out the pair that is so many from the end, if its terms are still there."""
        undo.attributes(self)
        place, self.sums = self._held - age, self._final
        for number in self._numbers():
            block = _terms(self._blocks[number])
            if 0 <= place < len(block):
                undo.entry(self._blocks, number)
                block[place] = np.nan
                self._blocks[number] = block.tobytes()
            place -= len(block)
            self.sums = self.sums + cases.summed(block)

    def state(self) -> State:
        blocks = [self._blocks[number] for number in self._numbers()]
        return {
            "folded": _stored_sums(self.sums),
            "final": _stored_sums(self._final),
            "terms": _terms(b"".join(blocks)),
            "blocks": [len(block) // _BYTES for block in blocks],
        }

    def restore(self, state: State) -> None:
        """Take a stored state.

        Format 1 kept no terms. In their place may stand the `scores` that they come from.
        """
        self.sums = _restored_sums(state["folded"])
        self._final = _restored_sums(state["final"]) if "final" in state else self.sums
        if sizes := [*map(count, state.get("blocks", ()))]:
            self._blocks, scores = {}, state.get("scores")
            terms = state["terms"] if scores is None else cases.terms(table(scores, cases.SUMMARY))
            for start, end in pairwise(accumulate(sizes, initial=0)):
                self._keep(table(terms, cases.TERMS)[start:end])

    def _keep(self, terms: Floats) -> None:
        self._blocks[self._next] = terms.tobytes()
        self._next, self._held = self._next + 1, self._held + len(terms)

    def _numbers(self) -> range:
        return range(self._next - len(self._blocks), self._next)
