"""A segment as conditions on features: which pairs it holds, and what it is called."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamuq._checks import Bools
from streamuq.monitor.segments.rows import Column, SegmentRows
from streamuq.monitor.segments.tallies import range_label

Where = dict[str, Any]


@dataclass(frozen=True)
class Condition:
    """A feature is this `category`, or without one, a number from `low` to below `high`."""

    feature: str
    category: str | None
    low: float = 0.0
    high: float = 0.0

    def holds(self, rows: SegmentRows) -> Bools:
        """Which of the latest rows meet it."""
        place = rows.columns.get(Column(self.feature, self.category is not None))
        if place is None:
            return np.zeros(len(rows.latest), bool)
        values = rows.latest[:, place]
        if self.category is None:
            return (self.low <= values) & (values < self.high)
        is_equal: Bools = values == rows.code_of(place, self.category)
        return is_equal


def members(conditions: list[Condition], rows: SegmentRows) -> Bools:
    """Which of the latest rows meet all conditions."""
    inside = np.ones(len(rows.latest), bool)
    for condition in conditions:
        inside &= condition.holds(rows)
    return inside


def where_of(conditions: list[Condition], rows: SegmentRows) -> Where:
    """For each feature its category, its one number, or the least and the most that pairs had."""
    where: Where = {}
    for condition in sorted(conditions, key=lambda each: each.feature):
        if condition.category is None:
            place = rows.columns[Column(condition.feature, False)]
            values = rows.latest[condition.holds(rows), place]
            low, high = float(values.min()), float(values.max())
            where[condition.feature] = low if low == high else [low, high]
        else:
            where[condition.feature] = condition.category
    return where


def described(where: Where) -> str:
    """Such as `city is D and hour is 0 to 5`."""
    return " and ".join(f"{feature} is {_label(value)}" for feature, value in where.items())


def _label(value: str | float | list[float]) -> str:
    if isinstance(value, str):
        return value
    low, high = value if isinstance(value, list) else (value, value)
    return range_label(low, high)
