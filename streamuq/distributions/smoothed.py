"""Point masses spread out by a Student-t or Gaussian kernel."""

import math
from functools import lru_cache
from typing import Any, Self

import numpy as np

from streamuq._checks import LARGEST, Floats
from streamuq.distributions import unchecked
from streamuq.distributions.base import Distribution
from streamuq.distributions.step import StepDistribution

_KNOTS_PER_BANDWIDTH = 3
_KERNEL_ENTRIES = 8192
_TAIL = 1e-8
# The slopes of a narrower kernel's CDF would overflow.
_LEAST_BANDWIDTH = 1e-290
# Matrices of this many entries stay in the cache, and the allocator reuses them.
_BLOCK = 16_000
_MID_LEVELS = (np.arange(1000) + 0.5) / 1000
_PARTS = np.arange(8) / 8
# The cubic Hermite basis inside a cell: for the rise, the first slope and the last slope.
_HERMITE = np.array(
    [_PARTS**2 * (3 - 2 * _PARTS), _PARTS * (1 - _PARTS) ** 2, _PARTS**2 * (_PARTS - 1)]
)


def kernel_logpdf(u: Floats, df: float) -> Floats:
    if df == math.inf:
        return -(u * u + math.log(2 * math.pi)) / 2
    constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(math.pi * df) / 2
    return np.asarray(constant - (df + 1) / 2 * np.log1p(u * u / df))


def atoms_of(distribution: Distribution) -> tuple[Floats, Floats]:
    """Rising points and their masses: a step CDF's own, and else evenly spaced quantiles."""
    if not isinstance(distribution, StepDistribution):
        quantiles = unchecked.quantile(distribution, _MID_LEVELS).clip(-LARGEST, LARGEST)
        distribution = StepDistribution.from_sample(quantiles)
    masses = np.diff(distribution.values, prepend=0.0)
    # Rounding leaves crumbs where a CDF is flat.
    kept = masses > 1e-14
    return distribution.points[kept], masses[kept]


def silverman(points: Floats, masses: Floats) -> float:
    """The rule of thumb, with the masses' effective number as the sample size."""
    low, high = points[masses.cumsum().searchsorted([0.25 - 1e-9, 0.75 - 1e-9])]
    offsets = points - low
    deviation = math.sqrt(masses @ (offsets - masses @ offsets) ** 2)
    spread = min(deviation, (high - low) / 1.34) or deviation
    # A single point has no scale, and stays all but a point.
    return float(0.9 * spread * (masses @ masses) ** 0.2 or max(1e-12 * abs(low), 1e-12))


@lru_cache(maxsize=16)
def _kernel_table(df: float) -> tuple[Floats, Floats, Floats]:
    """The kernel's CDF and its rises, evenly in u / (2 + |u|); and offsets that resolve it."""
    from scipy.special import ndtr, ndtri, stdtr, stdtrit

    squeezed = np.linspace(-1, 1, 2 * _KERNEL_ENTRIES + 1)[1:-1]
    u = 2 * squeezed / (1 - np.abs(squeezed))
    cdf = np.concatenate(([0.0], ndtr(u) if df == math.inf else stdtr(df, u), [1.0]))
    reach = -(ndtri(_TAIL) if df == math.inf else stdtrit(df, _TAIL))
    ladder = [0.0]
    while ladder[-1] < reach:
        ladder.append(ladder[-1] + max(1 / _KNOTS_PER_BANDWIDTH, (ladder[-1] - 2) / 4))
    return cdf, np.diff(cdf, append=1.0), np.array(ladder)


