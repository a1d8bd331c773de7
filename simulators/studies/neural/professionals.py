"""Real tables of many series or several models, some with a professional's own quantiles."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simulators.studies.neural.scoring import METHODS, cell, in_units_of_mae, pinball, scored
from simulators.tables import row, table

_SECOND_SEASON = "2024-08"
_MODELS = [f"forecast_lear{number}" for number in (1, 2, 3, 4)]


def _compare(label: str, frame: Any, chosen: Callable[[Any], Any], **keywords: Any) -> list[Any]:
    """Print a row. Returns each method's scored rows."""
    found = [scored(frame, method, **{"forecast": "forecast"} | keywords) for method in METHODS]
    row(label, *(cell(chosen(rows)) for rows in found))
    return found


def _flu(folder: Path) -> list[str]:
    """Returns what it has to say below the table."""
    frame = pd.read_csv(folder / "flu.csv")
    hub = [name for name in frame if name.startswith("hub_")]
    levels = np.array([float(name.removeprefix("hub_")) for name in hub])
    own = frame[["stream", "time", "issued", "forecast", "outcome"]]
    asked = {"levels": levels, "delay": "4d", "bounds": (0, None)}
    found = _compare("flu", own, lambda rows: rows[rows["issued"] >= _SECOND_SEASON], **asked)
    later = frame[frame["issued"] >= _SECOND_SEASON].dropna(subset="outcome")
    loss = pinball(later[hub].to_numpy(), later["outcome"].to_numpy(), levels).mean()
    covered = later["outcome"].between(later["hub_0.05"], later["hub_0.95"]).mean()
    notes = [f"The hub's own quantiles: {loss:.4g}, {covered:.0%}."]
    for method, rows in zip(METHODS, found, strict=True):
        errors = rows[["median", "forecast"]].sub(rows["outcome"], axis=0).abs()
        means = errors.groupby(rows["issued"] >= _SECOND_SEASON).mean()
        ratios = " and ".join(f"{ratio:.3f}" for ratio in means["median"] / means["forecast"])
        notes.append(
            f"The error of the median of `{method}` over the forecast's, by season: {ratios}."
        )
    return notes


def _wind(folder: Path) -> None:
    frame = pd.read_csv(folder / "wind.csv")[["stream", "time", "issued", "forecast", "outcome"]]
    asked = {"levels": np.arange(1, 100) / 100, "bounds": (0, 1), "horizon": "none"}
    _compare("wind", frame, lambda rows: rows[rows["issued"] >= "2013-11"], **asked)


def _innsbruck(folder: Path) -> None:
    frame, members = pd.read_csv(folder / "innsbruck.csv"), [f"m{k}" for k in range(1, 12)]
    for label, more in (("innsbruck", {}), ("the same, with its members", {"members": members})):
        _compare(label, frame, lambda rows: rows[rows["time"] >= "2010-03"], horizon="none", **more)


def _monthly(folder: Path) -> None:
    frame = pd.read_csv(folder / "monthly.csv").rename(columns={"y": "outcome"})
    found = [scored(frame, method, forecast="smoothing") for method in METHODS]
    for label, chosen in (("2 to 9 pairs", "2 <= n <= 9"), ("10 or more", "n >= 10")):
        rows = (in_units_of_mae(each, "smoothing", "unique_id").query(chosen) for each in found)
        row(f"monthly, {label}", *map(cell, rows))


def _price(folder: Path) -> list[str]:
    frame = (
        pd.read_csv(folder / "price.csv").sort_values("time").drop(columns=["stream", "forecast"])
    )
    frame = frame.assign(last_week=frame["outcome"].shift(7 * 24)).query("time >= '2022'")
    chosen: dict[str, Any] = {
        "price, one model": _MODELS[-1],
        "the same, and last week's price": [_MODELS[-1], "last_week"],
        "the same, four models": _MODELS,
    }
    found = [
        _compare(
            label,
            frame,
            lambda rows: rows[rows["time"] >= "2023"],
            forecast=models,
            issued_every="1d",
        )
        for label, models in chosen.items()
    ]
    ends = [rows["pit"][rows["time"] >= "2023"].isin([0, 1]).sum() for rows in found[0]]
    return [
        f"Prices with a PIT of exactly 0 or 1: {ends[0]} under `auto`, {ends[1]} under `neural`."
    ]


def _rain(folder: Path) -> None:
    frame = pd.read_csv(folder / "rain-ensemble.csv")
    members = [name for name in frame if name != "outcome"]
    asked = {"forecast": members, "bounds": (0, None)}
    _compare("rain, 52 members", frame, lambda rows: rows.query("n >= 100"), **asked)


def compare(folder: Path) -> None:
    table("loss, 90% covers", *(f"`{method}`" for method in METHODS))
    notes = _flu(folder)
    for part in (_wind, _innsbruck, _monthly):
        part(folder)
    notes += _price(folder)
    _rain(folder)
    print("", *notes, sep="\n")
