"""Which pairs are in the window: the newest by count and, optionally, by age."""

import math
import struct

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import State, count, table
from streamuq._undo import UNRECORDED, Undo
from streamuq.archive.chunks import NO_PAIR
from streamuq.archive.passed_over import NOTHING_PASSED, PassedOver
from streamuq.archive.sorted_pairs import SortedPairs

FORECAST, OUTCOME, TIME, TICKET = range(4)
_ROW = struct.Struct("4d")
_ROW_BYTES = _ROW.size
_NO_ROWS = np.empty((0, 4))
# One time is believed if it ages out fewer pairs than this, whatever their share.
_FEW = 5
_MOST_DOUBTED = 100
# So few pairs are sorted for each prediction, since one chunk would be most of their memory.
_YOUNG = 24


class Window:
    """Pairs in the order that they will leave: of arrival, or of time if there is a `max_age`.

    A pair's ticket is the number of pairs added before it, and names it for a revision.

    One wrong time must not empty the window. So a pair whose time would age out most of it is
    doubted: it stays outside until the next pair agrees with it, or time catches up. Nor must
    several stop the learning. So the window goes back once far more pairs have been too old for it.
    """

    __slots__ = (
        "_doubted",
        "_doubting",
        "_end",
        "_evicted_by_resize",
        "_has_views",
        "_keep_evicted_until",
        "_passed",
        "_rows",
        "_sorted",
        "_start",
        "added",
        "max_age",
        "odd_times",
        "size",
        "slope",
    )

    def __init__(self, size: int, max_age: float | None = None, slope: float = 0.0) -> None:
        self.size, self.max_age, self.slope = size, max_age, slope
        self.added = 0
        # Pairs that a change of settings pushed out wait here, in case it was a mistake.
        self._evicted_by_resize, self._keep_evicted_until = _NO_ROWS, 0
        # The pairs that are doubted, whether the latest is one, and how many were never let in.
        self._doubted, self._doubting, self.odd_times = _NO_ROWS, False, 0
        self._passed = NOTHING_PASSED
        self._rows, self._start, self._end, self._has_views = _NO_ROWS, 0, 0, False
        self._sorted: SortedPairs | None = None

    def __len__(self) -> int:
        return self._end - self._start

    @property
    def rows(self) -> Floats:
        """A view of the pairs, oldest first, valid until the next change."""
        return self._rows[self._start : self._end]

    @property
    def sorted(self) -> SortedPairs:
        """The pairs in sorted chunks, which are made on first use and then kept up to date."""
        pairs = self._sorted
        if pairs is None:
            pairs = SortedPairs(self.rows[:, FORECAST], self.rows[:, OUTCOME], self.slope)
            self._sorted = pairs if len(self) > _YOUNG else None
        return pairs

    @property
    def kept_out(self) -> int:
        """How many pairs are outside because of a time that may be wrong."""
        return self.odd_times + self._passed.lasting_misses

    def held_tickets(self) -> list[int]:
        """The tickets of the pairs that are in the window or may yet come back to it, rising."""
        evicted = self._evicted_by_resize if self.added < self._keep_evicted_until else _NO_ROWS
        rows = np.vstack((self.rows, evicted, self._doubted, self._passed.rows))
        return sorted(rows[:, TICKET].astype(np.int64).tolist())

    def lasting_view(self) -> Floats:
        """A view of the pairs that stays as it is. Those of neighbouring moments share memory."""
        self._has_views = True
        return self.rows

    def protect(self, undo: Undo) -> None:
        """Note the window in `undo`. That is enough for any change that overwrites no row."""
        undo.attributes(self)
        undo.afterwards(self._drop_sorted)

    def load(self, rows: Floats) -> None:
        """Replace the contents with those of `rows` that fit the window."""
        if self.max_age is not None and len(rows):
            rows = rows[np.argsort(rows[:, TIME], kind="stable")]
            rows = rows[rows[:, TIME] >= rows[-1, TIME] - self.max_age]
        self._copy_rows(rows[-self.size :])
        self._drop_sorted()

    def add(self, forecast: float, outcome: float, time: float, undo: Undo = UNRECORDED) -> int:
        """Add a pair, evict what it pushes out, and return its ticket."""
        ticket = self.added
        if self.max_age is None:
            undo.append((self._move_to, ticket, self._rows, self._start, self._end))
            self.added = ticket + 1
            self._insert(forecast, outcome, time, ticket, undo)
        else:
            self.protect(undo)
            self.added = ticket + 1
            self._admit(forecast, outcome, time, ticket, undo)
        return ticket

    def extend(self, forecasts: Floats, outcomes: Floats, times: Floats) -> None:
        """Add many pairs. It overwrites no row that was there."""
        tickets = self.added + np.arange(len(forecasts))
        self.added += len(forecasts)
        self._take(np.column_stack((forecasts, outcomes, times, tickets)))

    def revise(self, ticket: int, outcome: float | None, undo: Undo = UNRECORDED) -> None:
        """Correct a pair's outcome, or with None remove the pair, unless it has left."""
        self.protect(undo)
        for forecast, old in self.rows[self.rows[:, TICKET] == ticket, :TIME].tolist():
            if self._sorted:
                x, y = NO_PAIR if outcome is None else (forecast, outcome)
                self._sorted.change(x, y, forecast, old)
            self._copy_rows(_revised(self.rows, ticket, outcome))
        if outcome is None and self._doubting and self._doubted[-1, TICKET] == ticket:
            self._doubting = False
        self._evicted_by_resize = _revised(self._evicted_by_resize, ticket, outcome)
        self._doubted = _revised(self._doubted, ticket, outcome)
        if len(passed := self._passed.rows):
            self._passed = self._passed._replace(rows=_revised(passed, ticket, outcome))

    def forget_before(self, ticket: int, undo: Undo) -> None:
        self.protect(undo)
        self._keep_evicted_until = 0
        if len(passed := self._passed.rows):
            self._passed = self._passed._replace(rows=passed[passed[:, TICKET] >= ticket])
        self.load(self.rows[self.rows[:, TICKET] >= ticket])

    def set_slope(self, slope: float) -> None:
        if slope != self.slope:
            self.slope = slope
            self._drop_sorted()

    def is_leap(self, time: float) -> bool:
        """Whether this time is far ahead, and would age out most of the window."""
        if self.max_age is None or len(self) < _FEW:
            return False
        middle = self._rows.item(self._start + max(len(self) // 2, _FEW - 1), TIME)
        return middle < time - self.max_age and time - self._newest() > self.max_age / 2

    def expire(self, now: float, undo: Undo = UNRECORDED) -> None:
        """Evict the pairs that are too old at `now`, which is taken as true."""
        if self.max_age is not None:
            self.protect(undo)
            self._catch_up(now, self.max_age, undo)

    def state(self) -> State:
        is_kept = self.added < self._keep_evicted_until
        state = {
            "limits": [self.size, self.max_age],
            "pairs": self.rows.copy(),
            "added": self.added,
            "shelf": self._evicted_by_resize if is_kept else _NO_ROWS,
            "shelved_until": self._keep_evicted_until,
            "doubts": [self._doubted, self._doubting, self.odd_times],
        }
        return state if self.max_age is None else state | {"passed": [*self._passed]}

    def restore(self, state: State) -> None:
        rows, self._evicted_by_resize = table(state["pairs"], 4, 4), table(state["shelf"], 4, 4)
        self.added, self._keep_evicted_until = count(state["added"]), count(state["shelved_until"])
        doubted, doubting, odd_times = state.get("doubts", (_NO_ROWS, False, 0))
        doubted, self.odd_times = table(doubted, 4, 4), count(odd_times)
        if state["limits"] == [self.size, self.max_age]:
            self._doubted, self._doubting = doubted, bool(doubting and len(doubted))
            self.load(rows)
            if "passed" in state:
                self._passed = PassedOver.restored(state["passed"])
            elif self.max_age is not None:
                self._passed = PassedOver(taken=len(self))
            return
        rows = np.vstack((self._evicted_by_resize, rows, doubted))
        if len(doubted):
            # As they came, so that wrong times do not stand together and seem to agree.
            rows = rows[rows[:, TICKET].argsort(kind="stable")]
        self.odd_times = max(self.odd_times - len(doubted), 0)
        self._take(rows)
        kept = np.concatenate((self.rows[:, TICKET], self._doubted[:, TICKET]))
        self._evicted_by_resize = rows[~np.isin(rows[:, TICKET], kept)]
        self._keep_evicted_until = self.added + len(rows)

    def _take(self, rows: Floats) -> None:
        # Sorting everything again costs about as much as inserting a tenth of it.
        if 10 * len(rows) > len(self) and self._are_steady(rows[:, TIME]):
            self.load(np.vstack((self.rows, rows)))
            if self.max_age is not None:
                self._passed = self._passed.after_taking(len(rows), self.size)
            return
        if self.max_age is not None:
            self._copy_rows(self.rows)
        put = self._insert if self.max_age is None else self._admit
        for forecast, outcome, time, ticket in rows.tolist():
            put(forecast, outcome, time, ticket, UNRECORDED)

    def _are_steady(self, times: Floats) -> bool:
        """Whether none of these times can be doubted."""
        if self.max_age is None:
            return True
        times = np.append(self.rows[-1:, TIME], times)
        ahead = times[1:] - np.maximum.accumulate(times[:-1])
        within = (ahead >= -self.max_age) & (ahead <= self.max_age / 2)
        return not len(self._doubted) and bool(within.all())

    def _admit(self, forecast: float, outcome: float, time: float, ticket: int, undo: Undo) -> None:
        """Take a pair under a `max_age`, unless its time is in doubt or too old."""
        assert self.max_age is not None
        # A pair that is alone in the window may itself be the one with the wrong time.
        behind = len(self) == 1 and time < self._newest() - self.max_age
        row = forecast, outcome, time, ticket
        if behind or self.is_leap(time):
            if not self._doubting:
                self._doubt(np.array([row]))
                self._doubting = True
                return
            first, self._doubted = self._doubted[-1].tolist(), self._doubted[:-1]
            self.odd_times = max(self.odd_times - 1, 0)
            if behind:
                self._doubt(self.rows)
                self._evict()
            self._note_taken(first[TIME], self.max_age)
            self._insert(first[FORECAST], first[OUTCOME], first[TIME], first[TICKET], undo)
        self._doubting = False
        if len(self) and time < self._newest() - self.max_age:
            self._passed = self._passed.after_missing(np.array(row), time, self.max_age, self.size)
            is_brief = self._newest() - self._rows.item(self._start, TIME) < self.max_age / 2
            if self._passed.outweighs(is_brief):
                self._go_back(self._passed.newest_missed, self.max_age)
        else:
            self._note_taken(time, self.max_age)
            self._insert(forecast, outcome, time, ticket, undo)
        self._catch_up(self._newest(), self.max_age, undo)

    def _note_taken(self, time: float, max_age: float) -> None:
        passed = self._passed
        if not len(self):
            passed = passed._replace(taken=0)
        elif time - self._newest() > max_age:
            passed = passed.after_jump(self.rows, self._newest(), self.size)
        self._passed = passed.after_taking(1, self.size)

    def _go_back(self, now: float, max_age: float) -> None:
        """Take `now` as true after all, and doubt the pairs that are far ahead of it."""
        rows = np.vstack((self._passed.rows, self.rows))
        is_ahead = rows[:, TIME] > now + max_age / 2
        self._doubt(rows[is_ahead])
        self.load(rows[~is_ahead])
        self._passed = PassedOver(taken=self._passed.missed)

    def _doubt(self, rows: Floats) -> None:
        self._doubted = np.vstack((self._doubted, rows))[-max(_MOST_DOUBTED, self.size) :]
        self.odd_times += len(rows)

    def _catch_up(self, now: float, max_age: float, undo: Undo) -> None:
        if len(self._doubted):
            times = self._doubted[:, TIME]
            due = (times <= now) & (times >= (self._newest() if len(self) else now) - max_age)
            for forecast, outcome, time, ticket in self._doubted[due].tolist():
                self._insert(forecast, outcome, time, ticket, undo)
                self.odd_times = max(self.odd_times - 1, 0)
            self._doubted, self._doubting = self._doubted[~due], self._doubting and not due[-1]
        while len(self) and self._rows.item(self._start, TIME) < now - max_age:
            self._evict()

    def _insert(
        self, forecast: float, outcome: float, time: float, ticket: int, undo: Undo
    ) -> None:
        """Put a pair in its place, and evict the oldest if the window is full."""
        is_late = self.max_age is not None and len(self) > 0 and time < self._newest()
        if self._end == len(self._rows) or (is_late and self._has_views):
            self._copy_rows(self.rows)
        rows, start, end = self._rows, self._start, self._end
        place, self._end = end, end + 1
        if is_late:
            place = start + int(rows[start:end, TIME].searchsorted(time, "right"))
            undo.arrays(rows[place:end])
            rows[place + 1 : end + 1] = rows[place:end]
        # A third of the time that numpy takes to convert a tuple.
        _ROW.pack_into(cells := rows.data, place * _ROW_BYTES, forecast, outcome, time, ticket)
        old_forecast = old_outcome = math.nan
        if end - start >= self.size:
            old_forecast, old_outcome, _, _ = _ROW.unpack_from(cells, start * _ROW_BYTES)
            self._start = start + 1
        if self._sorted:
            self._sorted.change(forecast, outcome, old_forecast, old_outcome)

    def _newest(self) -> float:
        return self._rows.item(self._end - 1, TIME)

    def _evict(self) -> None:
        if self._sorted:
            self._sorted.change(*NO_PAIR, *self._rows[self._start, :TIME].tolist())
        self._start += 1

    def _copy_rows(self, rows: Floats) -> None:
        # The spare sixteenth makes sliding cost a constant per pair.
        self._rows = np.empty((len(rows) + len(rows) // 16 + 4, 4))
        self._rows[: len(rows)] = rows
        self._start, self._end, self._has_views = 0, len(rows), False

    def _move_to(self, added: int, rows: Floats, start: int, end: int) -> None:
        self.added, self._rows, self._start, self._end = added, rows, start, end
        self._sorted, self._has_views = None, True

    def _drop_sorted(self) -> None:
        self._sorted = None


def _revised(rows: Floats, ticket: int, outcome: float | None) -> Floats:
    """The rows with a ticket's outcome replaced, or with None without its row. It copies them."""
    found = rows[:, TICKET] == ticket
    if not found.any():
        return rows
    if outcome is None:
        return np.delete(rows, found, axis=0)
    rows = rows.copy()
    rows[found, OUTCOME] = outcome
    return rows
