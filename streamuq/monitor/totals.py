"""The sums over the pairs that are no longer recent."""

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import State, count, table
from streamuq._undo import Undo
from streamuq.monitor import cases


class Totals:
    """Keeps the scores of at least the last `reach` pairs too, in the blocks that they came in.

    Nothing is ever subtracted from a sum, which an outlier would leave without its digits. After
    a retraction the kept blocks are added up again.
    """

    __slots__ = ("_blocks", "_final", "_held", "_next", "_reach", "sums")

    def __init__(self, reach: int) -> None:
        self._reach = reach
        # Over all pairs, and over those that are out of reach.
        self.sums = self._final = cases.sums(np.empty((0, cases.SUMMARY)))
        self._blocks: dict[int, Floats] = {}
        self._next = self._held = 0

    def fold(self, rows: Floats, undo: Undo) -> None:
        undo.attributes(self)
        undo.entry(self._blocks, self._next)
        self.sums = self.sums + cases.sums(rows)
        self._keep(rows[:, : cases.SUMMARY].copy())
        for number in self._numbers():
            if self._held - len(self._blocks[number]) < self._reach:
                break
            undo.entry(self._blocks, number)
            oldest = self._blocks.pop(number)
            self._final, self._held = self._final + cases.sums(oldest), self._held - len(oldest)

    def retract(self, age: int, undo: Undo) -> None:
        """Take out the pair that is so many from the end, if its scores are still there."""
        undo.attributes(self)
        place, self.sums = self._held - age, self._final
        for number in self._numbers():
            block = self._blocks[number]
            if 0 <= place < len(block):
                undo.contents(block)
                block[place] = np.nan
            place -= len(block)
            self.sums = self.sums + cases.sums(block)

    def state(self) -> State:
        blocks = [self._blocks[number] for number in self._numbers()]
        return {
            "folded": self.sums,
            "final": self._final,
            "scores": np.vstack([np.empty((0, cases.SUMMARY)), *blocks]),
            "blocks": [len(block) for block in blocks],
        }

    def restore(self, state: State) -> None:
        """Format 1 kept no scores."""
        folded, shape = state["folded"], self.sums.shape
        self.sums, self._final = (
            folded.reshape(shape),
            np.array(state.get("final", folded)).reshape(shape),
        )
        for size in state.get("blocks", ()):
            scores = table(state["scores"], cases.SUMMARY)
            self._keep(scores[self._held : self._held + count(size)].copy())

    def _keep(self, block: Floats) -> None:
        self._blocks[self._next] = block
        self._next, self._held = self._next + 1, self._held + len(block)

    def _numbers(self) -> range:
        return range(self._next - len(self._blocks), self._next)
