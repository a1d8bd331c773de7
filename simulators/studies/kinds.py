"""python -m simulators.studies.kinds FOLDER: counts, probabilities and given quantiles."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

import streamuq
from simulators.studies.neural.scoring import METHODS, pinball, scored
from simulators.tables import row, table

_SECOND_SEASON = "2024-08"


def counts(folder: Path) -> None:
    frame = pd.read_csv(folder / "retail.csv").rename(columns={"y": "outcome"})
    first = sorted(set(frame["cutoff"]))[-15]
    table("retail: loss", *(f"`{method}`" for method in METHODS))
    choices: dict[str, dict[str, Any]] = {
        "bounds from 0": {"bounds": (0, None)},
        "counts": {"support": "counts"},
        "counts, with promotion and price": {"support": "counts", "features": ["promo", "price"]},
    }
    for label, keywords in choices.items():
        found = (scored(frame, m, stream=["store", "item"], **keywords) for m in METHODS)
        row(label, *(f"{rows['loss'][rows['cutoff'] >= first].mean():.4f}" for rows in found))


def probabilities(folder: Path) -> None:
    frame = pd.read_csv(folder / "flares.csv").dropna()
    table("flares: Brier score", "as given", "by default", '`merge="brier"`', '`merge="log"`')
    choices: dict[str, Any] = {"NOAA": "NOAA", "MCSTAT": "MCSTAT", "all nine": [*frame][2:]}
    for label, forecast in choices.items():
        runs = [
            streamuq.backtest(frame, forecast=forecast, support="binary", merge=merge).scores
            for merge in (None, "brier", "log")
        ]
        scores = runs[0]["given_brier"], *(run["brier"] for run in runs)
        row(label, *(f"{own[0]:.4f}" for own in scores))


def _cell(rows: Any, columns: list[str], levels: Any) -> str:
    quantiles, outcomes = rows[columns].to_numpy(), rows["outcome"].to_numpy(float)
    low, high = quantiles[:, np.isin(levels, (0.05, 0.95))].T
    covered = ((low <= outcomes) & (outcomes <= high)).mean()
    return f"{pinball(quantiles, outcomes, levels).mean():#.4g}, {covered:.0%}"


def quantiles(folder: Path) -> None:
    flu = pd.read_csv(folder / "flu.csv")
    given = [name for name in flu if name.startswith("hub_")]
    levels = np.array([float(name.removeprefix("hub_")) for name in given])
    ours = [f"q{level:g}" for level in levels]
    table("given quantiles: loss, 90% covers", "as given", *(f"`{method}`" for method in METHODS))

    def compare(frame: Any, parts: dict[str, Any], **keywords: Any) -> None:
        found = [streamuq.calibrate(frame, method=m, quantiles=given, **keywords) for m in METHODS]
        for label, chosen in parts.items():
            chosen = chosen & frame["outcome"].notna()
            mended = (_cell(rows[chosen], ours, levels) for rows in found)
            row(label, _cell(frame[chosen], given, levels), *mended)

    later = flu["issued"] >= _SECOND_SEASON
    seasons = {"flu, first season": ~later, "flu, second season": later}
    compare(flu, seasons, delay="4d", bounds=(0, None))
    rng, size = np.random.default_rng(0), 2000
    centres, spreads = rng.normal(50, 5, (size, 1)), rng.lognormal(0, 0.5, (size, 1))
    outcomes = rng.normal(centres, spreads).ravel()
    for label, width in (("simulated, ideal", 1.0), ("simulated, half as wide", 0.5)):
        frame = pd.DataFrame(centres + width * spreads * norm.ppf(levels), columns=given)
        compare(frame.assign(outcome=outcomes), {label: True})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", UserWarning)
    for part in (counts, probabilities, quantiles):
        part(folder)


if __name__ == "__main__":
    main()
