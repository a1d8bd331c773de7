"""Grouping rows by keys, without a loop over the rows."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamuq._checks import Bools, Floats, Ints

Key = NDArray[Any]


def in_order(*keys: Key) -> Ints:
    """The stable order by the first key, then the second, and so on."""
    return np.lexsort(keys[::-1]) if len(keys) > 1 else keys[0].argsort(kind="stable")


def starts(*keys: Key) -> Bools:
    """Which rows differ from the one before them. The first does, and NaN always."""
    differs = np.zeros(len(keys[0]), bool)
    differs[:1] = True
    for key in keys:
        differs[1:] |= key[1:] != key[:-1]
    return differs


def start_of(is_start: Bools) -> Ints:
    """For each row, the place of the latest start."""
    return np.maximum.accumulate(np.where(is_start, np.arange(len(is_start)), 0))


def first_alike(*keys: Key) -> Ints:
    """For each row, the place of the first with the same keys."""
    order, first = in_order(*keys), np.empty(len(keys[0]), np.int64)
    first[order] = order[start_of(starts(*(key[order] for key in keys)))]
    return first


def earlier_alike(*keys: Key) -> Ints:
    """For each row, how many before it have the same keys."""
    order, earlier = in_order(*keys), np.empty(len(keys[0]), np.int64)
    earlier[order] = np.arange(len(order)) - start_of(starts(*(key[order] for key in keys)))
    return earlier


def count_before(chosen: Bools, key: Key) -> Ints:
    """For each row, how many `chosen` ones before it have the same key."""
    order, counts = in_order(key), np.empty(len(key), np.int64)
    before = chosen[order].cumsum() - chosen[order]
    counts[order] = before - before[start_of(starts(key[order]))]
    return counts


def groups(codes: Ints) -> Iterator[tuple[int, Ints]]:
    """Each code that occurs, in rising order, with its rows."""
    order = in_order(codes)
    cuts = np.flatnonzero(starts(codes[order]))
    return zip(codes[order[cuts]].tolist(), np.split(order, cuts[1:]), strict=False)


def distinct(*keys: Key) -> tuple[list[tuple[Any, ...]], Ints]:
    """The keys' combinations in the order in which they first come, and each row's among them."""
    first = first_alike(*keys)
    is_first = first == np.arange(len(first))
    values = zip(*(key[is_first].tolist() for key in keys), strict=True)
    return list(values), (is_first.cumsum() - 1)[first]


def once_each(function: Callable[..., float | None], *keys: Key) -> Floats:
    """A function's value for every row, from one call for each combination of its arguments."""
    values, places = distinct(*keys)
    return np.array([function(*arguments) for arguments in values], np.float64)[places]


def ranks(texts: Sequence[str]) -> Ints:
    """Each text's place in their sorted order. Equal ones share it."""
    places = {text: place for place, text in enumerate(sorted(set(texts)))}
    return np.array([places[text] for text in texts], np.int64)


def grown(values: Key, size: int, fill: float) -> Key:
    """An array by code, made long enough for codes that have come since."""
    more = size - len(values)
    return np.concatenate((values, np.full(more, fill, values.dtype))) if more > 0 else values
