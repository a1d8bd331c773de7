"""Catalogues of short series with promotions. LightGBM is compared if it is installed."""

import importlib.util
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simulators.generators.catalogue import COVARIATES, catalogue
from simulators.studies.neural.scoring import LEVELS, cell, in_units_of_mae, pinball, scored
from simulators.tables import row, table

_SCORED_CUTOFFS, _NOISE = 15, 20
_TREES = {"objective": "quantile", "learning_rate": 0.1, "num_leaves": 15, "verbose": -1}


def _latest(rows: Any) -> Any:
    return rows[rows["cutoff"].isin(np.sort(rows["cutoff"].unique())[-_SCORED_CUTOFFS:])]


def _by_lightgbm(frame: Any, features: Sequence[str]) -> Any:
    """Quantile regression of the outcome over the forecast, refitted at each cutoff."""
    import lightgbm

    inputs = frame[["forecast", *features]].assign(days=(frame["ds"] - frame["cutoff"]).dt.days)
    inputs = pd.get_dummies(inputs).to_numpy(float)
    unit, y = 1 + frame["forecast"].to_numpy(), frame["outcome"].to_numpy(float)
    quantiles = np.full((len(frame), len(LEVELS)), np.nan)
    for cutoff in _latest(frame)["cutoff"].unique():
        known, asked = (frame["ds"] <= cutoff).to_numpy(), (frame["cutoff"] == cutoff).to_numpy()
        data = lightgbm.Dataset(inputs[known], (y / unit)[known])
        models = (lightgbm.train(_TREES | {"alpha": level}, data, 100) for level in LEVELS)
        found = np.sort([model.predict(inputs[asked]) for model in models], axis=0).T
        quantiles[asked] = found.clip(0) * unit[asked, None]
    in_90 = (quantiles[:, 0] <= y) & (y <= quantiles[:, -1])
    return frame.assign(loss=pinball(quantiles, y), in_90=in_90)


def _runs(frame: Any, choices: dict[str, Sequence[str]]) -> dict[str, list[Any]]:
    """By choice of features, the scored rows of `auto`, `neural` and perhaps LightGBM."""
    asked = {"forecast": "forecast", "bounds": (0, None)}
    peer = importlib.util.find_spec("lightgbm")
    return {
        label: [scored(frame, m, features=[*features] or None, **asked) for m in ("auto", "neural")]
        + ([_by_lightgbm(frame, features)] if peer else [])
        for label, features in choices.items()
    }


def _heading(title: str) -> None:
    table(title, "`auto`", "`neural`", *["LightGBM"] * bool(importlib.util.find_spec("lightgbm")))


def simulated(seed: int = 2027) -> None:
    frame = catalogue(np.random.default_rng(seed), noise=_NOISE)
    frame = frame.rename(columns={"y": "outcome", "model": "forecast"})
    noise = [f"noise{number}" for number in range(_NOISE)]
    choices: dict[str, Sequence[str]] = {
        "no features": (),
        f"{_NOISE} of noise": noise,
        "promotions": COVARIATES,
        f"promotions, and {_NOISE} of noise": [*COVARIATES, *noise],
    }
    runs = _runs(frame, choices)
    knowing = frame.assign(forecast=frame["oracle"], plain=frame["forecast"])
    runs["an oracle's forecasts"] = [
        rows.assign(forecast=rows["plain"]) for rows in _runs(knowing, {"": ()})[""]
    ]
    _heading("a simulated catalogue: loss, 90% covers")
    losses = {}
    for label, found in runs.items():
        scaled = [in_units_of_mae(_latest(rows), "forecast", "unique_id") for rows in found]
        row(label, *map(cell, scaled))
        losses[label] = np.array([rows["loss"].mean() for rows in scaled])
    plain, _, promotions, _, oracle = losses.values()
    row(
        "share of the oracle's gain", *(f"{x:.0%}" for x in (plain - promotions) / (plain - oracle))
    )


def retail(folder: Path) -> None:
    frame = pd.read_csv(folder / "retail.csv", parse_dates=["ds", "cutoff"])
    frame["unique_id"] = frame.pop("store") + "/" + frame.pop("item")
    choices: dict[str, Sequence[str]] = {
        "no features": (),
        "promotion and price": ("promo", "price"),
    }
    _heading("retail: loss, 90% covers")
    for label, found in _runs(frame.rename(columns={"y": "outcome"}), choices).items():
        row(label, *(cell(_latest(rows)) for rows in found))
