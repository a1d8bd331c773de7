"""Quantile functions that are Bernstein polynomials."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats, finite_array
from streamuq.distributions.step import frozen
from streamuq.distributions.vincentized import QuantileFunction
from streamuq.errors import InputError

MOST_DEGREE = 100
# Closer together at the ends, where such a quantile function is steepest.
_GRID = frozen((1 - np.cos(np.linspace(0, np.pi, 513))) / 2)


@cache
def _binomials(degree: int) -> Floats:
    return np.array([float(math.comb(degree, j)) for j in range(degree + 1)])


def _polynomial(coefficients: Floats, levels: Floats) -> Floats:
    """Nested multiplication by 1 - p. With no negative coefficients nothing cancels."""
    degree = len(coefficients) - 1
    terms = (coefficients * _binomials(degree)).tolist()
    rest, power = 1 - levels, np.ones(len(levels))
    total = np.full(len(levels), terms[0])
    for term in terms[1:]:
        power *= levels
        total *= rest
        total += term * power
    return total


def elevated(coefficients: Floats, degree: int) -> Floats:
    """The coefficients of the same polynomial in a basis of higher degree."""
    for size in range(len(coefficients), degree + 1):
        between = coefficients[1:] - np.arange(1, size) / size * np.diff(coefficients)
        coefficients = np.concatenate((coefficients[:1], between, coefficients[-1:]))
    return np.maximum.accumulate(coefficients)


class Bernstein(QuantileFunction, form="bernstein"):
    """A distribution whose quantile function is a Bernstein polynomial.

    Q(p) = the sum of coefficients[j] C(d, j) p^j (1 - p)^(d - j), for a degree d up to 100. The
    coefficients must not fall. The first and the last are the ends of the distribution.

    >>> Bernstein([0, 1, 4]).quantile(0.5)
    1.5
    """

    __slots__ = ("_points", "coefficients")
    _points: Floats

    def __init__(self, coefficients: ArrayLike) -> None:
        values = finite_array("coefficients", coefficients)
        if not 2 <= len(values) <= MOST_DEGREE + 1:
            raise InputError(
                f"coefficients must be 2 to {MOST_DEGREE + 1} numbers, got {len(values)}"
            )
        if (np.diff(values) < 0).any():
            raise InputError("coefficients must not fall; pass increments as their running sum")
        self.coefficients = frozen(values)

    def _arguments(self) -> list[Any]:
        return [self.coefficients]

    def _quantile(self, levels: Floats) -> Floats:
        first, last = self.coefficients[0], self.coefficients[-1]
        return np.asarray(np.minimum(first + _polynomial(self.coefficients - first, levels), last))

    def _table(self) -> tuple[Floats, Floats]:
        if not hasattr(self, "_points"):
            points = np.maximum.accumulate(self._quantile(_GRID))
            points[-1] = self.coefficients[-1]
            self._points = points
        return self._points, _GRID

    def _knot_points(self) -> Floats:
        return self._table()[0][::8]

    def _knot_levels(self) -> Floats:
        return _GRID[:0]

    def _logpdf(self, z: Floats) -> Floats:
        first, last = self.coefficients[0], self.coefficients[-1]
        if first == last:
            return super()._logpdf(z)
        steps = np.diff(self.coefficients)
        with np.errstate(divide="ignore"):
            slope = np.log(_polynomial(len(steps) * steps, self._cdf(z)))
        return np.where((z < first) | (z > last), -np.inf, -slope)

    def mean(self) -> float:
        return float(self.coefficients.mean())

    def __repr__(self) -> str:
        return f"<Bernstein of degree {len(self.coefficients) - 1}, mean {self.mean():.6g}>"
