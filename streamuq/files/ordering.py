"""Putting rows in time order, on disk."""

import pickle
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import TypeVar

from streamuq.errors import InputError

Item = TypeVar("Item")


@contextmanager
def scratch_database() -> Iterator[sqlite3.Connection]:
    """A private database that spills to a temporary file and is gone when closed."""
    try:
        with closing(sqlite3.connect("")) as database:
            database.executescript("PRAGMA temp_store = FILE; PRAGMA journal_mode = OFF")
            yield database
    except sqlite3.OperationalError as error:
        raise InputError(f"cannot use a temporary file: {error}; set TMPDIR") from None


def ordered(items: Iterable[tuple[float, Item]], backwards: bool) -> Iterator[Item]:
    """By key. Ties keep their order, or reverse it."""
    with scratch_database() as database:
        database.execute("CREATE TABLE items (key, item)")
        rows = ((key, pickle.dumps(item)) for key, item in items)
        database.executemany("INSERT INTO items VALUES (?, ?)", rows)
        query = f"SELECT item FROM items ORDER BY key, rowid {'DESC' if backwards else 'ASC'}"
        for (item,) in database.execute(query):
            yield pickle.loads(item)
