"""A second level over the chunks of a large window: runs of them, each with its own boundaries.

About a third of all places are a boundary of their chunk at some threshold, and about a fifteenth
are one of their section. A section is fitted when a prediction needs it, and holds until one of
its chunks changes.
"""

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel, step, subroutine
from streamuq.archive.chunks import BOUNDARIES, OFFSET, ROW, SECTION, SIZE, WIDE_BOUNDARIES
from streamuq.archive.lanes import WIDTH
from streamuq.archive.majorant import Majorant, add_to, lifted
from streamuq.archive.pointers import as_ints, at

# With fewer chunks in the window, fitting two sections for each pair costs more than it saves.
LEAST_CHUNKS = 400
# A section has from this many chunks to twice as many. Its mark is its number and its length.
_LENGTH, _PER_NUMBER = 12, 32
_ROOM = 2 * _LENGTH * ROW + WIDTH
MEMORY = 8 * _ROOM
# One call fits so many sections at most, so that Ctrl-C need not wait for a whole window.
_MOST_FITS = 200


@subroutine
def _fit(pairs: Floats, chunks: Ints, first: int, end: int, memory: Floats) -> None:
    """Mark the chunks' boundaries that are also boundaries of the whole run, at some threshold."""
    outcomes, x, y, ints = memory[:_ROOM], at(memory, _ROOM), at(memory, 2 * _ROOM), at(memory, 0)
    point_of, places = at(as_ints(ints), 3 * _ROOM), at(as_ints(ints), 4 * _ROOM)
    was_corner, corners = at(as_ints(ints), 5 * _ROOM), at(as_ints(ints), 6 * _ROOM)
    # The points are the chunks' own boundaries. A pair lifts those after it.
    size, points = 0, 1
    for index in range(first, end):
        for position in range(chunks[index, SIZE]):
            outcomes[size], point_of[size] = pairs[chunks[index, OFFSET] + ROW + position], points
            size += 1
            x[points], places[points] = size, index * ROW + position + 1
            points += chunks[index, BOUNDARIES] >> (position + 1) & 1
    for point in range(points):
        y[point] = was_corner[point] = 0
    x[0], corners[0], corners[1] = 0.0, 0, points - 1
    majorant = Majorant(x, y, corners, at(corners, _ROOM))
    count, order = 2, np.argsort(outcomes[:size])
    for rank in range(size):
        add_to(y, point_of[order[rank]], points, 1.0)
        count = lifted(majorant, count, point_of[order[rank]])
        if rank == size - 1 or outcomes[order[rank + 1]] > outcomes[order[rank]]:
            for corner in range(count):
                was_corner[corners[corner]] = 1
    for index in range(first, end):
        chunks[index, WIDE_BOUNDARIES] = 0
    for point in range(1, points):
        chunks[places[point] // ROW, WIDE_BOUNDARIES] |= was_corner[point] << places[point] % ROW


@step
def _whole_length(chunks: Ints, first: int, live: int) -> int:
    """The length of the section that starts here, or 0 if it has lost a chunk."""
    mark = chunks[first, SECTION]
    length: int = mark % _PER_NUMBER
    for index in range(first, first + length):
        if index == live or chunks[index, SECTION] != mark:
            return 0
    return length


@step
def _end_of_stale(chunks: Ints, first: int, live: int) -> int:
    """Where the new section that starts at `first` ends.

    A short run of chunks without a section takes in the next section too.
    """
    for end in range(first + _LENGTH, min(first + 2 * _LENGTH, live)):
        if _whole_length(chunks, end, live):
            return end
    return min(first + 2 * _LENGTH, live)


@kernel
def refresh(pairs: Floats, chunks: Ints, live: int, memory: Floats) -> bool:
    """Put chunks in sections that are up to date, and return whether all are in one now.

    It needs MEMORY floats of scratch.
    """
    number = first = fits = 0
    for index in range(live):
        number = max(number, chunks[index, SECTION] // _PER_NUMBER)
    while first < live:
        length = _whole_length(chunks, first, live)
        if not length:
            if fits == _MOST_FITS:
                return False
            fits += 1
            run = _end_of_stale(chunks, first, live) - first
            length, number = run if run < 2 * _LENGTH else _LENGTH, number + 1
            _fit(pairs, chunks, first, first + length, memory)
            for index in range(first, first + length):
                chunks[index, SECTION] = number * _PER_NUMBER + length
        first += length
    return True
