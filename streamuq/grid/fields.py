"""An array matched to the forecast's points by coordinates, and read a block at a time."""

from collections.abc import Hashable, Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from streamuq._checks import LARGEST, Bools, Floats, Ints, one_of
from streamuq.calibration.support import (
    BINARY,
    are_no_probabilities,
    are_outside,
    check_probability,
    checked_outcome,
)
from streamuq.errors import InputError
from streamuq.grid.timing import time_axis

# A slice of each dimension but the time.
Block = dict[Hashable, slice]


def data_array(
    name: str, given: object, variable: str | None, takes_booleans: bool = False
) -> xr.DataArray:
    if isinstance(given, xr.Dataset):
        names = [str(each) for each in given.data_vars]
        if variable is None and len(names) != 1:
            raise InputError(f"{name} holds the variables {names}; name one as variable")
        given = given[one_of(f"variable of {name}", variable or names[0], names)]
    if not isinstance(given, xr.DataArray):
        raise InputError(f"{name} must be a DataArray or a Dataset, got {type(given).__name__}")
    if given.dtype.kind not in ("fiub" if takes_booleans else "fiu"):
        raise InputError(f"{name} must hold numbers, got {given.dtype}")
    return given


def blocks(sizes: Mapping[Hashable, int], most: int) -> Iterator[Block]:
    """Rectangles of up to `most` points, longest in the last dimensions, as files are laid out."""
    cuts: list[list[slice]] = []
    for size in reversed(list(sizes.values())):
        length = min(size, most)
        cuts.insert(0, [slice(at, min(at + length, size)) for at in range(0, size, length)])
        most //= length
    return (dict(zip(sizes, slices, strict=True)) for slices in product(*cuts))


def by_point(values: xr.Variable, block: Block, *last: str) -> Any:
    """A row for each of the block's points. Dimensions that `values` lacks are repeated."""
    sizes = {dim: cut.stop - cut.start for dim, cut in block.items()}
    trailing = {dim: values.sizes[dim] for dim in last}
    return values.set_dims(sizes | trailing).values.reshape(-1, *trailing.values())


class Field:
    """An array, read at the points of `forecast`. It may have more labels, and in another order."""

    def __init__(self, name: str, array: xr.DataArray, forecast: xr.DataArray, dim: str) -> None:
        self.name, self.array, self.axis = name, array, time_axis(name, array, dim)
        self._dim = dim
        self._places = {
            other: np.arange(array.sizes[other])
            if array is forecast
            else _matching(name, array, forecast, other)
            for other in array.dims
            if other != dim
        }
        for label, own in array.coords.items():
            theirs = forecast.coords.get(label)
            if own.ndim == 0 and theirs is not None and not (theirs.values == own.values).all():
                raise InputError(
                    f"{name} is for the {label} {own.values}, and forecast for another; "
                    "drop that coordinate if they do belong together"
                )

    def read(self, block: Block, rows: Ints, support: str | None, holds_outcomes: bool) -> Floats:
        """A row for each point, and a column for each of these `rows` of the axis.

        A value that does not fit the `support` is refused.
        """
        wanted = {dim: places[block[dim]] for dim, places in self._places.items()}
        wanted[self._dim] = self.axis.places[rows]
        part = self.array.variable.isel({dim: _indexer(each) for dim, each in wanted.items()})
        part = part.compute().astype(np.float64)
        values = part.values

        def first_of(refused: Bools) -> Iterator[tuple[str, float]]:
            for place in np.argwhere(refused)[:1]:
                labels = (
                    f"{dim}={self.array[dim].values[wanted[dim][at]]}"
                    for dim, at in zip(part.dims, place, strict=True)
                )
                yield ", ".join(labels), values.item(tuple(place))

        for where, value in first_of(np.abs(values) > LARGEST):
            raise InputError(f"{self.name} is {value:g} at {where}; mark missing values as NaN")
        if support and holds_outcomes:
            for where, value in first_of(are_outside(support, values)):
                checked_outcome(support, f"{self.name} at {where}", value)
        elif support == BINARY:
            for where, value in first_of(are_no_probabilities(values)):
                check_probability(f"{self.name} at {where}", value)
        return np.asarray(by_point(part, block, self._dim))


def _indexer(places: Ints) -> Ints | slice:
    """The places as a slice if they have no gap, since files read that much faster than a list."""
    return slice(places[0], places[-1] + 1) if (np.diff(places) == 1).all() else places


def _matching(name: str, array: xr.DataArray, forecast: xr.DataArray, dim: Hashable) -> Ints:
    """Where each of the forecast's labels lies in `array`."""
    if dim not in forecast.dims:
        raise InputError(f"{name} has the dimension {dim!r}, which forecast lacks")
    if dim not in array.indexes or dim not in forecast.indexes:
        # A curved grid has no index, but latitudes and longitudes on both dimensions.
        shared = [k for k, c in forecast.coords.items() if dim in c.dims and k in array.coords]
        if shared and all(array[k].variable.broadcast_equals(forecast[k].variable) for k in shared):
            return np.arange(array.sizes[dim])
        raise InputError(
            f"{name} and forecast share no coordinate along {dim!r}, and are never matched by "
            "position; give both one, with assign_coords"
        )
    own, wanted = array.indexes[dim], forecast.indexes[dim]
    for owner, index in ((name, own), ("forecast", wanted)):
        if not index.is_unique:
            raise InputError(f"{owner} repeats the {dim} {index[index.duplicated()][0]}")
    places = np.asarray(own.get_indexer(wanted), np.int64)
    if (places < 0).any():
        raise InputError(
            f"{name} lacks the {dim} {wanted[places < 0][0]}, which forecast has; "
            "labels must agree exactly, so select or reindex first"
        )
    return places
