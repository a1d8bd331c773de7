"""Which column holds what."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from streamuq._checks import shown
from streamuq._durations import span
from streamuq.errors import InputError
from streamuq.files import models, names, quantile_columns, releases
from streamuq.files.numbers import is_missing, is_number
from streamuq.files.tabular import Tabular
from streamuq.files.times import finding

Names = str | Sequence[str]
NO_MODEL = re.compile(
    r"cutoff|index|h|horizon|(cv[_ ]?)?(fold|window|split)([_ ]?(id|no|number|index))?"
    r"|unnamed.*|_.*|.*-(lo|hi)-[\d.]+|"
)
_FIGURES = re.compile(r"[0-9 .,:;/|+TZ-]*").fullmatch
_HORIZON = (
    r"(forecast)?(horizon|lead(time)?)\W*(in)?(h|(hour|day|week|month|step)s?)?\W*|stepsahead"
)


@dataclass(frozen=True)
class Columns:
    """What the user said about a table. The rest is found from the table itself."""

    forecast: str | None = None
    outcome: str | None = None
    stream: Names | None = None
    id: str | None = None
    horizon: str | None = None
    time: Names | None = None
    issued: Names | None = None
    issued_every: str | None = None
    released: str | None = None
    members: tuple[str, ...] = ()
    features: tuple[str, ...] = ()
    # Each is "auto", a column or a pattern whose name tells the level, or a level and its column.
    quantiles: tuple[quantile_columns.Wanted, ...] = ()
    outcomes: Path | Tabular | None = None
    join: Names | None = None
    where: tuple[str, ...] = ()
    wide: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    cumulative: bool = False
    # Today's table of a daily job may have no outcomes at all, or nothing but outcomes.
    may_lack_one: bool = False
    # Outcomes may be true and false, which stand for 1 and 0.
    reads_booleans: bool = False

    def known(self, header: list[str]) -> int:
        """How many of the columns sought a row seems to name."""
        given = [*self.members, *self.features]
        for wanted in (self.stream, self.id, self.time, self.issued, self.join):
            given += names.listed(wanted, header) if wanted else []
        # Most rows that are asked about hold data, and no role is named by a number or a time.
        words = [name for name in header if not _FIGURES(name)]
        return sum(bool(names.named(name, header)) for name in given) + sum(
            bool(names.named(name, header) if name else words and names.obvious(role, words))
            for role, name in (("forecast", self.forecast), ("outcome", self.outcome))
        )


@dataclass
class Places:
    """Where each role's columns are in the header.

    Several `forecasts` are models, each a stream of its own.
    """

    forecasts: list[int] = field(default_factory=list)
    outcome: int | None = None
    stream: list[int] = field(default_factory=list)
    id: int | None = None
    horizon: int | None = None
    join: list[int] = field(default_factory=list)
    time: list[int] = field(default_factory=list)
    issued: list[int] = field(default_factory=list)
    # When the outcome's value was published.
    released: int | None = None
    # Rows that agree in this column were issued together.
    run: int | None = None
    members: dict[str, int] = field(default_factory=dict)
    features: dict[str, int] = field(default_factory=dict)
    # By the model's place among the `forecasts`, or 0 if there are none, and by the level.
    quantiles: dict[tuple[int, float], int] = field(default_factory=dict)

    def named(self, header: list[str]) -> dict[str, list[str]]:
        return {role: [header[p] for p in places] for role, places in self._by_role().items()}

    def used(self) -> list[int]:
        return [place for places in self._by_role().values() for place in places]

    def values(self) -> list[int]:
        outcome = [] if self.outcome is None else [self.outcome]
        return [*self.forecasts, *outcome, *self.members.values(), *self.quantiles.values()]

    def predictive(self) -> list[int]:
        """The columns that hold forecasts of any kind."""
        return [*self.forecasts, *self.members.values(), *self.quantiles.values()]

    def _by_role(self) -> dict[str, list[int]]:
        roles = {}
        for role, value in vars(self).items():
            places = value.values() if isinstance(value, dict) else value
            if listed := [places] if type(places) is int else list(places or ()):
                roles["forecast" if role == "forecasts" else role] = listed
        return roles


class NumberedForecastsError(InputError):
    """The refusal to guess among numbered forecast columns, which may be steps ahead or models."""

    def __init__(self, table: Tabular, places: list[int]) -> None:
        listed = ", ".join(repr(table.header[place][:80]) for place in places)
        self.cause = f"{table.name} could take its forecast from {listed}"
        super().__init__(f"{self.cause}; name one column with --forecast")


def is_keyword(wanted: Names | None, word: str, header: list[str]) -> bool:
    return wanted == word and word not in header


def horizon_column(table: Tabular, columns: Columns) -> str | None:
    """The column that `--horizon` names, unless it is a keyword or the one horizon of every row."""
    wanted = columns.horizon
    if not wanted or names.same(wanted, table.header):
        return wanted
    constant = wanted[0].isdecimal() and span(wanted)
    return None if constant or wanted in ("none", "steps") else wanted


def choose(table: Tabular, columns: Columns, forecasts: bool, outcomes: bool) -> Places:
    """The places in a table that holds the forecasts, the outcomes, or both."""
    header, places = table.header, Places()

    def given(flag: str, wanted: Names | None) -> list[int]:
        # A file of outcomes need not repeat the columns that describe forecasts.
        every = names.listed(wanted, header) if wanted else []
        return [names.find(flag, n, table) for n in every if forecasts or names.named(n, header)]

    def one(flag: str, wanted: str | None) -> int | None:
        return next(iter(given(flag, wanted and [wanted])), None)

    if not is_keyword(columns.stream, "none", header):
        places.stream = given("stream", columns.stream) or names.obvious("stream", header)[:1]
    places.horizon = one("horizon", horizon_column(table, columns))
    for pair in names.listed(columns.join, header) if columns.join else []:
        if names.named(own := join_names(pair, header)[not forecasts], header):
            places.join.append(names.find("join", own, table))
    if forecasts:
        places.id = one("id", columns.id)
        places.members = models.members(columns.members, table)
        places.features = {name: names.find("features", name, table) for name in columns.features}
        if (every := columns.issued_every) and not (every[0].isdecimal() and span(every)):
            if span(f"1{every}") and not names.named(every, header):
                raise InputError(f"--issued-every needs a number too, such as 1{every}")
            places.run = one("issued-every", every)
    absent = not (columns.outcome or names.obvious("outcome", header))
    if outcomes and not (forecasts and absent and columns.may_lack_one):
        shared = not forecasts and not names.obvious("outcome", header)
        wanted = columns.outcome or (shared and columns.forecast) or None
        if wanted and not columns.outcome and not names.named(wanted, header):
            wanted = None
        places.outcome = _value("outcome", wanted, table, None if forecasts else places)
    if forecasts and columns.quantiles:
        _choose_with_quantiles(table, columns, places)
    elif forecasts:
        places.forecasts = _forecasts(table, columns, places, alone=not outcomes)
    _refuse_outcome_as_input(header, places)
    if outcomes:
        places.released = releases.column(table, columns.released, is_alone=not forecasts)
    _choose_times(table, columns, places, forecasts)
    return places


def _refuse_outcome_as_input(header: list[str], places: Places) -> None:
    """Refuse the outcomes' column in any role that a row's own prediction sees."""
    if places.outcome is None:
        return
    inputs: tuple[tuple[str, str, Collection[int | None]], ...] = (
        ("the forecast", "forecast", places.forecasts),
        ("a member", "members", places.members.values()),
        ("a feature", "features", places.features.values()),
        ("a quantile", "quantiles", places.quantiles.values()),
        ("the stream", "stream", places.stream),
        ("the horizon", "horizon", [places.horizon]),
    )
    for role, flag, own in inputs:
        if places.outcome in own:
            raise InputError(
                f"{shown(header[places.outcome])} cannot be both {role} and the outcome; "
                f"name them with --{flag} and --outcome"
            )


def join_names(pair: str, header: list[str]) -> list[str]:
    """The forecasts' column and the outcomes', from NAME or NAME=NAME."""
    if "=" in pair and not names.named(pair, header):
        return [name.strip() for name in pair.split("=", 1)]
    return [pair, pair]


def _value(role: str, wanted: str | None, table: Tabular, alone: Places | None) -> int:
    """The place of the forecasts or of the outcomes.

    In a file of one role `alone`, the only column of values needs no telling name.
    """
    if wanted:
        return names.find(role, wanted, table)
    places = names.obvious(role, table.header)
    # "Forecast date" names no forecast.
    values = [place for place in places if not table.holds_text(place)]
    if alone and not values:
        values = names.matching("(oracle|true)?value|truth", table.header)
        if not values and len(numeric := unused_numbers(table, alone)) == 1:
            values = numeric
    if role == "forecast" and names.are_numbered([table.header[place] for place in values]):
        raise NumberedForecastsError(table, values)
    return names.only(role, values or places, table)


def unused_numbers(table: Tabular, places: Places) -> list[int]:
    """The columns of numbers that have no other use."""
    timing = finding.named_as_times(table.header) + names.matching(_HORIZON, table.header)
    return [
        place
        for place, name in enumerate(table.header)
        if place not in (*places.used(), *timing)
        and not NO_MODEL.fullmatch(name.lower())
        and not table.holds_text(place)
    ]


def _forecasts(table: Tabular, columns: Columns, places: Places, alone: bool) -> list[int]:
    """The places of the point forecasts, one for each model. There may be none."""
    bare = [names.bare(name) for name in table.header]
    if columns.members and not columns.forecast:
        return [bare.index("forecast")] if "forecast" in bare else []
    unnamed = not (columns.forecast or names.obvious("forecast", table.header))
    has_outcomes = columns.may_lack_one and places.outcome is not None
    if unnamed and has_outcomes and not unused_numbers(table, places):
        return []
    is_nixtlas = _is_nixtlas(table.header) and not columns.forecast
    if is_nixtlas and (found := models.of_nixtla(table, _free_of_times(table, columns, places))):
        return found
    return [_value("forecast", columns.forecast, table, places if alone else None)]


def _is_nixtlas(header: list[str]) -> bool:
    """Whether every unused column of numbers may be a model."""
    bare = {*map(names.bare, header)}
    return {"uniqueid", "ds"} <= bare and not names.OBVIOUS["forecast"] & bare


def _free_of_times(table: Tabular, columns: Columns, places: Places) -> list[int]:
    """The unused columns of numbers, without those that were named as times."""
    timing = [
        place
        for wanted in (columns.time, columns.issued)
        for name in (names.listed(wanted, table.header) if wanted else ())
        for place in names.same(name, table.header)
    ]
    return [place for place in unused_numbers(table, places) if place not in timing]


def _choose_with_quantiles(table: Tabular, columns: Columns, places: Places) -> None:
    """Set the places of the forecasts and their quantiles.

    Quantiles need no point forecast. Each model of Nixtla's has its own.
    """
    found = quantile_columns.found(columns.quantiles, table, places.used())
    named = [p for p in names.obvious("forecast", table.header) if p not in found.places]
    if columns.forecast:
        places.forecasts = [names.find("forecast", columns.forecast, table)]
    elif _is_nixtlas(table.header) and found.models(table.header):
        free = [p for p in _free_of_times(table, columns, places) if p not in found.places]
        places.forecasts = sorted({*found.models(table.header), *models.of_nixtla(table, free)})
    elif of_models := found.models(table.header):
        places.forecasts = of_models
    elif named := [place for place in named if not table.holds_text(place)]:
        places.forecasts = [names.only("forecast", named, table)]
    places.quantiles = found.of_forecasts(places.forecasts, table)


def _choose_times(table: Tabular, columns: Columns, places: Places, forecasts: bool) -> None:
    """Set the places of the time and the issue time, and of a horizon that joins them."""
    header = table.header

    def given(flag: str, wanted: Names | None) -> list[int] | None:
        """The places of the columns that a flag names, or None if they are left to be found."""
        if is_keyword(wanted, "none", header):
            return []
        every = names.listed(wanted, header) if wanted else []
        if not every or not (forecasts or all(names.named(name, header) for name in every)):
            return None
        return [names.find(flag, name, table) for name in every]

    if columns.issued and columns.issued_every:
        raise InputError("give --issued or --issued-every, and not both")
    taken = {*places.values(), *places.stream, places.horizon, places.run, places.released}
    free = [place for place in range(len(header)) if place not in taken]
    time, issued = (
        given("time", columns.time),
        given("issued", (forecasts and columns.issued) or None),
    )
    told = bool(issued)
    leads = [p for p in names.matching(_HORIZON, header) if p in free and _holds_leads(table, p)]
    leads = [p for p in leads if p not in places.features.values()]
    counted = bool(told or leads or columns.issued_every or places.horizon is not None)
    places.time, places.issued = finding.time_and_issue(
        table, free, places.join, time, issued, counted
    )
    ahead = places.horizon is not None or leads or span(columns.horizon or "")
    if places.issued and not places.time and not (forecasts and ahead):
        if told:
            raise InputError(
                f"{table.name} does not say what time each forecast is for; name that column with "
                "--time, or say how far ahead it is with --horizon COL or --horizon 1"
            )
        places.time, places.issued = places.issued if time is None else [], []
    if not forecasts or columns.issued_every:
        places.issued = []
    elif places.horizon is None and leads and bool(places.time) != bool(places.issued):
        places.horizon = None if span(columns.horizon or "") else leads[0]


def _holds_leads(table: Tabular, place: int) -> bool:
    cells = {row[place] for row in table.sample if not is_missing(row[place])}
    return bool(cells) and all(
        span(cell) and (not is_number(cell) or names.label(cell).lstrip("-").isdecimal())
        for cell in cells
    )
