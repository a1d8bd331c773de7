"""A forecast's members and numeric features, and the table in which forecasts are compared."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import table
from streamuq.archive.partial.orders import COMPONENTWISE, ensemble_tables
from streamuq.distributions import Distribution
from streamuq.methods.base import Readings

# Names that keep changing must not widen the table without end. The most common ones count.
_MOST_COLUMNS = 128


class Names(NamedTuple):
    """The names of a forecast's members and of its numeric features."""

    members: tuple[str, ...]
    features: tuple[str, ...]


# Forecasts with the same names share one copy of them.
_names = lru_cache(256)(Names)


class Covariates(NamedTuple):
    """The values by which a forecast is ordered beside its point forecast, with their names."""

    names: Names
    values: Floats  # the members', and then the features'

    @classmethod
    def of(cls, readings: Readings) -> Self:
        """The covariates among these readings.

        A member that is a distribution counts as its mean. Categories have no order.
        """
        _, members, features = readings
        means = [m.mean() if isinstance(m, Distribution) else m for m in (members or {}).values()]
        numbers = {name: v for name, v in (features or {}).items() if not isinstance(v, str)}
        names = _names(tuple(members or ()), tuple(numbers))
        return cls(names, np.array([*means, *numbers.values()], np.float64))

    def memo(self) -> list[Any]:
        return [*map(list, self.names), self.values]

    @classmethod
    def from_memo(cls, memo: Sequence[Any]) -> Self:
        members, features, values = memo
        return cls(_names(tuple(members), tuple(features)), values)


NO_COVARIATES = Covariates.of((0.0, None, None))


class _Group(NamedTuple):
    """The forecasts whose covariates have the same names, by their places among all."""

    names: Names
    places: list[int]
    values: Floats


def _groups(covariates: Sequence[Covariates]) -> list[_Group]:
    places = defaultdict(list)
    for place, each in enumerate(covariates):
        places[each.names].append(place)
    return [
        _Group(n, own, np.array([covariates[k].values for k in own])) for n, own in places.items()
    ]


def table_of(order: str, forecasts: Floats, covariates: Sequence[Covariates]) -> Floats:
    """A row for each forecast, such that the rows' componentwise order is the forecasts' `order`.

    It treats all forecasts alike, whatever their place. The band's guarantee rests on that.
    """
    groups = _groups(covariates)
    if order == COMPONENTWISE:
        return _by_name(forecasts, groups)
    ensembles = [
        values[:, : len(names.members)] if names.members else forecasts[own, None]
        for names, own, values in groups
    ]
    places = np.concatenate([group.places for group in groups])
    return np.vstack(ensemble_tables(order, ensembles))[places.argsort()]


def _by_name(forecasts: Floats, groups: Sequence[_Group]) -> Floats:
    """A table of the point forecasts, and a column for each of the commonest names.

    A missing member is its row's point forecast, and a missing feature its column's median.
    """
    labels = [
        [(False, name) for name in names.members] + [(True, name) for name in names.features]
        for names, _, _ in groups
    ]
    counts: Counter[tuple[bool, str]] = Counter()
    for own, group in zip(labels, groups, strict=True):
        counts.update(dict.fromkeys(own, len(group.places)))
    common = sorted(counts, key=lambda label: (-counts[label], label))[:_MOST_COLUMNS]
    columns = {label: column for column, label in enumerate(common)}
    found = np.full((len(forecasts), len(columns)), np.nan)
    for own, group in zip(labels, groups, strict=True):
        kept = [place for place, label in enumerate(own) if label in columns]
        found[np.ix_(group.places, [columns[own[place]] for place in kept])] = group.values[:, kept]
    for (is_feature, _), values in zip(common, found.T, strict=True):
        if (missing := np.isnan(values)).any():
            values[missing] = np.median(values[~missing]) if is_feature else forecasts[missing]
    return np.column_stack((forecasts, found))


def covariates_state(by_ticket: dict[int, Covariates]) -> list[Any]:
    """The covariates as they are stored: for each set of names, a table of tickets and values."""
    tickets = np.array([*by_ticket], np.float64)
    return [
        [*map(list, names), np.column_stack((tickets[own], values))]
        for names, own, values in _groups([*by_ticket.values()])
    ]


def restored_covariates(state: Sequence[Any]) -> dict[int, Covariates]:
    by_ticket = {}
    for members, features, rows in state:
        width = 1 + len(members) + len(features)
        for row in table(rows, width, width):
            by_ticket[int(row[0])] = Covariates.from_memo((members, features, row[1:]))
    return by_ticket
