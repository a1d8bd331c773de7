"""What every predictive distribution offers."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats, finite_array, fraction, fractions, positive, shown, whole
from streamuq.distributions.density_sets import highest_density
from streamuq.errors import InputError

# The subclasses that can be stored, by the name under which a store, and this base, find them.
FORMS: dict[str, Any] = {}
# Where a continuous CDF is tabulated for a message.
_TABLE_LEVELS = np.concatenate(([1e-4, 1e-3], np.arange(1, 200) / 200, [0.999, 0.9999]))
# A float for a scalar argument, an array of the same shape for an array.
Values = Any


def shaped(values: Floats, like: Floats) -> Values:
    return values.reshape(like.shape) if like.ndim else float(values[0])


def thresholds(z: ArrayLike) -> Floats:
    """The points at which a CDF is evaluated, as floats. Unlike outcomes, they may be infinite."""
    array = np.asarray(z)
    if array.dtype.kind not in "fiu" or np.isnan(array).any():
        raise InputError(f"z must be a number or an array of numbers, got {shown(z)}")
    return array.astype(np.float64)


def central_levels(coverage: float) -> Floats:
    coverage = fraction("coverage", coverage)
    return np.array([(1 - coverage) / 2, (1 + coverage) / 2])


class Distribution(ABC):
    """A distribution of one outcome. `z`, `levels` and `y` take a scalar or an array.

    The public methods validate and shape; a subclass computes on flat float arrays.
    """

    __slots__ = ()
    _form: ClassVar[str]

    def __init_subclass__(cls, form: str | None = None) -> None:
        if form:
            cls._form, FORMS[form] = form, cls

    def _arguments(self) -> list[Any]:
        """What `_restored` needs: numbers, float arrays, distributions, and lists of these."""
        raise InputError(f"a {type(self).__name__} cannot be stored")

    @classmethod
    def _restored(cls, *arguments: Any) -> Self:
        return cls(*arguments)

    @abstractmethod
    def _cdf(self, z: Floats) -> Floats: ...

    @abstractmethod
    def _quantile(self, levels: Floats) -> Floats: ...

    @abstractmethod
    def _crps(self, y: Floats) -> Floats: ...

    @abstractmethod
    def mean(self) -> float:
        """The expected outcome."""

    def _pit(self, y: Floats, draws: Floats | float) -> Floats:
        below = self._cdf(np.nextafter(y, -np.inf))
        return below + draws * (self._cdf(y) - below)

    def _censored(self, low: float, high: float) -> "Distribution":
        return FORMS["censored"](self, low, high)  # type: ignore[no-any-return]

    def _smoothed(self, bandwidth: float | None, df: float) -> "Distribution":
        return FORMS["smoothed"].spreading(self, bandwidth, df)  # type: ignore[no-any-return]

    def _table_points(self) -> Floats:
        """Points at which a table of the CDF describes it well."""
        return np.unique(self._quantile(_TABLE_LEVELS))

    def _score(self, y: float, draw: float) -> tuple[float, float]:
        """The CRPS and the PIT of one outcome."""
        outcome = np.array([y])
        return self._crps(outcome).item(), self._pit(outcome, draw).item()

    def _logpdf(self, z: Floats) -> Floats:
        raise InputError(f"this {type(self).__name__} has no density; score it by its CRPS")

    def pdf(self, z: ArrayLike) -> Values:
        """The density at `z`. A distribution that has none raises InputError."""
        array = thresholds(z)
        return shaped(np.exp(self._logpdf(array.ravel())), array)

    def logpdf(self, z: ArrayLike) -> Values:
        """The logarithm of the density, which stays finite far into the tails."""
        array = thresholds(z)
        return shaped(self._logpdf(array.ravel()), array)

    def cdf(self, z: ArrayLike) -> Values:
        """The probability that the outcome is at most `z`."""
        array = thresholds(z)
        return shaped(self._cdf(array.ravel()), array)

    def quantile(self, levels: ArrayLike) -> Values:
        """Lower quantiles, inf{z: F(z) >= level}, for levels strictly between 0 and 1."""
        array = fractions("level", levels)
        return shaped(self._quantile(array.ravel()), array)

    def interval(self, coverage: float = 0.9) -> tuple[float, float]:
        """The central interval. It is finite, and carries no guarantee."""
        low, high = self._quantile(central_levels(coverage)).tolist()
        return low, high

    def highest_density(self, coverage: float = 0.9) -> list[tuple[float, float]]:
        """The shortest set with this probability, as rising intervals. It needs a density.

        An atom on a bound is taken first, and is an interval of no length if it stands alone.
        The set holds up to 0.0003 more than `coverage`, or more if atoms alone exceed it.
        """
        coverage = fraction("coverage", coverage)
        return highest_density(self._cdf, self._quantile, self._logpdf, coverage)

    def smoothed(self, bandwidth: float | None = None, df: float = math.inf) -> "Distribution":
        """This distribution convolved with a kernel, which gives it a density.

        The kernel is Student's t with `df` above 1, or Gaussian if `df` is infinite. Its scale
        `bandwidth` defaults to Silverman's rule. Anything but a step CDF is first represented
        by 1,000 of its quantiles.
        """
        if bandwidth is not None:
            bandwidth = positive("bandwidth", bandwidth)
        if not np.array_equal(df, math.inf) and positive("df", df) <= 1:
            raise InputError(f"df must be above 1, or the mean does not exist; got {shown(df)}")
        # Beyond this, Student's t is Gaussian and its constant is lost to rounding.
        return self._smoothed(bandwidth, math.inf if df > 1e7 else float(df))

    def sample(self, n: int, seed: int | None = None) -> Floats:
        """Draw `n` outcomes."""
        draws = np.random.default_rng(seed).random(whole("n", n, 0, 10**9))
        return self._quantile(np.maximum(draws, 2.0**-53))

    def crps(self, y: ArrayLike) -> Values:
        """The continuous ranked probability score: the integral of (F(z) - 1{y <= z})^2."""
        array = finite_array("outcome", y, None)
        return shaped(self._crps(array.ravel()), array)

    def pit(self, y: ArrayLike, seed: int | None = None) -> Values:
        """The probability integral transform F(y), drawn uniformly over a jump at `y`."""
        array = finite_array("outcome", y, None)
        draws = np.random.default_rng(seed).random(array.size)
        return shaped(self._pit(array.ravel(), draws), array)
