"""Many streams of one pool, taken through their events in bulk."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._undo import Undo
from streamuq.distributions.tailed_steps import ROW
from streamuq.methods.neural import basis as b
from streamuq.methods.neural import sequence_kernel as kernels
from streamuq.methods.neural import stream_layout as s
from streamuq.methods.neural.context import Context
from streamuq.methods.neural.given import NOTHING_GIVEN
from streamuq.methods.neural.memory import StreamMemory
from streamuq.methods.neural.pool_model import PoolModel
from streamuq.methods.neural.sequence_kernel import AWAITED, OUTCOME, PAIR, REVISION, Sequence
from streamuq.methods.neural.stream_kernels import Arrays, rebuild

# So many events take some 20 ms, after which the caller can stop or show progress.
_AT_A_TIME = 5000


class PoolEvents(NamedTuple):
    """Events in their order, with the fields of a `Sequence`."""

    kinds: Ints
    streams: Ints
    # The number that a forecast shares with its outcome.
    pairs: Ints
    heads: Floats
    given_starts: Ints
    given: Floats


class Arena:
    """The four arrays of every stream, in one."""

    def __init__(self, streams: int) -> None:
        self.floats, self._used = np.zeros(0), 0
        self.starts, self._sizes = np.zeros((2, streams, 4), np.int64)

    def arrays(self, stream: int) -> list[Floats]:
        places = zip(self.starts[stream].tolist(), self._sizes[stream].tolist(), strict=True)
        return [self.floats[start : start + size] for start, size in places]

    def reserve(self, sizes: Ints) -> None:
        """Let each array have at least this size. One that must grow moves to the end."""
        short = sizes > self._sizes
        old = self._sizes[short]
        new = np.maximum(sizes[short], old + old // 2)
        starts = self._used + new.cumsum() - new
        self._used += int(new.sum())
        if self._used > len(self.floats):
            floats, self.floats = self.floats, np.zeros(max(self._used, 3 * len(self.floats) // 2))
            self.floats[: len(floats)] = floats
        moved = np.flatnonzero(old)
        columns = self.starts[short][moved].tolist(), starts[moved].tolist(), old[moved].tolist()
        for source, start, size in zip(*columns, strict=True):
            self.floats[start : start + size] = self.floats[source : source + size]
        self.starts[short], self._sizes[short] = starts, new


class PoolRun:
    """Takes one pool through many events at once.

    It holds a model and its streams' memories, with their `bounds` and numbers of `horizons`.
    """

    def __init__(self, model: PoolModel, bounds: Floats, horizons: Ints) -> None:
        self.model, self._bounds, self._horizons = model, bounds, horizons
        self._arena, self._added = Arena(len(bounds)), np.zeros(len(bounds), np.int64)
        self._is_revised = np.zeros(len(bounds), bool)
        # The codes of the members and covariates so far, and how many the streams began with.
        self._names, self._earlier_names = np.empty(0), 0
        # The bases that wait are in slots. These are the free ones, and those of earlier calls.
        self._bases, self._free, self._free_count = np.empty(0), np.empty(0, np.int64), 0
        self._waiting, self._waiting_slots = np.empty((2, 0), np.int64)

    @property
    def is_waiting(self) -> bool:
        """Whether the outcome of some forecast is still to come."""
        return len(self._waiting) > 0

    def start_from(self, memory: StreamMemory) -> None:
        """Begin with a copy of this memory, as that of the only stream."""
        arrays = memory.arrays
        self._arena.reserve(np.array([[len(array) for array in arrays]]))
        for own, array in zip(self._arena.arrays(0), arrays, strict=True):
            own[:] = array
        *_, horizons, names = arrays
        self._added[0], self._earlier_names = memory.added, int(names[0])
        self._horizons = self._horizons + int(horizons[0])

    def arrays(self, stream: int) -> Arrays:
        """A copy of a stream's memory."""
        numbers, history, horizons, names = (each.copy() for each in self._arena.arrays(stream))
        if self._is_revised[stream]:
            rebuild((numbers, history, horizons, names))
        return numbers, history, horizons, names

    def run(self, events: PoolEvents, distributions: Floats) -> Iterator[int]:
        """Write a row for each forecast. It yields how many it has done whenever it can stop."""
        self._reserve(events)
        kinds, heads, given = events.kinds, events.heads.ravel(), events.given.ravel()
        issued, slots = (kinds < OUTCOME).cumsum(), self._slots(events)
        sequence = Sequence(
            kinds, events.streams, heads, events.given_starts, given, slots, issued - 1
        )
        streams = self._arena.floats, self._arena.starts, self._bounds, self._is_revised
        into, done = (self._bases, distributions.ravel(), kernels.new_work()), 0
        for start in range(0, len(kinds), _AT_A_TIME):
            stop = min(start + _AT_A_TIME, len(kinds))
            kernels.advance(sequence, (start, stop), streams, self.model.arguments, *into)
            yield int(issued[stop - 1]) - done
            done = int(issued[stop - 1])

    def _reserve(self, events: PoolEvents) -> None:
        """Make room in the memories and the model for these events."""
        learns = (events.kinds >= OUTCOME) & (events.kinds != REVISION)
        self._added += np.bincount(events.streams[learns], minlength=len(self._added))
        if len(events.given) and len(self._names) < s.MOST_NAMES:
            self._names = np.union1d(self._names, events.given[:, b.NAME])
        # One more name stands for the members' spread.
        names = min(self._earlier_names + len(self._names) + bool(len(self._names)), s.MOST_NAMES)
        sizes = np.empty((len(self._added), 4), np.int64)
        sizes[:, 0] = s.numbers_for(self._added)
        sizes[:, 1] = np.minimum(self._added, s.HISTORY_ROWS) * s.COLUMNS
        sizes[:, 2], sizes[:, 3] = 1 + self._horizons * s.HORIZON_ROW, 1 + names * s.NAME_ROW
        self._arena.reserve(sizes)
        self.model.reserve(int(learns.sum()), len(events.given) > 0)

    def _slots(self, events: PoolEvents) -> Ints:
        """The slot in which each event's basis waits, from its forecast until its outcome."""
        kinds, carried = events.kinds, len(self._waiting)
        awaited, outcomes = np.flatnonzero(kinds == AWAITED), np.flatnonzero(kinds == OUTCOME)
        most = carried + int(((kinds == AWAITED) * 1 - (kinds == OUTCOME)).cumsum().max(initial=0))
        if most > len(self._free):
            more = np.arange(len(self._free), most)
            self._free = np.concatenate((more, self._free))
            self._free_count += len(more)
            self._bases = np.concatenate((self._bases, np.empty(len(more) * b.FLOATS)))
        pairs = np.concatenate((self._waiting, events.pairs[awaited]))
        order = pairs.argsort(kind="stable")
        found = order[pairs[order].searchsorted(events.pairs[outcomes])]
        slots, forecast_of = np.zeros(len(kinds), np.int64), np.zeros(len(kinds), np.int64)
        forecast_of[outcomes] = np.concatenate((np.full(carried, -1), awaited))[found]
        slots[outcomes[found < carried]] = self._waiting_slots[found[found < carried]]
        self._free_count = kernels.assign_slots(
            kinds, forecast_of, slots, self._free, self._free_count
        )
        left = np.ones(len(pairs), bool)
        left[found] = False
        self._waiting = pairs[left]
        self._waiting_slots = np.concatenate((self._waiting_slots, slots[awaited]))[left]
        return slots


