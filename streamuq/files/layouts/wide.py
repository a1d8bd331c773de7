"""Tables with a column for each step or each series, as a row for each forecast."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from streamuq.errors import InputError
from streamuq.files import names
from streamuq.files.chunks.chunk import Row
from streamuq.files.columns import NO_MODEL, Columns
from streamuq.files.numbers import is_missing, is_number
from streamuq.files.tabular import Rearranged, Tabular, misfit
from streamuq.files.times import finding
from streamuq.files.times.dates import CLOCK, is_step

Side = tuple[Tabular, Columns]
# A label for each column, or for each pair of a forecast's column and an outcome's.
Groups = Mapping[str, tuple[int, ...]]
_NUMBERED = re.compile(r"(\D*?)[ _+-]*(\d{1,6})(\D*)").fullmatch
_UNIT = re.compile(r"(?<![a-z])(d|days?|w|wk|weeks?|months?|hours?|hrs?)(?![a-z])")
_AHEAD = re.compile(r"(?<![a-z])(h|t|steps?|lead|horizon|ahead)(?![a-z])")
_UNITS = {"d": "days", "w": "weeks", "m": "months", "h": "hours"}


class _Melted(Rearranged):
    """A wide table as a long one, with a row for each group of columns.

    It has the other columns, then `added`: the label, a column for each of `roles`, and constants.
    """

    def __init__(
        self, inner: Tabular, groups: Groups, key: str, roles: list[str], **constants: str
    ) -> None:
        melted = {place for places in groups.values() for place in places}
        self._kept = [place for place in range(len(inner.header)) if place not in melted]
        header = [inner.header[place] for place in self._kept]
        self.added = {name: names.unused(name, header) for name in (key, *roles, *constants)}
        super().__init__(inner, header + list(self.added.values()))
        self._groups, self._constants, self._key = groups, list(constants.values()), key
        self.repeats_lines = True

    def notes(self) -> list[str]:
        first = ", ".join(repr(self.inner.header[p[0]]) for p in list(self._groups.values())[:3])
        more = " and others" if len(self._groups) > 3 else ""
        return [
            *super().notes(),
            f"{self.name} has a column for each {self._key.split()[0]}: {first}{more}.",
        ]

    def __iter__(self) -> Iterator[Row]:
        width = len(self.inner.header)
        for line, cells in self.inner:
            # Shorter series may end early.
            if not max(self._kept, default=0) + 1 < len(cells) <= width and len(cells) != width:
                yield line, misfit(cells, width, len(self.header))
            elif any(cells) and cells != self.inner.header:
                cells = cells + [""] * (width - len(cells))
                kept = [cells[place] for place in self._kept]
                for label, places in self._groups.items():
                    if any(values := [cells[place] for place in places]):
                        yield line, [*kept, label, *values, *self._constants]


def _free(table: Tabular, columns: Columns) -> list[int]:
    """The columns of values that no flag names."""
    header = table.header
    taken = finding.named_as_times(header) + names.obvious("stream", header)
    for wanted in (columns.stream, columns.time, columns.issued, columns.id, columns.join):
        for name in names.listed(wanted, header) if wanted else ():
            taken += names.same(name, header)
    for name in (*columns.features, *columns.members):
        taken += names.named(name, header)
    return [
        place
        for place, name in enumerate(header)
        if place not in taken
        and not NO_MODEL.fullmatch(name.lower())
        and not table.holds_text(place)
    ]


def _steps(table: Tabular, free: list[int]) -> tuple[Groups, str]:
    """The largest family of numbered columns, and the words around their numbers."""
    families: dict[str, dict[str, tuple[int]]] = {}
    for place in free:
        name = table.header[place]
        if CLOCK.match(name):
            families.setdefault("clock", {})[name] = (place,)
        elif finding.is_date(name) and (not is_step(name) or len(name) == 8):
            families.setdefault("date", {})[name] = (place,)
        elif found := _NUMBERED(name.lower()):
            # A header of V1, V2 and so on counts the column of names too.
            first = table.holds_text(0) and table.header[0].lower() == f"{found[1]}1{found[3]}"
            label = str(int(found[2]) - first)
            families.setdefault(f"{found[1]} {found[3]}", {})[label] = (place,)
    words = max(families, key=lambda words: len(families[words]), default="")
    return families.get(words, {}), words


def _pairs(table: Tabular, free: list[int]) -> Groups:
    """Each series' pair of columns, such as north_forecast and north_actual."""

    def by_series(words: set[str]) -> dict[str, int]:
        spelled = (re.sub("^y(?=.)", "y[ _]?", w) for w in sorted(words, key=len, reverse=True))
        word, found = re.compile(rf"(?i)(?<![a-z])({'|'.join(spelled)})(?![a-z])"), {}
        for place in free:
            rest, count = word.subn("", table.header[place])
            if count == 1 and (rest := rest.strip(" _-.:/")):
                found[rest] = place
        return found

    forecasts = by_series(names.OBVIOUS["forecast"])
    # Beside another word for the outcome, y is a series' name.
    outcomes = by_series(names.OBVIOUS["outcome"] - {"y"}) or by_series({"y"})
    return {name: (place, outcomes[name]) for name, place in forecasts.items() if name in outcomes}


