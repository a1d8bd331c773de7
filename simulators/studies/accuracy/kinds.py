"""Counts, given quantiles and probabilities."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

import streamuq
from simulators.studies.accuracy.catalogues import latest, retail
from simulators.studies.accuracy.real_tables import SECOND_SEASON, hub_quantiles
from simulators.studies.accuracy.scoring import by_each_method, compare, heading, judged
from simulators.tables import row, table


def counts(folder: Path) -> None:
    heading("retail")
    choices: dict[str, dict[str, Any]] = {
        "bounds from 0": {"bounds": (0, None)},
        "counts": {"support": "counts"},
        "counts, promotion and price": {"support": "counts", "features": ["promo", "price"]},
    }
    for label, keywords in choices.items():
        compare(label, map(latest, by_each_method(retail(folder), **keywords)))


def quantiles(folder: Path) -> None:
    flu = pd.read_csv(folder / "flu.csv")
    names, levels = hub_quantiles(flu)

    def runs(frame: Any, **keywords: Any) -> list[Any]:
        known = frame.dropna(subset="outcome")
        given = judged(known, known[names].to_numpy(), levels)
        return [*by_each_method(frame, levels=levels, quantiles=names, **keywords), given]

    heading("given quantiles", "as given")
    seasons = runs(flu, delay="4d", bounds=(0, None))
    compare("flu, first season", (rows[rows["issued"] < SECOND_SEASON] for rows in seasons))
    compare("flu, second season", (rows[rows["issued"] >= SECOND_SEASON] for rows in seasons))
    rng, size = np.random.default_rng(0), 2000
    centres, spreads = rng.normal(50, 5, (size, 1)), rng.lognormal(0, 0.5, (size, 1))
    outcomes = rng.normal(centres, spreads).ravel()
    for label, width in ("simulated, ideal", 1.0), ("simulated, half as wide", 0.5):
        frame = pd.DataFrame(centres + width * spreads * norm.ppf(levels), columns=names)
        compare(label, runs(frame.assign(outcome=outcomes)))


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
