"""How soon a failing segment is named, and how often one is named wrongly.

python -m simulators.studies.segments [--data FOLDER]
"""

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simulators.generators.deliveries import deliveries
from simulators.tables import row, table
from streamuq import Engine, backtest
from streamuq._checks import Bools

RUN_LENGTH, CHANGE_AT, PATIENCE, LATENESS = 25_000, 2000, 1200, 30
NOISES, CITIES = ("normal", "skewed", "heavy", "runs"), (5, 50, 5000)
Select = Callable[[dict[str, Any]], Bools]


def _city(features: dict[str, Any]) -> Bools:
    is_d: Bools = features["city"] == "D"
    return is_d


# Each has a tenth of the orders. With the features that must be named, and the generator's options.
FAULTS: dict[str, tuple[Select, set[str], dict[str, Any]]] = {
    "a city of 5": (_city, {"city"}, {}),
    "a city of 50": (_city, {"city"}, {"cities": 50}),
    "a city of 5,000": (_city, {"city"}, {"cities": 5000}),
    "a city, heavy-tailed errors": (_city, {"city"}, {"noise": "heavy"}),
    "a city, errors in runs": (_city, {"city"}, {"noise": "runs"}),
    "the longest distances": (lambda f: f["distance"] > 6.7, {"distance"}, {}),
    "the bikes of one city": (
        lambda f: _city(f) & (f["vehicle"] == "bike"),
        {"city", "vehicle"},
        {"share": 0.3},
    ),
}


def _segment_alerts(frame: pd.DataFrame, features: list[str], **keywords: Any) -> int:
    with warnings.catch_warnings(action="ignore"):
        alerts = backtest(frame, features=features, method="neural", jobs=1, **keywords).alerts
    return sum((a["kind"], a["state"]) == ("segment", "firing") for a in alerts)


def false_alerts(noise: str, cities: int, seed: int) -> int:
    orders = deliveries(seed, RUN_LENGTH, cities, 1 / cities, noise)
    columns = {"forecast": orders.forecasts, "outcome": orders.outcomes} | orders.features
    return _segment_alerts(pd.DataFrame(columns), [*orders.features], delay=LATENESS)


def delay(name: str, seed: int) -> tuple[float, bool]:
    """The segment's own outcomes until an alert, and whether that names just its features."""
    select, wanted, options = FAULTS[name]
    orders = deliveries(seed, size := CHANGE_AT + PATIENCE, **options)
    orders.shift(is_wrong := select(orders.features) & (np.arange(size) >= CHANGE_AT), 2)
    engine, own = Engine(method="neural"), 0
    for event in orders.events(LATENESS, seed):
        own += event["type"] == "outcome" and is_wrong.item(event["id"])
        for message in engine.handle(event):
            if message.get("kind") == "segment":
                return own, {*message["where"]} == wanted
    return np.inf, False


def on_real_stream(path: Path) -> tuple[int, int]:
    """With the hour, the weekday and the month as features: the pairs, and the alerts."""
    frame = pd.read_csv(path, usecols=["stream", "time", "forecast", "outcome"]).dropna()
    times = pd.to_datetime(frame["time"], utc=True).dt
    frame = frame.assign(hour=times.hour, weekday=times.day_name(), month=times.month)
    return len(frame), _segment_alerts(frame, ["hour", "weekday", "month"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=12, help="of 25,000 pairs, per kind of stream")
    parser.add_argument("--trials", type=int, default=40, help="per kind of fault")
    parser.add_argument("--seed", type=int, default=1000, help="the first one")
    parser.add_argument("--data", type=Path, help="the folder of real streams")
    arguments = parser.parse_args()
    runs, trials = (
        range(arguments.seed, arguments.seed + n) for n in (arguments.runs, arguments.trials)
    )
    with ProcessPoolExecutor() as pool:
        table("false alerts per 100,000 pairs", *(f"{cities:,} cities" for cities in CITIES))
        for noise in NOISES if runs else ():
            counts = (
                sum(pool.map(false_alerts, [noise] * len(runs), [cities] * len(runs), runs))
                for cities in CITIES
            )
            row(noise, *(f"{count * 1e5 / (len(runs) * RUN_LENGTH):.1f}" for count in counts))
        table("what shifts", "own pairs, median", "found", "named rightly")
        for name in FAULTS if trials else ():
            waits, are_right = np.array([*pool.map(delay, [name] * len(trials), trials)]).T
            shares = (f"{share.mean():.0%}" for share in (np.isfinite(waits), are_right))
            row(name, f"{np.median(waits):.0f}", *shares)
        if arguments.data:
            table("file", "pairs", "alerts")
            paths = [arguments.data / f"{name}.csv" for name in ("demand", "load", "solar")]
            for path, found in zip(paths, pool.map(on_real_stream, paths), strict=True):
                row(path.name, *(f"{count:,}" for count in found))


if __name__ == "__main__":
    main()