def _dates(table: Tabular) -> list[str]:
    return [n for p, n in enumerate(table.header) if table.mostly(p, finding.is_date)]


def _issue_column(table: Tabular, columns: Columns) -> Any:
    found = [table.header[place] for place in names.matching(finding.ISSUED, table.header)]
    return None if columns.issued == "none" else columns.issued or next(iter(found), None)


def _names_column(table: Tabular, columns: Columns) -> Any:
    """What names the streams, in a table with a row for each series."""
    if columns.stream or names.obvious("stream", table.header):
        return columns.stream
    texts = [p for p in range(len(table.header)) if table.holds_text(p)]
    ids = names.matching("(series|item)?id|series|name", table.header)
    places = ids or [place for place in texts if not table.mostly(place, finding.is_date)]
    return [table.header[places[0]]] if places else None


def lengthened(forecasts: Side, outcomes: Side | None) -> tuple[Side, Side | None]:
    """Wide tables as long ones. Any others stay as they are."""
    table, columns = forecasts
    wide, header = columns.wide, table.header
    if (
        columns.members
        or columns.quantiles
        or wide == "no"
        or (wide is None and _is_long(table, columns))
    ):
        return forecasts, outcomes
    free = _free(table, columns)
    if columns.forecast:
        free = [
            names.find("forecast", name, table) for name in names.listed(columns.forecast, header)
        ]
    steps, words = _steps(table, free)
    other = _steps(outcomes[0], _free(*outcomes)) if outcomes else ({}, "")
    if wide != "steps" and not outcomes and len(pairs := _pairs(table, free)) > (not wide):
        return _by_series(forecasts, pairs, ["forecast", "outcome"]), None
    by_name = _UNIT.search(words) or _AHEAD.search(words) or words in ("clock", "date")
    issued = _issue_column(table, columns)
    both = len(other[0]) > 1 and not (_dates(table) and not issued)
    if wide == "steps" or (not wide and steps and (by_name or both or issued)):
        if not steps:
            raise InputError(f"{table.name} has no numbered columns, such as day1 and day2")
        return _by_step(forecasts, outcomes, (steps, words), other)
    series = {header[place]: (place,) for place in free}
    theirs = {outcomes[0].header[p]: (p,) for p in _free(*outcomes)} if outcomes else {}
    if outcomes and (wide or len(series.keys() & theirs.keys()) > 1):
        if not wide:
            series = {name: places for name, places in series.items() if name in theirs}
        if series.keys() & theirs.keys():
            outcomes = _by_series(outcomes, theirs, ["outcome"])
        return _by_series(forecasts, series, ["forecast"]), outcomes
    if wide:
        raise InputError(
            f"{table.name} has no pairs of columns such as north_forecast and north_actual; "
            "give the outcomes' file with --outcomes"
        )
    return forecasts, outcomes


def _is_long(table: Tabular, columns: Columns) -> bool:
    """Whether the table has a row for each forecast already."""
    header = table.header
    issued = _issue_column(table, columns)
    # With an issue time alone, a name such as day2 says what the forecast is for.
    has_time = len(_dates(table)) > 1 or columns.time or names.matching("ds|horizon|lead.*", header)
    if columns.forecast:
        wanted = names.listed(columns.forecast, header)
        numbered = all(_NUMBERED(name) for name in wanted)
        return bool(not (issued and numbered) or has_time or columns.horizon)
    values = [place for place in names.obvious("forecast", header) if not table.holds_text(place)]
    if len(values) == 1 or {"uniqueid", "ds"} <= set(map(names.bare, header)):
        return True
    return bool(issued and has_time and len(_pairs(table, _free(table, columns))) < 2)


