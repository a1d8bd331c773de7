"""Real streams from a folder of CSV files with the columns stream, forecast and outcome."""

import csv
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simulators.generators.streams import Floats

FILES = ("rain", "solar", "price", "temperature", "load")


class RealStream(NamedTuple):
    file: str
    name: str
    forecasts: Floats
    outcomes: Floats
    delay: int  # how many of the most recent outcomes are unknown when a forecast is issued


def real_streams(folder: Path) -> list[RealStream]:
    streams = []
    for file in FILES:
        pairs = defaultdict(list)
        with (folder / f"{file}.csv").open() as rows:
            for row in csv.DictReader(rows):
                if row["outcome"]:
                    pairs[row["stream"]].append((float(row["forecast"]), float(row["outcome"])))
        for name, values in sorted(pairs.items()):
            delay = int(name[-1]) - 1 if file == "rain" else {"solar": 30, "load": 48}.get(file, 0)
            forecasts, outcomes = np.transpose(values)
            streams.append(RealStream(file, name, forecasts, outcomes, delay))
    return streams
