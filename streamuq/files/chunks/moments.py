"""A typed column of dates or timestamps."""

from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

import numpy as np

from streamuq._checks import Bools, Floats, Ints
from streamuq._durations import DAY
from streamuq.files.chunks.cells import Cells
from streamuq.files.chunks.coding import Coded, numbered

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# Within so many seconds of 1970, a float holds every microsecond.
_FURTHEST = 2**53 // 10**6 - 1


@dataclass
class Moments(Cells):
    """Times whose text is that of `isoformat`. A null is an empty cell."""

    seconds: Ints  # since 1970, in UTC
    nanoseconds: Ints
    nulls: Bools
    # How many seconds each clock is ahead of UTC, if the column has a zone.
    offsets: Ints | None
    are_dates: bool

    @classmethod
    def of(cls, counts: Ints, unit: str, nulls: Bools, zone: tzinfo | None) -> "Moments | None":
        """Make a column from counts of days (`D`) or of parts of a second.

        Returns None if only their text is exact.
        """
        counts = np.where(nulls, counts[nulls.argmin()] if not nulls.all() else 0, counts)
        if unit == "D":
            seconds, nanoseconds = counts * DAY, np.zeros_like(counts)
        else:
            seconds = counts // _PER_SECOND[unit]
            nanoseconds = (counts - seconds * _PER_SECOND[unit]) * (10**9 // _PER_SECOND[unit])
        if ((seconds < -_FURTHEST) | (seconds > _FURTHEST)).any():
            return None
        offsets = None if zone is None else _offsets(seconds, zone)
        if offsets is not None and (offsets % 60).any():
            return None
        return cls(seconds, nanoseconds, nulls, offsets, unit == "D")

    def __len__(self) -> int:
        return len(self.seconds)

    def take(self, rows: Ints) -> "Moments":
        offsets = None if self.offsets is None else self.offsets[rows]
        own = self.seconds[rows], self.nanoseconds[rows], self.nulls[rows]
        return Moments(*own, offsets, self.are_dates)

    def times(self) -> Floats:
        """Seconds since 1970, cut to whole microseconds. NaN for a null."""
        return np.where(self.nulls, np.nan, (self.seconds * 10**6 + self.nanoseconds // 1000) / 1e6)

    def show_clocks(self) -> Bools:
        """Which cells say more than a date or its midnight without a zone."""
        within_day = (self.seconds % DAY != 0) | (self.nanoseconds != 0)
        shown: Bools = ~self.nulls & (within_day | (self.offsets is not None))
        return shown

    def texts(self) -> list[str]:
        wall = self.seconds if self.offsets is None else self.seconds + self.offsets
        texts: list[str] = np.datetime_as_string(
            wall.astype("datetime64[s]"), "D" if self.are_dates else "s"
        ).tolist()
        for row in np.flatnonzero(self.nanoseconds).tolist():
            texts[row] += f".{self.nanoseconds[row]:09}".removesuffix("000")
        if self.offsets is not None:
            offsets = self.offsets.tolist()
            zones = {offset: _zone_text(offset) for offset in set(offsets)}
            texts = [text + zones[offset] for text, offset in zip(texts, offsets, strict=True)]
        for row in np.flatnonzero(self.nulls).tolist():
            texts[row] = ""
        return texts

    def entries(self) -> Coded[str]:
        keys = numbered(self.seconds)[0] * 10**9 + self.nanoseconds
        codes, firsts = numbered(np.where(self.nulls, -1, keys))
        return Coded(codes, self.take(firsts).texts())

    def missing(self) -> Bools:
        return self.nulls

    def equal(self, text: str) -> Bools:
        if text[:4].isdecimal():
            return super().equal(text)
        return np.zeros(len(self), bool) if text else self.nulls


def _zone_text(offset: int) -> str:
    hours, minutes = divmod(abs(offset) // 60, 60)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"


def _offsets(seconds: Ints, zone: tzinfo) -> Ints:
    """Each time's offset from UTC.

    It asks the zone at the ends of each day, and at each time only on a day when they differ.
    """

    def asked(times: Ints) -> Ints:
        distinct, codes = np.unique(times, return_inverse=True)
        found = (datetime.fromtimestamp(time, zone).utcoffset() for time in distinct.tolist())
        return np.array([(each or timedelta()).total_seconds() for each in found], np.int64)[codes]

    days, codes = np.unique(seconds // DAY, return_inverse=True)
    at_start, at_end = asked(np.concatenate([days, days + 1]) * DAY).reshape(2, -1)
    offsets, changing = at_start[codes], (at_start != at_end)[codes]
    offsets[changing] = asked(seconds[changing])
    return offsets
