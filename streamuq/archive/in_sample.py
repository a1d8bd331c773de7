"""Plain IDR at many of the window's own forecasts, in one sweep of the thresholds."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel
from streamuq.archive.lanes import WIDTH
from streamuq.archive.majorant import Majorant, add_to, lifted
from streamuq.archive.pointers import at

# The sweep's cost grows with the square of the window.
MOST_PAIRS = 30_000


class Atoms(NamedTuple):
    """The jumps of several step CDFs, in one table."""

    owners: Ints  # which CDF each belongs to
    points: Floats
    masses: Floats

    @classmethod
    def joined(cls, jumps: Iterable[tuple[Floats, Floats]]) -> Self:
        """Make the table from the points and masses of each CDF."""
        points, masses = zip(*jumps, strict=True)
        owners = np.repeat(np.arange(len(points)), [*map(len, points)])
        return cls(owners, np.concatenate(points), np.concatenate(masses))


@kernel
def _sweep(x: Floats, places: Ints, outcomes: Floats, wanted: Ints, atoms: Floats) -> int:
    """Find the jumps of the fits at the wanted forecasts, and return their number.

    It fills in as many `atoms` as there is room for. `x` counts the pairs up to each distinct
    forecast. `outcomes` rise, and `places` are their forecasts' indices in `x`. So are the `wanted`
    ones, which rise too.
    """
    points, room, found, size = len(x) - WIDTH, len(x), 0, 2
    y, corners, last = np.zeros(room), np.empty(2 * room, np.int64), np.zeros(len(wanted))
    corners[0], corners[1] = 0, points - 1
    majorant = Majorant(at(x, 0), at(y, 0), at(corners, 0), at(corners, room))
    for rank in range(len(outcomes)):
        add_to(majorant.y, places[rank], points, 1.0)
        size = lifted(majorant, size, places[rank])
        if rank + 1 < len(outcomes) and outcomes[rank + 1] == outcomes[rank]:
            continue
        case = 0
        for corner in range(1, size):
            start, end = corners[corner - 1], corners[corner]
            value = (y[end] - y[start]) / (x[end] - x[start])
            while case < len(wanted) and wanted[case] <= end:
                if value > last[case]:
                    if found < atoms.shape[1]:
                        atoms[0, found], atoms[1, found] = case, outcomes[rank]
                        atoms[2, found] = value - last[case]
                    last[case], found = value, found + 1
                case += 1
    return found


def in_sample_atoms(forecasts: Floats, outcomes: Floats, chosen: Ints) -> Atoms:
    """The fit at `forecasts[chosen]`."""
    _, places, counts = np.unique(forecasts, return_inverse=True, return_counts=True)
    x, places = np.concatenate(([0.0], counts.cumsum(), np.zeros(WIDTH))), places + 1
    rising, cases = outcomes.argsort(), places[chosen].argsort()
    arguments = x, places[rising], outcomes[rising], places[chosen][cases]
    atoms = np.empty((3, 400 * len(chosen)))
    while (found := _sweep(*arguments, atoms)) > atoms.shape[1]:
        atoms = np.empty((3, found))
    return Atoms(cases[atoms[0, :found].astype(np.intp)], atoms[1, :found], atoms[2, :found])
