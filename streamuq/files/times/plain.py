"""Times that are read in bulk: typed ones, whole numbers and the common forms of ISO 8601.

Each gets the value that `dates` gives its text, whatever the order of day, month and year.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from streamuq._checks import Bools, Floats, Ints
from streamuq._durations import DAY, HOUR
from streamuq.columns.arrays import Arrays
from streamuq.files.chunks.moments import Moments
from streamuq.files.times.dates import SERIAL_1970, SERIAL_DAYS

# In a shape, 0 stands for any digit, and + for either sign of a zone.
_DATE = "0000-00-00"
_SHAPES = [
    _DATE,
    f"{_DATE} 00:00",
    *(f"{_DATE}T00:00{zone}" for zone in ("", "Z", "+00:00")),
    *(
        f"{_DATE}{between}00:00:00{fraction}{zone}"
        for between in "T "
        for fraction in ("", ".000", ".000000")
        for zone in ("", "Z", "+00:00")
    ),
]
_MOST_DIGITS = 10


@dataclass
class PlainTimes(Arrays):
    """Each cell's moment or step number, and its zone's offset. NaN where there is none."""

    moment: Floats
    step: Floats
    offset: Floats
    # The cell says more than a date or its midnight without a zone.
    shows_clock: Bools

    @classmethod
    def unread(cls, count: int) -> Self:
        moment, step, offset = np.full((3, count), np.nan)
        return cls(moment, step, offset, np.zeros(count, bool))

    @classmethod
    def of_moments(cls, cells: Moments) -> Self:
        nothing = np.full(len(cells), np.nan)
        offset = nothing if cells.offsets is None else np.where(cells.nulls, np.nan, cells.offsets)
        return cls(cells.times(), nothing, offset, cells.show_clocks())

    @classmethod
    def of_numbers(cls, values: Floats) -> Self:
        """Read step numbers and seconds since 1970, but none that could be 202401 or 20240131."""
        times = cls.unread(len(values))
        whole = (values == np.floor(values)) & ~np.signbit(values)
        is_step = whole & (values < 1e7) & ((values < 190_000) | (values >= 210_000))
        times.step = np.where(is_step, values, np.nan)
        times.moment = np.where(whole & (values >= 1e8) & (values < 1.9e9), values, np.nan)
        return times

    @classmethod
    def of_texts(cls, cells: Sequence[str]) -> Self:
        times = cls.unread(len(cells))
        lengths = np.fromiter(map(len, cells), np.int64, len(cells))
        letters = np.frombuffer("".join(cells).encode("ascii", "replace"), np.uint8)
        starts = np.cumsum(lengths) - lengths
        for length in np.unique(lengths).tolist():
            shapes = [shape for shape in _SHAPES if len(shape) == length]
            if 0 < length <= _MOST_DIGITS:
                shapes.append("0" * length)
            if not shapes:
                continue
            rows = np.flatnonzero(lengths == length)
            own = np.lib.stride_tricks.sliding_window_view(letters, length)[starts[rows]]
            found = _shapes_of(own)
            for shape in shapes:
                if (fits := found == shape.encode()).any():
                    times.put(rows[fits], _read(own[fits], shape))
        return times

    def put(self, rows: Ints, other: "PlainTimes") -> None:
        self.moment[rows], self.step[rows] = other.moment, other.step
        self.offset[rows], self.shows_clock[rows] = other.offset, other.shows_clock

    def serials(self) -> Floats:
        """The moments that the steps stand for as a spreadsheet's day numbers, or NaN."""
        days = self.step - SERIAL_1970
        return np.where((days >= 0) & (days < SERIAL_DAYS), days * DAY, np.nan)


def _shapes_of(letters: NDArray[np.uint8]) -> NDArray[np.bytes_]:
    shapes = np.where(letters - np.uint8(ord("0")) < 10, np.uint8(ord("0")), letters)
    if shapes.shape[1] > len(f"{_DATE}T00:00"):
        shapes[shapes[:, -6] == ord("-"), -6] = ord("+")
    return np.ascontiguousarray(shapes).view(f"S{shapes.shape[1]}").ravel()


def _read(letters: NDArray[np.uint8], shape: str) -> PlainTimes:
    """Read cells of one shape. Those that the calendar or the clock lacks stay unread."""

    def number(start: int, end: int) -> Ints:
        value = np.zeros(len(letters), np.int64)
        for place in range(start, end):
            value = 10 * value + letters[:, place] - ord("0")
        return value

    def first_day(months: Ints) -> Ints:
        return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)

    if shape.isdecimal():
        return PlainTimes.of_numbers(number(0, len(shape)).astype(np.float64))
    local = shape.removesuffix("Z").removesuffix("+00:00")
    end, zoned = len(local), local != shape
    year, month, day = number(0, 4), number(5, 7), number(8, 10)
    hour, minute, second = (number(start, min(start + 2, end)) for start in (11, 14, 17))
    microseconds = second * 10**6 + number(20, end) * 10 ** (26 - end)
    east_hours, east_minutes = (number(end + k, min(end + k + 2, len(shape))) for k in (1, 4))
    offset = east_hours * HOUR + east_minutes * 60
    if zoned:
        offset[letters[:, end] == ord("-")] *= -1

    months = 12 * (year - 1970) + month - 1
    days = first_day(months) + day - 1
    # In these years a float holds every microsecond.
    valid = (year >= 1700) & (year <= 2250) & (month >= 1) & (month <= 12)
    valid &= (day >= 1) & (days < first_day(months + 1))
    valid &= (np.maximum(hour, east_hours) < 24) & (np.maximum(minute, east_minutes) < 60)
    valid &= second < 60
    wall = days * DAY + hour * HOUR + minute * 60
    # The two forms round their fractions as `dates.moment` does.
    if "T" in shape:
        moment = ((wall - offset) * 10**6 + microseconds) / 1e6
    else:
        moment = wall + microseconds / 1e6 - offset
    times = PlainTimes.unread(len(letters))
    times.moment = np.where(valid, moment, np.nan)
    times.offset = np.where(valid & zoned, offset, np.nan)
    if shape != _DATE:
        is_midnight = (hour + minute + second == 0) & (len(shape) == len(f"{_DATE}T00:00:00"))
        times.shows_clock = valid & ~is_midnight
    return times
