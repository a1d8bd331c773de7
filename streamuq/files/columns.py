"""Which column holds what."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from streamuq._checks import one_of, shown
from streamuq.errors import InputError
from streamuq.files.dates import CLOCK, ORDERS, moment, serial
from streamuq.files.numbers import is_missing, is_number
from streamuq.files.table import Table

_OBVIOUS = {
    "forecast": "forecast forecasts fcst yhat ypred prediction predictions predicted pred",
    "outcome": "outcome outcomes actual actuals obs observed observation observations ytrue y",
    "stream": "stream uniqueid",
    "time": "time ds timestamp datetime date datum",
}
_NO_MODEL = re.compile(r"cutoff|index|h|horizon|unnamed.*|_.*|.*-(lo|hi)-[\d.]+|")


@dataclass(frozen=True)
class Columns:
    """What the user said about a file. The rest is found from the file itself."""

    forecast: str | None = None
    outcome: str | None = None
    stream: str | None = None
    id: str | None = None
    horizon: str | None = None
    time: str | None = None
    members: tuple[str, ...] = ()
    features: tuple[str, ...] = ()
    outcomes: Path | None = None
    join: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def known(self, header: list[str]) -> int:
        """How many of the columns sought a row seems to name."""
        given = (self.stream, self.id, self.time, self.join, *self.members, *self.features)
        return sum(bool(_named(name, header)) for name in given if name) + sum(
            bool(_named(name, header) if name else _obvious(role, header))
            for role, name in (("forecast", self.forecast), ("outcome", self.outcome))
        )


@dataclass
class Places:
    """Positions in the header. Several `forecasts` are models, each a stream of its own."""

    forecasts: list[int] = field(default_factory=list)
    outcome: int | None = None
    stream: int | None = None
    id: int | None = None
    horizon: int | None = None
    join: int | None = None
    time: list[int] = field(default_factory=list)
    members: dict[str, int] = field(default_factory=dict)
    features: dict[str, int] = field(default_factory=dict)

    def named(self, header: list[str]) -> dict[str, list[str]]:
        return {role: [header[p] for p in places] for role, places in self._by_role().items()}

    def used(self) -> list[int]:
        return [place for places in self._by_role().values() for place in places]

    def _by_role(self) -> dict[str, list[int]]:
        roles = {}
        for role, value in vars(self).items():
            places = value.values() if isinstance(value, dict) else value
            if listed := [places] if type(places) is int else list(places or ()):
                roles["forecast" if role == "forecasts" else role] = listed
        return roles


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _bare(name: str) -> str:
    return re.sub(r"[\s_-]", "", _plain(name))


def _first(header: list[str], *tests: Callable[[str], object]) -> list[int]:
    for test in tests:
        if places := [place for place, name in enumerate(header) if test(name)]:
            return places
    return []


def _named(wanted: str, header: list[str]) -> list[int]:
    return _first(
        header,
        lambda name: name == wanted,
        lambda name: _bare(name) == _bare(wanted),
        lambda name: _plain(name).startswith(_plain(wanted)),
    )


def _obvious(role: str, header: list[str]) -> list[int]:
    names = set(_OBVIOUS[role].split())
    words = set() if role == "stream" else names - {"y"}
    return _first(
        header,
        lambda name: _bare(name) == role,
        lambda name: _bare(re.sub(r"[(\[].*", "", name)) in names,
        lambda name: words.intersection(re.findall(r"[^\W\d_]+", _plain(name))),
    )


def _only(flag: str, places: list[int], table: Table) -> int:
    if len(places) == 1:
        return places[0]
    names = ", ".join(repr(table.header[p][:80]) for p in places or range(len(table.header)))
    cause = f"could take its {flag} from" if places else f"has no obvious {flag} among"
    raise InputError(f"{table.source.name} {cause} {names}; name one column with --{flag}")


def _find(flag: str, wanted: str, table: Table) -> int:
    if not (places := _named(wanted, table.header)):
        one_of(f"--{flag} column", wanted, table.header)
    return _only(flag, places, table)


def _mostly(table: Table, place: int, test: Callable[[str], object]) -> bool:
    cells = [row[place] for row in table.sample[:50] if not is_missing(row[place])]
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def _is_date(cell: str) -> bool:
    return any(moment(cell, order) is not None for order in ORDERS)


def _value(role: str, wanted: str | None, table: Table) -> int:
    if wanted:
        return _find(role, wanted, table)
    places = _obvious(role, table.header)
    # "Forecast date" names no forecast.
    values = [p for p in places if not _mostly(table, p, lambda cell: not is_number(cell))]
    return _only(role, values or places, table)


def _time(table: Table, wanted: str | None, join: int | None, taken: set[int | None]) -> list[int]:
    free = [place for place in range(len(table.header)) if place not in taken]
    if wanted:
        names = [wanted] if _named(wanted, table.header) else wanted.split(",")
        chosen = [_find("time", name.strip(), table) for name in names]
    else:
        named = [place for place in _obvious("time", table.header) if place in free]
        written = [p for p in free if _mostly(table, p, lambda c: not is_number(c) and _is_date(c))]
        dated = [p for p in (join, *named) if p is not None and _mostly(table, p, _is_date)]
        steps = [p for p in named if _bare(table.header[p]) == "ds" or _mostly(table, p, serial)]
        chosen = (dated or written or steps)[:1]
    if len(chosen) == 1 and not _mostly(table, chosen[0], CLOCK.search):
        clocks = [p for p in free if p not in chosen and _mostly(table, p, CLOCK.match)]
        hours = [p for p in free if p not in chosen and _bare(table.header[p]) == "hour"]
        if _mostly(table, chosen[0], _is_date):
            chosen += (clocks or hours)[:1]
    return chosen


def choose(table: Table, columns: Columns, forecasts: bool, outcomes: bool) -> Places:
    """The places in a file that holds the forecasts, the outcomes, or both."""
    header, places = table.header, Places()

    def given(flag: str) -> int | None:
        wanted = getattr(columns, flag)
        # A file of outcomes need not repeat the columns that describe forecasts.
        if wanted and (forecasts or flag == "join" or _named(wanted, header)):
            return _find(flag, wanted, table)
        return None

    places.stream, places.join = given("stream"), given("join")
    places.horizon = given("horizon")
    if places.stream is None:
        places.stream = next(iter(_obvious("stream", header)), None)
    if outcomes:
        shared = not forecasts and not _obvious("outcome", header)
        places.outcome = _value(
            "outcome", columns.outcome or (shared and columns.forecast) or None, table
        )
    if forecasts:
        places.id = given("id")
        places.members = {name: _find("members", name, table) for name in columns.members}
        places.features = {name: _find("features", name, table) for name in columns.features}
        places.forecasts = _forecasts(table, columns, places)
    if places.outcome in places.forecasts:
        raise InputError(
            f"{shown(header[places.forecasts[0]])} cannot be both the forecast and the outcome; "
            "name them with --forecast and --outcome"
        )
    taken = {*places.forecasts, *places.members.values(), places.outcome, places.stream}
    wanted = columns.time if forecasts or _named(columns.time or "", header) else None
    places.time = _time(table, wanted, places.join, taken | {places.horizon})
    return places


def _forecasts(table: Table, columns: Columns, places: Places) -> list[int]:
    bare = [_bare(name) for name in table.header]
    if columns.members and not columns.forecast:
        return [bare.index("forecast")] if "forecast" in bare else []
    obvious = set(_OBVIOUS["forecast"].split()).intersection(bare)
    if not columns.forecast and not obvious and {"uniqueid", "ds"} <= set(bare):
        taken = {places.outcome, places.stream, places.id, places.horizon, places.join}
        models = [
            place
            for place, name in enumerate(table.header)
            if place not in {*taken, *places.features.values()}
            and bare[place] not in ("uniqueid", "ds", "y")
            and not _NO_MODEL.fullmatch(name.lower())
            and not _mostly(table, place, lambda cell: not is_number(cell))
        ]
        if models:
            return models
    return [_value("forecast", columns.forecast, table)]
