"""Releases in a table that has both the forecasts and their outcomes."""

from collections.abc import Callable
from itertools import compress

import numpy as np

from streamuq._checks import Bools, Floats, shown
from streamuq.columns.arrays import Objects
from streamuq.errors import InputError
from streamuq.files.histories import Histories
from streamuq.files.parts import Part
from streamuq.files.rows import Rows
from streamuq.files.scratch import scratch_database


class OwnReleases:
    """The histories of outcomes whose releases stand in the table of forecasts.

    All rows of a stream and a time make up one history, even those without a forecast. `targets`
    gives the times that a part's rows are for.
    """

    def __init__(self, rows: Rows, targets: Callable[[Part], Floats]) -> None:
        self._rows = rows
        self._histories = Histories(self._refusal, rows.stack)
        self._database = rows.stack.enter_context(scratch_database())
        self._database.execute("CREATE TABLE latest (forecast PRIMARY KEY, released)")
        for part in rows.unremarked():
            assert rows.places.outcome is not None
            values, released = rows.numbers(part, rows.places.outcome), rows.released(part)
            keys, times = self._keys(part, targets(part)), released.tolist()
            is_release = ~np.isnan(values) & ~np.isnan(released)
            releases = zip(keys, times, values.tolist(), part.lines.tolist(), strict=True)
            self._histories.add(compress(releases, is_release))
            self._database.executemany(
                "INSERT INTO latest VALUES (?, ?) ON CONFLICT (forecast)"
                " DO UPDATE SET released = max(released, excluded.released)",
                compress(zip(self._forecasts(part, keys), times, strict=True), is_release),
            )

    def histories(self, part: Part, targets: Floats, has_outcome: Bools, usable: Bools) -> Objects:
        """Each row's history. Rows that repeat a forecast for each release are `usable` once."""
        keys, released = self._keys(part, targets), self._rows.released(part)
        query = "SELECT max(released) FROM latest WHERE forecast = ?"
        latest = [
            self._database.execute(query, (f,)).fetchone() for f in self._forecasts(part, keys)
        ]
        is_repeat = usable & (released < np.array(latest, np.float64)[:, 0])
        part.skip("a forecast that comes again with a later release", is_repeat)
        usable &= ~is_repeat
        part.skip("no readable date of release", usable & has_outcome & np.isnan(released))
        is_wanted = usable & has_outcome & ~np.isnan(released)
        return self._histories.of(
            [k if own else "" for k, own in zip(keys, is_wanted, strict=True)]
        )

    def _keys(self, part: Part, targets: Floats) -> list[str]:
        streams = (
            part.columns[place].coded.each(str, object) for place in self._rows.places.stream
        )
        return [*map(ascii, zip(targets.tolist(), *streams, strict=True))]

    def _forecasts(self, part: Part, keys: list[str]) -> list[str]:
        """A key for each row, which the rows of one forecast share."""
        rows, places = self._rows, self._rows.places
        numbers = [rows.numbers(part, place) for place in places.predictive()]
        if rows.issues and part.issues:
            numbers.append(rows.issues.read(part.issues))
        named = (p for p in (places.horizon, places.run, places.id) if p is not None)
        labels = (part.columns[place].coded.each(str, object) for place in named)
        return [*map(ascii, zip(keys, *(own.tolist() for own in numbers), *labels, strict=True))]

    def _refusal(self, lines: list[int]) -> InputError:
        """The error for lines that give one release different outcomes."""
        rows = self._rows
        assert rows.releases is not None
        listed = ", ".join(str(rows.table.shown_line(line)) for line in lines[:4])
        return InputError(
            f"{rows.name} has different outcomes for one time and one {shown(rows.releases.name)}, "
            f"on lines {listed}; name the column that tells their series apart with --stream"
        )
