"""The values that each outcome has had, from release to release. They are kept on disk."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack

import numpy as np

from streamuq._checks import Floats
from streamuq.columns.arrays import Objects
from streamuq.errors import InputError
from streamuq.files.conversion import objects
from streamuq.files.scratch import scratch_database

# When each value was released, and the value. Each differs from the one before it.
History = tuple[tuple[float, float], ...]
# An outcome's key, the time of a release, its value, and its line.
Release = tuple[str, float, float, int]
_LINES_KEPT = 50


class Histories:
    """Gives each key's history, until `stack` closes.

    `refusal` words the error for the lines of a release that has two values for one key.
    """

    def __init__(self, refusal: Callable[[list[int]], InputError], stack: ExitStack) -> None:
        self._refusal, self._database = refusal, stack.enter_context(scratch_database())
        self._database.execute("CREATE TABLE releases (key, released, value, line)")
        self._database.execute("CREATE INDEX by_key ON releases (key, released, line)")

    def add(self, releases: Iterable[Release]) -> None:
        self._database.executemany("INSERT INTO releases VALUES (?, ?, ?, ?)", releases)

    def of(self, keys: Sequence[str]) -> Objects:
        """A `History` for each key, which is empty if it has had no value."""
        found = {key: self._history(key) for key in dict.fromkeys(keys)}
        return objects([found[key] for key in keys])

    def _history(self, key: str) -> History:
        """One key's releases that changed its value. Two values of one date are refused."""
        query = "SELECT released, value, line FROM releases WHERE key = ? ORDER BY released, line"
        rows = self._database.execute(query, (key,)).fetchall()
        history: list[tuple[float, float]] = []
        before = None
        for released, value, _ in rows:
            if not history or value != history[-1][1]:
                if released == before:
                    lines = [line for own, _, line in rows if own == released]
                    raise self._refusal(lines[:_LINES_KEPT])
                history.append((released, value))
            before = released
        return tuple(history)


def latest_values(histories: Objects) -> Floats:
    """The last value of each history, or NaN."""
    return np.array([own[-1][1] if own else np.nan for own in histories], np.float64)
