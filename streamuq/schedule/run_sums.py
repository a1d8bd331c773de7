"""Turning each row into the sum over its run, up to its own time."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import pairwise
from operator import add
from typing import Any

import numpy as np

from streamuq._checks import Bools, Floats, Ints
from streamuq.columns.block import Labels
from streamuq.columns.grouping import distinct, groups, in_order, start_of, starts
from streamuq.errors import InputError
from streamuq.files.conversion import objects
from streamuq.files.histories import History
from streamuq.files.lines import shown_line
from streamuq.files.records import IN_TURN, Timing
from streamuq.files.times.dates import written
from streamuq.schedule.events import Events
from streamuq.schedule.ids import names_issue_times
from streamuq.schedule.steps import StreamSteps, steps_between

# What results call the sums.
SUMMED_FORECAST, SUMMED_OUTCOME = "cumulative_forecast", "cumulative_outcome"
# A stream with fewer runs is taken to begin them as the whole table does.
_OWN_BEGINNING = 3
# A sum over more categories than this has one name for them all.
_MOST_NAMED, _MIXED = 3, "mixed"
Features = dict[str, float | str]


def check_issue_times(timing: Timing) -> None:
    if timing.kind == IN_TURN:
        raise InputError(
            "--cumulative sums the rows that were issued together, and the table has no issue "
            "times; give them with --issued COL, --horizon COL or --issued-every 1d"
        )


def added_in_turn(values: Sequence[float]) -> float:
    """The sum with the same rounding as a run's, which Python's `sum` does not have."""
    return reduce(add, values)


class RunSums:
    """Turns each row into the sum over its run, up to its own time.

    It must `survey` all rows, and then it gives them `summed`. Both take blocks that hold whole
    runs, with their issue times filled in and with `known` set.
    """

    def __init__(self, timing: Timing, labels: Labels, steps: StreamSteps) -> None:
        self._timing, self._labels, self._steps = timing, labels, steps
        # By stream: how many runs begin so many steps ahead.
        self._beginnings: dict[int, Counter[int]] = defaultdict(Counter)
        self._usual: Ints | None = None
        self._longest = self._left_out = self._repeated = 0
        self._first_left_out: int | None = None

    def survey(self, rows: Events) -> None:
        rows, is_first = _by_run(rows)
        firsts = rows.take(is_first)
        kinds, places = distinct(firsts.stream, self._steps_from(firsts.issued, firsts))
        for (stream, ahead), count in zip(kinds, np.bincount(places).tolist(), strict=True):
            self._beginnings[stream][ahead] += count

    def summed(self, rows: Events) -> Events:
        """The rows as sums. Those from a gap or a repeated time on have none, and are left out."""
        rows, is_first = _by_run(rows)
        is_whole = self._are_whole(rows, is_first)
        if not is_whole.all():
            lines = rows.line[~is_whole]
            self._left_out += len(lines)
            first = self._first_left_out
            self._first_left_out = int(lines.min() if first is None else lines.min(initial=first))
        rows, is_first = rows.take(is_whole), is_first[is_whole]
        for earlier, places in groups(np.arange(len(rows)) - start_of(is_first)):
            self._longest = max(self._longest, earlier + 1)
            if earlier:
                _add_previous(rows, places)
        if rows.features is not None:
            runs = pairwise([*np.flatnonzero(is_first).tolist(), len(rows)])
            own = (_features_so_far(rows.features[start:end].tolist()) for start, end in runs)
            rows.features = objects([features for run in own for features in run])
        if rows.id is not None and self._timing.ids != "final" and names_issue_times(self._timing):
            issues = (written(time, self._timing.dated) for time in rows.issued.tolist())
            rows.id = objects([f"{id}/{issue}" for id, issue in zip(rows.id, issues, strict=True)])
        return rows

    def check(self) -> None:
        """Refuse a table in which nothing could be summed."""
        if self._longest > 1 or not self._beginnings:
            return
        cause = "each run has only one row; say which were issued together with --issued COL"
        if self._repeated:
            cause = "a run has several rows for one time; name the series with --stream COL"
        elif self._left_out:
            cause = "no run has rows for two times in a row"
        raise InputError(f"--cumulative has nothing to sum, since {cause}")

    def notes(self, noun: str) -> list[str]:
        """A note on the rows that have no sum. `noun` is its word for a place in the table."""
        if self._first_left_out is None:
            return []
        place = shown_line(self._first_left_out, self._labels.files)
        return [
            f"{self._left_out:,} rows have no sum and no prediction, such as {noun} {place}, "
            "because their run lacks a forecast before them or has a time twice."
        ]

    def _are_whole(self, rows: Events, is_first: Bools) -> Bools:
        """Which rows have each step of their run, up to their own, exactly once."""
        steps = self._steps_from(np.where(is_first, rows.issued, np.roll(rows.target, 1)), rows)
        is_repeat = ~starts(rows.stream, rows.issued, rows.target)
        self._repeated += int(np.count_nonzero(is_repeat))
        is_break = np.where(is_first, steps > self._usual_beginnings()[rows.stream], steps > 1)
        breaks = np.append(0, (is_break | is_repeat | np.roll(is_repeat, -1)).cumsum())
        is_whole: Bools = breaks[1:] == breaks[start_of(is_first)]
        return is_whole

    def _usual_beginnings(self) -> Ints:
        """How many steps ahead most of each stream's runs begin."""
        if self._usual is None:
            everywhere = Counter[int]()
            for own in self._beginnings.values():
                everywhere.update(own)
            self._usual = np.full(len(self._labels.streams), _commonest(everywhere))
            for stream, own in self._beginnings.items():
                if own[ahead := _commonest(own)] >= _OWN_BEGINNING:
                    self._usual[stream] = ahead
        return self._usual

    def _steps_from(self, times: Floats, rows: Events) -> Ints:
        steps = np.empty(len(rows), np.int64)
        for step, own in self._steps.of(rows.stream):
            steps[own] = steps_between(step, times[own], rows.target[own], rows.offset[own])
        return steps


