"""The timing rule, for tables, grids and `feed`.

A prediction may use an outcome only if the outcome's time, plus the delay, is not later than the
prediction's issue time. Everything else in this package works out those two times.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamuq._checks import Bools, Ints

Times = NDArray[Any]


def just_after(times: Times) -> Times:
    """The next moments, for outcomes that a forecast of their own moment must not know."""
    later: Times = np.nextafter(times, np.inf) if times.dtype.kind == "f" else times + 1
    return later


def known_at_issue(known_from: Times, issued: Times) -> Ints:
    """For each issue time, how many outcomes it may use. Their `known_from` must rise."""
    return np.asarray(known_from.searchsorted(issued, "right"), np.int64)


def interleaved(known: Ints, outcomes: int) -> Bools:
    """Which events are forecasts, if each comes as soon as its `known` outcomes have."""
    is_forecast = np.zeros(len(known) + outcomes, bool)
    is_forecast[known + np.arange(len(known))] = True
    return is_forecast
