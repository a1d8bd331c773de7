"""Slow, plain versions of the verification statistics. Nothing here imports streamuq."""

from itertools import pairwise, product

import numpy as np
from scipy.optimize import linprog, lsq_linear


def precedes(table):
    return (table[:, None] <= table).all(axis=2)


def antitonic(order, values):
    """Least squares with fit[i] >= fit[j] wherever order[i, j], through the dual problem."""
    low, high = np.nonzero(order)
    constraints = (np.eye(len(values))[low] - np.eye(len(values))[high]).T
    dual = lsq_linear(constraints, -1.0 * values, (0, np.inf), method="bvls", tol=1e-13).x
    fit = values + constraints @ dual
    # The conditions of optimality, so that the solver need not be trusted.
    slack = fit @ constraints
    assert min(slack.min(), dual.min(), -abs(slack @ dual)) > -1e-9
    return fit


def min_max(order, values):
    """The same fit: the max over lower sets of the min over upper sets of their common mean."""
    subsets = np.array(list(product([False, True], repeat=len(values))))
    lowers = np.array([s for s in subsets if not order[~s][:, s].any()])
    return np.array(
        [
            max(min(values[low & up].mean() for up in ~lowers if up[i]) for low in lowers if low[i])
            for i in range(len(values))
        ]
    )


def ensemble_cdf(members):
    return lambda z: (members <= z).mean(axis=1)


def integral(function, knots):
    """Exact for a function that is linear between the knots."""
    return sum((b - a) * function((a + b) / 2) for a, b in pairwise(np.unique(knots)))


def brier_left(order_at, y, knots):
    return integral(lambda z: ((antitonic(order_at(z), y <= z) - (y <= z)) ** 2).mean(), knots)


def isotonic_pinball(x, y, level):
    """The least mean pinball loss of a rising function of x, as a linear programme."""
    groups = np.unique(x, return_inverse=True)[1]
    rises, unit = 1.0 * (groups[:, None] >= np.arange(groups.max() + 1)), np.eye(len(y))
    costs = np.r_[np.zeros(rises.shape[1]), np.full(len(y), level), np.full(len(y), 1 - level)]
    return linprog(costs, A_eq=np.c_[rises, unit, -unit], b_eq=y - y.min()).fun / len(y)


def mcb(members, y, kind):
    members, (n, m) = np.sort(members), members.shape
    cdf, knots = ensemble_cdf(members), np.append(members, y)
    crps = integral(lambda z: ((cdf(z) - (y <= z)) ** 2).mean(), knots)
    order = precedes(members)
    if kind == "iso":
        return crps - brier_left(lambda z: order, y, y)
    if kind == "candille-talagrand":
        return crps - brier_left(lambda z: order & order.T, y, y)
    if kind == "brier":
        return crps - brier_left(lambda z: cdf(z)[:, None] >= cdf(z), y, knots)
    if kind == "quantile":
        # The least loss is linear in the level between fractions of at most n cases.
        kinks = [k / size for size in (m, *range(1, n + 1)) for k in range(size + 1)]
        return crps - 2 * integral(lambda a: isotonic_pinball(members[:, int(a * m)], y, a), kinks)
    total = 0.0
    for rank in range(1, m):
        widths = members[:, rank] - members[:, rank - 1]
        if widths.any():
            frequency = np.average(cdf(y[:, None]) <= rank / m, weights=widths)
            total += widths.mean() * (rank / m - frequency) ** 2
    return total


def c_index(x, y):
    return ((np.sign(x[:, None] - x) + 1) / 2)[y[:, None] > y].mean()
