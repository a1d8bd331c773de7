"""Cal-PIT on its paper's examples, on input that is calibrated already, and on solar irradiance.

python -m simulators.studies.calpit [--data FOLDER]
"""

import argparse
import csv
from collections import deque
from datetime import datetime
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from simulators.generators.streams import Floats, Random, gamma
from simulators.tables import row, table
from streamuq import Calibrator, CalPIT, Prediction
from streamuq.distributions import Normal

TESTED = (-1.0, -0.5, 0.0, 0.5, 1.0)
# Published CRPS for 2020: EasyUQ, and the best network, which has many more predictors.
SOLAR = {
    "bon": (58.4, 50.8),
    "dra": (32.8, 28.3),
    "fpk": (50.6, 44.2),
    "psu": (62.7, 55.1),
    "tbl": (61.2, 55.6),
}


def _sinh_arcsinh(example: str, x: float) -> tuple[float, float, float]:
    """The scale, skew and tail weight of the truth at x."""
    return (2 - abs(x), x, 1.0) if example == "skewed" else (2.0, 0.0, 1 - x / 4)


def true_coverage(example: str, rng: Random, events: int = 10_000) -> Floats:
    """Of the 90% intervals at each tested x, when the upstream model says Normal(x, 2)."""
    local = CalPIT()
    for x, z in zip(rng.uniform(-1.5, 1.5, events), rng.normal(size=events), strict=True):
        scale, skew, tail = _sinh_arcsinh(example, x)
        local.learn(Normal(x, 2), x + scale * np.sinh((np.arcsinh(z) + skew) / tail), {"x": x})
    coverages = []
    for x in TESTED:
        scale, skew, tail = _sinh_arcsinh(example, x)
        ends = np.array(local.recalibrate(Normal(x, 2), {"x": x}).interval(0.9))
        coverages.append(np.diff(ndtr(np.sinh(tail * np.arcsinh((ends - x) / scale) - skew)))[0])
    return np.array(coverages)


def _two_groups(first: Floats, rng: Random) -> Floats:
    side = np.where(rng.random(len(first)) < 0.2, -1, 1)
    noise = 0.2 * (5 + side * first) * rng.normal(size=len(first))
    return np.asarray(rng.normal(0, 0.3, len(first)) + noise + side * first.clip(0))


def bimodal_sets(rng: Random, events: int = 10_000) -> Floats:
    """Rows for intervals and highest-density sets: size and coverage, where there are two modes."""
    local, upstream, x = CalPIT(), Normal(0, 3), rng.uniform(-5, 5, (events, 2))
    for (first, second), outcome in zip(x, _two_groups(x[:, 0], rng), strict=True):
        local.learn(upstream, outcome, {"x1": first, "x2": second})
    results = []
    for first in np.linspace(2, 5, 13):
        predicted = local.recalibrate(upstream, {"x1": first, "x2": rng.uniform(-5, 5)})
        y = _two_groups(np.full(4000, first), rng)
        results.append(
            [
                np.sum([(b - a, float(np.mean((a <= y) & (y <= b)))) for a, b in parts], axis=0)
                for parts in ([predicted.interval(0.9)], predicted.highest_density(0.9))
            ]
        )
    return np.asarray(np.mean(results, axis=0))


def cost_of_useless_features(rng: Random, events: int = 5000) -> tuple[float, float]:
    """CRPS with three noise features over CRPS without: for the truth, and for conformal IDR."""
    local, calibrator, scores = CalPIT(), Calibrator(), []
    for forecast, outcome in zip(*gamma(events, rng), strict=True):
        features = dict(zip("abc", rng.normal(size=3), strict=True))
        truth, y = Normal(forecast, 1), rng.normal(forecast)
        issued = calibrator.predict(forecast, features)
        upstream = local.recalibrate(truth, features).crps(y), truth.crps(y)
        scores.append((*upstream, issued.crps(outcome), calibrator.predict(forecast).crps(outcome)))
        local.learn(truth, y, features)
        calibrator.learn(forecast, outcome, prediction=issued)
    means = np.mean(scores, axis=0)
    return means[0] / means[1], means[2] / means[3]


def solar_crps(folder: Path, station: str, window: int = 1000) -> tuple[float, float]:
    """Streaming EasyUQ with 30 outcomes late, scored on 2020: without features, and with them."""
    calibrator, scores = Calibrator(window, "easyuq"), []
    withheld: deque[tuple[float, float, Prediction]] = deque()
    with (folder / "solar.csv").open() as file:
        for line in (line for line in csv.DictReader(file) if line["stream"] == station):
            time = datetime.fromisoformat(line["time"])
            forecast, outcome = float(line["forecast"]), float(line["outcome"])
            issued = calibrator.predict(
                forecast, {"hour": time.hour, "day": time.timetuple().tm_yday}
            )
            if time.year == 2020:
                scores.append((calibrator.predict(forecast).crps(outcome), issued.crps(outcome)))
            withheld.append((forecast, outcome, issued))
            if len(withheld) > 30:
                forecast, outcome, issued = withheld.popleft()
                calibrator.learn(forecast, outcome, prediction=issued)
    without, with_features = np.mean(scores, axis=0)
    return without, with_features


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of real streams")
    parser.add_argument("--runs", type=int, default=5)
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    table("90% coverage, least and most of the runs", *(f"x = {x:g}" for x in TESTED))
    for example in ("skewed", "kurtotic"):
        runs = 100 * np.array([true_coverage(example, rng) for _ in range(arguments.runs)])
        row(example, *(f"{column.min():.1f} to {column.max():.1f}" for column in runs.T))
    table("90% sets where there are two modes", "size", "coverage")
    for name, (size, covered) in zip(
        ("interval", "highest density"), bimodal_sets(rng), strict=True
    ):
        row(name, f"{size:.2f}", f"{covered:.1%}")
    table("input that needs no features", "change in CRPS")
    for name, ratio in zip(
        ("the truth", "conformal IDR"), cost_of_useless_features(rng), strict=True
    ):
        row(name, f"{ratio - 1:+.2%}")
    if arguments.data:
        table(
            "solar, 2020",
            "EasyUQ",
            "with hour and day",
            "published EasyUQ",
            "best published network",
        )
        for station, published in SOLAR.items():
            row(
                station,
                *(f"{crps:.1f}" for crps in (*solar_crps(arguments.data, station), *published)),
            )


if __name__ == "__main__":
    main()
