"""The stochastic order of step CDFs, reduced to its covering pairs."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from streamuq._checks import Ints
from streamuq._jit import kernel, step
from streamuq.archive.partial.covers import Order, sortable
from streamuq.verify.forms import Steps

Bits = NDArray[np.uint8]


def distinct(steps: Steps) -> tuple[Ints, Ints]:
    """Each case's node and a case for each node. A node comes after all those below it."""
    # Sorting by these keys orders quantile functions by where they first differ.
    text = sortable(np.column_stack((steps.points, -steps.levels)))
    keys = [text[start:end] for start, end in pairwise((16 * steps.starts).tolist())]
    case_of = {key: case for case, key in enumerate(keys)}
    node_of = {key: node for node, key in enumerate(sorted(case_of))}
    return np.array([node_of[key] for key in keys]), np.array([case_of[key] for key in node_of])


@step
def _precedes(steps: Steps, low_case: int, high_case: int) -> bool:
    """Whether one quantile function is nowhere above the other."""
    low, high = steps.starts[low_case], steps.starts[high_case]
    while low < steps.starts[low_case + 1] and high < steps.starts[high_case + 1]:
        if steps.points[low] > steps.points[high]:
            return False
        low_level, high_level = steps.levels[low], steps.levels[high]
        low += low_level <= high_level
        high += high_level <= low_level
    return True


@kernel
def _mark_covers(steps: Steps, cases: Ints, below: Bits, covers: Bits) -> None:
    """Set the bits of the nodes that lie below each node, and of those directly below it.

    Nearest nodes come first, so what transitivity implies is never compared.
    """
    for upper in range(len(cases)):
        for lower in range(upper - 1, -1, -1):
            byte, bit = lower >> 3, 1 << (lower & 7)
            if not below[upper, byte] & bit and _precedes(steps, cases[lower], cases[upper]):
                covers[upper, byte] |= bit
                below[upper, byte] |= bit
                for index in range(byte + 1):
                    below[upper, index] |= below[lower, index]


def stochastic_order(steps: Steps) -> Order:
    nodes, cases = distinct(steps)
    below, covers = np.zeros((2, len(cases), len(cases) // 8 + 1), np.uint8)
    _mark_covers(steps, cases, below, covers)
    rows, columns = np.nonzero(covers)
    found, bits = np.nonzero(np.unpackbits(covers[rows, columns, None], axis=1, bitorder="little"))
    return Order(nodes, 8 * columns[found] + bits, rows[found])
