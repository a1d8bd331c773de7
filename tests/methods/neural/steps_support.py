"""Runs of the compiled steps over arrays, with no engine around them."""

import numpy as np

from streamuq.distributions.tailed import Tailed
from streamuq.distributions.tailed_steps import CEILING, FLOOR, KNOTS, LEVELS, ROW
from streamuq.methods.neural import basis as b
from streamuq.methods.neural.given import feature_row, member_row
from streamuq.methods.neural.pool_model import PoolModel
from streamuq.methods.neural.sequence_kernel import AWAITED, OUTCOME
from streamuq.methods.neural.sequences import PoolEvents, PoolRun

FREE = (-np.inf, np.inf)


def happenings(x, y, times=None, members=None, features=None, delay=0, first_steps=0):
    """`x` and `y` have a row for each step, and perhaps a column for each stream."""
    x, y = (np.asarray(each, float).reshape(len(x), -1) for each in (x, y))
    step, stream = (each.ravel() for each in np.indices(x.shape))
    heads = np.full((x.size, b.COMBINED), np.nan)
    heads[:, b.STREAM], heads[:, b.HORIZON] = stream, 0
    heads[:, b.NUMBER] = heads[:, b.TICKET] = step
    heads[:, b.FORECAST], heads[:, b.OUTCOME] = x.ravel(), y.ravel()
    if times is not None:
        heads[:, b.TIME] = times[step]
    order = np.append(step, step + delay + 0.5).argsort(kind="stable")
    has_begun = step >= np.broadcast_to(first_steps, x.shape[1])[stream]
    order = order[has_begun[order % x.size]]
    pairs, kinds = order % x.size, np.where(order < x.size, AWAITED, OUTCOME)
    given = [
        [member_row(*each) for each in (members[pair] if members else {}).items()]
        + [feature_row(*each) for each in (features[pair] if features else {}).items()]
        for pair in pairs
    ]
    starts = np.cumsum([0, *map(len, given)])
    rows = np.reshape([row for each in given for row in each], (-1, b.GIVEN))
    return PoolEvents(kinds, stream[pairs], pairs, heads[pairs], starts, rows)


def part_of(events, span):
    starts = events.given_starts[span.start : span.stop + 1]
    given = events.given[starts[0] : starts[-1]]
    return PoolEvents(*(column[span] for column in events[:4]), starts - starts[0], given)


class Run:
    """The predictions of one pool, in the order of the steps and then of the streams."""

    def __init__(self, x, y, is_shared=False, bounds=FREE, batch=10**9, **more):
        events = happenings(x, y, **more)
        streams = events.streams.max() + 1
        self.model, self.y = PoolModel(is_shared), events.heads[events.kinds == AWAITED, b.OUTCOME]
        pool = PoolRun(self.model, np.tile(bounds, (streams, 1)) * 1.0, np.ones(streams, int))
        self.rows, done = np.empty((len(self.y), ROW)), 0
        for start in range(0, len(events.kinds), batch):
            done += sum(pool.run(part_of(events, slice(start, start + batch)), self.rows[done:]))
        self.knots = self.rows[:, :KNOTS].clip(self.rows[:, [FLOOR]], self.rows[:, [CEILING]])

    def __getitem__(self, index):
        return Tailed(self.rows[index])

    @property
    def losses(self):
        misses = self.knots - self.y[:, None]
        return (((misses > 0) - LEVELS) * misses).mean(axis=1)

    @property
    def widths(self):
        return self.knots[:, -3] - self.knots[:, 2]

    @property
    def covered(self):
        return (self.knots[:, 2] <= self.y) & (self.y <= self.knots[:, -3])
