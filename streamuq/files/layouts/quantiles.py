"""Forecast hubs' tables, with a row for each quantile level, as a row for each median."""

import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import groupby
from statistics import median
from typing import NamedTuple

from streamuq.errors import InputError
from streamuq.files import names
from streamuq.files.chunks.chunk import Row
from streamuq.files.columns import NO_MODEL, Columns
from streamuq.files.layouts.calendar_columns import calendar_columns
from streamuq.files.layouts.filtered import Condition, Filtered
from streamuq.files.layouts.stacked import Stacked
from streamuq.files.numbers import NumberText, is_missing, number
from streamuq.files.spool import Spool, sortable
from streamuq.files.tabular import Noted, Rearranged, Tabular, listing, misfit
from streamuq.files.times import finding

# The kinds of row that stand for the outcome's own scale, unlike probabilities.
_KINDS = ("quantile", "median", "point", "sample", "mean", "")
_MODEL = "model(id|name|abbr)?|team(abbr)?"


class _Hub(NamedTuple):
    """The places of a hub table's columns: a row's kind of output, its level and its value."""

    kind: int | None
    level: int
    value: int


def _number(cell: str) -> float | None:
    value = number(cell, ".")
    return number(cell, ",") if value is None else value


def _hub(table: Tabular, columns: Columns) -> _Hub | None:
    """The places of a hub's columns, or None if the table has no row for each level."""
    header = table.header
    levels = names.matching("outputtypeid", header) or [
        place
        for place in names.matching("quantile(level)?", header)
        if table.mostly(place, lambda cell: 0 <= (_number(cell) or -(cell != "0")) <= 1)
    ]
    values = names.named(columns.forecast, header) if columns.forecast else []
    values = values or names.matching("value", header) or names.obvious("forecast", header)
    values = [place for place in values if not table.holds_text(place)]
    if not levels or len(values) != 1 or header[levels[0]] in columns.features:
        return None
    return _Hub(next(iter(names.matching("(output)?type", header)), None), levels[0], values[0])


def medians(
    table: Tabular, columns: Columns, sources: Stacked | None, stack: ExitStack
) -> tuple[Tabular, Columns] | None:
    """A table with a row for each level as one of medians, and its columns. None for any other."""
    if not (hub := _hub(table, columns)):
        return None
    header = table.header
    chosen = any(
        names.named(re.split("[=<>!]", c)[0], header) == [hub.level] for c in columns.where
    )
    horizon = [header[place] for place in names.matching("horizon", header)]
    made: Tabular
    made = own_rows = _Medians(table, hub, chosen, bool(columns.quantiles), stack)
    if columns.quantiles:
        added = made.header[len(header) :]
        columns = replace(columns, quantiles=tuple(zip(own_rows.levels, added, strict=True)))
    if not (stream := columns.stream):
        tasks = _task_columns(table, hub, columns, sources)
        dated = calendar_columns(made, tasks)
        stream = [header[place] for place in tasks if place not in dated]
        if dated:
            own = listing([header[place] for place in dated])
            made = Noted(made, f"Not a part of the streams' names, as they restate a date: {own}.")
    columns = replace(columns, horizon=columns.horizon or next(iter(horizon), None))
    columns = replace(columns, forecast=header[hub.value], stream=stream)
    return made, columns


def observed(table: Tabular, date_order: str | None) -> Tabular:
    """A hub's table of outcomes, without the rows that score probabilities."""
    if not (kinds := names.matching("outputtype", table.header)):
        return table
    return Filtered(table, [Condition(table.header[kinds[0]], "!=", "pmf,cdf")], date_order)


def _task_columns(
    table: Tabular, hub: _Hub, columns: Columns, sources: Stacked | None
) -> list[int]:
    """What a forecast is of, such as the place and the target, and then its model."""
    header, bare = table.header, [names.bare(name) for name in table.header]
    other = [*hub, *names.obvious("outcome", header), *finding.named_as_times(header)]
    for wanted in (columns.outcome, columns.horizon, columns.id, *columns.features):
        other += names.named(wanted, header) if wanted else []
    models = names.matching(_MODEL, header)
    if sources:
        other.append(len(header) - 1)
        if not models and len(set(sources.sources)) > 1:
            models = [len(header) - 1]
    tasks = [
        place
        for place, name in enumerate(header)
        if place not in other + models
        and not NO_MODEL.fullmatch(name.lower())
        and not (bare[place].endswith("name") and bare[place].removesuffix("name") in bare)
        and not table.mostly(place, finding.is_date)
        and table.mostly(place, lambda cell: _number(cell) is None or names.label(cell).isdecimal())
    ]
    return tasks + models


def _level(cells: list[str], hub: _Hub) -> float | None:
    """The level of a row that holds a quantile, and otherwise None."""
    is_quantile = hub.kind is None or cells[hub.kind].lower() in ("quantile", "")
    level = _number(cells[hub.level]) if is_quantile else None
    return level if level is not None and 0 < level < 1 else None