def heads_of(forecasts: Floats, outcomes: Floats, times: Floats | float, tickets: Floats) -> Floats:
    """The heads of the bases of one window's pairs, which were never predicted."""
    heads = np.zeros((len(forecasts), b.COMBINED))
    heads[:, b.NUMBER] = heads[:, b.TICKET] = tickets
    heads[:, b.TIME], heads[:, b.AHEAD] = times, np.nan
    heads[:, b.FORECAST], heads[:, b.OUTCOME] = forecasts, outcomes
    return heads


def load(context: Context, heads: Floats, undo: Undo, kind: int = PAIR) -> None:
    """Teach a memory, and by their `kind` its model, the pairs that have these heads."""
    horizons = np.array([len(np.unique(heads[:, b.HORIZON]))])
    run = PoolRun(context.model, np.array([context.limits]), horizons)
    zeros = np.zeros(len(heads) + 1, np.int64)
    run.start_from(context.memory)
    context.model.protect(undo)
    pairs = PoolEvents(zeros[1:] + kind, zeros[1:], zeros[1:], heads, zeros, np.empty((0, b.GIVEN)))
    deque(run.run(pairs, np.empty((0, ROW))), maxlen=0)
    undo.attributes(context.memory)
    context.memory.take(run.arrays(0), NOTHING_GIVEN.names)
