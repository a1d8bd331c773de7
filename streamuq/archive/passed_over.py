"""The pairs that a window's newest times have made too old, in case those times are wrong."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import count, table

_NO_ROWS = np.empty((0, 4))
_FEW = 5


class PassedOver(NamedTuple):
    """The pairs that newer times have kept out of a window, and how that came about.

    A jump is a time that ages out the whole window.
    """

    # The pairs that the last jump aged out, and those that were too old when they came.
    rows: Floats = _NO_ROWS
    # The newest time before that jump; and how many pairs the window has taken since.
    jumped_from: float = math.inf
    taken: int = 0
    # How many pairs in a row have been too old, and the newest of their times.
    missed: int = 0
    newest_missed: float = -math.inf

    @property
    def lasting_misses(self) -> int:
        """How many pairs in a row were too old, or 0 if so few may just be late."""
        return self.missed * (self.missed >= _FEW)

    def after_jump(self, rows: Floats, newest: float, size: int) -> Self:
        return type(self)(np.vstack((self.rows, rows))[-size:], newest)

    def after_taking(self, pairs: int, size: int) -> Self:
        rows = self.rows if self.taken + pairs <= size else _NO_ROWS
        return type(self)(rows, self.jumped_from, self.taken + pairs)

    def after_missing(self, row: Floats, time: float, max_age: float, size: int) -> Self:
        """The record with one more pair that was too old when it came.

        Only times that move forwards are in a row. History that is read backwards is not.
        """
        goes_on = time >= self.newest_missed - max_age / 2
        missed, newest = (self.missed + 1, max(self.newest_missed, time)) if goes_on else (1, time)
        rows = np.vstack((self.rows, row))[-size:]
        return self._replace(rows=rows, missed=missed, newest_missed=newest)

    def outweighs(self, is_brief: bool) -> bool:
        """Whether the missed pairs are the true present, and not old history that came late.

        They must go on from where the times jumped, unless the window's own span `is_brief`.
        """
        is_plausible = is_brief or self.newest_missed > self.jumped_from
        return is_plausible and self.missed > 2 * self.taken + _FEW

    @classmethod
    def restored(cls, state: list[Any]) -> Self:
        rows, jumped_from, taken, missed, newest = state
        return cls(
            table(rows, 4, 4), float(jumped_from), count(taken), count(missed), float(newest)
        )


NOTHING_PASSED = PassedOver()
