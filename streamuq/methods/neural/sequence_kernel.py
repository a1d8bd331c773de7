"""The kernel that takes one pool through a sequence of forecasts and outcomes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamuq._checks import Floats, Ints
from streamuq._jit import kernel, step
from streamuq.archive.pointers import at
from streamuq.distributions.tailed_steps import HIGH, LOW, ROW
from streamuq.methods.neural import basis as b
from streamuq.methods.neural import history, samples
from streamuq.methods.neural.issuing import WORK, issue
from streamuq.methods.neural.learning import is_worth_sharing, teach_pool, teach_stream
from streamuq.methods.neural.pool_layout import Arguments, PoolArrays, pool_arrays
from streamuq.methods.neural.stream_kernels import find_sample
from streamuq.methods.neural.stream_layout import StreamArrays

# A forecast whose outcome will come, one whose outcome will not, an outcome, a whole pair, one
# that only its stream learns, and another outcome for an earlier pair.
AWAITED, UNAWAITED, OUTCOME, PAIR, UNSHARED_PAIR, REVISION = range(6)


class Sequence(NamedTuple):
    """One pool's events in their order, as the kernel takes them."""

    kinds: Ints
    streams: Ints
    # The first floats of each event's basis. An outcome needs only its value and its ticket.
    heads: Floats
    # Event i came with the rows of `given` from `given_starts[i]` to `given_starts[i + 1]`.
    given_starts: Ints
    given: Floats
    # Where a forecast's or an outcome's basis waits, and which row takes a forecast's distribution.
    slots: Ints
    rows: Ints


@kernel
def assign_slots(kinds: Ints, forecast_of: Ints, slots: Ints, free: Ints, count: int) -> int:
    """Give each awaited forecast one of the `count` free slots, which its outcome frees again.

    An outcome whose forecast came before this sequence has -1, and its slot already.
    """
    for event, kind in enumerate(kinds):
        if kind == AWAITED:
            count -= 1
            slots[event] = free[count]
        elif kind == OUTCOME:
            if forecast_of[event] >= 0:
                slots[event] = slots[forecast_of[event]]
            free[count] = slots[event]
            count += 1
    return count


@step
def _memory_of(arena: Floats, starts: Ints, stream: int) -> StreamArrays:
    return StreamArrays(
        at(arena, starts[stream, 0]),
        at(arena, starts[stream, 1]),
        at(arena, starts[stream, 2]),
        at(arena, starts[stream, 3]),
    )


@step
def _revise(memory: StreamArrays, pool: PoolArrays, head: Floats) -> bool:
    """Change a pair's outcome in the pool's samples and in its stream's history.

    Returns whether the stream's summaries must be made anew.
    """
    start = find_sample(pool, head[b.STREAM], head[b.HORIZON], head[b.TICKET])
    if start >= 0:
        samples.set_outcome(at(pool.samples, start), head[b.OUTCOME])
    return history.revise(memory, head[b.HORIZON], head[b.TICKET], head[b.OUTCOME])


@kernel
def advance(
    sequence: Sequence,
    span: tuple[int, int],
    streams: tuple[Floats, Ints, Floats, NDArray[np.bool_]],
    pool_arguments: Arguments,
    bases: Floats,
    distributions: Floats,
    work: Floats,
) -> None:
    """Apply a span of events.

    `streams` has their memory, where each one's arrays start, their bounds, and which have been
    revised. Those are rebuilt at their next event, once for a whole run of revisions.
    """
    (arena, starts, bounds, is_revised), pool = streams, pool_arrays(pool_arguments)
    spare_basis, spare_row = at(work, WORK), at(work, WORK + b.FLOATS)
    for event in range(span[0], span[1]):
        kind, stream = sequence.kinds[event], sequence.streams[event]
        head, memory = at(sequence.heads, event * b.COMBINED), _memory_of(arena, starts, stream)
        if kind == REVISION:
            is_revised[stream] |= _revise(memory, pool, head)
            continue
        if is_revised[stream]:
            history.rebuild(memory)
            is_revised[stream] = False
        first = sequence.given_starts[event]
        given = at(sequence.given, first * b.GIVEN), sequence.given_starts[event + 1] - first
        waits = kind in (AWAITED, OUTCOME)
        basis = at(bases, sequence.slots[event] * b.FLOATS) if waits else spare_basis
        if kind != OUTCOME:
            row = spare_row if kind >= PAIR else at(distributions, sequence.rows[event] * ROW)
            row[LOW], row[HIGH] = bounds[stream, 0], bounds[stream, 1]
            for column in range(b.OUTCOME):
                basis[column] = head[column]
            basis[b.OUTCOME] = basis[b.TICKET] = 0.0
            issue(memory, pool, basis, given, row, kind >= PAIR, at(work, 0))
        if kind >= OUTCOME:
            basis[b.OUTCOME], basis[b.TICKET] = head[b.OUTCOME], head[b.TICKET]
            count = teach_stream(memory, basis, given, at(work, 0))
            if kind != UNSHARED_PAIR and is_worth_sharing(memory, pool.is_shared, count):
                teach_pool(pool, basis, at(work, 0), count)


def new_work() -> Floats:
    return np.empty(WORK + b.FLOATS + ROW)