def _thinned(centres: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """Stand in for the masses of each narrow cell by two with the same mean and variance."""
    _, cell = np.unique(np.round(centres * _KNOTS_PER_BANDWIDTH), return_inverse=True)
    if 2 * (cell[-1] + 1) >= len(centres):
        return centres, masses
    total = np.bincount(cell, masses)
    mean = np.bincount(cell, masses * centres) / total
    deviation = np.sqrt(np.bincount(cell, masses * (centres - mean[cell]) ** 2) / total)
    return np.concatenate((mean - deviation, mean + deviation)), np.tile(total / 2, 2)


def _knots(centres: Floats, ladder: Floats) -> Floats:
    """The knots of the CDF: close together near a mass, and ever farther apart away from it.

    Close together near a mass, and ever farther apart into the gaps and the tails.
    """
    cells = np.unique(np.round(centres * _KNOTS_PER_BANDWIDTH)) / _KNOTS_PER_BANDWIDTH
    room = np.concatenate(([np.inf], np.diff(cells) * 0.501, [np.inf]))[:, None]
    # Around a wild outlier, a bandwidth is less than the distance between two floats.
    offsets = np.maximum(1, 1e-14 * np.abs(cells))[:, None] * ladder
    left = (cells[:, None] - offsets)[offsets < room[:-1]]
    right = (cells[:, None] + offsets)[offsets < room[1:]]
    return np.unique(np.concatenate((left, right)).round(6))


def _tabulated(centres: Floats, masses: Floats, df: float) -> tuple[Floats, Floats]:
    """A polyline through the mixture's CDF, in units of the bandwidth."""
    table, rises, ladder = _kernel_table(df)
    knots = _knots(centres, ladder)
    centres, masses = _thinned(centres, masses)
    cdf, density = np.empty((2, len(knots)))
    rows = max(_BLOCK // len(centres), 1)
    for start in range(0, len(knots), rows):
        u = knots[start : start + rows, None] - centres
        squeeze = 1 / (2 + np.abs(u))
        place = (u * squeeze + 1) * _KERNEL_ENTRIES
        index = place.astype(np.intp)
        rise = rises.take(index)
        cdf[start : start + rows] = (table.take(index) + rise * (place - index)) @ masses
        density[start : start + rows] = (rise * squeeze * squeeze) @ masses * 2 * _KERNEL_ENTRIES
    cdf = np.maximum.accumulate(cdf)
    width, rise = np.diff(knots), np.diff(cdf)
    # Slopes of at most three times the chord's keep each cubic rising.
    first, last = (np.minimum(slope * width, 3 * rise) for slope in (density[:-1], density[1:]))
    values = np.append(cdf[:-1, None] + np.column_stack((rise, first, last)) @ _HERMITE, 1.0)
    values[0] = 0.0
    fine = np.append(knots[:-1, None] + width[:, None] * _PARTS, knots[-1])
    return fine, np.maximum.accumulate(np.minimum(values, 1.0))


def _square_integral(knots: Floats, values: Floats, z: Floats) -> Floats:
    """The integral up to z of the square of a polyline that is constant beyond its knots."""
    start, end = values[:-1], values[1:]
    sums = np.append(0.0, (np.diff(knots) * (start * (start + end) + end * end)).cumsum())
    index = np.maximum(knots.searchsorted(z, "right") - 1, 0)
    start, end = values[index], np.interp(z, knots, values)
    return np.asarray((sums[index] + (z - knots[index]) * (start * (start + end) + end * end)) / 3)


class Smoothed(Distribution, form="smoothed"):
    """A mixture of kernels, as `Distribution.smoothed` makes it.

    The density and the mean are exact. The CDF, the quantiles and the CRPS share one table of
    the CDF, made at first use, which is within 1e-4 of the mixture's.
    """

    __slots__ = ("_line", "_origin", "bandwidth", "df", "masses", "points")

    def __init__(self, points: Floats, masses: Floats, bandwidth: float, df: float) -> None:
        self.points, self.masses, self.df = points, masses, df
        self.bandwidth = max(bandwidth, _LEAST_BANDWIDTH)
        self._origin = float(points[len(points) // 2])
        self._line: tuple[Floats, Floats] | None = None

    @classmethod
    def spreading(cls, distribution: Distribution, bandwidth: float | None, df: float) -> Self:
        points, masses = atoms_of(distribution)
        return cls(points, masses, bandwidth or silverman(points, masses), df)

    def _arguments(self) -> list[Any]:
        return [self.points, self.masses, self.bandwidth, self.df]

    def _polyline(self) -> tuple[Floats, Floats]:
        """Knots, as offsets from the origin so that a large level costs no digits, and the CDF."""
        if self._line is None:
            with np.errstate(over="ignore"):
                centres = ((self.points - self._origin) / self.bandwidth).clip(-1e150, 1e150)
            knots, values = _tabulated(centres, self.masses, self.df)
            self._line = knots * self.bandwidth, values
        return self._line

    def _cdf(self, z: Floats) -> Floats:
        return np.asarray(np.interp(z - self._origin, *self._polyline()))

    def _quantile(self, levels: Floats) -> Floats:
        knots, values = self._polyline()
        end = values.searchsorted(levels).clip(1, len(values) - 1)
        short = (values[end] - levels) / np.maximum(values[end] - values[end - 1], 1e-300)
        offsets = knots[end] - short * (knots[end] - knots[end - 1])
        quantiles = self._origin + offsets
        # Rounding down would fall short of the level where the kernel is very narrow.
        nudge = 2 * np.spacing(np.maximum(np.abs(quantiles), np.abs(offsets)))
        return np.asarray(quantiles + nudge * (self._cdf(quantiles) < levels - 1e-9))

    def _crps(self, y: Floats) -> Floats:
        return self.crps_within(y, -math.inf, math.inf)

    def crps_within(self, y: Floats, low: float, high: float) -> Floats:
        """The part of the CRPS integral between two bounds, for outcomes between them."""
        knots, values = self._polyline()
        y = y - self._origin
        start, end = max(low - self._origin, knots[0]), min(high - self._origin, knots[-1])
        below = _square_integral(knots, values, np.append(y, start))
        above = _square_integral(-knots[::-1], 1 - values[::-1], -np.append(y, end))
        return np.asarray(below[:-1] - below[-1] + above[:-1] - above[-1])

    def _logpdf(self, z: Floats) -> Floats:
        result = np.empty(len(z))
        rows = max(_BLOCK // len(self.points), 1)
        for start in range(0, len(z), rows):
            with np.errstate(over="ignore"):
                u = (z[start : start + rows, None] - self.points) / self.bandwidth
            terms = kernel_logpdf(u.clip(-1e150, 1e150), self.df)
            largest = terms.max(axis=1)
            mixed = np.exp(terms - largest[:, None]) @ self.masses
            result[start : start + rows] = largest + np.log(mixed)
        return np.where(np.isfinite(z), result - math.log(self.bandwidth), -np.inf)

    def mean(self) -> float:
        return float(self._origin + self.masses @ (self.points - self._origin))

    def __repr__(self) -> str:
        kernel = f"bandwidth {self.bandwidth:.3g}, df {self.df:g}"
        return f"<Smoothed on {len(self.points)} points, {kernel}>"
