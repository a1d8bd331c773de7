"""A process that times ways of giving a table its quantiles, under any streamuq or with none.

It answers each line of JSON, [work, table, keywords], with [CPU seconds, seconds] for one row.
"""

import json
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

LEVELS = 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99
_WINDOW, _HISTORY = 1000, 50


def table_of(series: int, runs: int, horizons: int) -> Any:
    """A cross-validation table of series with levels of their own. One horizon needs no cutoff."""
    rng, shape = np.random.default_rng(0), (series, runs, horizons)
    name, run, ahead = (each.ravel() for each in np.indices(shape))
    level = rng.lognormal(4, 1, (series, 1)) * rng.gamma(8, 1 / 8, (series, runs + horizons))
    y = (level * rng.normal(1, 0.1, level.shape))[name, run + ahead]
    start, hour = np.datetime64("2020-01-01T00", "us"), np.timedelta64(1, "h")
    names = np.array([f"s{number}" for number in range(series)], object)
    columns = {"unique_id": names[name], "ds": start + (run + ahead + 1) * hour}
    if horizons > 1:
        columns["cutoff"] = start + run * hour
    model = level[name, run + ahead] * rng.normal(1, 0.02 * (ahead + 1))
    return pd.DataFrame(columns | {"y": y, "model": model})


def _calibrate(size: list[int], keywords: dict[str, Any]) -> Callable[[], Any]:
    import streamuq

    return partial(streamuq.calibrate, table_of(*size), **keywords)


def _schedule(size: list[int], keywords: dict[str, Any]) -> Callable[[], Any]:
    """Reading a frame, or with `csv` a file, and building its schedule."""
    from streamuq._durations import Span
    from streamuq.batch.run import timeline_of
    from streamuq.files.columns import Columns
    from streamuq.files.reader import Reader
    from streamuq.frames.frame import Frame

    table, folder = table_of(*size), tempfile.TemporaryDirectory()
    table.to_csv(Path(folder.name, "table.csv"), index=False)

    def work() -> None:
        source = Path(folder.name, "table.csv") if keywords.get("csv") else Frame(table)
        with (
            Reader(source, Columns(wide="no")) as reader,
            timeline_of(reader, Span(0), True, not keywords.get("csv")) as timeline,
        ):
            list(timeline.blocks())

    return work


def _rolling(size: list[int], keywords: dict[str, Any]) -> Callable[[], Any]:
    """Nine rolling quantiles of each series' and horizon's errors."""
    table = table_of(*size)

    def work() -> Any:
        ahead = table["ds"] - table.get("cutoff", table["ds"])
        keys = [table["unique_id"], ahead]
        errors = (table["y"] - table["model"]).groupby(keys).shift(size[2])
        rolling = errors.groupby(keys).rolling(_WINDOW, min_periods=1)
        quantiles = {f"q{level}": rolling.quantile(level).droplevel([0, 1]) for level in LEVELS}
        return table.assign(**{name: table["model"] + each for name, each in quantiles.items()})

    return work


def _statsforecast(size: list[int], keywords: dict[str, Any]) -> Callable[[], Any]:
    """Naive forecasts of as many rows, with conformal intervals from ten earlier runs."""
    from statsforecast import StatsForecast, models, utils

    series, runs, horizons = size
    history = table_of(series, runs + horizons + _HISTORY, 1)[["unique_id", "ds", "y"]]
    intervals = utils.ConformalIntervals(n_windows=10, h=horizons)
    forecaster = StatsForecast([models.Naive(prediction_intervals=intervals)], "h")
    wanted = {"h": horizons, "n_windows": runs, "step_size": 1, "level": [50, 80, 90, 98]}
    return partial(forecaster.cross_validation, df=history, **wanted)


_WORK = {
    "calibrate": _calibrate,
    "schedule": _schedule,
    "rolling": _rolling,
    "statsforecast": _statsforecast,
}


def _cpu_seconds() -> float:
    """With those of the workers that have ended."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def main() -> None:
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        name, size, keywords = json.loads(line)
        work, rows = _WORK[name](size, keywords), int(np.prod(size))
        cpu, clock = _cpu_seconds(), time.perf_counter()
        work()
        cpu, clock = _cpu_seconds() - cpu, time.perf_counter() - clock
        print(json.dumps([cpu / rows, clock / rows]), flush=True)


if __name__ == "__main__":
    main()
