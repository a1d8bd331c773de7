"""Daily totals of day-ahead prices: joint scenarios, independent draws and summed quantiles."""

from pathlib import Path

import numpy as np
import polars as pl

from simulators.tables import row, table
from streamuq import calibrate, totals, verify

_COUNT, _WARM_UP_DAYS = 100, 30


def study(folder: Path) -> None:
    prices = pl.read_csv(folder / "day-ahead.csv")
    joint = calibrate(prices, issued_every="1d", scenarios=_COUNT, jobs=1)
    names = [f"s{number + 1}" for number in range(_COUNT)]
    drawn = joint[names].to_numpy()
    orders = drawn, np.random.default_rng(0).permuted(drawn, axis=1), np.sort(drawn)
    daily = [totals(joint.with_columns(pl.DataFrame(own, names)), period="1d") for own in orders]
    table("daily totals: CRPS", "scenarios", "independent draws", "summed quantiles")
    for market in prices["stream"].unique(maintain_order=True):
        cells = []
        for days in (each.filter(stream=market)[_WARM_UP_DAYS:] for each in daily):
            inside = days["outcome"].is_between(days["q0.05"], days["q0.95"]).to_numpy().mean()
            crps = verify.crps(days[names].to_numpy(), days["outcome"].to_numpy()).mean()
            cells.append(f"{crps:.2f} ({100 * inside:.1f})")
        row(f"`{market}`", *cells)
