"""Fleets of short monthly series, whose errors can hang together in time and across series."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from simulators.generators.streams import Random

QUANTILES = {0.05: "p05", 0.5: "p50", 0.95: "p95"}


def fleet(
    rng: Random,
    series: int = 300,
    months: int = 24,
    *,
    horizons: int = 1,
    common: float = 0.0,
    persistence: float = 0.0,
    growth: float = 1.0,
    width: Any = 1.0,
) -> Any:
    """A pandas frame in Nixtla's layout, with the `QUANTILES` of its normal errors.

    The error at a horizon is the sum of the shocks since the cutoff. The share `common` of their
    variance hits all series, `persistence` is their autocorrelation, and they grow by `growth` a
    month. The quantiles are `width` times as far apart as they should be: one number, or one each.
    """
    shocks = rng.normal(size=(series + 1, months + horizons))
    for month in range(1, months + horizons):
        fresh = (1 - persistence**2) ** 0.5 * shocks[:, month]
        shocks[:, month] = persistence * shocks[:, month - 1] + fresh
    shocks = common**0.5 * shocks[0] + (1 - common) ** 0.5 * shocks[1:]
    sizes = growth ** np.arange(months + horizons)
    levels = 1 + (shocks * sizes).cumsum(axis=1) / 50
    lags = np.abs(np.subtract.outer(*[np.arange(horizons)] * 2))
    covariances = persistence**lags * np.outer(sizes[:horizons], sizes[:horizons])
    spreads = covariances.cumsum(axis=0).cumsum(axis=1).diagonal() ** 0.5 / 50

    item, cutoff, ahead = (each.ravel() for each in np.indices((series, months, horizons)))
    month, unit = cutoff + ahead + 1, rng.lognormal(5, 1, series)[item]
    outcomes, forecasts = unit * levels[item, month], unit * levels[item, cutoff]
    reach = unit * sizes[cutoff + 1] * spreads[ahead] * np.broadcast_to(width, series)[item]
    dates = pd.date_range("2020-01-01", periods=months + horizons, freq="MS")
    columns = {
        "unique_id": np.array([f"item{number}" for number in range(series)], object)[item],
        "ds": dates[month],
        "cutoff": dates[cutoff],
        "y": outcomes,
        "model": forecasts,
    }
    given = {name: forecasts + reach * ndtri(level) for level, name in QUANTILES.items()}
    return pd.DataFrame(columns | given)
