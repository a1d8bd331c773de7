"""Forecasts and outcomes from two tables, matched by their keys on disk."""

import pickle
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from streamuq._checks import shown
from streamuq.errors import InputError
from streamuq.files import hints, names
from streamuq.files.columns import Columns, join_names
from streamuq.files.numbers import is_number
from streamuq.files.records import Record, Skipped
from streamuq.files.rows import Rows
from streamuq.files.times.spans import HOUR


class _Key(NamedTuple):
    """A column of each table. None stands for the time, however each table spells it."""

    own: int | None
    other: int | None


_TIME = _Key(None, None)


def _given(rows: Rows, other: Rows, first: str, second: str) -> _Key:
    """Where only one table has the name, and it is that table's time, the other's time serves."""
    mine, theirs = rows.places.time or rows.places.issued, other.places.time
    found, facing = names.named(first, rows.table.header), names.named(second, other.table.header)
    if (
        first == second
        and mine
        and theirs
        and (found, facing) in ((mine[:1], []), ([], theirs[:1]))
    ):
        return _Key(mine[0], theirs[0])
    return _Key(names.find("join", first, rows.table), names.find("join", second, other.table))


def _keys(rows: Rows, other: Rows, columns: Columns, by_moment: bool) -> tuple[list[_Key], ...]:
    """Those to join on, and those that can settle a key that repeats."""
    own, theirs = rows.places, other.places
    header, other_header = rows.table.header, other.table.header
    # Without times of its own, a forecast's time follows from its issue time.
    times = own.time or own.issued
    timed = (
        [_TIME if by_moment else _Key(times[0], theirs.time[0])] if times and theirs.time else []
    )
    pairs = [join_names(pair, header) for pair in names.listed(columns.join or (), header)]
    keys = [_given(rows, other, first, second) for first, second in pairs]
    # With its horizon, an issue time is a key as it stands.
    if own.time or all(key.own != own.horizon for key in keys):
        keys = [timed[0] if k.own in times and k.other in theirs.time else k for k in keys]
    shared = [
        _Key(place, found[0])
        for place, name in enumerate(header)
        if name and (found := names.same(name, other_header))
        if place not in (*own.values(), *times) and found[0] not in (theirs.outcome, *theirs.time)
    ]
    if not keys:
        ids = (own.id, *names.matching("id", header))
        keys = timed or [key for key in shared if key.own in ids and key.own not in own.stream]
    if not keys:
        raise InputError(
            f"{rows.name} and {other.name} share no time or id; name the columns to match with "
            "--join COL, or --join COL=COL"
        )
    always = [key for key in shared if key.own in own.stream]
    if not always and len(own.stream) == len(theirs.stream) == 1:
        always = [_Key(own.stream[0], theirs.stream[0])]
    if own.horizon is not None and theirs.horizon is not None:
        always.append(_Key(own.horizon, theirs.horizon))
    keys += [key for key in always if all(key.own != k.own and key.other != k.other for k in keys)]
    labels = [
        key
        for key in shared
        if key not in keys
        and rows.table.mostly(
            key.own or 0, lambda c: not is_number(c) or names.label(c).isdecimal()
        )
    ]
    labels.sort(key=lambda key: not rows.table.holds_text(key.own or 0))
    return list(dict.fromkeys(keys)), [key for key in timed if key not in keys] + labels


def _may_come_twice(wall: float) -> bool:
    """Clocks go back in a night of a weekend, in spring or autumn."""
    date = datetime.fromtimestamp(min(max(wall, 0), 1e11), UTC)
    return date.weekday() >= 5 and date.month in (3, 4, 9, 10, 11) and not 3 < date.hour < 23


