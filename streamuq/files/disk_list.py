"""Keeping a table's parts on disk, to be read again in any order."""

import pickle
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Generic, TypeVar

from streamuq.files.scratch import scratch_database

Item = TypeVar("Item")


class DiskList(Generic[Item]):
    """A list of large items, of which all but the first are on disk."""

    def __init__(self, stack: ExitStack) -> None:
        self._held: list[Item] = []
        self._count = 0
        self._database = stack.enter_context(scratch_database())
        self._database.execute("CREATE TABLE items (place INTEGER PRIMARY KEY, item)")

    def __len__(self) -> int:
        return self._count

    def append(self, item: Item) -> None:
        if not self._held:
            self._held.append(item)
        else:
            blob = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
            self._database.execute("INSERT INTO items VALUES (?, ?)", (self._count, blob))
        self._count += 1

    def __getitem__(self, place: int) -> Item:
        if place < len(self._held):
            return self._held[place]
        [(blob,)] = self._database.execute("SELECT item FROM items WHERE place = ?", (place,))
        item: Item = pickle.loads(blob)
        return item

    def __iter__(self) -> Iterator[Item]:
        return map(self.__getitem__, range(self._count))
