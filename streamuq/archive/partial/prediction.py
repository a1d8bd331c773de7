"""IDR's predictions at a new case, under the componentwise order of a table's rows."""

import numpy as np

from streamuq._checks import Bools, Floats
from streamuq.archive.partial.covers import componentwise_order
from streamuq.archive.partial.solver import fits_between
from streamuq.distributions import Band, StepDistribution
from streamuq.distributions.step import steps_of


def conformal(table: Floats, outcomes: Floats, row: Floats) -> tuple[StepDistribution, Band]:
    """Conformal IDR: the fits at `row` with an outcome above all others, and with one below."""
    order = componentwise_order(np.vstack((table, row)))
    own = order.nodes[-1:]
    lower = fits_between(order, np.append(outcomes, np.inf), own, own)[0, :-1]
    upper = fits_between(order, np.append(outcomes, -np.inf), own, own)[0]
    upper_below, upper = upper.item(0), upper[1:]
    # The crisp CDF jumps at the least and the greatest outcome, even if the band does not.
    kept = (np.diff(lower, prepend=-1) > 0) | (np.diff(upper, prepend=-1) > 0)
    kept[-1] = True
    points, lower, upper = np.unique(outcomes)[kept], lower[kept], upper[kept]
    crisp = upper - (upper - lower) * (upper + lower) / 2
    crisp[-1] = 1.0
    return steps_of(points, crisp), Band(points, lower, upper, upper_below)


def bounding_cases(table: Floats, row: Floats) -> tuple[Bools, Bools, float | None]:
    """The cases below `row` and above it, and the weight of the bound that those above set.

    Plain IDR takes the middle of the two bounds, or the only one. With neither, the weight is None.
    """
    below, above = np.asarray((table <= row).all(axis=1)), np.asarray((table >= row).all(axis=1))
    sides = int(below.any()) + int(above.any())
    return below, above, int(above.any()) / sides if sides else None


def fitted(table: Floats, outcomes: Floats, row: Floats) -> StepDistribution:
    """Plain IDR: the middle of the bounds that the cases below and above `row` set.

    With cases on one side only it is that bound, and with none the distribution of all outcomes.
    """
    below, above, share = bounding_cases(table, row)
    if share is None:
        return StepDistribution.from_sample(outcomes)
    order = componentwise_order(table)
    upper, lower = fits_between(order, outcomes, order.nodes[below], order.nodes[above])
    cdf = (1 - share) * upper + share * lower
    kept = np.diff(cdf, prepend=0) > 0
    return steps_of(np.unique(outcomes)[kept], cdf[kept])
