"""Which columns hold a table's own quantiles, and at which levels."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from streamuq._checks import shown
from streamuq.calibration.inputs import MAX_LEVELS, checked_level
from streamuq.errors import InputError
from streamuq.files import models, names
from streamuq.files.numbers import number
from streamuq.files.tabular import Tabular, listing

AUTO = "auto"
# "auto"; a column or a pattern, whose names tell the levels; or a level and its column.
Wanted = str | tuple[float, str]
# Prophet's intervals hold 80% unless it is told otherwise.
_PROPHET = {"yhat_lower": 0.1, "yhat_upper": 0.9}
_ADVICE = "name each with its level, as --quantiles=0.1=COL,0.9=COL"
# Each gives a model's name, and a level as a fraction, a percentage or a central coverage.
_NAMES = [
    re.compile(pattern, re.IGNORECASE).fullmatch
    for pattern in (
        r"(?P<model>.+)[-_](?P<side>lo|hi)[-_](?P<coverage>\d\d?(\.\d+)?)",
        r"(?P<model>.*?)[-_ ]?(ql?|quantile|p)?[-_ ]?(?P<fraction>(?<![\d.])0\.\d+)",
        r"((?P<model>.*)[-_ ])?(q|p|quantile|percentile)[-_ ]?(?P<percent>\d\d?(\.\d+)?)",
        r"((?P<model>.*)[-_ ])?(?P<percent>\d\d?(\.\d+)?) ?%",
        r"(?P<model>.+)-(?P<median>median)",
    )
]


def wanted(given: Any) -> tuple[Wanted, ...]:
    """The columns of quantiles that the keyword `quantiles` asks for."""
    if isinstance(given, Mapping):
        return tuple((checked_level(level), str(name)) for level, name in given.items())
    if isinstance(given, list | tuple):
        return tuple(map(str, given))
    if isinstance(given, str | bool):
        return (AUTO if given is True else given,) if given else ()
    raise InputError(f'quantiles must be "auto" or a map of levels to columns, got {shown(given)}')


def level_in(name: str) -> tuple[str, float] | None:
    """The model and the level that a column's name tells, if it does."""
    if name.lower() in _PROPHET:
        return name[: len("yhat")], _PROPHET[name.lower()]
    if not (found := next(filter(None, (form(name) for form in _NAMES)), None)):
        return None
    parts = found.groupdict()
    if "coverage" in parts:
        level = 0.5 + float(parts["coverage"]) / (-200 if parts["side"].lower() == "lo" else 200)
    elif "percent" in parts:
        level = float(parts["percent"]) / 100
    else:
        level = float(parts.get("fraction", 0.5))
    return (parts["model"] or "", round(level, 10)) if 0 < level < 1 else None


class Found(NamedTuple):
    """The quantiles' places, by their model's name and their level. The name may be empty."""

    by_model: dict[str, dict[float, int]]

    @property
    def places(self) -> list[int]:
        return [place for own in self.by_model.values() for place in own.values()]

    def models(self, header: list[str]) -> list[int]:
        """The models' point forecasts, as far as they have a column or a median."""
        own = [header.index(name) for name in self.by_model if name and name in header]
        if len(self.by_model) == 1:
            return own
        return own + [
            at[0.5] for name, at in self.by_model.items() if 0.5 in at and name not in header
        ]

    def of_forecasts(self, forecasts: list[int], table: Tabular) -> dict[tuple[int, float], int]:
        """The quantiles' places by their forecast's number and their level, for `Places`."""
        chosen = [self._of(table.header[place], place) for place in forecasts]
        if len(self.by_model) == 1 >= len(forecasts):
            chosen = [*self.by_model.values()]
        if not any(chosen):
            sets = listing([name or "none" for name in self.by_model])
            raise InputError(f"{table.name} has several sets of quantiles ({sets}); {_ADVICE}")
        for own in chosen:
            _check_order(own, table)
        if not forecasts and not min(chosen[0]) <= 0.5 <= max(chosen[0]):
            raise InputError("the quantiles have no levels around a half, so give --forecast too")
        return {(k, level): p for k, own in enumerate(chosen) for level, p in sorted(own.items())}

    def _of(self, model: str, place: int) -> dict[float, int]:
        own = (each for each in self.by_model.values() if place in each.values())
        return self.by_model.get(model) or next(own, {})


