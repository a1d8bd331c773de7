"""The options of one window and its method."""

import math
from dataclasses import dataclass

from streamuq._checks import duration, one_of, whole
from streamuq.distributions.parametric import checked_range
from streamuq.methods.registry import METHODS

MAX_WINDOW = 1_000_000
Bounds = tuple[float | None, float | None]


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
        self.limits = checked_range("bounds", (None, None) if self.bounds is None else self.bounds)
        low, high = (end if math.isfinite(end) else None for end in self.limits)
        self.bounds = low, high
        if self.max_age is not None:
            self.max_age = duration("max_age", self.max_age)
