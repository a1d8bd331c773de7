"""The exact CPA of more pairs than memory should hold."""

import sqlite3
from collections.abc import Iterable


class ExactCpa:
    """Keeps pairs in a database, and works out their CPA there."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        database.execute("CREATE TABLE pairs (name, x, y)")

    def add(self, pairs: Iterable[tuple[str, float, float]]) -> None:
        """Store pairs, each as a window's name, a forecast and an outcome."""
        self._database.executemany("INSERT INTO pairs VALUES (?, ?, ?)", pairs)

    def cpa(self, *names: str) -> float | None:
        """(cov(class of y, midrank of x) / cov(class of y, midrank of y) + 1) / 2."""
        self._database.execute("CREATE INDEX IF NOT EXISTS by_name ON pairs (name)")
        best = self._covariance(names, "y")
        return (self._covariance(names, "x") / best + 1) / 2 if best else None

    def _covariance(self, names: tuple[str, ...], column: str) -> int:
        """The covariance of the outcomes' classes with a column's midranks.

        It is multiplied by twice the number of pairs, which makes it a whole number.
        """
        groups = self._database.execute(
            "SELECT count(*), sum(class) FROM (SELECT x, y, dense_rank() OVER (ORDER BY y) AS class"
            f" FROM pairs WHERE name IN ({', '.join('?' * len(names))}))"
            f" GROUP BY {column} ORDER BY {column}",
            names,
        )
        below = products = classes = 0
        for count, total in groups:
            products += (2 * below + count) * total
            below += count
            classes += total
        return products - below * classes
