"""The ids of recently completed pairs, to recognise repeats and revisions."""

from array import array
from typing import NamedTuple

import numpy as np

from streamuq._stored import State, count, table
from streamuq.engine.events import Id
from streamuq.errors import StoreError


class Entry(NamedTuple):
    ticket: int
    forecast: float
    outcome: float


class Ledger:
    """A ring of the last `size` pairs. Flat storage, since there may be many thousand ledgers."""

    __slots__ = ("_added", "_first_ticket", "_ids", "_places", "_size", "_values")

    def __init__(self, size: int) -> None:
        self._size, self._first_ticket, self._added = size, 0, 0
        self._places: dict[Id, int] = {}
        self._ids: list[Id] = []
        self._values = array("d")

    def get(self, id: Id) -> Entry | None:
        place = self._places.get(id)
        if place is None:
            return None
        newest = self._added - 1
        ticket = self._first_ticket + newest - (newest - place) % self._size
        return Entry(ticket, self._values[2 * place], self._values[2 * place + 1])

    def id_of(self, ticket: int) -> Id | None:
        number = ticket - self._first_ticket
        held = max(self._added - self._size, 0) <= number < self._added
        return self._ids[number % self._size] if held else None

    def add(self, id: Id, forecast: float, outcome: float) -> None:
        place = self._added % self._size
        if self._added < self._size:
            self._ids.append(id)
            self._values.extend((forecast, outcome))
        else:
            del self._places[self._ids[place]]
            self._ids[place] = id
            self._values[2 * place], self._values[2 * place + 1] = forecast, outcome
        self._places[id] = place
        self._added += 1

    def revise(self, id: Id, outcome: float) -> None:
        self._values[2 * self._places[id] + 1] = outcome

    def state(self) -> State:
        oldest = self._added % self._size if self._added > self._size else 0
        return {
            "first_ticket": self._first_ticket + self._added - len(self._ids),
            "ids": self._ids[oldest:] + self._ids[:oldest],
            "pairs": np.roll(np.array(self._values).reshape(-1, 2), -oldest, axis=0),
        }

    def restore(self, state: State) -> None:
        self._first_ticket = count(state["first_ticket"])
        for id, pair in zip(state["ids"], table(state["pairs"], 2, 2).tolist(), strict=True):
            self.add(id, *pair)
        if len(self._places) != len(self._ids):
            raise StoreError("a stored id is there twice")