def _levels(table: Tabular, hub: _Hub) -> list[float]:
    found = {_level(cells, hub) for _, cells in table if len(cells) == len(table.header)}
    if not (levels := sorted(level for level in found if level is not None)):
        raise InputError(f"{table.name} has no row with a quantile; leave out --quantiles")
    return levels


class _Medians(Rearranged):
    """A hub's table with one row for each forecast, which holds its median.

    Rows that agree in every other column are one forecast, wherever they stand. If it
    `keeps_quantiles`, it has one more column for each of its `levels`.
    """

    def __init__(
        self, inner: Tabular, hub: _Hub, any_level: bool, keeps_quantiles: bool, stack: ExitStack
    ) -> None:
        super().__init__(inner, inner.header)
        self.levels = _levels(inner, hub) if keeps_quantiles else []
        self.header = [*inner.header, *(names.unused(f"q{k!r}", inner.header) for k in self.levels)]
        self._hub, self._any_level = hub, any_level
        self._rows: Spool[Row] = Spool(stack, keys=1)
        self._without = self._made = 0
        with ExitStack() as own:
            grouped: Spool[tuple[bytes, list[Row]]] = Spool(own, keys=1)
            for key, rows in groupby(self._usable(), self._key):
                grouped.add((key, list(rows)), key)
            for _, parts in groupby(grouped, lambda part: part[0]):
                self._add([row for _, rows in parts for row in rows])
        if not self._made:
            raise InputError(f"{self.name} has no forecast with a median, or quantiles around one")

    def notes(self) -> list[str]:
        made = f"{self.name} has a row for each quantile level: its medians are the forecasts."
        notes = [*super().notes(), made]
        if self._without:
            notes.append(f"{self._without:,} forecasts have no median, and were left out.")
        return notes

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    def _kind(self, cells: list[str]) -> str:
        return "" if self._hub.kind is None else cells[self._hub.kind].lower()

    def _key(self, row: Row) -> bytes:
        return sortable(repr([cell for p, cell in enumerate(row[1]) if p not in self._hub]))

    def _usable(self) -> Iterator[Row]:
        width = len(self.inner.header)
        for line, cells in self.inner:
            if len(cells) != width or not any(cells):
                self._rows.add((line, misfit(cells, width, len(self.header))), line)
            elif self._kind(cells) in _KINDS and cells != self.inner.header:
                yield line, cells

    def _add(self, rows: list[Row]) -> None:
        """Add the row that stands for one forecast's rows, or count it as having no median."""
        if not (found := self._median(rows)):
            self._without += 1
            return
        line, cells = found
        # The older hubs put the horizon into the target, as in "2 wk ahead inc death".
        cells = [
            re.sub(r"^-?\d+ (?=(wk|day) ahead )", "", c) if " ahead " in c else c for c in cells
        ]
        if self.levels:
            hub = self._hub
            own = {_level(row, hub): row[hub.value] for _, row in rows}
            cells += (own.get(level, "") for level in self.levels)
        self._rows.add((line, cells), line)
        self._made += 1

    def _median(self, rows: list[Row]) -> Row | None:
        """The row of a forecast's median: given, interpolated, of samples, or a point value."""
        hub = self._hub
        kinds: dict[str, list[Row]] = {}
        quantiles: dict[float, Row] = {}
        for row in sorted(rows, key=lambda row: row[0]):
            kind, level = self._kind(row[1]), _number(row[1][hub.level])
            if kind in ("quantile", "") and level is not None:
                if quantiles.setdefault(level, row)[1][hub.value] != row[1][hub.value]:
                    first, second = map(self.shown_line, (quantiles[level][0], row[0]))
                    raise InputError(
                        f"{self.name}, lines {first} and {second}: two values for "
                        f"the level {level:g} of one forecast, and no column tells them apart"
                    )
            elif not is_missing(row[1][hub.value]):
                kinds.setdefault(kind or "point", []).append(row)
        if 0.5 in quantiles or (self._any_level and len(quantiles) == 1):
            return quantiles.get(0.5) or next(iter(quantiles.values()))
        if "median" in kinds:
            return kinds["median"][0]
        below, above = ([q for q in quantiles if (q < 0.5) == side] for side in (True, False))
        if below and above:
            low, high = max(below), min(above)
            if len(ends := self._values((quantiles[low], quantiles[high]))) == 2:
                share = (0.5 - low) / (high - low)
                return self._with_value(quantiles[low], ends[0] + share * (ends[1] - ends[0]))
        if "point" not in kinds and (samples := self._values(kinds.get("sample", ()))):
            return self._with_value(kinds["sample"][0], median(samples))
        return next((kinds[kind][0] for kind in ("point", "mean") if kind in kinds), None)

    def _values(self, rows: Iterable[Row]) -> list[float]:
        values = (_number(cells[self._hub.value]) for _, cells in rows)
        return [value for value in values if value is not None]

    def _with_value(self, row: Row, value: float) -> Row:
        cells = list(row[1])
        cells[self._hub.value] = NumberText(value)
        return row[0], cells