def _with(side: Side, melted: _Melted, **changes: Any) -> Side:
    changes |= {
        role: name for role, name in melted.added.items() if role in ("forecast", "outcome")
    }
    return melted, replace(side[1], **changes)


def _by_series(side: Side, groups: Groups, roles: list[str]) -> Side:
    table, columns = side
    melted = _Melted(table, groups, "series", roles)
    header = table.header
    own = names.listed(columns.stream, header) if columns.stream else []
    own = own or [header[place] for place in names.obvious("stream", header)[:1]]
    return _with(side, melted, stream=[*own, melted.added["series"]])


def _by_step(
    forecasts: Side, outcomes: Side | None, own: tuple[Groups, str], other: tuple[Groups, str]
) -> tuple[Side, Side | None]:
    """Melt a table with a column for each step, and its outcomes if they are laid out alike."""
    table, columns = forecasts
    issued = _issue_column(table, columns)
    both = len(other[0]) > (not columns.wide) and not (outcomes and _has_outcome(*outcomes))
    if not outcomes and issued and own[1] != "date":
        # An outcome beside several steps can only be that of the row's own date.
        outcomes = table, replace(columns, time=issued, forecast=None, horizon=None)
    melted = _melt_steps(forecasts, *own, "forecast", issued)
    if both and outcomes:
        outcomes = _melt_steps(outcomes, *other, "outcome", _issue_column(*outcomes))
        if melted[1].issued and melted[1].horizon and outcomes[1].horizon:
            keys = [*names.listed(melted[1].issued, table.header)]
            keys.append(f"{melted[1].horizon}={outcomes[1].horizon}")
            melted = melted[0], replace(melted[1], join=keys)
            outcomes = outcomes[0], replace(outcomes[1], join=keys)
    return melted, outcomes


def _has_outcome(table: Tabular, columns: Columns) -> bool:
    return bool(columns.outcome) or len(names.obvious("outcome", table.header)) == 1


def _melt_steps(side: Side, steps: Groups, words: str, role: str, issued: Any) -> Side:
    """The table with a row for each step, and the columns that then give its times."""
    table, columns = side
    dates, stream = _dates(table), _names_column(table, columns)
    if words == "date":
        melted = _Melted(table, steps, "date", [role])
        return _with(
            side, melted, stream=stream, time=[melted.added["date"]], id=melted.added["date"]
        )
    if dates and not issued and (words == "clock" or _are_hours(steps, words)):
        hours = {
            f"{int(label) - ('0' not in steps)}:00" if is_number(label) else label: places
            for label, places in steps.items()
        }
        melted = _Melted(table, hours, "hour", [role])
        time = [dates[0], melted.added["hour"]]
        every = columns.issued_every or "1d"
        return _with(side, melted, stream=columns.stream, time=time, issued_every=every)
    if not dates and not issued and not columns.time:
        melted = _Melted(table, steps, "step", [role], origin="0")
        time, origin = [melted.added["step"]], [melted.added["origin"]]
        return _with(side, melted, stream=stream, time=time, issued=origin)
    if not issued and not columns.time:
        raise InputError(
            f"{table.name} has a column for each step ahead; say whether its forecasts were issued "
            f"on the row's date (--issued {dates[0]}) or are for it (--time {dates[0]})"
        )
    unit = _UNIT.search(words)
    key = f"horizon in {_UNITS[unit[1][0]]}" if unit else "horizon"
    melted = _Melted(table, steps, key, [role])
    stream = stream if len(dates) == 1 and _repeats(table, dates[0]) else columns.stream
    return _with(side, melted, stream=stream, issued=issued, horizon=melted.added[key])


def _are_hours(steps: Groups, words: str) -> bool:
    return words.strip(" _") in ("h", "he", "hour", "hr", "") and 23 <= len(steps) <= 25


def _repeats(table: Tabular, column: str) -> bool:
    cells = [row[table.header.index(column)] for row in table.sample]
    return len({cell for cell in cells if not is_missing(cell)}) < len(cells)
