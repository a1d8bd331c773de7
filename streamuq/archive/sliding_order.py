"""The stable order of a sliding array, found from its order a moment ago."""

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel, step

# Beyond so many values that left or came, sorting afresh is quicker.
_MOST_CHANGES = 8


@step
def _are_equal(values: Floats, start: Floats) -> bool:
    differences = 0
    for index in range(len(start)):
        differences += values[index] != start[index]
    return differences == 0


@kernel
def _updated(values: Floats, before: Floats, order: Ints) -> Ints:
    """The stable order of `values`, from the `order` of the array `before`.

    It is empty unless `values` is `before` with a few gone from its start and a few at its end.
    """
    for gone in range(min(_MOST_CHANGES, len(before))):
        kept = len(before) - gone
        same = 0 <= len(values) - kept <= _MOST_CHANGES
        if same and values[0] == before[gone] and _are_equal(values, before[gone:]):
            result, size = np.empty(len(values) + 1, np.int64), 0
            for old in order:
                result[np.uint64(size)] = old - gone
                size += old >= gone
            for new in range(kept, len(values)):
                place = new
                while place and values[result[place - 1]] > values[new]:
                    result[place] = result[place - 1]
                    place -= 1
                result[place] = new
            return result[:-1]
    return np.empty(0, np.int64)


class SlidingOrder:
    """Sorts a sliding array quickly, from its last order.

    It is only a cache: the order is that of a stable sort, whatever was asked before.
    """

    def __init__(self) -> None:
        self._last: tuple[Floats, Ints] = np.empty(0), np.empty(0, np.int64)

    def of(self, values: Floats) -> Ints:
        order = _updated(values, *self._last)
        if len(order) < len(values):
            order = values.argsort(kind="stable")
        self._last = values.copy(), order
        return order
