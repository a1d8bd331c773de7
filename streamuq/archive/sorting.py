"""Sorting floats inside a kernel, several times as fast as numba's own sort.

The values must be followed by WIDTH spare places, which are read and not changed.
"""

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import step, subroutine
from streamuq.archive.lanes import WIDTH, if_greater, load, splat, store
from streamuq.archive.pointers import as_ints, at, small_array

# Up to so many values, counting ranks is quicker than partitioning.
_FEW = 3 * WIDTH


@step
def count_ranks(values: Floats, size: int, ranks: Floats) -> None:
    """For each of `size` values, count the smaller ones. For a few values that beats sorting."""
    for group in range(0, size, WIDTH):
        own, smaller = load(values, group), splat(0.0)
        for index in range(size):
            other = splat(values[index])
            smaller = if_greater(own, other, smaller + splat(1.0), smaller)
        store(ranks, group, smaller)


@step
def sort_few(values: Floats, size: int, ranks: Floats, ordered: Floats) -> None:
    """Write a few values into `ordered`, rising. `ranks` is scratch."""
    count_ranks(values, size, ranks)
    for index in range(size):
        ordered[index] = -np.inf
    for index in range(size):
        ordered[int(ranks[index])] = values[index]
    # Equal values share their first place, and leave the others open.
    highest = -np.inf
    for index in range(size):
        highest = ordered[index] = max(ordered[index], highest)


@step
def _pivot(values: Floats, size: int) -> float:
    """The median of three values, at places that no season or trend falls in step with."""
    first = values[size * 7919 % 10007 * size // 10007]
    second = values[size * 6007 % 10009 * size // 10009]
    third = values[size // 2]
    return float(max(min(first, second), min(max(first, second), third)))


@step
def _partition(values: Floats, size: int, limit: float) -> int:
    """Move the values below the limit to the front, without a branch. Returns their number."""
    below = 0
    for index in range(size):
        value = values[index]
        values[index] = values[below]
        values[below] = value
        below += value < limit
    return below


@subroutine
def sort(values: Floats, size: int) -> None:
    """Quicksort, in place. The larger part waits, so few parts wait at a time."""
    waiting, ranks, ordered = as_ints(small_array()), small_array(), small_array()
    waiting[0], waiting[1], top = 0, size, 2
    while top:
        top -= 2
        start, size = waiting[top], waiting[top + 1]
        while size > _FEW:
            part = at(values, start)
            pivot = _pivot(part, size)
            below = _partition(part, size, pivot)
            if not below:
                # The pivot is the least value, so all that equal it are in place at the front.
                least = _partition(part, size, np.nextafter(pivot, np.inf))
                start, size = start + least, size - least
            elif 2 * below < size:
                waiting[top], waiting[top + 1] = start + below, size - below
                size, top = below, top + 2
            else:
                waiting[top], waiting[top + 1] = start, below
                start, size, top = start + below, size - below, top + 2
        sort_few(at(values, start), size, ranks, ordered)
        for index in range(size):
            values[start + index] = ordered[index]
