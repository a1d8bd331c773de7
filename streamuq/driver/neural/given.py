"""The members and features of a block of events, as the rows that `given_of` makes one by one."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import LARGEST, Bools, Floats, Ints
from streamuq.calibration.inputs import MAX_FEATURES, MAX_MEMBERS, checked_inputs
from streamuq.driver.learners import RowError
from streamuq.errors import InputError
from streamuq.methods.neural import basis as b
from streamuq.methods.neural.given import OWN_FORECAST, Names, feature_row, is_own, member_row
from streamuq.schedule.events import Events


class GivenColumns(NamedTuple):
    """The members and then the features of a block of events.

    It has a row for each event and name, which counts where it `is_present`.
    """

    names: Names
    rows: Floats
    is_present: Bools

    def take(self, events: Ints | slice) -> tuple[Ints, Floats]:
        """Where the rows of each of these events begin, and those rows."""
        present = self.is_present[events]
        if not present.size:
            return np.zeros(len(present) + 1, np.int64), np.empty((0, b.GIVEN))
        return np.append(0, present.sum(axis=1).cumsum()), self.rows[events][present]

    def names_of(self, events: Ints) -> Iterator[Names]:
        """The different names that these events came with, in the order of their last use."""
        (members, features), present = self.names, self.is_present[events[::-1]]
        if not present.size:
            return
        _, firsts = np.unique(np.packbits(present, axis=1), axis=0, return_index=True)
        for row in present[np.sort(firsts)[::-1]].tolist():
            yield Names(_chosen(members, row), _chosen(features, row[len(members) :]))


def given_columns(events: Events, members: Sequence[str]) -> GivenColumns:
    """Gather the events' members and features.

    `members` name the columns of the events' members.
    """
    points = _member_columns(events, members)
    names = [] if events.features is None else [*set().union(*filter(None, events.features))]
    features = {name: _feature_column(events, name) for name in names}
    features = dict(sorted(features.items()))
    rows = np.empty((len(events), len(points) + len(features), b.GIVEN))
    for place, (name, values) in enumerate(points.items()):
        rows[:, place], rows[:, place, b.VALUE] = member_row(name, 0.0), values
    for place, column in enumerate(features.values(), len(points)):
        rows[:, place] = column
    is_present = ~np.isnan(rows[:, :, b.VALUE])
    if len(features) > MAX_FEATURES or len(members) > MAX_MEMBERS:
        _check_counts(events, members)
    return GivenColumns(Names(tuple(points), tuple(features)), rows, is_present)


def _chosen(names: tuple[str, ...], flags: list[bool]) -> tuple[str, ...]:
    return tuple(name for name, flag in zip(names, flags, strict=False) if flag)


def _member_columns(events: Events, members: Sequence[str]) -> dict[str, Floats]:
    if events.members is None or not members:
        return {}
    values, counts = events.members + 0.0, (~np.isnan(events.members)).sum(axis=1)
    extent = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
    mean = np.nansum(values, axis=1) / np.maximum(counts, 1)
    own = np.where(is_own(events.forecast, mean, extent), events.forecast, np.nan)
    columns = dict(zip(members, values.T, strict=False))
    return {name: columns[name] for name in sorted(columns)} | {OWN_FORECAST: own}


def _feature_column(events: Events, name: str) -> Floats:
    """A feature's row for each event. Its value is NaN where it is missing."""
    assert events.features is not None
    values = [features.get(name) if features else None for features in events.features]
    if {*map(type, values)} <= {float, type(None)}:
        numbers = np.array(values, np.float64) + 0.0
        if not (np.abs(numbers) > LARGEST).any():
            column = np.tile(_checked_row(events, 0, name, 0.0), (len(values), 1))
            column[:, b.VALUE] = numbers
            return column
    firsts: dict[Any, int] = {}
    places = [firsts.setdefault(value, place) for place, value in enumerate(values)]
    column = np.empty((len(values), b.GIVEN))
    for value, place in firsts.items():
        column[place] = _checked_row(events, place, name, value)
    return column[places]


def _checked_row(events: Events, place: int, name: str, value: Any) -> tuple[float, float, float]:
    checked = _checked(events, place, None, {name: value})
    return feature_row(name, checked[name]) if checked else (0.0, 0.0, np.nan)


def _check_counts(events: Events, names: Sequence[str]) -> None:
    for place in range(len(events)):
        row = [] if events.members is None else events.members[place].tolist()
        members = {name: value for name, value in zip(names, row, strict=False) if value == value}
        features = None if events.features is None else events.features[place]
        _checked(events, place, members or None, features)


def _checked(events: Events, place: int, members: Any, features: Any) -> Any:
    """The features as checked. A refusal names the event's row."""
    try:
        return checked_inputs("forecast value", 0.0, members, features).features
    except InputError as error:
        raise RowError.of(error, events.row.item(place)) from None
