"""Forecasts and outcomes from two files, matched on disk."""

from collections.abc import Iterable, Iterator

from streamuq.files.ordering import scratch_database
from streamuq.files.records import Record, Skipped


def joined(
    forecasts: Iterable[tuple[str, Record]],
    outcomes: Iterable[tuple[str, int, float | None]],
    skipped: Skipped,
) -> Iterator[Record]:
    """A window's nth forecast for a key gets the nth outcome, as a repeated hour needs."""
    with scratch_database() as database:
        database.executescript(
            "CREATE TABLE outcomes (key, line, value, used DEFAULT 0);"
            "CREATE TABLE met (key, name, times, PRIMARY KEY (key, name)) WITHOUT ROWID"
        )
        database.executemany("INSERT INTO outcomes VALUES (?, ?, ?, 0)", outcomes)
        database.execute("CREATE INDEX by_key ON outcomes (key)")
        for key, record in forecasts:
            [(earlier,)] = database.execute(
                "INSERT INTO met VALUES (?, ?, 0) "
                "ON CONFLICT (key, name) DO UPDATE SET times = times + 1 RETURNING times",
                (key, repr((record.stream, record.horizon))),
            )
            row, outcome = database.execute(
                "SELECT rowid, value FROM outcomes WHERE key = ? ORDER BY rowid LIMIT 1 OFFSET ?",
                (key, earlier),
            ).fetchone() or (None, None)
            database.execute("UPDATE outcomes SET used = 1 WHERE rowid = ?", (row,))
            if outcome is None:
                skipped.add("no outcome", record.line)
            yield record._replace(outcome=outcome)
        for (line,) in database.execute("SELECT line FROM outcomes WHERE NOT used"):
            skipped.add("no matching forecast (outcomes file)", line)
