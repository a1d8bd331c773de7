"""The ids of recently completed pairs, to recognise repeats and revisions."""

import math
from array import array
from typing import NamedTuple

import numpy as np

from streamuq._stored import State, count, table
from streamuq._undo import UNRECORDED, Undo
from streamuq.engine.events import Id

_NONE = -(2**63)


class Entry(NamedTuple):
    ticket: int
    forecast: float
    outcome: float


class RecentIds:
    """A ring of the last `size` pairs, in flat arrays: a dict would be half of a stream's memory.

    Ids that share a hash bucket are chained, newest first. A chain ends where it leaves the ring,
    so nothing is ever deleted from it. A retracted pair's outcome is NaN.
    """

    __slots__ = ("_added", "_first", "_heads", "_links", "_numbers", "_others", "_size", "_values")

    def __init__(self, size: int) -> None:
        self._size, self._first, self._added = size, 0, 0
        self._heads, self._links = array("q", [-1]) * size, array("q")
        # An id is in `_numbers` if it fits there, and otherwise in `_others`.
        self._numbers, self._values = array("q"), array("d")
        self._others: list[Id] = []

    def get(self, id: Id) -> Entry | None:
        size = self._size
        # A tuple's hash mixes the bits, which an integer's own does not.
        number, oldest = self._heads[hash((id,)) % size], self._added - size
        while number >= oldest and number >= 0:
            place = number % size
            if self._id_at(place) == id:
                forecast, outcome = self._values[2 * place], self._values[2 * place + 1]
                return (
                    None if outcome != outcome else Entry(self._first + number, forecast, outcome)
                )
            number = self._links[place]
        return None

    def id_of(self, ticket: int) -> Id | None:
        number = ticket - self._first
        held = max(self._added - self._size, 0) <= number < self._added
        return self._id_at(number % self._size) if held else None

    def add(self, id: Id, forecast: float, outcome: float, undo: Undo = UNRECORDED) -> None:
        place, bucket = self._added % self._size, hash((id,)) % self._size
        undo.attributes(self)
        undo.item(self._heads, bucket)
        if place == len(self._numbers):
            self._links.append(0)
            self._values.extend((0.0, 0.0))
            self._numbers.append(0)
        else:
            undo.item(self._links, place)
            undo.item(self._numbers, place)
            undo.item(self._values, slice(2 * place, 2 * place + 2))
            if place < len(self._others):
                undo.item(self._others, place)
        if isinstance(id, int) and _NONE < id < 2**63:
            self._numbers[place] = id
        else:
            self._others += [0] * (place + 1 - len(self._others))
            self._numbers[place], self._others[place] = _NONE, id
        self._values[2 * place], self._values[2 * place + 1] = forecast, outcome
        self._links[place], self._heads[bucket] = self._heads[bucket], self._added
        self._added += 1

    def revise(self, ticket: int, outcome: float | None, undo: Undo = UNRECORDED) -> None:
        """With None the pair is retracted, and its id is free again."""
        place = 2 * ((ticket - self._first) % self._size) + 1
        undo.item(self._values, place)
        self._values[place] = math.nan if outcome is None else outcome

    def state(self) -> State:
        held = min(self._added, self._size)
        oldest = self._added % self._size if self._added > self._size else 0
        return {
            "first_ticket": self._first + self._added - held,
            "ids": [*map(self._id_at, (*range(oldest, held), *range(oldest)))],
            "pairs": np.roll(np.array(self._values[: 2 * held]).reshape(-1, 2), -oldest, axis=0),
        }

    def restore(self, state: State) -> None:
        self._first = count(state["first_ticket"])
        for id, pair in zip(state["ids"], table(state["pairs"], 2, 1).tolist(), strict=True):
            self.add(id, pair[0], pair[1])

    def _id_at(self, place: int) -> Id:
        number = self._numbers[place]
        return self._others[place] if number == _NONE else number
