"""The times of a grid's cases, and which outcomes each forecast could know."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from streamuq._checks import Ints, positive, shown, whole
from streamuq._durations import length_of
from streamuq.errors import InputError
from streamuq.schedule.rule import just_after, known_at_issue

# Dates count in whole microseconds, so that a time plus a lead is exact.
TICKS_PER_SECOND = 10**6
NUMBERS = "numbers"
_LONGEST_SECONDS = 1e11


class Axis(NamedTuple):
    """An array's times, rising, and where each lies in the array."""

    ticks: NDArray[Any]
    places: Ints
    kind: str


def time_axis(name: str, array: xr.DataArray, dim: str) -> Axis:
    if dim not in array.dims:
        found = ", ".join(map(str, array.dims)) or "none"
        raise InputError(f"{name} has no dimension {dim!r}, but {found}; name the time's as dim")
    if dim not in array.indexes:
        raise InputError(f"{name} has no coordinate for {dim!r}, so its cases have no order")
    index = array.indexes[dim]
    if not len(index):
        raise InputError(f"{name} has no times")
    values = np.asarray(index.tz_convert(None) if getattr(index, "tz", None) else index)
    if values.dtype.kind not in "Mfiu" and not hasattr(values[0], "calendar"):
        raise InputError(f"{name}'s {dim!r} must hold dates or numbers, got {shown(index[0])}")
    if values.dtype.kind in "Mf" and not np.isfinite(values).all():
        raise InputError(f"{name} has a missing value in its coordinate {dim!r}")
    if not index.is_unique:
        raise InputError(f"{name} repeats the {dim} {index[index.duplicated()][0]}")
    if values.dtype.kind == "M":
        ticks, kind = values.astype("datetime64[us]").astype(np.int64), "dates"
    elif values.dtype.kind == "O":
        epoch = values[0].replace(
            year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0
        )
        ticks = np.array([(value - epoch) // timedelta(microseconds=1) for value in values])
        kind = f"dates of the {epoch.calendar} calendar"
    else:
        ticks, kind = values, NUMBERS
    places = np.argsort(ticks)
    return Axis(ticks[places], places, kind)


@dataclass(frozen=True)
class Delay:
    """How long an outcome takes to be reported."""

    steps: int = 0
    ticks: int = 0

    @classmethod
    def of(cls, delay: object) -> Self:
        """Read a whole number of steps, a duration or None."""
        if delay is None:
            return cls()
        length = length_of(delay)
        if length and length.unit == "step" and float(length.size).is_integer():
            return cls(steps=whole("delay", int(length.size), 0, 10**9))
        if not (length and length.unit == "second"):
            raise InputError(
                f"delay must be a whole number of steps, or a duration like 12h, got {shown(delay)}"
            )
        seconds = length.size and min(positive("delay", length.size), _LONGEST_SECONDS)
        return cls(ticks=round(seconds * TICKS_PER_SECOND))

    def known(self, times: NDArray[Any], lead: int) -> Ints:
        """For each of the rising times, how many of the first had their outcomes at its issue."""
        # Without a lead, a forecast is issued just before its time.
        due = times + self.ticks
        counts = known_at_issue(due if lead else just_after(due), times - lead)
        return np.asarray(np.maximum(counts - self.steps, 0))

    def __str__(self) -> str:
        if self.ticks:
            return str(timedelta(microseconds=self.ticks))
        return "1 step" if self.steps == 1 else f"{self.steps} steps"
