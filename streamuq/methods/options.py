"""The options of one window and its method."""

import math
from dataclasses import dataclass
from typing import Any

from streamuq._checks import duration, finite, one_of, shown, whole
from streamuq.errors import InputError
from streamuq.methods.registry import METHODS

MAX_WINDOW = 1_000_000
Bounds = tuple[float | None, float | None]


def _checked_bounds(bounds: Any) -> Bounds:
    try:
        low, high = (None, None) if bounds is None else bounds
    except (TypeError, ValueError):
        raise InputError(f"bounds must be a pair such as (0, None), got {shown(bounds)}") from None
    low = None if low is None or low == -math.inf else finite("the lower bound", low)
    high = None if high is None or high == math.inf else finite("the upper bound", high)
    if low is not None and high is not None and low >= high:
        raise InputError(f"bounds must be in rising order, got {shown(bounds)}")
    return low, high


@dataclass
class Options:
    """Checked on construction, and not changed afterwards. `Calibrator` describes the fields."""

    window: int = 1000
    method: str = "conformal-idr"
    bounds: Bounds = (None, None)
    max_age: float | None = None

    def __post_init__(self) -> None:
        self.window = whole("window", self.window, 1, MAX_WINDOW)
        self.method = one_of("method", self.method, METHODS)
        self.bounds = _checked_bounds(self.bounds)
        if self.max_age is not None:
            self.max_age = duration("max_age", self.max_age)

    @property
    def limits(self) -> tuple[float, float]:
        low, high = self.bounds
        return -math.inf if low is None else low, math.inf if high is None else high
