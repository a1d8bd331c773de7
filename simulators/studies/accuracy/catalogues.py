"""Catalogues of short series with promotions, simulated and real."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simulators.generators.catalogue import COVARIATES, catalogue
from simulators.studies.accuracy import peers
from simulators.studies.accuracy.scoring import by_each_method, compare, heading, in_units_of_mae

SCORED_CUTOFFS, _NOISE = 15, 20


def latest(rows: Any) -> Any:
    """The rows of the cutoffs that are scored."""
    return rows[rows["cutoff"].isin(np.sort(rows["cutoff"].unique())[-SCORED_CUTOFFS:])]


def retail(folder: Path) -> Any:
    frame = pd.read_csv(folder / "retail.csv", parse_dates=["ds", "cutoff"])
    frame["unique_id"] = frame.pop("store") + "/" + frame.pop("item")
    return frame.rename(columns={"y": "outcome"})


def _runs(frame: Any, features: Sequence[str] = ()) -> list[Any]:
    """The scored rows of each method, and of LightGBM if it is installed."""
    runs = by_each_method(
        frame, forecast="forecast", features=[*features] or None, bounds=(0, None)
    )
    if peers.installed("LightGBM"):
        runs.append(peers.by_lightgbm(frame, features, latest(frame)["cutoff"].unique()))
    return [latest(rows) for rows in runs]


def study(folder: Path) -> None:
    heading("catalogue", *peers.installed("LightGBM"))
    frame = catalogue(np.random.default_rng(2027), noise=_NOISE)
    frame = frame.rename(columns={"y": "outcome"})
    features = [*COVARIATES, *(f"noise{number}" for number in range(_NOISE))]
    for label, forecast, given in (
        ("simulated", "model", []),
        (f"simulated, promotions and {_NOISE} of noise", "model", features),
        ("simulated, an oracle's forecasts", "oracle", []),
    ):
        runs = _runs(frame.assign(forecast=frame[forecast]), given)
        compare(label, (in_units_of_mae(rows, "model") for rows in runs))
    compare("retail, promotion and price", _runs(retail(folder), ["promo", "price"]))
