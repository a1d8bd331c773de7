"""Slow, plain versions of the definitions. Nothing here imports streamuq."""

import numpy as np


def antitonic_at(x, indicators, at, weights=None):
    """The antitonic fit at `at` by the min-max formula, for each row of indicators."""
    weights = np.ones(len(x)) if weights is None else weights
    values = np.unique(x)
    member = (x[:, None] == values) * weights[:, None]
    ones, mass = np.atleast_2d(indicators) @ member, member.sum(axis=0)
    centre = int(np.searchsorted(values, at))
    fit = np.inf
    for first in range(centre + 1):
        means = ones[:, first:].cumsum(axis=1) / mass[first:].cumsum()
        fit = np.minimum(fit, means[:, centre - first :].max(axis=1))
    return fit


def band(x, y, forecast, z, weights=None):
    below = y <= np.asarray(z)[:, None]
    weights = None if weights is None else np.append(weights, 1.0)
    return [
        antitonic_at(np.append(x, forecast), np.c_[below, np.full(len(z), new)], forecast, weights)
        for new in (0, 1)
    ]


def crisp(x, y, forecast, z):
    lower, upper = band(x, y, forecast, z)
    return np.where(z < y.min(), 0, np.where(z >= y.max(), 1, upper - upper**2 / 2 + lower**2 / 2))


def easyuq(x, y, forecast, z, weights=None):
    forecast = np.clip(forecast, x.min(), x.max())
    left, right = x[x <= forecast].max(), x[x >= forecast].min()
    share = 0 if left == right else (forecast - left) / (right - left)
    below = y <= np.asarray(z)[:, None]
    fits = [antitonic_at(x, below, at, weights) for at in (left, right)]
    return (1 - share) * fits[0] + share * fits[1]


def crps(points, cdf, y):
    """E|X - y| - E|X - X'| / 2."""
    points, mass = np.asarray(points), np.diff(cdf, prepend=0)
    return mass @ np.abs(points - y) - mass @ np.abs(points[:, None] - points) @ mass / 2


def cpa(x, y):
    classes = np.unique(y, return_inverse=True)[1]
    weight = np.maximum(classes[:, None] - classes, 0)
    return (weight * (np.sign(x[:, None] - x) + 1) / 2).sum() / weight.sum()


def point_decomposition(x, y):
    """CRPS, MCB, DSC and UNC of point forecasts."""
    z = np.unique(y)
    fitted = np.mean([crps(z, easyuq(x, y, xi, z), yi) for xi, yi in zip(x, y, strict=True)])
    score, unc = np.abs(x - y).mean(), np.abs(y[:, None] - y).mean() / 2
    return score, score - fitted, unc - fitted, unc
