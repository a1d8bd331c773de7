"""Other libraries' predictions, from the outcomes that streamuq's methods know."""

import importlib.util
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from simulators.generators.streams import Floats
from simulators.studies.accuracy.scoring import LEVELS, judged

_WINDOW, _BINS = 1000, 5
_TREES = {"objective": "quantile", "learning_rate": 0.1, "num_leaves": 15, "verbose": -1}


def installed(name: str) -> list[str]:
    """The peer's name as a list of headings, which is empty if it is not installed."""
    return [name] if importlib.util.find_spec(name.lower()) else []


def by_crepes(frame: Any, known: Any, least: int) -> Any:
    """A Mondrian predictive system on the errors, in bins of the forecast, refitted for each row.

    Row i knows the first `known[i]` rows, and is scored if those are at least `least`.
    """
    from crepes import ConformalPredictiveSystem

    x = frame["forecast"].to_numpy(float)
    errors, quantiles = frame["outcome"].to_numpy(float) - x, []
    percents = (100 * LEVELS).round()
    ends = {"lower_percentiles": [*percents[:10]], "higher_percentiles": [*percents[10:]]}
    for forecast, end in zip(x[known >= least], known[known >= least], strict=True):
        window = slice(max(0, end - _WINDOW), end)
        edges = np.sort(x[window])[len(x[window]) * np.arange(1, _BINS) // _BINS]
        own = errors[window][edges.searchsorted(x[window]) == edges.searchsorted(forecast)]
        # With tied forecasts a bin can be too small for a finite 90% interval.
        own = own if len(own) >= 20 else errors[window]
        system = ConformalPredictiveSystem().fit(own)
        quantiles.append(system.predict(np.array([forecast]), **ends).ravel())
    return judged(frame[known >= least], np.array(quantiles))


def by_lightgbm(frame: Any, features: Sequence[str], cutoffs: Sequence[Any]) -> Any:
    """Quantile regression of the outcome over the forecast, refitted at each of the cutoffs."""
    import lightgbm

    inputs = frame[["forecast", *features]].assign(days=(frame["ds"] - frame["cutoff"]).dt.days)
    inputs = pd.get_dummies(inputs).to_numpy(float)
    unit, y = 1 + frame["forecast"].to_numpy(), frame["outcome"].to_numpy(float)
    quantiles = np.full((len(frame), len(LEVELS)), np.nan)
    for cutoff in cutoffs:
        known, asked = (frame["ds"] <= cutoff).to_numpy(), (frame["cutoff"] == cutoff).to_numpy()
        data = lightgbm.Dataset(inputs[known], (y / unit)[known])
        models = (lightgbm.train(_TREES | {"alpha": level}, data, 100) for level in LEVELS)
        found = np.sort([model.predict(inputs[asked]) for model in models], axis=0).T
        quantiles[asked] = found.clip(0) * unit[asked, None]
    return judged(frame, quantiles)


def by_mapie(x: Floats, y: Floats, delay: int) -> tuple[Floats, Floats]:
    """The ends of 90% intervals by adaptive conformal inference, updated every 20 pairs.

    They begin once a window's outcomes are known.
    """
    from mapie.regression import TimeSeriesRegressor
    from sklearn.linear_model import LinearRegression

    features, ends = x[:, None], []
    identity = LinearRegression().fit([[0], [1]], [0, 1])
    model = TimeSeriesRegressor(identity, method="aci", cv="prefit")
    model.fit(features[:_WINDOW], y[:_WINDOW])
    with warnings.catch_warnings(action="ignore"):
        for start in range(_WINDOW + delay, len(x), 20):
            ahead = features[start : start + 20]
            ends.append(model.predict(ahead, confidence_level=0.9, allow_infinite_bounds=True)[1])
            known = slice(start - delay, start - delay + 20)
            model.adapt_conformal_inference(features[known], y[known], 0.005, 0.9)
            model.update(features[known], y[known])
    low, high = np.concatenate(ends)[:, :, 0].T
    return low, high
