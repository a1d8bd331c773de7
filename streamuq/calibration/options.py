"""The options of one window and its method."""

import math
from dataclasses import dataclass

from streamuq._checks import finite, one_of, positive, shown, whole
from streamuq._durations import duration
from streamuq.archive.partial.orders import checked_order
from streamuq.calibration.aggregation import KINDS
from streamuq.calibration.support import BINARY, SUPPORTS, support_limits
from streamuq.distributions.parametric import checked_range
from streamuq.errors import InputError
from streamuq.methods.neural.method import NEURAL
from streamuq.methods.ordered.method import MAX_ORDERED_WINDOW, ORDERED_METHODS, PLAIN
from streamuq.methods.probability.venn_abers import MERGES
from streamuq.methods.registry import METHODS

MAX_WINDOW = _STEEPEST = 1_000_000
ISOTONIC = ("conformal-idr", "easyuq", "smooth-easyuq", "adaptive", "auto")
_LATER = {"band": True, "support": None, "merge": None, "order": None}
Bounds = tuple[float | None, float | None]


@dataclass
class Options:
    """The options of one window and its method, which `Calibrator` describes.

    They are checked on construction, and not changed afterwards.
    """

    window: int = 1000
    method: str = "conformal-idr"
    bounds: Bounds = (None, None)
    max_age: float | None = None
    half_life: float | None = None
    smooth: bool = False
    bins: int | str | None = None
    aggregation: str = "vincent"
    slope: float | str | None = None
    band: bool = True
    support: str | None = None
    merge: str | None = None
    order: str | None = None

    def __post_init__(self) -> None:
        self.window = whole("window", self.window, 1, MAX_WINDOW)
        self.method = one_of("method", self.method, METHODS)
        if self.support is not None:
            self.support = one_of("support", self.support, SUPPORTS)
        given = checked_range("bounds", (None, None) if self.bounds is None else self.bounds)
        self.limits = support_limits(self.support, *given)
        low, high = (end if math.isfinite(end) else None for end in self.limits)
        self.bounds = low, high
        if self.max_age is not None:
            self.max_age = duration("max_age", self.max_age)
        if self.half_life is not None:
            self.half_life = positive("half_life", self.half_life)
            self._only_for("half_life", *ISOTONIC)
        if isinstance(self.slope, str):
            self.slope = one_of("slope", self.slope, ["auto"])
        elif self.slope is not None:
            self.slope = finite("slope", self.slope)
            if abs(self.slope) > _STEEPEST:
                raise InputError(f"slope must be within {_STEEPEST:,} of 0, got {self.slope:g}")
        if self.slope:
            self._only_for("slope", *ISOTONIC)
        self.aggregation = one_of("aggregation", self.aggregation, KINDS)
        for name in ("smooth", "band"):
            if not isinstance(value := getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, got {shown(value)}")
        if self.bins is not None:
            self._only_for("bins", "residual", "binning")
            if (self.method, self.bins) != ("binning", "isotonic"):
                self.bins = whole("bins", self.bins, 1, 1000)
        if self.merge is not None:
            self.merge = one_of("merge", self.merge, MERGES)
            if self.support != BINARY:
                raise InputError("merge needs the support binary, whose Venn-Abers pair it merges")
        if self.support == BINARY and (self.smooth or self.slope):
            raise InputError("the support binary works with neither smooth nor slope")
        if self.order is not None:
            self._settle_order()

    @property
    def is_neural(self) -> bool:
        """Whether the network predicts. Probabilities have a method of their own."""
        return self.method == NEURAL and self.support != BINARY

    @property
    def later_defaults(self) -> list[str]:
        """The options that format 2 did not have, as far as they are at their defaults."""
        return [name for name, default in _LATER.items() if getattr(self, name) == default]

    @property
    def is_pooled(self) -> bool:
        """Whether its window shares a pool with others."""
        return False

    def _settle_order(self) -> None:
        self.order = checked_order(self.order)
        # Partial orders leave thick bands, and the plain fit suffers less from that.
        self.method = PLAIN if self.method == "auto" else self.method
        self._only_for("order", *ORDERED_METHODS, "auto")
        for name in ("half_life", "smooth", "slope"):
            if getattr(self, name):
                raise InputError(f"order does not work with {name}")
        if self.support == BINARY:
            raise InputError("order does not work with the support binary, which weighs members")
        if self.window > MAX_ORDERED_WINDOW:
            raise InputError(
                f"window must be at most {MAX_ORDERED_WINDOW:,} with an order, under which each "
                f"prediction solves the whole window; got {self.window:,}"
            )

    def _only_for(self, option: str, *methods: str) -> None:
        if self.method not in methods:
            raise InputError(
                f"{option} works with {', '.join(methods)}, and not with {self.method}"
            )
