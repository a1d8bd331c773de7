"""Scoring a table through `streamuq replay`, which knows only the outcomes known at issue."""

import csv
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from simulators.generators.streams import Floats

_SCORED = np.arange(1, 20) / 20
_LEVELS = (0.01, *_SCORED.tolist(), 0.99)


class Scored(NamedTuple):
    """An entry for each row that has an outcome."""

    stream: Any
    time: Any
    n: Floats
    error: Floats
    # The mean pinball loss over the levels 0.05 to 0.95.
    loss: Floats
    in_90: Floats
    in_98: Floats
    width: Floats

    def where(self, chosen: Any) -> "Scored":
        return Scored(*(column[chosen] for column in self))

    def in_units_of_mae(self) -> "Scored":
        _, streams = np.unique(self.stream, return_inverse=True)
        mae = np.bincount(streams, self.error) / np.bincount(streams)
        return self._replace(loss=self.loss / np.where(mae > 0, mae, 1)[streams])


def scored(path: Path, *flags: object) -> Scored:
    with TemporaryDirectory() as folder:
        out = Path(folder, "out.csv")
        command = [sys.executable, "-m", "streamuq", "replay", path, "--alerts", "off", *flags]
        command += ["--out", out, "--levels", ",".join(map(str, _LEVELS))]
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
        with out.open(encoding="utf-8") as file:
            rows = [row for row in csv.DictReader(file) if row["outcome"]]
    stream, time = (np.array([row[name] for row in rows]) for name in ("stream", "time"))
    names = "n", "forecast", "outcome", *(f"q{level:g}" for level in _LEVELS)
    n, x, y, *quantiles = np.array([[row[name] for name in names] for row in rows], float).T
    q = np.array(quantiles)
    loss = (((y <= q[1:-1]) - _SCORED[:, None]) * (q[1:-1] - y)).mean(axis=0)
    in_90, in_98 = ((q[k] <= y) & (y <= q[~k]) for k in (1, 0))
    return Scored(stream, time, n, np.abs(x - y), loss, in_90, in_98, q[-2] - q[1])


def scored_rows(header: str, rows: Iterable[Iterable[object]], *flags: object) -> Scored:
    with TemporaryDirectory() as folder:
        with Path(folder, "rows.csv").open("w", newline="") as file:
            csv.writer(file).writerows([header.split(","), *rows])
        return scored(Path(folder, "rows.csv"), *flags)
