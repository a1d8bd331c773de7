"""Shifts along the members' distances from their mix, for members whose errors offset each other.

Weights by loss cannot see that. Two ridge regressions can: one of short memory, and one of long.
The first 32 members that a pool meets have a term in them.
"""

import math

from streamuq._checks import Floats
from streamuq._jit import step
from streamuq.archive.pointers import at, small_array
from streamuq.methods.neural import basis as b
from streamuq.methods.neural import pool_layout as p
from streamuq.methods.neural import records, regression
from streamuq.methods.neural.basis import ratio
from streamuq.methods.neural.covariates import PREPARED
from streamuq.methods.neural.vectors import WIDTH, Singles, as_singles, load, splat, store

# The quick regression remembers so many pairs, or else 8 steps, and each has a multiple of that.
_QUICK_MEMORY, _MEMORIES, _RIDGES = 300.0, (1.0, 20.0), (10.0, 30.0)


@step
def _place_of(pool: Floats, key: float) -> int:
    """A member's term in the regressions, or -1."""
    for place in range(int(pool[p.PLACED])):
        if pool[p.PLACED + 1 + place] == key:
            return place
    return -1


@step
def _write_distances(pool: Floats, basis: Floats, rows: Floats, count: int, into: Singles) -> bool:
    """The members' distances from the mix, in the basis's unit. Returns whether there are any."""
    store(into, 0, splat(0.0))
    found = False
    for index in range(count):
        row = at(rows, index * PREPARED)
        place = _place_of(pool, row[b.NAME]) if row[b.CATEGORY] == b.MEMBER else -1
        if place >= 0:
            into[place], found = ratio(row[b.VALUE] - basis[b.COMBINED], basis[b.UNIT], 6.0), True
    return found


@step
def write_tilt(pool: Floats, basis: Floats, rows: Floats, count: int) -> None:
    """Write both regressions' shifts into the basis, and the mix of them that has paid."""
    singles, distances = b.singles_of(basis), as_singles(small_array())
    if _write_distances(pool, basis, rows, count, distances):
        both = as_singles(at(pool, p.MEMBER_REGRESSIONS))
        quick = regression.fitted(both, distances)
        slow = regression.fitted(at(both, regression.SINGLES), distances)
        shares = records.stacked(at(pool, p.MEMBER_STACK), (0.2, 0.2), 20.0)
        singles[b.QUICK_TILT], singles[b.SLOW_TILT] = quick, slow
        singles[b.TILT] = shares[0] * quick + shares[1] * slow


@step
def learn(
    pool: Floats, basis: Floats, rows: Floats, count: int, residual: float, per_step: float
) -> None:
    """Teach the regressions a pair, whose outcome lay `residual` scales from its centre."""
    singles, distances = b.singles_of(basis), as_singles(small_array())
    for index in range(count):
        row, placed = at(rows, index * PREPARED), int(pool[p.PLACED])
        if row[b.CATEGORY] == b.MEMBER and placed < WIDTH and _place_of(pool, row[b.NAME]) < 0:
            pool[p.PLACED + 1 + placed], pool[p.PLACED] = row[b.NAME], placed + 1
    unit = ratio(basis[b.UNIT], basis[b.SCALE], 10.0)
    if not (unit > 0 and _write_distances(pool, basis, rows, count, distances)):
        return
    store(distances, 0, load(distances, 0) * splat(unit))
    target, weight = residual + unit * singles[b.TILT], 1 / max(1.0, abs(residual))
    tilts = unit * singles[b.QUICK_TILT], unit * singles[b.SLOW_TILT]
    records.note_stack(at(pool, p.MEMBER_STACK), tilts, target, weight)
    memory = max(_QUICK_MEMORY, 8 * per_step)
    for k in range(2):
        own = at(as_singles(at(pool, p.MEMBER_REGRESSIONS)), k * regression.SINGLES)
        regression.add(own, distances, target, weight, 1 - 1 / (memory * _MEMORIES[k]))
        regression.sweep(own, _RIDGES[k] * math.sqrt(per_step), at(distances, WIDTH))
