"""The componentwise order of a table's rows, reduced to its covering pairs."""

from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import highest_bit, kernel, step

# Sets of nodes are words of so many bits, which keeps the words positive.
_BITS = 62


class Order(NamedTuple):
    """A partial order of cases, as the graph of its covering pairs.

    Equal cases share a node. Edge e says that lower[e] is directly below upper[e].
    """

    nodes: Ints  # by case
    lower: Ints
    upper: Ints  # rising


def sortable(values: Floats) -> bytes:
    """Eight bytes for each float, which compare as the floats do."""
    bits = (values + 0.0).view(np.int64)
    return (bits ^ ((bits >> 63) | np.int64(-(2**63)))).astype(">i8").tobytes()


@step
def _keep_lesser(values: Floats, rising: Ints, lesser: Ints, below: Ints) -> None:
    """Leave below each node only those whose value in this column is no greater."""
    for word in range(len(lesser)):
        lesser[word] = 0
    passed = 0
    for node in rising:
        while passed < len(rising) and values[rising[passed]] <= values[node]:
            lesser[rising[passed] // _BITS] |= 1 << (rising[passed] % _BITS)
            passed += 1
        for word in range(node // _BITS + 1):
            below[node, word] &= lesser[word]


@step
def _reduce(below: Ints, covers: Ints) -> int:
    """Leave in `covers` what transitivity does not imply, and return how many pairs that is."""
    edges = 0
    for upper in range(len(below)):
        for word in range(upper // _BITS, -1, -1):
            left = covers[upper, word]
            while left:
                # Nearest nodes come first, so whichever is still there is a cover.
                bit = highest_bit(left)
                for earlier in range(word + 1):
                    covers[upper, earlier] &= ~below[word * _BITS + bit, earlier]
                left = covers[upper, word] & ((1 << bit) - 1)
                edges += 1
    return edges


@kernel
def _covering_pairs(columns: Floats, rising: Ints) -> Ints:
    """The order's edges, as rows of their lower and their upper ends.

    A node must come after all those below it.
    """
    size = columns.shape[1]
    below = np.zeros((size, size // _BITS + 1), np.int64)
    for node in range(size):
        for word in range(node // _BITS + 1):
            below[node, word] = (1 << min(node - word * _BITS, _BITS)) - 1
    lesser = np.empty(below.shape[1], np.int64)
    for column in range(len(columns)):
        _keep_lesser(columns[column], rising[column], lesser, below)
    covers = below.copy()
    pairs, edge = np.empty((2, _reduce(below, covers)), np.int64), 0
    for upper in range(size):
        for word in range(upper // _BITS + 1):
            left = covers[upper, word]
            while left:
                bit = highest_bit(left)
                pairs[0, edge], pairs[1, edge] = word * _BITS + bit, upper
                left, edge = left ^ (1 << bit), edge + 1
    return pairs


def componentwise_order(table: Floats) -> Order:
    """The order of a table's rows in which one is below another if it is greater in no column."""
    keys = np.frombuffer(sortable(table), f"V{8 * table.shape[1]}")
    _, cases, nodes = np.unique(keys, return_index=True, return_inverse=True)
    columns = np.ascontiguousarray(table[cases].T)
    lower, upper = _covering_pairs(columns, columns.argsort(axis=1))
    return Order(nodes, lower, upper)
