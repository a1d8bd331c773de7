"""Codes for the distinct values of a column, so that each value is looked at only once."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamuq._checks import Ints

Value = TypeVar("Value", bound=Hashable)
Other = TypeVar("Other", bound=Hashable)


class Coded(NamedTuple, Generic[Value]):
    """A column as its distinct values, in the order in which they come, and each row's code."""

    codes: Ints
    values: list[Value]

    def each(self, function: Callable[[Value], Any], dtype: DTypeLike) -> NDArray[Any]:
        """The function's result for every row. Among floats, None becomes NaN."""
        return np.fromiter(map(function, self.values), dtype, len(self.values))[self.codes]

    def mapped(self, function: Callable[[Value], Other]) -> "Coded[Other]":
        """The function's results as the values, with equal ones merged."""
        codes, values = encoded(list(map(function, self.values)))
        return Coded(codes[self.codes], values)

    def take(self, index: NDArray[Any]) -> "Coded[Value]":
        """The rows that positions or a mask select, with only the values that they have."""
        kept = self.codes[index]
        codes, firsts = numbered(kept)
        return Coded(codes, [self.values[code] for code in kept[firsts].tolist()])

    def firsts(self) -> Ints:
        """The first row of each value."""
        return np.flatnonzero(np.diff(np.maximum.accumulate(self.codes), prepend=-1))


def encoded(values: Sequence[Value]) -> Coded[Value]:
    """The values as codes of the distinct ones."""
    distinct = list(dict.fromkeys(values))
    if len(distinct) == len(values):
        return Coded(np.arange(len(values)), distinct)
    places = {value: place for place, value in enumerate(distinct)}
    return Coded(np.fromiter(map(places.__getitem__, values), np.int64, len(values)), distinct)


def numbered(keys: Ints) -> tuple[Ints, Ints]:
    """A code for each key, counting in the order in which they first come, and their first rows."""
    count = len(keys)
    if not count:
        return keys, keys
    if keys.min() < 0 or keys.max() > 4 * count:
        keys = np.unique(keys, return_inverse=True)[1]
    first = np.full(keys.max() + 1, count)
    np.minimum.at(first, keys, np.arange(count))
    firsts = np.sort(first[first < count])
    codes = np.empty_like(first)
    codes[keys[firsts]] = np.arange(len(firsts))
    return codes[keys], firsts


def grouped(columns: Sequence[Ints], count: int) -> tuple[Ints, Ints]:
    """A code for each of `count` rows by its combination of codes, and each code's first row."""
    codes, firsts = np.zeros(count, np.int64), np.arange(min(count, 1))
    for column in columns:
        codes, firsts = numbered(column * len(firsts) + codes)
    return codes, firsts


def combined(columns: Sequence[Coded[Any]], count: int) -> Coded[tuple[Any, ...]]:
    """The rows of some columns as tuples."""
    if not columns:
        return Coded(np.zeros(count, np.int64), [()] if count else [])
    codes, firsts = grouped([column.codes for column in columns], count)
    parts = (map(values.__getitem__, own[firsts].tolist()) for own, values in columns)
    return Coded(codes, list(zip(*parts, strict=True)))
