"""Forecasts and outcomes from two tables, matched by their keys on disk."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice
from typing import Any

import numpy as np

from streamuq._checks import Floats, Ints, shown
from streamuq._durations import HOUR
from streamuq.columns.block import Block
from streamuq.errors import InputError
from streamuq.files import hints, join_labels, names
from streamuq.files.columns import Columns
from streamuq.files.conversion import or_none
from streamuq.files.disk_list import DiskList
from streamuq.files.histories import Histories, latest_values
from streamuq.files.join_keys import Key, chosen_keys
from streamuq.files.parts import Part
from streamuq.files.records import Skipped, Timing
from streamuq.files.rows import Rows
from streamuq.files.scratch import scratch_database
from streamuq.files.times.finding import is_date
from streamuq.files.timing import settle_releases

# Gives a part's block, and the part's row that each row of the block comes from.
MakeBlock = Callable[[Part], tuple[Block, Ints]]
_MATCHED = "FROM found WHERE key IN (SELECT key FROM forecasts)"
_OF_OUTCOMES = " (outcomes file)"


def _may_come_twice(wall: float) -> bool:
    """Whether clocks may go back over a local time: in a weekend's night, in spring or autumn."""
    date = datetime.fromtimestamp(min(max(wall, 0), 1e11), UTC)
    return date.weekday() >= 5 and date.month in (3, 4, 9, 10, 11) and not 3 < date.hour < 23


