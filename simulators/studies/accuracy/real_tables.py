"""Real tables of many series or several models, some with a professional's own quantiles."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simulators.generators.streams import Floats
from simulators.studies.accuracy.scoring import (
    Score,
    by_each_method,
    cells,
    compare,
    heading,
    judged,
    score,
)
from simulators.tables import row

SECOND_SEASON = "2024-08"
_MODELS = [f"forecast_lear{number}" for number in (1, 2, 3, 4)]
_POINT_FORECASTS = ["stream", "time", "issued", "forecast", "outcome"]
# As published for the same months of GEFCom2014.
_WINNER = Score(0.03916)


def hub_quantiles(flu: Any) -> tuple[list[str], Floats]:
    """The columns of the hub's own quantiles, and their levels."""
    names = [name for name in flu if name.startswith("hub_")]
    return names, np.array([float(name.removeprefix("hub_")) for name in names])


def _median_over_forecast(rows: Any) -> list[float]:
    """The median's mean absolute error over the point forecast's, in each season."""
    errors = rows[["median", "forecast"]].sub(rows["outcome"], axis=0).abs()
    means = errors.groupby(rows["issued"] >= SECOND_SEASON).mean()
    return [*means["median"] / means["forecast"]]


def _flu(folder: Path) -> list[list[float]]:
    """Print the row, and return each method's `_median_over_forecast`."""
    frame = pd.read_csv(folder / "flu.csv")
    names, levels = hub_quantiles(frame)
    runs = by_each_method(frame[_POINT_FORECASTS], levels=levels, delay="4d", bounds=(0, None))
    known = frame.dropna(subset="outcome")
    hub = judged(known, known[names].to_numpy(), levels)
    compare("flu", (rows[rows["issued"] >= SECOND_SEASON] for rows in (*runs, hub)))
    return [_median_over_forecast(rows) for rows in runs]


def _wind(folder: Path) -> None:
    frame = pd.read_csv(folder / "wind.csv")[_POINT_FORECASTS]
    runs = by_each_method(frame, levels=np.arange(1, 100) / 100, bounds=(0, 1), horizon="none")
    row("wind", *cells([*(score(rows[rows["issued"] >= "2013-11"]) for rows in runs), _WINNER]))


def _innsbruck(folder: Path) -> None:
    frame, members = pd.read_csv(folder / "innsbruck.csv"), [f"m{k}" for k in range(1, 12)]
    for label, more in ("innsbruck", {}), ("innsbruck, 11 members", {"members": members}):
        runs = by_each_method(frame, forecast="forecast", horizon="none", **more)
        compare(label, (rows[rows["time"] >= "2010-03"] for rows in runs), "")


def _price(folder: Path) -> None:
    frame = (
        pd.read_csv(folder / "price.csv").sort_values("time").drop(columns=["stream", "forecast"])
    )
    frame = frame.assign(last_week=frame["outcome"].shift(7 * 24)).query("time >= '2022'")
    choices = {
        "price, one model": _MODELS[-1],
        "price, that and last week's price": [_MODELS[-1], "last_week"],
        "price, four models": _MODELS,
    }
    for label, models in choices.items():
        runs = by_each_method(frame, forecast=models, issued_every="1d")
        compare(label, (rows[rows["time"] >= "2023"] for rows in runs), "")


def _rain(folder: Path) -> None:
    frame = pd.read_csv(folder / "rain-ensemble.csv")
    members = [name for name in frame if name != "outcome"]
    runs = by_each_method(frame, forecast=members, bounds=(0, None))
    compare("rain, 52 members", (rows.query("n >= 100") for rows in runs), "")


def study(folder: Path) -> None:
    heading("table", "professionals")
    medians = _flu(folder)
    for part in _wind, _innsbruck, _price, _rain:
        part(folder)
    heading("flu: the median's error over the hub's")
    for season, ratios in zip(("first", "second"), np.transpose(medians), strict=True):
        row(f"{season} season", *(f"{ratio:.3f}" for ratio in ratios))