class Join:
    """An outcome serves every forecast of its key. A repeated local time matches in turn."""

    def __init__(
        self,
        rows: Rows,
        other: Rows,
        columns: Columns,
        database: sqlite3.Connection,
        skipped: Skipped,
    ) -> None:
        self._rows, self._other, self._database, self._skipped = rows, other, database, skipped
        mine, theirs = rows.times or rows.issues, other.times
        by_moment = bool(
            mine and theirs and ((mine.dated and theirs.dated) or (mine.counts and theirs.counts))
        )
        self._keys, self._spares = _keys(rows, other, columns, by_moment)
        self.count = self.done = 0

    @property
    def named(self) -> list[str]:
        rows = self._rows
        time = rows.times.name if rows.times else "the time"
        return [time if key.own is None else rows.table.header[key.own] for key in self._keys]

    def load(self, forecasts: Iterable[tuple[list[str], Record]]) -> None:
        run = self._database.execute
        spares = "".join(f", s{number}" for number in range(len(self._spares)))
        marks = "?, ?, ?, ?" + ", ?" * len(self._spares)
        run(f"CREATE TABLE forecasts (key, twice, run, record{spares})")
        run(f"CREATE TABLE outcomes (key, twice, value, line{spares})")
        for table, rows in (
            ("outcomes", self._outcomes()),
            ("forecasts", self._forecasts(forecasts)),
        ):
            self._database.executemany(f"INSERT INTO {table} VALUES ({marks})", rows)
        for number, key in enumerate(self._spares):
            if self._settles(key, f"s{number}"):
                self._keys.append(key)
                for table in ("forecasts", "outcomes"):
                    run(f"UPDATE {table} SET key = key || s{number}")
        run(
            "CREATE TABLE found AS SELECT key, min(value) AS value, min(value) <> max(value) "
            "AS odd, count(*) = 2 AND min(twice) AS twice, min(rowid) AS first, max(rowid) AS last"
            " FROM outcomes GROUP BY key"
        )
        run("CREATE UNIQUE INDEX by_key ON found (key)")
        run("CREATE INDEX wanted ON forecasts (key)")
        self._check()

    def __iter__(self) -> Iterator[Record]:
        run, met = self._database.execute, Counter[tuple[str, str]]()
        for self.done, (key, own_run, blob, value, twice, first, last) in enumerate(
            run(
                "SELECT key, run, record, value, found.twice, first, last"
                " FROM forecasts LEFT JOIN found USING (key) ORDER BY forecasts.rowid"
            )
        ):
            record = pickle.loads(blob)
            if twice:
                met[key, own_run] += 1
                row = first if met[key, own_run] == 1 else last
                [(value,)] = run("SELECT value FROM outcomes WHERE rowid = ?", (row,))
            if value is None:
                self._skipped.add("no outcome", record.line)
            yield record._replace(outcome=value)
        unused = "SELECT line FROM outcomes WHERE key NOT IN (SELECT key FROM forecasts)"
        for (line,) in run(f"{unused} ORDER BY rowid"):
            self._skipped.add("no matching forecast (outcomes file)", pickle.loads(line))

    def _labels(self, rows: Rows, cells: list[str], time: float | None, side: int) -> list[str]:
        places = (key[side] for key in (*self._keys, *self._spares))
        labels = [time if p is None else names.label(rows.label(cells, p)) for p in places]
        count = len(self._keys)
        return [ascii(labels[:count]), *(ascii([label]) for label in labels[count:])]

    def _comes_twice(self, time: float | None) -> bool:
        times = self._other.times
        local = times and times.dated and not times.zoned and times.shortest_gap <= HOUR
        alone = times and times.dated and times.has_clock and times.reading.read == 2
        return time is not None and bool(local or alone) and _may_come_twice(time)

    def _forecasts(
        self, forecasts: Iterable[tuple[list[str], Record]]
    ) -> Iterator[tuple[object, ...]]:
        for cells, record in forecasts:
            self.count += 1
            key, *spares = self._labels(self._rows, cells, record.target, 0)
            run = ascii((record.stream, record.horizon, record.issued, record.run))
            yield key, self._comes_twice(record.target), run, pickle.dumps(record), *spares

    def _outcomes(self) -> Iterator[tuple[object, ...]]:
        other, place = self._other, self._other.places.outcome
        assert place is not None

        def skip(reason: str, line: int) -> None:
            self._skipped.add(f"{reason} (outcomes file)", line)

        for line, cells in other.read(skip):
            time, first = other.times.read(cells) if other.times else None, self._keys[0].other
            if time is None if first is None else not cells[first]:
                skip("nothing to join on", line)
                continue
            if (value := other.number(cells, place)) is None:
                skip(other.fault(cells, place, "outcome"), line)
            key, *spares = self._labels(other, cells, time, 1)
            yield key, self._comes_twice(time), value, pickle.dumps(line), *spares

    def _any(self, query: str) -> bool:
        return bool(self._database.execute(f"SELECT EXISTS ({query})").fetchone()[0])

    def _settles(self, key: _Key, column: str) -> bool:
        """Whether rows that repeat a key differ in this column, and both tables know its values."""
        differ = f"HAVING min({column}) <> max({column}) AND NOT (count(*) = 2 AND min(twice))"
        is_name = key.own is not None and self._rows.table.holds_text(key.own)
        if not self._any(f"SELECT 1 FROM outcomes GROUP BY key {differ}") and not (
            is_name and self._any(f"SELECT 1 FROM forecasts GROUP BY key, run {differ}")
        ):
            return False
        before, after = (
            self._database.execute(
                f"SELECT count(*) FROM forecasts WHERE {match} IN (SELECT {match} FROM outcomes)"
            ).fetchone()[0]
            for match in ("key", f"key || {column}")
        )
        # Whole numbers may be measurements, which match only by chance.
        return bool(after > (0 if is_name else 0.8 * before))

    def _check(self) -> None:
        rows, other, run = self._rows, self._other, self._database.execute
        matched = "FROM found WHERE key IN (SELECT key FROM forecasts)"
        if odd := run(f"SELECT key {matched} AND odd AND NOT twice ORDER BY first").fetchone():
            found = run("SELECT line FROM outcomes WHERE key = ? ORDER BY rowid LIMIT 50", odd)
            raise self._repeated([pickle.loads(line) for (line,) in found])
        if self.count and not self._any(f"SELECT 1 {matched} AND value IS NOT NULL"):
            raise InputError(
                f"no row of {rows.name} has an outcome in {other.name}, matching on "
                f"{', '.join(self.named)}; check --join, and give --date-order if the dates are "
                "ambiguous"
            )

    def _repeated(self, lines: list[int]) -> InputError:
        other, header = self._other, self._other.table.header
        cells = next(cells for line, cells in other.table if line == lines[0])
        places = (other.places.time[0] if key.other is None else key.other for key in self._keys)
        key = ", ".join(f"{header[place]} {shown(other.label(cells, place))}" for place in places)
        advice = "add the column that tells them apart to --join, or choose with --where"
        if differing := [header[place] for place in hints.separating(other, [lines])]:
            advice = (
                f"they differ in {', '.join(map(shown, differing))}: choose with --where "
                "COL=VALUE, or match it with --join, as COL=COL if its name differs"
            )
        return InputError(
            f"{other.name} repeats the key {key} with different outcomes, on lines "
            f"{', '.join(map(str, lines[:4]))}; {advice}"
        )
