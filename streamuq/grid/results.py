"""Gathering the blocks' results into a Dataset on the forecast's coordinates."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from streamuq._checks import Floats
from streamuq.errors import InputError
from streamuq.grid.cases import PointStreams
from streamuq.grid.fields import Block
from streamuq.grid.point import PointCalibration
from streamuq.grid.scores import ABOVE_MAPS, BELOW_MAPS, MAPS

_BY_POINT = MAPS | ABOVE_MAPS | BELOW_MAPS
_LONG_NAMES = _BY_POINT | {
    "quantiles": "predictive quantile",
    "exceedance": "probability of an outcome above the threshold",
    "shortfall": "probability of an outcome of less than the threshold",
    "probability": "probability of the outcome 1",
    "probability_low": "lower probability of the Venn-Abers pair",
    "probability_high": "higher probability of the Venn-Abers pair",
    "crps": "continuous ranked probability score",
}
_IN_THE_OUTCOMES_UNITS = {"quantiles", "crps", "mean_crps", "mae", "mcb", "dsc", "unc"}
_OWN_DIMENSIONS = {
    "quantiles": "quantile",
    **dict.fromkeys(("exceedance", *ABOVE_MAPS), "threshold"),
    **dict.fromkeys(("shortfall", *BELOW_MAPS), "below"),
}


class Results:
    """Gathers the blocks' results into a Dataset on the forecast's coordinates."""

    def __init__(self, cases: PointStreams, work: PointCalibration) -> None:
        self._cases, self._coverage = cases, work.coverage
        forecast = cases.forecast
        labels = {"quantile": work.levels, "threshold": work.above, "below": work.below}
        self._added = {d: labels[d] for name, d in _OWN_DIMENSIONS.items() if name in work.wanted}
        for name in (*work.wanted, *self._added):
            if name in forecast.coords or name in forecast.dims:
                raise InputError(f"the result needs the name {name!r}; rename it in forecast")
        sizes = dict(forecast.sizes) | {dim: len(values) for dim, values in self._added.items()}
        self._variables: dict[str, xr.Variable] = {}
        for name in work.wanted:
            dims: list[Hashable] = (
                [*cases.sizes] if name in _BY_POINT else [*cases.sizes, cases.dim]
            )
            dims += [_OWN_DIMENSIONS[name]] if name in _OWN_DIMENSIONS else []
            values = np.empty([sizes[dim] for dim in dims], int if name == "scored" else float)
            self._variables[name] = xr.Variable(dims, values, self._attributes(name))

    def add(self, block: Block, results: dict[str, Floats]) -> None:
        # Streams run in time order, and the forecast may have any.
        unsorted = np.argsort(self._cases.axis.places)
        for name, rows in results.items():
            values = rows if name in _BY_POINT else rows[:, unsorted]
            place: Any = (*block.values(), ...)
            target = self._variables[name].values[place]
            target[...] = values.reshape(target.shape)

    def dataset(self, attrs: dict[str, Any]) -> xr.Dataset:
        forecast = self._cases.forecast
        found = xr.Dataset(self._variables, forecast.coords, attrs).assign_coords(self._added)
        return found.transpose(*forecast.dims, ...)

    def _attributes(self, name: str) -> dict[str, Any]:
        attrs: dict[str, Any] = {"long_name": _LONG_NAMES[name]}
        units = self._cases.units
        has_units = name in _IN_THE_OUTCOMES_UNITS and not (name == "mae" and units.differ)
        if has_units and units.of_outcomes:
            attrs["units"] = units.of_outcomes
        return attrs | {"nominal": self._coverage} if name == "coverage" else attrs
