"""Tables of many short series, in one pool and in none."""

from pathlib import Path

import numpy as np
import pandas as pd

from simulators.generators import hard
from simulators.studies.accuracy.scoring import by_each_method, compare, heading, in_units_of_mae

_AGES = {"2 to 9 pairs": "2 <= n <= 9", "10 or more": "n >= 10"}


def study(folder: Path) -> None:
    monthly = pd.read_csv(folder / "monthly.csv")
    epidemics = hard.epidemics(np.random.default_rng(11))
    frames = {
        "monthly": monthly.rename(columns={"y": "outcome", "smoothing": "forecast"}),
        "epidemics": pd.DataFrame(
            epidemics, columns=["unique_id", "ds", "cutoff", "forecast", "outcome"]
        ),
    }
    heading("series")
    for name, frame in frames.items():
        for pool, label in ("table", name), (None, f"{name}, no pool"):
            runs = [in_units_of_mae(rows) for rows in by_each_method(frame, pool=pool)]
            for age, chosen in _AGES.items():
                compare(f"{label}, {age}", (rows.query(chosen) for rows in runs))
