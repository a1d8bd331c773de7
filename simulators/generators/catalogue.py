"""A shop's catalogue: many short series of weekly sales, whose forecasts ignore promotions."""

from typing import Any

import numpy as np
import pandas as pd

from simulators.generators.streams import Floats, Random

COVARIATES = ("promo", "discount", "display")
# What a display during a promotion adds to the logarithm of sales.
_DISPLAYS = {"none": 0.0, "shelf": 0.15, "entrance": 0.4}
_PROMOTED, _LIFT, _ELASTICITY = 0.15, 0.35, 1.5
_HISTORY, _SMOOTHING = 20, 0.2


def _smoothed(values: Floats) -> Floats:
    """Each series' level after each week, by exponential smoothing."""
    levels, level = np.empty_like(values), values[:, :4].mean(axis=1)
    for week in range(values.shape[1]):
        level = levels[:, week] = level + _SMOOTHING * (values[:, week] - level)
    return levels


def catalogue(
    rng: Random, series: int = 300, cutoffs: int = 30, horizons: int = 3, noise: int = 0
) -> Any:
    """A pandas frame with the columns unique_id, ds, cutoff, y and model, and the `COVARIATES`.

    `model` smooths past sales. `oracle` does the same, but knows the effect of every promotion,
    past and future. The covariates noise0, noise1, ... say nothing, and change no other column.
    """
    shape = series, _HISTORY + cutoffs + horizons
    promo = rng.random(shape) < _PROMOTED
    discount = promo * rng.choice([0.1, 0.2, 0.3, 0.4], shape)
    display = promo * rng.integers(0, len(_DISPLAYS), shape)
    effect = np.exp(
        _LIFT * promo + _ELASTICITY * discount + np.array([*_DISPLAYS.values()])[display]
    )
    usual = rng.lognormal(3.5, 1, (series, 1)) * np.exp(rng.normal(0, 0.03, shape).cumsum(axis=1))
    sales = rng.poisson(usual * effect * rng.gamma(30, 1 / 30, shape)).astype(float)

    item, cutoff, ahead = (each.ravel() for each in np.indices((series, cutoffs, horizons)))
    cutoff += _HISTORY
    week = cutoff + ahead + 1
    start, step = np.datetime64("2023-01-02", "us"), np.timedelta64(7, "D")
    columns = {
        "unique_id": np.array([f"item{number}" for number in range(series)], object)[item],
        "ds": start + week * step,
        "cutoff": start + cutoff * step,
        "y": sales[item, week],
        "model": _smoothed(sales)[item, cutoff],
        "oracle": _smoothed(sales / effect)[item, cutoff] * effect[item, week],
        "promo": promo[item, week].astype(float),
        "discount": discount[item, week],
        "display": np.array([*_DISPLAYS], object)[display[item, week]],
    }
    useless = {f"noise{number}": rng.normal(size=shape)[item, week] for number in range(noise)}
    return pd.DataFrame(columns | useless)
