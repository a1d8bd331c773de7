"""Which pairs are in the window: the newest by count and, optionally, by age."""

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import State, count, table
from streamuq.archive.sorted_pairs import SortedPairs

FORECAST, OUTCOME, TIME, TICKET = range(4)


class Window:
    """Pairs in the order that they will leave: of arrival, or of time if there is a `max_age`.

    A pair's ticket is the number of pairs added before it, and names it for a revision.
    """

    __slots__ = (
        "_end",
        "_rows",
        "_shelf",
        "_shelved_until",
        "_start",
        "added",
        "max_age",
        "size",
        "sorted",
    )

    def __init__(self, size: int, max_age: float | None = None) -> None:
        self.size, self.max_age = size, max_age
        self.added = 0
        # Pairs that a change of settings pushed out wait here, in case it was a mistake.
        self._shelf, self._shelved_until = np.empty((0, 4)), 0
        self.load(np.empty((0, 4)))

    def __len__(self) -> int:
        return self._end - self._start

    @property
    def rows(self) -> Floats:
        """A view of the pairs, oldest first, valid until the next change."""
        return self._rows[self._start : self._end]

    def load(self, rows: Floats) -> None:
        """Replace the contents with those of `rows` that fit the window."""
        if self.max_age is not None and len(rows):
            rows = rows[np.argsort(rows[:, TIME], kind="stable")]
            rows = rows[rows[:, TIME] >= rows[-1, TIME] - self.max_age]
        self._hold(rows[-self.size :])
        self.sorted = SortedPairs(self.rows[:, FORECAST], self.rows[:, OUTCOME])

    def add(self, forecast: float, outcome: float, time: float) -> int:
        """Add a pair, evict what it pushes out, and return its ticket."""
        if self._end == len(self._rows):
            self._hold(self.rows)
        rows, place = self._rows, self._end
        if self.max_age is not None and len(self) and time < rows[place - 1, TIME]:
            place = self._start + int(self.rows[:, TIME].searchsorted(time, "right"))
            rows[place + 1 : self._end + 1] = rows[place : self._end]
        rows[place] = forecast, outcome, time, self.added
        self._end += 1
        self.added += 1
        self.sorted.add(forecast, outcome)
        if self._end - self._start > self.size:
            self._evict()
        if self.max_age is not None:
            self.expire(rows.item(self._end - 1, TIME))
        return self.added - 1

    def extend(self, forecasts: Floats, outcomes: Floats, times: Floats) -> None:
        new = len(forecasts)
        # Sorting everything again costs about as much as inserting a tenth of it.
        if 10 * new > len(self):
            tickets = self.added + np.arange(new)
            self.load(
                np.vstack((self.rows, np.column_stack((forecasts, outcomes, times, tickets))))
            )
            self.added += new
        else:
            for row in zip(forecasts.tolist(), outcomes.tolist(), times.tolist(), strict=True):
                self.add(*row)

    def revise(self, ticket: int, outcome: float) -> None:
        """Correct a pair's outcome, unless it has left."""
        rows = self.rows
        for place in np.flatnonzero(rows[:, TICKET] == ticket):
            forecast = rows.item(place, FORECAST)
            self.sorted.remove(forecast, rows.item(place, OUTCOME))
            self.sorted.add(forecast, outcome)
            rows[place, OUTCOME] = outcome

    def forget_before(self, ticket: int) -> None:
        self._shelved_until = 0
        self.load(self.rows[self.rows[:, TICKET] >= ticket])

    def expire(self, now: float) -> None:
        if self.max_age is not None:
            while len(self) and self._rows.item(self._start, TIME) < now - self.max_age:
                self._evict()

    def state(self) -> State:
        if self.added >= self._shelved_until:
            self._shelf = np.empty((0, 4))
        return {
            "limits": [self.size, self.max_age],
            "pairs": self.rows.copy(),
            "added": self.added,
            "shelf": self._shelf,
            "shelved_until": self._shelved_until,
        }

    def restore(self, state: State) -> None:
        rows, self._shelf = table(state["pairs"], 4, 4), table(state["shelf"], 4, 4)
        self.added, self._shelved_until = count(state["added"]), count(state["shelved_until"])
        if state["limits"] == [self.size, self.max_age]:
            self.load(rows)
            return
        rows = np.vstack((self._shelf, rows))
        self.load(rows)
        self._shelf = rows[~np.isin(rows[:, TICKET], self.rows[:, TICKET])]
        self._shelved_until = self.added + len(rows)

    def _evict(self) -> None:
        rows, start = self._rows, self._start
        self.sorted.remove(rows.item(start, FORECAST), rows.item(start, OUTCOME))
        self._start += 1

    def _hold(self, rows: Floats) -> None:
        # The spare eighth makes sliding cost a constant per pair.
        self._rows = np.empty((len(rows) + len(rows) // 8 + 16, 4))
        self._rows[: len(rows)] = rows
        self._start, self._end = 0, len(rows)
