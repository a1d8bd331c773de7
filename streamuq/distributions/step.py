"""Distributions with all their mass on finitely many points."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats, finite_array
from streamuq._jit import kernel
from streamuq.distributions.base import Distribution
from streamuq.distributions.flat import REACH as REACH
from streamuq.distributions.flat import Steps, censor_steps, crps_at, jump_at
from streamuq.errors import InputError


def frozen(array: Floats) -> Floats:
    """Make an array read-only, and return it."""
    # By position, which takes half the time of `write=False`.
    array.setflags(False)  # type: ignore[call-arg]
    return array


def step_values(points: Floats, values: Floats, before: float, z: Floats) -> Floats:
    """Evaluate a right-continuous step function that equals `before` left of its points."""
    index = points.searchsorted(z, "right")
    return np.where(index > 0, values[index - 1], before)


@kernel
def step_crps(points: Floats, cdf: Floats, y: float) -> float:
    return crps_at(Steps(points, cdf, len(points)), y)


@kernel
def step_scores(points: Floats, cdf: Floats, y: float, draw: float) -> tuple[float, float]:
    """The CRPS and the randomised PIT."""
    steps = Steps(points, cdf, len(points))
    below, through = jump_at(steps, y)
    return crps_at(steps, y), below + draw * (through - below)


@kernel
def _censor(points: Floats, cdf: Floats, low: float, high: float, into: Floats) -> int:
    return censor_steps(Steps(points, cdf, len(points)), low, high, into[0], into[1])


class StepDistribution(Distribution, form="step"):
    """A CDF that takes `values[i]` from `points[i]` up to the next point.

    >>> StepDistribution([0, 1], [0.5, 1]).crps(10)
    9.25
    """

    __slots__ = ("points", "values")

    def __init__(self, points: ArrayLike, values: ArrayLike) -> None:
        points, values = finite_array("points", points), finite_array("values", values)
        if len(points) == 0 or len(points) != len(values):
            raise InputError(f"got {len(points)} points and {len(values)} CDF values")
        if (np.diff(points) <= 0).any():
            raise InputError("points must be strictly increasing")
        if (np.diff(values, prepend=0) < -1e-12).any() or abs(values[-1] - 1) > 1e-9:
            raise InputError("CDF values must rise from 0 or more and end at 1")
        values = np.maximum.accumulate(values.clip(0, 1))
        values[-1] = 1.0
        self.points, self.values = frozen(points), frozen(values)

    @classmethod
    def from_sample(cls, sample: ArrayLike) -> Self:
        """The empirical distribution of a sample, such as an ensemble's members."""
        points, counts = np.unique(finite_array("sample", sample), return_counts=True)
        return cls(points, counts.cumsum() / max(int(counts.sum()), 1))

    def _arguments(self) -> list[Any]:
        return [self.points, self.values]

    @classmethod
    def _restored(cls, *arguments: Any) -> Self:
        points, values = arguments
        # The constructor only checks here. It might mend the last bit, and it takes no point
        # beyond the largest outcome, which a forecast plus an error can be.
        cls(np.arange(len(points)), values)
        if points.ndim != 1 or not (np.isfinite(points).all() and (np.diff(points) > 0).all()):
            raise InputError("points must be finite and strictly increasing")
        return steps_of(points, values)  # type: ignore[return-value]

    def _table_points(self) -> Floats:
        return self.points

    def _censored(self, low: float, high: float) -> Distribution:
        if low <= self.points[0] and self.points[-1] <= high:
            return self
        table = np.empty((2, len(self.points)))
        table = table[:, : _censor(self.points, self.values, low, high, table)].copy()
        return steps_of(table[0], table[1])

    def _cdf(self, z: Floats) -> Floats:
        return step_values(self.points, self.values, 0.0, z)

    def _quantile(self, levels: Floats) -> Floats:
        return self.points[self.values.searchsorted(levels * REACH)]

    def _crps(self, y: Floats) -> Floats:
        return np.array([step_crps(self.points, self.values, one) for one in y.tolist()])

    def _score(self, y: float, draw: float) -> tuple[float, float]:
        return step_scores(self.points, self.values, y, draw)

    def mean(self) -> float:
        return float(self.points[0] + np.diff(self.points) @ (1 - self.values[:-1]))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.points, self.values)

    def __repr__(self) -> str:
        return f"<StepDistribution on {len(self.points)} points, mean {self.mean():.6g}>"


def steps_of(points: Floats, values: Floats) -> StepDistribution:
    """Adopt arrays that are known to be valid."""
    steps = object.__new__(StepDistribution)
    steps.points, steps.values = frozen(points), frozen(values)
    return steps
