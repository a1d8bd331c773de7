"""Target transforms, and the way back from them for whole predictions."""

import math
from typing import Any

import numpy as np

from streamuq._checks import LARGEST, Floats, finite, one_of
from streamuq.calibration.options import Bounds
from streamuq.distributions import Band, Distribution, Prediction, StepDistribution, unchecked
from streamuq.distributions.continuous import Continuous
from streamuq.distributions.parametric import checked_range
from streamuq.distributions.step import steps_of
from streamuq.errors import InputError

# Each has a function, its inverse, and the value that a target must exceed.
_TRANSFORMS: dict[str, tuple[np.ufunc, np.ufunc, float]] = {
    "log": (np.log, np.exp, 0.0),
    "log1p": (np.log1p, np.expm1, -1.0),
}
_HIGHEST = math.floor(math.log(LARGEST))
# The exponential of Student's t has no mean, so continuous tails are cut at these levels.
_TAILS = np.array([1e-6, 1 - 1e-6])


class Scale:
    """The scale that models and windows work on. Without a name it is the original one."""

    def __init__(self, name: str | None) -> None:
        self.name = None if name is None else one_of("transform", name, _TRANSFORMS)
        self.floor = _TRANSFORMS[self.name][2] if self.name else -math.inf

    def checked(self, what: str, value: Any) -> float:
        """A value from the original scale, on this one."""
        number = finite(what, value)
        if number <= self.floor:
            raise InputError(
                f"{what} must be above {self.floor:g} for the {self.name} transform, got {number:g}"
            )
        return float(self.forward(number))

    def forward(self, values: Any) -> Any:
        return _TRANSFORMS[self.name][0](values) if self.name else values

    def back(self, values: Any) -> Any:
        return _TRANSFORMS[self.name][1](np.minimum(values, _HIGHEST)) if self.name else values

    def bounds(self, bounds: Bounds | None) -> Bounds:
        low, high = checked_range("bounds", (None, None) if bounds is None else bounds)
        return (
            self.checked("the lower bound", low) if low > self.floor else None,
            self.checked("the upper bound", high) if high < math.inf else None,
        )

    def restored(self, prediction: Prediction) -> Prediction:
        """The same prediction on the original scale."""
        if not self.name:
            return prediction
        band, crisp = prediction.band, prediction.crisp
        if band is not None:
            points, kept = self._points(band.points)
            lower, upper = unchecked.bounds(band)
            band = Band(points, lower[kept], upper[kept], band.upper_below)
        if isinstance(crisp, StepDistribution):
            points, kept = self._points(crisp.points)
            crisp = steps_of(points, crisp.values[kept])
        else:
            crisp = _Restored(crisp, self)
        return Prediction(float(self.back(prediction.forecast)), prediction.n, crisp, band, {})

    def _points(self, points: Floats) -> tuple[Floats, Any]:
        """Steps on the original scale, and which are kept where several fall together."""
        values = self.back(points)
        # Rounded to 13 digits, or a count of 2 would return as 1.9999999999999998.
        unit = 10.0 ** (12 - np.floor(np.log10(np.maximum(np.abs(values), 1e-200))))
        values = np.maximum.accumulate(np.round(values * unit) / unit)
        kept = np.diff(values, append=np.inf) > 0
        return values[kept], kept


class _Restored(Continuous):
    """A continuous distribution of the transformed target, seen on the original scale."""

    __slots__ = ("_high", "_inner", "_low", "_scale")

    def __init__(self, inner: Distribution, scale: Scale) -> None:
        self._inner, self._scale = inner, scale
        low, high = scale.back(unchecked.quantile(inner, _TAILS)).tolist()
        self._low = max(low, math.nextafter(scale.floor, math.inf))
        self._high = max(high, self._low)

    def _inside(self, z: Floats) -> Floats:
        return np.asarray(self._scale.forward(z.clip(self._low, self._high)))

    def _cdf(self, z: Floats) -> Floats:
        inner = unchecked.cdf(self._inner, self._inside(z))
        return np.where(z < self._low, 0.0, np.where(z >= self._high, 1.0, inner))

    def _quantile(self, levels: Floats) -> Floats:
        values = self._scale.back(unchecked.quantile(self._inner, levels))
        return np.asarray(values.clip(self._low, self._high))

    def _logpdf(self, z: Floats) -> Floats:
        # Both transforms have the slope exp(-t) at the point that they map to t.
        inside = self._inside(z)
        outside = (z < self._low) | (z > self._high)
        return np.where(outside, -np.inf, unchecked.logpdf(self._inner, inside) - inside)
