"""IDR's predictions at a new case, under the componentwise order of a table's rows."""

import numpy as np

from streamuq._checks import Floats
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


def fitted(table: Floats, outcomes: Floats, row: Floats) -> StepDistribution:
    """Plain IDR: the middle of the bounds that the cases below and above `row` set.

    With cases on one side only it is that bound, and with none the distribution of all outcomes.
    """
    below, above = (table <= row).all(axis=1), (table >= row).all(axis=1)
    if not below.any() and not above.any():
        return StepDistribution.from_sample(outcomes)
    order = componentwise_order(table)
    upper, lower = fits_between(order, outcomes, order.nodes[below], order.nodes[above])
    cdf = (lower + upper) / 2 if below.any() and above.any() else upper if below.any() else lower
    kept = np.diff(cdf, prepend=0) > 0
    return steps_of(np.unique(outcomes)[kept], cdf[kept])
