"""The least concave majorant of a running count, while the threshold passes outcome after outcome.

Its edges are the PAV blocks. Passing an outcome lifts the later points against the earlier ones.
Corners can then only vanish before it, and only appear between it and the end of its block.
"""

from typing import NamedTuple

from streamuq._checks import Floats, Ints
from streamuq._jit import lowest_bit, step
from streamuq.archive.lanes import WIDTH, greater_bits, load, splat, store
from streamuq.archive.pointers import at


class Majorant(NamedTuple):
    """The points of a running count, and the corners of its least concave majorant.

    `x` and `y` have WIDTH spare places after their points.
    """

    x: Floats
    y: Floats
    corners: Ints  # rising; the first and the last point are among them
    spare: Ints


@step
def add_to(values: Floats, start: int, end: int, amount: float) -> None:
    while start + WIDTH <= end:
        store(values, start, load(values, start) + splat(amount))
        start += WIDTH
    while start < end:
        values[start] += amount
        start += 1


@step
def _append(majorant: Majorant, size: int, point: int) -> int:
    """Add a point as the last corner, dropping those that it covers. Returns their number."""
    x, y, corners, _ = majorant
    while size > 1:
        first, middle = corners[size - 2], corners[size - 1]
        before = (y[middle] - y[first]) * (x[point] - x[middle])
        if before > (y[point] - y[middle]) * (x[middle] - x[first]):
            break
        size -= 1
    corners[size] = point
    return size + 1


@step
def lifted(majorant: Majorant, size: int, first: int) -> int:
    """Mend the `size` corners after the points from `first` on have risen. Returns their number."""
    x, y, corners, later = majorant
    kept = 1
    while corners[kept] < first:
        kept += 1
    start, end, count = corners[kept - 1], corners[kept], size - kept - 1
    for index in range(count):
        later[index] = corners[kept + 1 + index]
    run, rise = splat(x[end] - x[start]), splat(y[end] - y[start])
    # Differences from the corner nearer to 0 keep the digits of the points that are nearer still.
    near = end if x[end] <= 0 else start
    while first < end:
        above = greater_bits(
            (load(y, first) - splat(y[near])) * run, (load(x, first) - splat(x[near])) * rise
        )
        while above and first + lowest_bit(above) < end:
            kept = _append(majorant, kept, first + lowest_bit(above))
            above &= above - 1
        first += WIDTH
    kept = _append(majorant, kept, end)
    rest = at(corners, kept)
    for index in range(count):
        rest[index] = later[index]
    return kept + count
