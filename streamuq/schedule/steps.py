"""Each stream's step, and lengths of time in such steps, for many rows at once."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq._durations import DAY, HOUR, Span
from streamuq.columns.block import Codes, Labels
from streamuq.columns.grouping import distinct, groups, grown, in_order, once_each, starts
from streamuq.files.records import Timing
from streamuq.files.times.spans import Gaps, Step, is_weekend, later, month_of, weekdays

# A series with fewer gaps between its times takes the step of the whole table.
_OWN_STEP = 6


def _later(unit: str, time: float, size: float, offset: float) -> float:
    return later(time, Span(size, unit), offset)


def shifted(times: Floats, sizes: Floats | float, unit: str, offsets: Floats) -> Floats:
    """Each time so many units later, as `later` gives it for one."""
    if unit in ("second", "step"):
        return times + sizes
    return once_each(partial(_later, unit), times, np.broadcast_to(sizes, times.shape), offsets)


def steps_between(step: Step, issued: Floats, times: Floats, offsets: Floats) -> Ints:
    """How many steps ahead each time is. A part of a step counts as one."""
    (size, unit), slack = step
    if unit == "month":
        # Late enough for a month's first midnight anywhere, and early enough for its last.
        distance = once_each(month_of, times + 14 * HOUR) - once_each(month_of, issued + 14 * HOUR)
    elif unit == "weekday":
        ends = (once_each(weekdays, each + offsets + slack) for each in (times, issued))
        distance = next(ends) - next(ends)
    else:
        distance = times - issued - slack
    return np.ceil(distance / size - 1e-6).clip(-(2.0**62), 2.0**62).astype(np.int64)


class StreamSteps:
    """Finds the step of each stream's times.

    Show it all times, in blocks of rising times. Then `settle` it.
    """

    def __init__(self, timing: Timing, labels: Labels) -> None:
        self._timing, self._labels = timing, labels
        self._gaps: dict[int, Gaps] = defaultdict(Gaps)
        self._last = np.empty(0)
        self._steps, self._step_of = Codes[Step](), np.empty(0, np.int64)

    @property
    def common(self) -> Span | None:
        """The length of the step, unless the streams differ in it."""
        lengths = {step.length for step in self._steps.values}
        return lengths.pop() if len(lengths) == 1 else None

    def see(self, streams: Ints, times: Floats) -> None:
        """Count the gaps between each stream's distinct times."""
        order = in_order(streams, times)
        order = order[starts(streams[order], times[order])]
        streams, times = streams[order], times[order]
        self._last = grown(self._last, len(self._labels.streams), np.nan)
        gaps = times - np.where(starts(streams), self._last[streams], np.roll(times, 1))
        self._last[streams] = times
        for stream in np.unique(streams[is_weekend(times + self._timing.usual_offset)]).tolist():
            self._gaps[stream].weekend = True
        kinds, places = distinct(streams[gaps > 0], gaps[gaps > 0])
        for (stream, gap), count in zip(kinds, np.bincount(places).tolist(), strict=True):
            self._gaps[stream].count(round(gap, 6), count)

    def settle(self, usual: float) -> None:
        """Decide each stream's step.

        `usual` is that of a table with no gaps. The table's gaps are added to the earlier ones.
        """
        timing, names = self._timing, self._labels.streams.values
        everywhere, kind = timing.earlier_gaps, (timing.dated, bool(timing.usual_offset), usual)
        for stream in sorted(self._gaps, key=names.__getitem__):
            everywhere.merge(self._gaps[stream])
        common = everywhere.step(*kind)
        # A short daily series may hold too few weekends to show that it skips them.
        alike = {common.length, Span(DAY, "second")} if common.length.unit == "weekday" else ()
        self._step_of = np.full(len(names), self._steps.of(common))
        known: dict[object, Step] = {}
        for stream, gaps in self._gaps.items():
            if gaps.counts.total() >= _OWN_STEP:
                key = gaps.weekend, *gaps.counts.items()
                own = known[key] = known.get(key) or gaps.step(*kind)
                if gaps.weekend or own.length not in alike:
                    self._step_of[stream] = self._steps.of(own)

    def of(self, streams: Ints) -> Iterator[tuple[Step, Ints | slice]]:
        """Each step that these streams have, with its rows."""
        if len(self._steps) == 1:
            yield self._steps.values[0], slice(None)
            return
        for code, rows in groups(self._step_of[streams]):
            yield self._steps.values[code], rows