def found(asked: Sequence[Wanted], table: Tabular, taken: Collection[int]) -> Found:
    """Find the columns of quantiles that are asked for.

    No column that is `taken` is found without being named.
    """
    header, by_model = table.header, dict[str, dict[float, int]]()
    for each in asked:
        if isinstance(each, tuple):
            told = [("", checked_level(each[0]), names.find("quantiles", each[1], table))]
        elif each == AUTO and AUTO not in header:
            told = [(*own, p) for p, own in _telling(table).items() if p not in taken]
        elif re.fullmatch(r"0?\.\d+", each) and not names.named(each, header):
            raise InputError(
                f"--quantiles names the table's own columns, and there is no {each}; "
                "to have quantiles predicted, give --levels"
            )
        else:
            listed = models.expanded([each], table, taken, "quantiles")
            told = [_told(names.find("quantiles", name, table), header) for name in listed]
        for model, level, place in told:
            if (other := by_model.setdefault(model, {}).setdefault(level, place)) != place:
                both = f"{shown(header[other])} and {shown(header[place])}"
                raise InputError(f"{both} would both be the quantile at {level:g}; {_ADVICE}")
    if not by_model:
        raise InputError(f"{table.name} has no column that is named like a quantile; {_ADVICE}")
    if max(map(len, by_model.values())) > MAX_LEVELS:
        raise InputError(f"a table can have at most {MAX_LEVELS} levels of quantiles", "limit")
    return Found(by_model)


def notes(asked: Sequence[Wanted], chosen: Mapping[Any, int], table: Tabular) -> list[str]:
    """What was assumed about the levels."""
    is_guessed = any(isinstance(each, str) for each in asked)
    if is_guessed and any(table.header[place].lower() in _PROPHET for place in chosen.values()):
        return [
            f"yhat_lower and yhat_upper are taken for Prophet's 80% interval; if not, {_ADVICE}."
        ]
    return []


def unused(table: Tabular, used: Collection[int]) -> list[str]:
    """The columns that seem to be quantiles, and have no role."""
    by_model: dict[str, dict[float, int]] = {}
    for place, (model, level) in _telling(table).items():
        if place not in used:
            by_model.setdefault(model, {})[level] = place
    rising = [own for own in by_model.values() if len(own) > 1 and _rises(own, table)]
    return [table.header[place] for own in rising for place in own.values()]


def _telling(table: Tabular) -> dict[int, tuple[str, float]]:
    told = {place: level_in(name) for place, name in enumerate(table.header)}
    return {place: own for place, own in told.items() if own and not table.holds_text(place)}


def _told(place: int, header: list[str]) -> tuple[str, float, int]:
    if not (told := level_in(header[place])):
        raise InputError(f"the name {shown(header[place])} tells no level; {_ADVICE}")
    return *told, place


def _rises(places: dict[float, int], table: Tabular) -> bool:
    """Whether most of the first rows rise from level to level. An ensemble's members do not."""
    rising = falling = 0
    for cells in table.sample:
        own = (number(cells[p], ".") or number(cells[p], ",") for _, p in sorted(places.items()))
        values = [value for value in own if value is not None]
        steps = [later - earlier for earlier, later in pairwise(values)]
        rising, falling = rising + sum(s > 0 for s in steps), falling + sum(s < 0 for s in steps)
    return falling <= 0.6 * rising


def _check_order(places: dict[float, int], table: Tabular) -> None:
    if not _rises(places, table):
        own = listing([table.header[place] for _, place in sorted(places.items())])
        raise InputError(
            f"the values of {own} do not rise with their levels, as quantiles would; "
            "check the levels, or give an ensemble as --members"
        )
