"""The order of events for rows that are forecast in turn, while a delay withholds outcomes."""

from typing import NamedTuple

import numpy as np

from streamuq._checks import Bools, Floats, Ints
from streamuq._jit import kernel, step

# Of a track's queue. Its rows are linked, oldest first.
_HEAD, _TAIL, _LENGTH = range(3)


class Turns(NamedTuple):
    """The rows to be forecast in turn, and those whose outcomes are withheld already.

    The withheld ones come first, from the oldest, and the new ones from `bounds[0]` on. Rows
    between two bounds are forecast at one moment, before any of their outcomes is known.
    """

    bounds: Ints
    track: Ints
    time: Floats
    # When each outcome is due, under a delay in time.
    due: Floats
    is_withheld: Bools


class Order(NamedTuple):
    """The events in order: each one's row, its moment's number, and its releasing row or -1."""

    row: Ints
    moment: Ints
    released_by: Ints


@step
def _withhold(queues: Ints, following: Ints, track: int, row: int) -> None:
    if queues[track, _LENGTH]:
        following[queues[track, _TAIL]] = row
    else:
        queues[track, _HEAD] = row
    queues[track, _TAIL] = row
    queues[track, _LENGTH] += 1


@step
def _release(queues: Ints, following: Ints, track: int) -> int:
    row: int = queues[track, _HEAD]
    queues[track, _HEAD] = following[row]
    queues[track, _LENGTH] -= 1
    return row


@step
def _add(order: Order, size: int, row: int, moment: int, released_by: int) -> int:
    order.row[size], order.moment[size], order.released_by[size] = row, moment, released_by
    return size + 1


@kernel
def _fill(turns: Turns, most: int, queues: Ints, following: Ints, order: Order) -> int:
    """Write the events in their order, and return their number."""
    size = 0
    for row in range(turns.bounds[0]):
        _withhold(queues, following, turns.track[row], row)
    for moment in range(len(turns.bounds) - 1):
        first, end = turns.bounds[moment], turns.bounds[moment + 1]
        for row in range(first, end):
            track = turns.track[row]
            while queues[track, _LENGTH] and turns.due[queues[track, _HEAD]] < turns.time[row]:
                size = _add(order, size, _release(queues, following, track), moment, row)
        for row in range(first, end):
            size = _add(order, size, row, moment, -1)
            if turns.is_withheld[row]:
                _withhold(queues, following, turns.track[row], row)
        for row in range(first, end):
            while queues[turns.track[row], _LENGTH] > most:
                size = _add(order, size, _release(queues, following, turns.track[row]), moment, row)
    return size


def order_of(turns: Turns, most: int) -> Order:
    """Put the forecasts and the outcomes of these turns in order.

    A track releases its outcomes once they are due, or while it withholds more than `most`.
    """
    rows = len(turns.track)
    order = Order(*np.empty((3, 2 * rows), np.int64))
    queues = np.zeros((turns.track.max(initial=0) + 1, 3), np.int64)
    size = _fill(turns, most, queues, np.zeros(rows, np.int64), order)
    return Order(*(each[:size] for each in order))
