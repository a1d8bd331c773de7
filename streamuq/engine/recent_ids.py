"""The ids of recently completed pairs, to recognise repeats and revisions."""

import math
from array import array
from typing import NamedTuple

import numpy as np

from streamuq._stored import State, count, table
from streamuq._undo import UNRECORDED, Undo
from streamuq.engine.events import Id
from streamuq.errors import StoreError

_NONE = -(2**63)
_FEWEST_BUCKETS = 16
_NO_CHAINS = array("H")
_NO_OTHERS: list[Id] = []


class Entry(NamedTuple):
    """A remembered pair."""

    ticket: int
    forecast: float
    outcome: float


class RecentIds:
    """A ring of the last `size` pairs, in flat arrays: a dict would be half of a stream's memory.

    Ids that share a hash bucket are chained, newest first: a head is a place in the ring, and a
    link says how many pairs earlier the next one came. A chain ends where it leaves the ring, so
    nothing is ever deleted from it. A bucket that is empty, or whose head has left, leads into
    another one's chain, in which the id cannot be. A retracted pair's outcome is NaN.

    Most ids rise, so that a new one needs no search. Pairs are chained only once one does.
    """

    __slots__ = (
        *("_added", "_first", "_heads", "_links", "_numbers", "_others", "_size", "_values"),
        *("_chained", "_top_number", "_top_text"),
    )

    def __init__(self, size: int) -> None:
        self._size, self._first, self._added = size, 0, 0
        # The chains hold the first `_chained` pairs. At 0 they are made anew.
        self._heads, self._links, self._chained = _NO_CHAINS, _NO_CHAINS, 0
        # An id is in `_numbers` if it fits there, and otherwise in `_others`.
        self._numbers, self._values, self._others = array("q"), array("d"), _NO_OTHERS
        # No id here is above these.
        self._top_number, self._top_text = _NONE, ""

    def get(self, id: Id) -> Entry | None:
        if id > self._top_text if isinstance(id, str) else id > self._top_number:
            return None
        entry = self._find(id)
        return entry if entry and entry.outcome == entry.outcome else None

    def retracted(self, id: Id) -> float | None:
        """The forecast of an id whose pair was retracted."""
        entry = self._find(id)
        return entry.forecast if entry and math.isnan(entry.outcome) else None

    def _find(self, id: Id) -> Entry | None:
        added, size = self._added, self._size
        if self._chained < added or not added:
            self._chain()
        # A tuple's hash mixes the bits, which an integer's own does not.
        place = self._heads[hash((id,)) % len(self._heads)]
        number = added - 1 - (added - 1 - place) % size
        while number >= 0 and number >= added - size:
            place = number % size
            own = self._numbers[place]
            if (self._others[place] if own == _NONE else own) == id:
                forecast, outcome = self._values[2 * place], self._values[2 * place + 1]
                return Entry(self._first + number, forecast, outcome)
            number -= self._links[place] or added
        return None

    def id_of(self, ticket: int) -> Id | None:
        number = ticket - self._first
        held = max(self._added - self._size, 0) <= number < self._added
        return self._id_at(number % self._size) if held else None

    def add(self, id: Id, forecast: float, outcome: float, undo: Undo = UNRECORDED) -> None:
        added, numbers, values = self._added, self._numbers, self._values
        place = added % self._size
        if place == len(numbers):
            # Each only as far as it lacks room, since a call may have been cut short here.
            values.extend((0.0, 0.0) if len(values) == 2 * place else ())
            numbers.append(0)
        old = numbers[place]
        old_id = self._others[place] if old == _NONE else old
        undo.append((self._take_back, added, old_id, values[2 * place], values[2 * place + 1]))
        if type(id) is int and self._top_number < id < 2**63:
            numbers[place] = self._top_number = id
        else:
            self._put_id(place, id)
        values[2 * place], values[2 * place + 1], self._added = forecast, outcome, added + 1

    def revise(self, ticket: int, outcome: float | None, undo: Undo = UNRECORDED) -> None:
        """Give a pair another outcome.

        With None the pair is retracted, and its id is free again.
        """
        place = 2 * ((ticket - self._first) % self._size) + 1
        undo.item(self._values, place)
        self._values[place] = math.nan if outcome is None else outcome

    def state(self) -> State:
        held = min(self._added, self._size)
        oldest = self._added % self._size if self._added > self._size else 0
        values = self._values[2 * oldest : 2 * held] + self._values[: 2 * oldest]
        return {
            "first_ticket": self._first + self._added - held,
            "ids": [*map(self._id_at, (*range(oldest, held), *range(oldest)))],
            "pairs": np.frombuffer(values).reshape(-1, 2),
        }

    def restore(self, state: State) -> None:
        ids, pairs = state["ids"], table(state["pairs"], 2, 1)
        if len(ids) != len(pairs):
            raise StoreError("the stored ids do not match their pairs")
        gone = max(len(ids) - self._size, 0)
        self._first, ids = count(state["first_ticket"]) + gone, ids[gone:]
        self._numbers = array(
            "q", [id if isinstance(id, int) and _NONE < id < 2**63 else _NONE for id in ids]
        )
        self._others = list(ids) if _NONE in self._numbers else _NO_OTHERS
        self._values, self._added = array("d", pairs[gone:].tobytes()), len(ids)
        self._top_number = max((id for id in ids if isinstance(id, int)), default=_NONE)
        self._top_text = max((id for id in self._others if isinstance(id, str)), default="")

    def _put_id(self, place: int, id: Id) -> None:
        if isinstance(id, str):
            self._top_text = id if id > self._top_text else self._top_text
        elif id > self._top_number:
            self._top_number = id
        if isinstance(id, int) and _NONE < id < 2**63:
            self._numbers[place] = id
        else:
            if self._others is _NO_OTHERS:
                self._others = []
            if place >= len(self._others):
                self._others += [0] * (place + 1 - len(self._others))
            self._others[place], self._numbers[place] = id, _NONE

    def _take_back(self, added: int, id: Id, forecast: float, outcome: float) -> None:
        self._added, self._chained = added, self._chained if self._chained <= added else 0
        self._put_id(place := added % self._size, id)
        self._values[2 * place], self._values[2 * place + 1] = forecast, outcome

    def _chain(self) -> None:
        """Chain the pairs that are not chained yet, in more buckets if those are needed."""
        added, size, start = self._added, self._size, self._chained
        # Until it is done, so that the next search starts anew if this one is cut short.
        self._chained = 0
        if not start or start < added - size or len(self._heads) < min(added, size):
            start, buckets = max(added - size, 0), min(max(2 * added, _FEWEST_BUCKETS), size)
            self._heads = array("H" if size < 2**16 else "I", [start % size]) * buckets
            self._links = array(self._heads.typecode, [0]) * buckets
        heads, links = self._heads, self._links
        for number in range(start, added):
            place = number % size
            bucket = hash((self._id_at(place),)) % len(heads)
            links[place], heads[bucket] = (place - heads[bucket]) % size, place
        self._chained = added

    def _id_at(self, place: int) -> Id:
        number = self._numbers[place]
        return self._others[place] if number == _NONE else number
