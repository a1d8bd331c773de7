"""A pair of step functions that bound a predictive CDF."""

import math

from numpy.typing import ArrayLike

from streamuq._checks import Floats, fraction, one_of
from streamuq.distributions.base import Values, central_levels, shaped, thresholds
from streamuq.distributions.step import REACH, frozen, step_values


class Band:
    """Bounds that, for exchangeable data, enclose a calibrated CDF of the next outcome.

    Both are right-continuous steps at `points`. Left of them the lower bound is 0 and the upper
    bound is `upper_below`. Bands come from predictions; the constructor is not for users.
    """

    __slots__ = ("_lower", "_upper", "points", "upper_below")

    def __init__(self, points: Floats, lower: Floats, upper: Floats, upper_below: float) -> None:
        self.points, self._lower, self._upper = frozen(points), lower, upper
        self.upper_below = upper_below

    def lower(self, z: ArrayLike) -> Values:
        """The lower bound of the probability that the outcome is at most `z`."""
        array = thresholds(z)
        return shaped(step_values(self.points, self._lower, 0.0, array.ravel()), array)

    def upper(self, z: ArrayLike) -> Values:
        """The upper bound of the probability that the outcome is at most `z`."""
        array = thresholds(z)
        return shaped(step_values(self.points, self._upper, self.upper_below, array.ravel()), array)

    def interval(self, coverage: float = 0.9, *, side: str = "both") -> tuple[float, float]:
        """The guaranteed interval. An end is infinite if the data cannot support a finite one.

        With `side="upper"` it is open below, and its end is a level that the outcome stays under,
        as for a safety stock. With "lower" it is open above.
        """
        if one_of("side", side, ("both", "lower", "upper")) == "both":
            return self._between(*central_levels(coverage).tolist())
        coverage = fraction("coverage", coverage)
        low, high = self._between(1 - coverage, coverage)
        return (low, math.inf) if side == "lower" else (-math.inf, high)

    def _between(self, low_level: float, high_level: float) -> tuple[float, float]:
        start = self.points.item(self._upper.searchsorted(low_level * REACH))
        end = int(self._lower.searchsorted(high_level * REACH))
        return (
            -math.inf if self.upper_below >= low_level * REACH else start,
            self.points.item(end) if end < len(self.points) else math.inf,
        )

    @property
    def thickness(self) -> float:
        """The largest gap between the bounds."""
        return max(self.upper_below, float((self._upper - self._lower).max()))

    def __repr__(self) -> str:
        return f"<Band on {len(self.points)} points, thickness {self.thickness:.3g}>"
