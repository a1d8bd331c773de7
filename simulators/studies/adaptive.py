"""What `adaptive` loses if the delay is unknown, and the published power-price protocol.

python -m simulators.studies.adaptive FOLDER
"""

import argparse
import csv
from collections import defaultdict, deque
from pathlib import Path
from typing import Any

import numpy as np

from simulators.generators.real import RealStream, real_streams
from simulators.tables import row, table
from streamuq import Calibrator, Prediction

# The options of each column, and whether predictions are handed back with their outcomes.
COLUMNS: dict[str, tuple[dict[str, Any], bool]] = {
    "residual": ({"method": "residual"}, False),
    "adaptive": ({"method": "adaptive"}, True),
    "adaptive, delay unknown": ({"method": "adaptive"}, False),
}
HEADLINE = ("lead1", "bon", "h20", "t2m_24h", "FR")
DECILES = np.arange(1, 10) / 10
PRICE_SETUPS: dict[str, dict[str, Any]] = {
    "easyuq, linear-pool": {"window": 56, "method": "easyuq", "aggregation": "linear-pool"},
    "adaptive, linear-pool": {"window": 56, "method": "adaptive", "aggregation": "linear-pool"},
    "adaptive, vincent": {"window": 56, "method": "adaptive"},
    "adaptive, vincent, window 1,000": {"method": "adaptive"},
}


def streaming(stream: RealStream, column: str) -> tuple[float, float]:
    """Mean CRPS and 90% coverage, once 100 pairs are learned."""
    options, hand_back = COLUMNS[column]
    calibrator, scores = Calibrator(1000, **options), []
    withheld: deque[tuple[float, float, Prediction]] = deque()
    for forecast, outcome in zip(stream.forecasts.tolist(), stream.outcomes.tolist(), strict=True):
        prediction = calibrator.predict(forecast)
        if calibrator.n >= 100:
            low, high = prediction.interval(0.9)
            scores.append((prediction.crps(outcome), low <= outcome <= high))
        withheld.append((forecast, outcome, prediction))
        if len(withheld) > stream.delay:
            *pair, issued = withheld.popleft()
            calibrator.learn(*pair, prediction=issued if hand_back else None)
    crps, coverage = np.mean(scores, axis=0)
    return crps, coverage


def price_score(folder: Path, setup: str) -> float:
    """Twice the mean pinball loss over the deciles, in 2023, with four models for each hour."""
    options = PRICE_SETUPS[setup]
    calibrators: dict[str, Calibrator] = defaultdict(lambda: Calibrator(**options))
    # Only `adaptive` remembers anything from before its window.
    first = "2022-10" if options["method"] == "easyuq" else "2020"
    losses = []
    with (folder / "price.csv").open() as file:
        for line in csv.DictReader(file):
            if first <= line["time"] < "2024":
                members = {name: float(line[name]) for name in line if name.startswith("forecast_")}
                calibrator, outcome = calibrators[line["stream"]], float(line["outcome"])
                prediction = calibrator.predict(members)
                if line["time"] >= "2023":
                    misses = outcome - prediction.quantile(DECILES)
                    losses.append(2 * misses * (DECILES - (misses < 0)))
                calibrator.learn(members, outcome, prediction=prediction)
    return float(np.mean(losses))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    table("CRPS over `residual`", *list(COLUMNS)[1:])
    ratios = []
    for stream in real_streams(folder):
        if stream.name in HEADLINE:
            residual, *others = (streaming(stream, column)[0] for column in COLUMNS)
            ratios.append(np.divide(others, residual))
            row(f"{stream.file} `{stream.name}`", *(f"{ratio:.3f}" for ratio in ratios[-1]))
    row("geometric mean", *(f"{ratio:.3f}" for ratio in np.exp(np.log(ratios).mean(axis=0))))
    table("power price, 2023", "twice the pinball loss")
    for setup in PRICE_SETUPS:
        row(setup, f"{price_score(folder, setup):.3f}")


if __name__ == "__main__":
    main()
