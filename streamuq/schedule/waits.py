"""How long a schedule's forecasts wait for their outcomes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.columns.arrays import Arrays
from streamuq.columns.grouping import count_before, in_order
from streamuq.schedule.events import Events


class Waits(NamedTuple):
    """How long a schedule's forecasts wait for their outcomes, in forecasts and in time."""

    # The most forecasts of a stream that come while an earlier one waits.
    most: int = 0
    # The first and the last issue time, and the longest time from one to the outcome.
    period: tuple[float, float] = (math.inf, -math.inf)
    longest: float = 0.0


@dataclass
class _Waiting(Arrays):
    """The rows whose forecasts wait, each with the number of its stream's earlier forecasts."""

    row: Ints
    arrival: Ints


def waits_of(blocks: Iterable[Events], streams: int) -> Waits:
    most, (first, last), longest = Waits()
    arrivals, waiting = np.zeros(streams, np.int64), list[_Waiting]()
    for events in blocks:
        is_forecast, known = events.is_forecast, ~events.is_forecast
        arrival = arrivals[events.stream] + count_before(is_forecast, events.stream)
        arrivals += np.bincount(events.stream[is_forecast], minlength=streams)
        new = is_forecast & ~np.isnan(events.outcome)
        held = _Waiting.joined([*waiting, _Waiting(events.row[new], arrival[new])])
        held = held.take(in_order(held.row))
        met = held.row.searchsorted(events.row[known])
        most = int((arrival[known] - held.arrival[met]).max(initial=most))
        waiting = [held.take(np.delete(np.arange(len(held)), met))]
        now: Floats = np.fmax.accumulate(np.where(is_forecast, events.issued, last))
        longest = float(np.fmax.reduce((now - events.issued)[known], initial=longest))
        first = float(np.fmin.reduce(events.issued, initial=first))
        last = float(np.fmax(now[-1], last))
    return Waits(most, (first, last), longest)
