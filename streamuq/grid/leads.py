"""Which of a forecast's coordinates is its lead time, and which holds issue times."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from streamuq._durations import Span, span, unit_in
from streamuq.errors import InputError
from streamuq.grid.timing import TICKS_PER_SECOND

# These fit names in lower case, without spaces and marks.
_UNIT = "(in)?(h|hr|(minute|hour|day|week|month)s?)"
_LEAD = re.compile(
    rf"(forecast|fcst)?(lead(time)?|step|horizon)({_UNIT})?|(forecast|fcst|f){_UNIT}"
    rf"|forecastperiod|predictiontimedelta|{_UNIT}ahead"
).fullmatch
_ISSUE = re.compile(
    "init(ial|iali[sz]ation)?(time|date)|init|issued|issue(time|date)|reftime|forecastreferencetime"
).fullmatch
_MEMBER = re.compile("member|number|reali[sz]ation|ens|model|quantile|sample|draw|seed|^m$").search


def _bare(name: object) -> str:
    return re.sub("[^a-z0-9]", "", str(name).lower())


def _names(coordinate: xr.DataArray) -> list[str]:
    described = (coordinate.attrs.get(key) for key in ("standard_name", "long_name"))
    return [_bare(name) for name in (coordinate.name, *described)]


def is_issue_name(name: Hashable) -> bool:
    return bool(_ISSUE(_bare(name)))


def _is_lead_name(coordinate: xr.DataArray) -> bool:
    return any(map(_LEAD, _names(coordinate)))


def _unit(coordinate: xr.DataArray) -> Span | None:
    """The length of time in which a coordinate's numbers count, by its `units` or its name."""
    is_lead = _is_lead_name(coordinate)
    if (units := str(coordinate.attrs.get("units", "")).strip().lower()) in ("", "1"):
        return unit_in(str(coordinate.name)) if is_lead else None
    # These also measure heights and waves' periods.
    if units == "m" or (units == "s" and not is_lead) or not units.isalpha():
        return None
    length = span(f"1{units}")
    if length and length.unit == "month" and not (is_lead or coordinate.name in coordinate.dims):
        return None
    return length if length and length.unit != "step" else None


def _lead_ticks(coordinate: xr.DataArray) -> Any:
    """A coordinate's values in ticks, as floats, or None if it is no length of time."""
    if coordinate.dtype.kind == "m":
        return coordinate.values / np.timedelta64(1, "us")
    # xarray leaves a file's lengths of time as numbers with a unit.
    unit = _unit(coordinate) if coordinate.dtype.kind in "fiu" else None
    if unit and unit.unit == "month":
        raise InputError(
            f"the lead time {coordinate.name!r} counts months, which differ in length; take one "
            "lead at a time with sel(..., drop=True), label it by the month that it is for, and "
            "give as delay how many months before that were still unknown"
        )
    if unit:
        return coordinate.values.astype(float) * unit.size * TICKS_PER_SECOND
    if _is_lead_name(coordinate) and coordinate.dtype.kind != "M":
        units = coordinate.attrs.get("units")
        cause = "has no unit" if units is None else f"has no unit of time, but {units!r}"
        raise InputError(
            f"{coordinate.name!r} looks like a lead time, but {cause}; make it a timedelta, give "
            "it units such as 'hours' in its attrs, or rename it and give a delay"
        )
    return None


def may_be_lead(forecast: xr.DataArray, dim: Hashable) -> bool:
    """Whether a dimension is numbered, and nothing says that it counts members or models."""
    labels = forecast[dim]
    is_numbered = labels.dtype.kind in "fiu" and labels.size > 1
    return is_numbered and not any(map(_MEMBER, _names(labels)))


def lead_times(forecast: xr.DataArray, dim: str) -> tuple[Hashable | None, xr.Variable]:
    """The name of the lead-time coordinate, if there is one, and its values in ticks."""
    others = {name: each for name, each in forecast.coords.items() if name != dim}
    found = {name: t for name, each in others.items() if (t := _lead_ticks(each)) is not None}
    if len(found) > 1:
        names = " and ".join(map(repr, found))
        raise InputError(f"{names} could each be the lead time; keep one, with drop_vars")
    if not found:
        for name, each in others.items():
            if any(map(_ISSUE, _names(each)[:2])):
                raise InputError(
                    f"forecast has issue times in {name!r}, but no lead time; "
                    "give it a timedelta coordinate in their place"
                )
        return None, xr.Variable((), 0)
    ((name, ticks),) = found.items()
    if dim in others[name].dims:
        raise InputError(
            f"the lead time {name!r} changes along {dim!r}; make it a dimension of its own"
        )
    if not np.all(ticks >= 0):
        raise InputError(f"the lead time {name!r} has a negative or missing value")
    return name, xr.Variable(others[name].dims, np.round(ticks).astype(np.int64))
