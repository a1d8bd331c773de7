"""A temporary database, for what must not grow in memory with a file."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager

from streamuq.errors import InputError


@contextmanager
def scratch_database() -> Iterator[sqlite3.Connection]:
    """A private database that spills to a temporary file and is gone when closed."""
    try:
        with closing(sqlite3.connect("")) as database:
            database.executescript("PRAGMA temp_store = FILE; PRAGMA journal_mode = OFF")
            yield database
    except sqlite3.OperationalError as error:
        raise InputError(f"cannot use a temporary file: {error}; set TMPDIR") from None
