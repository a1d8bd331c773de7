"""Single long streams, real and simulated."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simulators.generators import hard
from simulators.studies.auto import DELAY, PAIRS
from simulators.studies.neural.scoring import METHODS, scored
from simulators.tables import row, table


def _coverage(rows: Any) -> tuple[str, str]:
    return f"{rows['in_90'].mean():.1%}", f"{rows['in_98'].mean():.1%}"


def real(folder: Path, streams: tuple[tuple[Any, ...], ...]) -> None:
    """Each of the `streams` is a file, a stream's name, a flag of timing and its value."""
    table("loss over `auto`'s", "alone", "90% covers", "98% covers", "as a pool of one")
    ratios = []
    for file, name, flag, value in streams:
        frame = pd.read_csv(folder / f"{file}.csv").query(f"stream == {name!r}")
        frame = frame.dropna(subset=["forecast", "outcome"])
        keywords = {"forecast": "forecast", flag[2:].replace("-", "_"): value}
        auto, alone, pooled = (
            scored(frame, method, pool=pool, **keywords).query("n >= 100")
            for method, pool in (("auto", None), ("neural", None), ("neural", "table"))
        )
        ratios.append([rows["loss"].mean() / auto["loss"].mean() for rows in (alone, pooled)])
        row(f"{file} `{name}`", f"{ratios[-1][0]:.3f}", *_coverage(alone), f"{ratios[-1][1]:.3f}")
    alone, pooled = np.exp(np.log(ratios).mean(axis=0))
    row("geometric mean", f"{alone:.3f}", "", "", f"{pooled:.3f}")


def late() -> None:
    table(f"outcomes {DELAY} steps late", "loss over `auto`'s", "90% covers", "98% covers")
    for kind in hard.CHANGES:
        x, y = hard.changing(kind, PAIRS, np.random.default_rng(11))
        frame = pd.DataFrame({"forecast": x, "outcome": y})
        auto, own = (scored(frame, m, delay=DELAY, pool=None)[1000 + DELAY :] for m in METHODS)
        row(kind, f"{own['loss'].mean() / auto['loss'].mean():.3f}", *_coverage(own))