class Join:
    """Matches the forecasts of one table with the outcomes of another.

    An outcome serves every forecast of its key. A repeated local time matches in turn. If the
    outcomes have dates of release, those of one key are its history.
    """

    def __init__(
        self,
        rows: Rows,
        other: Rows,
        columns: Columns,
        stack: ExitStack,
        skipped: Skipped,
        timing: Timing,
    ) -> None:
        self._rows, self._other, self._skipped = rows, other, skipped
        self._database = stack.enter_context(scratch_database())
        self._blocks: DiskList[Block] = DiskList(stack)
        mine, theirs = rows.times or rows.issues, other.times
        by_moment = bool(
            mine and theirs and ((mine.dated and theirs.dated) or (mine.counts and theirs.counts))
        )
        self._keys, self._spares = chosen_keys(rows, other, columns, by_moment)
        self.count = self.done = 0
        # Why dates of release that were found are not used.
        self._obstacle = other.releases and settle_releases(other, rows, timing, columns)
        self._histories = Histories(self._repeated, stack) if timing.released else None
        self._spellings = {
            key: join_labels.respellings(rows, other, key) for key in (*self._keys, *self._spares)
        }

    @property
    def notes(self) -> list[str]:
        """What `load` has assumed or left unused."""
        notes = [f"No dates of release were used: {self._obstacle}."] if self._obstacle else []
        for key in self._keys:
            notes += (
                f"Names were matched whatever their case and spacing, as {own!r} with {theirs!r}."
                for own, theirs in islice(self._spellings[key].items(), 1)
            )
        return notes

    @property
    def named(self) -> list[str]:
        rows = self._rows
        time = rows.times.name if rows.times else "the time"
        return [time if key.own is None else rows.table.header[key.own] for key in self._keys]

    def load(self, make_block: MakeBlock) -> None:
        """Read both tables and match their keys."""
        run = self._database.execute
        spares = "".join(f", s{number}" for number in range(len(self._spares)))
        marks = "?, ?, ?" + ", ?" * len(self._spares)
        run(f"CREATE TABLE forecasts (run, twice, key{spares})")
        run(f"CREATE TABLE outcomes (released, value, line, twice, key{spares})")
        outcomes = self._outcomes()
        self._database.executemany(f"INSERT INTO outcomes VALUES (?, ?, {marks})", outcomes)
        forecasts = self._forecasts(make_block)
        self._database.executemany(f"INSERT INTO forecasts VALUES ({marks})", forecasts)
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
        if self._histories:
            self._histories.add(
                run("SELECT key, released, value, line FROM outcomes WHERE value IS NOT NULL")
            )
        else:
            self._refuse_repeats()
        self._refuse_no_match()

    def __iter__(self) -> Iterator[Block]:
        """The forecasts' blocks, with their outcomes."""
        for block in self._with_histories(self._histories) if self._histories else self._matched():
            if len(lines := block.line[np.isnan(block.outcome)]):
                shown_lines = map(self._rows.table.shown_line, lines.tolist())
                self._skipped.add_many("no outcome", len(lines), shown_lines)
            self.done += len(block)
            yield block
        unused = "SELECT line FROM outcomes WHERE key NOT IN (SELECT key FROM forecasts)"
        for (line,) in self._database.execute(f"{unused} ORDER BY rowid"):
            reason = f"no matching forecast{_OF_OUTCOMES}"
            self._skipped.add(reason, self._other.table.shown_line(line))

    def _with_histories(self, histories: Histories) -> Iterator[Block]:
        keys = self._database.execute("SELECT key FROM forecasts ORDER BY rowid")
        for block in self._blocks:
            own = histories.of([key for (key,) in islice(keys, len(block))])
            yield replace(block, outcome=latest_values(own), releases=own)

    def _matched(self) -> Iterator[Block]:
        values = self._values()
        for block in self._blocks:
            yield replace(block, outcome=np.fromiter(values, np.float64, len(block)))

    def _values(self) -> Iterator[float | None]:
        """Each forecast's outcome."""
        run, met = self._database.execute, Counter[tuple[str, str]]()
        for key, own_run, value, twice, first, last in run(
            "SELECT key, run, value, found.twice, first, last"
            " FROM forecasts LEFT JOIN found USING (key) ORDER BY forecasts.rowid"
        ):
            if twice:
                met[key, own_run] += 1
                row = first if met[key, own_run] == 1 else last
                [(value,)] = run("SELECT value FROM outcomes WHERE rowid = ?", (row,))
            yield value

    def _key_columns(self, side: int, part: Part, rows: Ints, times: Floats) -> list[list[Any]]:
        """Some rows' columns: whether the time may come twice, the key, and each spare."""
        table, listed = (self._rows, self._other)[side], or_none(times)

        def labels_of(key: Key) -> Any:
            if (place := key[side]) is None:
                return listed
            spelled = {} if side else self._spellings[key]
            cells = table.labels(part, place).coded.mapped(names.label)
            return cells.each(lambda label: spelled.get(label, label), object)[rows]

        labels = [*map(labels_of, (*self._keys, *self._spares))]
        count = len(self._keys)
        keys = [ascii(list(row)) for row in zip(*labels[:count], strict=True)]
        spares = ([ascii([label]) for label in column] for column in labels[count:])
        return [list(map(self._comes_twice, listed)), keys, *spares]

    def _comes_twice(self, time: float | None) -> bool:
        times = self._other.times
        local = times and times.dated and not times.zoned and times.shortest_gap <= HOUR
        alone = times and times.dated and times.has_clock and times.reading.read == 2
        return time is not None and bool(local or alone) and _may_come_twice(time)

    def _forecasts(self, make_block: MakeBlock) -> Iterator[tuple[object, ...]]:
        """Keep the forecasts' blocks, and yield each forecast's run and keys."""
        for part in self._rows.read(self._skipped):
            block, rows = make_block(part)
            self._blocks.append(block)
            self.count += len(block)
            run = (own.tolist() for own in (block.stream, block.horizon, block.issued, block.run))
            runs = map(ascii, zip(*run, strict=True))
            yield from zip(runs, *self._key_columns(0, part, rows, block.target), strict=True)

    def _outcomes(self) -> Iterator[tuple[object, ...]]:
        """Yield each usable outcome's date of release, value, line and keys."""
        other, place, first = self._other, self._other.places.outcome, self._keys[0].other
        assert place is not None
        for part in other.read(self._skipped, _OF_OUTCOMES):
            times, values = other.targets(part), other.numbers(part, place)
            keyless = np.isnan(times) if first is None else part.columns[first].equal("")
            part.skip("nothing to join on", keyless)
            part.skip_without_number(place, ~keyless & np.isnan(values), "outcome")
            released = other.released(part) if self._histories else np.zeros(len(part))
            undated = ~keyless & np.isnan(released)
            part.skip("no readable date of release", undated & ~np.isnan(values))
            rows = np.flatnonzero(~keyless & ~undated)
            keys = self._key_columns(1, part, rows, times[rows])
            own = released[rows].tolist(), or_none(values[rows]), part.lines[rows].tolist()
            yield from zip(*own, *keys, strict=True)

    def _any(self, query: str) -> bool:
        return bool(self._database.execute(f"SELECT EXISTS ({query})").fetchone()[0])

    def _settles(self, key: Key, column: str) -> bool:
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

    def _refuse_repeats(self) -> None:
        run = self._database.execute
        if odd := run(f"SELECT key {_MATCHED} AND odd AND NOT twice ORDER BY first").fetchone():
            if self._obstacle:
                raise InputError(f"outcomes were revised, but {self._obstacle}")
            found = run("SELECT line FROM outcomes WHERE key = ? ORDER BY rowid LIMIT 50", odd)
            raise self._repeated([line for (line,) in found])

    def _refuse_no_match(self) -> None:
        rows, other = self._rows, self._other
        if not self.count or self._any(f"SELECT 1 {_MATCHED} AND value IS NOT NULL"):
            return
        advice = "check --join, and give --date-order if the dates are ambiguous"
        causes = (join_labels.mismatch(rows, other, key) for key in self._keys)
        if self._any(f"SELECT 1 {_MATCHED}"):
            column = shown(other.table.header[other.places.outcome or 0])
            advice = f"the rows that match have no number in {column}; check --outcome"
        elif cause := next(filter(None, causes), None):
            advice = f"{cause}; spell them alike, or match other columns with --join"
        raise InputError(
            f"no row of {rows.name} has an outcome in {other.name}, matching on "
            f"{', '.join(self.named)}; {advice}"
        )

    def _repeated(self, lines: list[int]) -> InputError:
        """The error for a key that has different outcomes on these lines."""
        other, header = self._other, self._other.table.header
        labels = next(cells for line, cells in other.table if line == lines[0])
        time = other.times.cell(labels) if other.times else ""
        places = (other.places.time[0] if key.other is None else key.other for key in self._keys)
        for place in other.places.time:
            labels[place] = time
        key = ", ".join(f"{header[place]} {shown(labels[place])}" for place in places)
        advice = "add the column that tells them apart to --join, or choose with --where"
        apart = hints.separating(other, [lines])
        if differing := [header[place] for place in apart]:
            advice = (
                f"they differ in {', '.join(map(shown, differing))}: choose with --where "
                "COL=VALUE, or match it with --join, as COL=COL if its name differs"
            )
        if not self._histories and any(other.table.mostly(p, is_date) for p in apart):
            advice += "; if they are revisions, name their dates with --released COL"
        return InputError(
            f"{other.name} repeats the key {key} with different outcomes, on lines "
            f"{', '.join(str(other.table.shown_line(n)) for n in lines[:4])}; {advice}"
        )
