"""Sorting rows on disk, so that memory does not grow with a file."""

import pickle
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, Generic, TypeVar

from streamuq.files.scratch import scratch_database

Item = TypeVar("Item")
_BUFFERED = 512


def sortable(name: str) -> bytes:
    """A name as a key. SQLite takes no text with half of a surrogate pair, which JSON can hold."""
    return name.encode(errors="surrogatepass")


class Spool(Generic[Item]):
    """Items that come back in the order of their keys, and otherwise as they were added.

    It can be read many times, until `stack` closes.
    """

    def __init__(self, stack: ExitStack, keys: int = 0) -> None:
        self._database = stack.enter_context(scratch_database())
        self._keys = [f"k{place}" for place in range(keys)]
        self._database.execute(f"CREATE TABLE items ({', '.join([*self._keys, 'item'])})")
        self._buffer: list[tuple[Any, ...]] = []
        self.count = 0

    def add(self, item: Item, *key: float | bytes) -> None:
        self._buffer.append((*key, pickle.dumps(item)))
        self.count += 1
        if len(self._buffer) == _BUFFERED:
            self._flush()

    def __iter__(self) -> Iterator[Item]:
        return self._read(", ".join([*self._keys, "rowid"]))

    def distinct(self, count: int) -> Iterator[tuple[Any, ...]]:
        """The values that the first `count` keys take, in order."""
        self._flush()
        keys = ", ".join(self._keys[:count])
        return self._database.execute(f"SELECT {keys} FROM items GROUP BY {keys} ORDER BY {keys}")

    def _read(self, order: str) -> Iterator[Item]:
        self._flush()
        for (item,) in self._database.execute(f"SELECT item FROM items ORDER BY {order}"):
            yield pickle.loads(item)

    def _flush(self) -> None:
        marks = ", ".join("?" * (len(self._keys) + 1))
        self._database.executemany(f"INSERT INTO items VALUES ({marks})", self._buffer)
        self._buffer.clear()
