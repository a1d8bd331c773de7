"""Normal and logistic distributions, optionally truncated."""

import math
from abc import abstractmethod
from typing import Any, Self, cast

import numpy as np

from streamuq._checks import Floats, finite, positive, shown
from streamuq.distributions.continuous import Continuous
from streamuq.errors import InputError

UNBOUNDED = -math.inf, math.inf
Range = tuple[float | None, float | None]


def checked_range(name: str, pair: Any) -> tuple[float, float]:
    """The ends of an interval, infinite where they are None."""
    try:
        # Two characters, such as the command line's "0:", would unpack too.
        low, high = [pair] if isinstance(pair, str) else pair
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a pair such as (0, None) or [0, inf], got {shown(pair)}"
        ) from None
    low, high = (
        open_end if end is None or np.array_equal(end, open_end) else finite(name, end)
        for end, open_end in ((low, -math.inf), (high, math.inf))
    )
    if low >= high:
        raise InputError(f"{name} must be in rising order, got {shown(pair)}")
    return low, high


class _Symmetric(Continuous):
    """A symmetric location-scale family. Working with log probabilities of whichever tail is
    nearer keeps a truncation far from the location accurate.
    """

    __slots__ = ("_ends", "_log_mass", "bounds", "location", "scale")

    def __init__(self, location: float, scale: float, *, bounds: Range | None = None) -> None:
        self.location, self.scale = finite("location", location), positive("scale", scale)
        self.bounds = UNBOUNDED if bounds is None else checked_range("bounds", bounds)
        self._ends = self._standardised(np.array(self.bounds))
        self._log_mass = float(self._log_mass_up_to(self._ends[1:])[0]) if self._truncated else 0.0
        if not math.isfinite(self._log_mass):
            raise InputError(f"bounds {shown(bounds)} leave the distribution no probability")

    def _arguments(self) -> list[Any]:
        return [self.location, self.scale, list(self.bounds)]

    @classmethod
    def _restored(cls, *arguments: Any) -> Self:
        location, scale, bounds = arguments
        return cls(location, scale, bounds=bounds)

    @abstractmethod
    def _standard_logcdf(self, t: Floats) -> Floats: ...

    @abstractmethod
    def _standard_quantile(self, log_levels: Floats) -> Floats: ...

    @abstractmethod
    def _standard_logpdf(self, t: Floats) -> Floats: ...

    @abstractmethod
    def _crps_less_distance(self, distance: Floats) -> Floats:
        """The standard CRPS at t, less |t|. It is bounded, so a tiny scale cannot overflow it."""

    @property
    def _truncated(self) -> bool:
        return self.bounds != UNBOUNDED

    def _standardised(self, z: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return ((z - self.location) / self.scale).clip(-1e150, 1e150)

    def _log_mass_up_to(self, t: Floats) -> Floats:
        """The log probability, before truncation, between the lower bound and t."""
        start = self._ends[:1]
        inner, outer = map(self._standard_logcdf, (-start, -t) if start[0] > 0 else (t, start))
        with np.errstate(divide="ignore"):
            return np.asarray(inner + np.log(-np.expm1(np.minimum(outer - inner, 0))))

    def _cdf(self, z: Floats) -> Floats:
        t = self._standardised(z)
        if not self._truncated:
            return np.exp(self._standard_logcdf(t))
        return np.exp(np.minimum(self._log_mass_up_to(t.clip(*self._ends)) - self._log_mass, 0))

    def _quantile(self, levels: Floats) -> Floats:
        below, above = (
            np.logaddexp(np.log1p(-levels) + start, np.log(levels) + end)
            for start, end in map(self._standard_logcdf, (self._ends, -self._ends))
        )
        t = self._standard_quantile(np.minimum(below, above)) * np.where(below < above, 1, -1)
        return np.asarray((self.location + self.scale * t).clip(*self.bounds))

    def _logpdf(self, z: Floats) -> Floats:
        inside = (z >= self.bounds[0]) & (z <= self.bounds[1]) & np.isfinite(z)
        standard = self._standard_logpdf(self._standardised(z))
        return np.where(inside, standard - math.log(self.scale) - self._log_mass, -np.inf)

    def _crps(self, y: Floats) -> Floats:
        if self._truncated:
            return super()._crps(y)
        excess = self._crps_less_distance(np.abs(self._standardised(y)))
        return np.asarray(np.abs(y - self.location) + self.scale * excess)

    def mean(self) -> float:
        return super().mean() if self._truncated else self.location

    def __repr__(self) -> str:
        within = f", bounds={self.bounds}" if self._truncated else ""
        return f"{type(self).__name__}({self.location:.6g}, {self.scale:.6g}{within})"


class Normal(_Symmetric, form="normal"):
    """A normal distribution. `bounds`, such as (0, None), truncate it.

    >>> round(Normal(0, 1).crps(0), 4)
    0.2337
    """

    __slots__ = ()

    def _standard_logcdf(self, t: Floats) -> Floats:
        from scipy.special import log_ndtr

        return np.asarray(log_ndtr(t))

    def _standard_quantile(self, log_levels: Floats) -> Floats:
        from scipy.special import ndtri_exp

        return np.asarray(ndtri_exp(log_levels))

    def _standard_logpdf(self, t: Floats) -> Floats:
        return -(t * t + math.log(2 * math.pi)) / 2

    def _crps_less_distance(self, distance: Floats) -> Floats:
        density = np.exp(self._standard_logpdf(distance))
        tail = np.exp(self._standard_logcdf(-distance))
        return np.asarray(2 * (density - distance * tail) - 1 / math.sqrt(math.pi))


class Logistic(_Symmetric, form="logistic"):
    """A logistic distribution. `bounds`, such as (0, None), truncate it.

    >>> round(Logistic(0, 1).crps(0), 4)
    0.3863
    """

    __slots__ = ()

    def _standard_logcdf(self, t: Floats) -> Floats:
        return np.asarray(-np.logaddexp(0, -t))

    def _standard_quantile(self, log_levels: Floats) -> Floats:
        return np.asarray(log_levels - np.log(-np.expm1(log_levels)))

    def _standard_logpdf(self, t: Floats) -> Floats:
        return self._standard_logcdf(t) + self._standard_logcdf(-t)

    def _crps_less_distance(self, distance: Floats) -> Floats:
        return -2 * self._standard_logcdf(distance) - 1


def normal_column(locations: Floats, scales: Floats) -> Continuous:
    """Many normal distributions at once, for which `unchecked` answers with a row each."""
    normals: Any = Normal(0.0, 1.0)
    normals.location, normals.scale = locations[:, None], scales[:, None]
    return cast(Normal, normals)
