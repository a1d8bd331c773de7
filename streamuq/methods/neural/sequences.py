"""Many streams of one pool, taken through their events in bulk."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.distributions.tailed_steps import ROW
from streamuq.methods.neural import case as c
from streamuq.methods.neural import sequence_kernel as kernels
from streamuq.methods.neural import stream_layout as s
from streamuq.methods.neural.pool_model import PoolModel
from streamuq.methods.neural.sequence_kernel import AWAITED, OUTCOME, Sequence

# So many events take some 20 ms, after which the caller can stop or show progress.
_AT_A_TIME = 5000


class Happenings(NamedTuple):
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
    def __init__(self, model: PoolModel, bounds: Floats, horizons: Ints) -> None:
        self.model, self._bounds, self._horizons = model, bounds, horizons
        self._arena, self._added = Arena(len(bounds)), np.zeros(len(bounds), np.int64)
        self._names = np.zeros(len(bounds), np.int64)
        self._cases, self._free, self._free_count = np.empty(0), np.empty(0, np.int64), 0
        self._waiting, self._waiting_slots = np.empty((2, 0), np.int64)

    def run(self, events: Happenings, distributions: Floats) -> Iterator[int]:
        kinds = events.kinds
        self._reserve(events)
        rows = (kinds < OUTCOME).cumsum()
        sequence = Sequence(
            kinds,
            events.streams,
            events.heads.ravel(),
            events.given_starts,
            events.given.ravel(),
            self._slots(events),
            rows - 1,
        )
        streams, work, done = (
            (self._arena.floats, self._arena.starts, self._bounds),
            kernels.new_work(),
            0,
        )
        for start in range(0, len(kinds), _AT_A_TIME):
            stop = min(start + _AT_A_TIME, len(kinds))
            kernels.advance(
                sequence,
                (start, stop),
                streams,
                self.model.arguments,
                self._cases,
                distributions.ravel(),
                work,
            )
            yield int(rows[stop - 1]) - done
            done = int(rows[stop - 1])

    def _reserve(self, events: Happenings) -> None:
        learns, count = events.kinds >= OUTCOME, len(self._added)
        self._added += np.bincount(events.streams[learns], minlength=count)
        if len(events.given):
            self._names[:] = min(
                max(len(np.unique(events.given[:, c.NAME])) + 1, 0) + self._names[0], s.MOST_NAMES
            )
        sizes = (
            s.numbers_for(self._added),
            np.minimum(self._added, s.HISTORY_ROWS) * s.COLUMNS,
            1 + self._horizons * s.HORIZON_ROW,
            1 + self._names * s.NAME_ROW,
        )
        self._arena.reserve(np.column_stack(sizes))
        self.model.reserve(int(learns.sum()), len(events.given) > 0)

    def _slots(self, events: Happenings) -> Ints:
        kinds, carried = events.kinds, len(self._waiting)
        awaited, outcomes = np.flatnonzero(kinds == AWAITED), np.flatnonzero(kinds == OUTCOME)
        most = carried + int(((kinds == AWAITED) * 1 - (kinds == OUTCOME)).cumsum().max(initial=0))
        if most > len(self._free):
            more = np.arange(len(self._free), most)
            self._free = np.concatenate((more, self._free))
            self._free_count += len(more)
            self._cases = np.concatenate((self._cases, np.empty(len(more) * c.FLOATS)))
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
