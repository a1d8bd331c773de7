"""Averaging distributions by probability or by quantile, in closed form where there is one."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats, finite, finite_array, shown
from streamuq.distributions import unchecked
from streamuq.distributions.base import Distribution
from streamuq.distributions.bernstein import Bernstein, elevated
from streamuq.distributions.mixture import Mixture, pooled
from streamuq.distributions.parametric import UNBOUNDED, Logistic, Normal
from streamuq.distributions.piecewise import PiecewiseLinear, along
from streamuq.distributions.prediction import Prediction
from streamuq.distributions.step import StepDistribution, steps_of
from streamuq.distributions.vincentized import Vincentized, averaged
from streamuq.errors import InputError

Members = Iterable[Distribution | None]


def unwrapped(members: Members) -> list[Distribution | None]:
    """The members as a checked list, with each prediction replaced by its crisp distribution."""
    if not isinstance(members, Iterable):
        raise InputError(f"members must be a list of distributions, got {shown(members)}")
    listed = list(members)
    for index, member in enumerate(listed):
        if member is not None and not isinstance(member, Distribution):
            raise InputError(
                f"members[{index}] must be a distribution or None, got {shown(member)}"
            )
    return [member.crisp if isinstance(member, Prediction) else member for member in listed]


def _present(members: list[Distribution | None]) -> list[Distribution]:
    present = [member for member in members if member is not None]
    if not present:
        raise InputError("members must include at least one distribution")
    return present


def _chains(members: list[Distribution]) -> list[tuple[Floats, Floats]] | None:
    """The corners of every member's CDF, if all are made of straight lines."""
    if not all(isinstance(member, StepDistribution | PiecewiseLinear) for member in members):
        return None
    chains = []
    for member in members:
        if isinstance(member, StepDistribution):
            chains.append((member.points.repeat(2), np.append(0.0, member.values.repeat(2)[:-1])))
        elif isinstance(member, PiecewiseLinear):
            chains.append((member.points, member.levels))
    return chains


def _on_common_grid(chains: list[tuple[Floats, Floats]]) -> tuple[Floats, list[Floats]]:
    """Every corner's abscissa twice, and each chain's limits from the left and right there."""
    grid = np.unique(np.concatenate([xs for xs, _ in chains]))
    limits = [
        np.column_stack((along(xs, ys, grid, "left"), along(xs, ys, grid, "right"))).ravel()
        for xs, ys in chains
    ]
    return grid.repeat(2), limits


def _joined(points: Floats, levels: Floats) -> PiecewiseLinear:
    distinct = np.append(True, (np.diff(points) > 0) | (np.diff(levels) > 0))
    return PiecewiseLinear(points[distinct], levels[distinct])


def linear_pool(members: Members, weights: ArrayLike | None = None) -> Distribution:
    """The weighted mean of the members' CDFs, which is wider than calibrated members.

    A member that is None is skipped, and the other weights are rescaled to sum to 1.

    >>> linear_pool([Normal(7, 1), None, Normal(10, 1)]).mean()
    8.5
    """
    listed = unwrapped(members)
    present = _present(listed)
    shares = np.ones(len(present))
    if weights is not None:
        given = finite_array("weights", weights)
        if len(given) != len(listed) or (given < 0).any():
            raise InputError(f"weights must be {len(listed)} numbers, each 0 or more")
        shares = given[[member is not None for member in listed]]
        if not shares.any():
            raise InputError("weights must be above 0 for at least one member that is present")
    shares = shares / shares.sum()
    present = [member for member, share in zip(present, shares, strict=True) if share]
    shares = shares[shares > 0]
    if len(present) == 1:
        return present[0]
    steps = [member for member in present if isinstance(member, StepDistribution)]
    if len(steps) == len(present):
        points = np.unique(np.concatenate([step.points for step in steps]))
        return steps_of(points, pooled([unchecked.cdf(step, points) for step in steps], shares))
    if chains := _chains(present):
        points, cdfs = _on_common_grid(chains)
        return _joined(points, pooled(cdfs, shares))
    return Mixture(present, shares)


def vincentize(members: Members, *, intercept: float = 0.0, weight: float = 1.0) -> Distribution:
    """The distribution with quantiles `intercept + weight *` the mean of the members' quantiles.

    A member that is None is skipped. Members of one family give a result of that family.

    >>> vincentize([Normal(7, 1), None, Normal(10, 3)])
    Normal(8.5, 2)
    """
    present = _present(unwrapped(members))
    intercept, weight = finite("intercept", intercept), finite("weight", weight)
    if weight < 0:
        raise InputError(f"weight must be 0 or more, got {weight:g}")
    if weight == 0:
        return StepDistribution([intercept], [1.0])
    if len(present) == 1 and intercept == 0 and weight == 1:
        return present[0]
    steps = [member for member in present if isinstance(member, StepDistribution)]
    if len(steps) == len(present):
        levels = np.unique(np.concatenate([step.values for step in steps]))
        levels = levels[levels > 0]
        points = averaged([unchecked.quantile(step, levels) for step in steps], intercept, weight)
        last = np.append(points[1:] > points[:-1], True)
        return steps_of(points[last], levels[last])
    if chains := _chains(present):
        levels, quantiles = _on_common_grid([(levels, points) for points, levels in chains])
        return _joined(averaged(quantiles, intercept, weight), levels)
    polynomials = [member.coefficients for member in present if isinstance(member, Bernstein)]
    if len(polynomials) == len(present):
        degree = max(map(len, polynomials)) - 1
        return Bernstein(averaged([elevated(c, degree) for c in polynomials], intercept, weight))
    for family in (Normal, Logistic):
        # Truncation breaks the location-scale form.
        free = [m for m in present if isinstance(m, family) and m.bounds == UNBOUNDED]
        if len(free) == len(present):
            location, scale = averaged([np.array([m.location, m.scale]) for m in free], 0.0, weight)
            return family(intercept + location, scale)
    return Vincentized(present, intercept, weight)