def _commonest(counts: Counter[int]) -> int:
    return min(counts, key=lambda ahead: (-counts[ahead], ahead))


def _by_run(rows: Events) -> tuple[Events, Bools]:
    """A copy in the order of the runs and their times, and which rows begin a run."""
    rows = rows.take(in_order(rows.stream, rows.issued, rows.target))
    return rows, starts(rows.stream, rows.issued)


def _add_previous(rows: Events, places: Ints) -> None:
    """Add to these rows the sums that stand before them. What is missing stays so."""
    for values in (rows.forecast, rows.outcome, rows.members):
        if values is not None:
            values[places] += values[places - 1]
    rows.known[places] = np.maximum(rows.known[places], rows.known[places - 1])
    if rows.releases is not None:
        for place in places.tolist():
            rows.releases[place] = _history_of_sum(rows.releases[place - 1], rows.releases[place])


def _history_of_sum(one: History, other: History) -> History:
    """The releases of the sum of two outcomes.

    A sum is first released when both its parts are, and again when either changes it.
    """
    if not (one and other):
        return ()
    history: list[tuple[float, float]] = []
    for moment in sorted({max(released, one[0][0], other[0][0]) for released, _ in one + other}):
        value = added_in_turn([[v for at, v in part if at <= moment][-1] for part in (one, other)])
        if not history or value != history[-1][1]:
            history.append((moment, value))
    return tuple(history)


def _features_so_far(run: list[Features | None]) -> Iterator[Features]:
    """For each row, the mean of each number up to it, and the categories that have occurred."""
    numbers: dict[str, tuple[float, int, float, float]] = {}
    categories: dict[str, set[str]] = defaultdict(set)
    current: dict[str, Any] = {}
    for features in run:
        for name, value in (features or {}).items():
            if isinstance(value, str):
                (seen := categories[name]).add(value)
                current[name] = "+".join(sorted(seen)) if len(seen) <= _MOST_NAMED else _MIXED
            else:
                total, count, low, high = numbers.get(name, (0.0, 0, value, value))
                total, count, low, high = (
                    total + value,
                    count + 1,
                    min(low, value),
                    max(high, value),
                )
                numbers[name] = total, count, low, high
                # Equal means must be one segment, so rounding may not move a constant.
                current[name] = min(max(total / count, low), high)
        yield dict(current)
