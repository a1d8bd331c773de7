"""What one stream remembers, at all its horizons."""

import numpy as np

from streamuq._checks import Floats
from streamuq._deflated import deflated, inflated
from streamuq._stored import State, count
from streamuq._undo import Undo
from streamuq.methods.neural import basis as b
from streamuq.methods.neural import stream_kernels as kernels
from streamuq.methods.neural import stream_layout as s
from streamuq.methods.neural.covariates import PREPARED
from streamuq.methods.neural.given import NOTHING_GIVEN, Given, Names, shared_names
from streamuq.methods.neural.issuing import PREPARED_FLOATS
from streamuq.methods.neural.packed import padded, require, unpacked
from streamuq.methods.neural.stream_kernels import Arrays

_NO_ROWS, _NO_HISTORY = np.zeros(1), deflated(np.empty(0), s.COLUMNS)
_YOUNG_NUMBERS = int(s.numbers_for(s.YOUNG))
_MATURE_NUMBERS = int(s.numbers_for(s.MATURE))


class StreamMemory:
    """The arrays of `stream_layout`, and the names that its pairs came with.

    A young one keeps only its history and its table of names. The rest is made when it is needed.
    """

    __slots__ = ("_held", "_table", "added", "names")

    def __init__(self) -> None:
        # A young one's history, compressed; or the numbers, the history and the horizons.
        self._held: bytes | tuple[Floats, Floats, Floats] = _NO_HISTORY
        # How many pairs it has been taught.
        self.added = 0
        self._table: Floats = _NO_ROWS
        self.names = NOTHING_GIVEN.names

    @property
    def arrays(self) -> Arrays:
        """The memory's arrays, for a kernel that only reads."""
        if not isinstance(held := self._held, bytes):
            return *held, self._table
        numbers, horizons = np.zeros(_YOUNG_NUMBERS), np.zeros(1 + s.YOUNG * s.HORIZON_ROW)
        numbers[s.ADDED] = self.added
        arrays = numbers, inflated(held, s.COLUMNS), horizons, self._table
        if self.added:
            kernels.rebuild(arrays)
        return arrays

    def learn(self, basis: Floats, given: Given, is_shared: bool, undo: Undo) -> bytes | None:
        """Learn a basis with its outcome. Returns the lesson for the pool's model, if any."""
        undo.attributes(self)
        numbers, history, horizons, table = arrays = self._with_room(len(given.rows) // b.GIVEN)
        start = self.added % s.HISTORY_ROWS * s.COLUMNS
        if not isinstance(self._held, bytes):
            undo.arrays(numbers, history[start : start + s.COLUMNS], horizons)
        if len(given.rows):
            undo.arrays(table)
        rows = np.empty(PREPARED_FLOATS)
        left = kernels.learn(arrays, is_shared, basis, given.rows, rows)
        self.take(arrays, given.names)
        return None if left < 0 else basis.tobytes() + rows[: left * PREPARED].tobytes()

    def revise(self, pairs: list[tuple[float, int]], outcome: float, undo: Undo) -> None:
        """Give the pairs with these horizons and tickets another outcome. NaN retracts them."""
        undo.attributes(self)
        numbers, history, horizons, table = self.arrays
        arrays = numbers.copy(), history.copy(), horizons.copy(), table
        if sum(kernels.revise(arrays, horizon, float(n), outcome) for horizon, n in pairs):
            kernels.rebuild(arrays)
            self.take(arrays, NOTHING_GIVEN.names)

    def take(self, arrays: Arrays, names: Names) -> None:
        """Hold the arrays as a kernel has left them, after pairs that came with these names."""
        numbers, history, _, table = arrays
        self._table = table if table[0] else _NO_ROWS
        added = self.added = int(numbers[s.ADDED])
        used = history[: added * s.COLUMNS]
        self._held = deflated(used, s.COLUMNS) if added <= s.YOUNG else arrays[:3]
        if names is not self.names:
            self.names = self.names.after(names)

    def cycles(self) -> list[float]:
        """The lengths of the cycles that it follows, in steps."""
        if isinstance(self._held, bytes):
            return []
        numbers, _, _ = self._held
        step, periods = numbers.item(s.STEP), numbers[s.PERIODS : s.PERIODS + 2]
        return [round(period / step, 2) for period in periods.tolist() if period > 0 and step > 0]

    def state(self) -> State:
        held, added = self._held, self.added
        state = {
            "added": added,
            "table": _used(self._table, s.NAME_ROW),
            "names": [list(each) for each in self.names],
        }
        if isinstance(held, bytes):
            return state | {"history": inflated(held, s.COLUMNS).tobytes()}
        numbers, history, horizons = held
        return state | {
            "numbers": numbers[: s.numbers_for(added)].tobytes(),
            "history": history[: min(added, s.HISTORY_ROWS) * s.COLUMNS].tobytes(),
            "horizons": _used(horizons, s.HORIZON_ROW),
        }

    def restore(self, state: State) -> None:
        added, (members, features) = count(state["added"]), state["names"]
        history = unpacked(state["history"], min(added, s.HISTORY_ROWS) * s.COLUMNS)
        table = _restored_table(state["table"], s.NAME_ROW)
        self._table = table if table[0] else _NO_ROWS
        self.names = shared_names(tuple(members), tuple(features))
        self.added = added
        if added <= s.YOUNG:
            self._held = deflated(history, s.COLUMNS)
            return
        numbers = unpacked(state["numbers"], int(s.numbers_for(added)))
        require(numbers[s.ADDED] == added)
        self._held = numbers, history, _restored_table(state["horizons"], s.HORIZON_ROW)

    def _with_room(self, given: int) -> Arrays:
        """The arrays, or larger copies, with room for one more pair with so many rows."""
        (numbers, history, horizons, table), added = self.arrays, self.added + 1
        if len(numbers) < _MATURE_NUMBERS and len(numbers) < s.numbers_for(added):
            numbers = padded(numbers, int(s.numbers_for(added)))
        if len(history) < min(added, s.HISTORY_ROWS) * s.COLUMNS:
            history = padded(history, min(added + added // 4, s.HISTORY_ROWS) * s.COLUMNS)
        if len(horizons) < (size := 1 + (int(horizons[0]) + 1) * s.HORIZON_ROW):
            horizons = padded(horizons, size)
        # One more name stands for the members' spread.
        names = min(int(table[0]) + given + 1, s.MOST_NAMES) if given else 0
        if len(table) < 1 + names * s.NAME_ROW:
            table = padded(table, 1 + names * s.NAME_ROW)
        return numbers, history, horizons, table


def _used(table: Floats, width: int) -> bytes:
    return table[: 1 + int(table[0]) * width].tobytes()


def _restored_table(data: bytes, width: int) -> Floats:
    table: Floats = unpacked(data)
    require(len(table) and len(table) == 1 + table[0] * width)
    return table
