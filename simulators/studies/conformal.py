"""The simulations of the conformal IDR paper's section 5: LSPM, conformal IDR and binning.

Run it with `python -m simulators.studies.conformal`.
"""

import argparse
from typing import NamedTuple

import numpy as np

from simulators.generators.streams import GENERATORS, Floats
from streamuq import Calibrator

METHODS = ("lspm", "conformal-idr", "binning")
EXAMPLES = ("gamma", "less-isotonic")
THRESHOLD_LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)


class Result(NamedTuple):
    crps: float
    # The largest distance of the PIT's empirical CDF from the diagonal.
    pit_gap: float
    # The mean distance of the reliability curves from the diagonal, over the thresholds.
    threshold_gap: float


def reliability_gap(probabilities: Floats, events: Floats) -> float:
    """How far isotonic recalibration moves the probabilities, on average."""
    from scipy.optimize import isotonic_regression

    distinct, group, counts = np.unique(probabilities, return_inverse=True, return_counts=True)
    recalibrated = isotonic_regression(np.bincount(group, events) / counts, weights=counts).x
    return float(np.average(np.abs(recalibrated - distinct), weights=counts))


def evaluate(method: str, x: Floats, y: Floats, train: int) -> Result:
    calibrator = Calibrator(train, method)
    calibrator.learn_many(x[:train], y[:train])
    x, y = x[train:], y[train:]
    thresholds, rows = np.quantile(y, THRESHOLD_LEVELS), []
    for case, (forecast, outcome) in enumerate(zip(x, y, strict=True)):
        p = calibrator.predict(forecast)
        rows.append([p.crps(outcome), p.pit(outcome, seed=case), *p.cdf(thresholds)])
    crps, pit, *probabilities = np.transpose(rows)
    pit_gap = np.abs(np.sort(pit) - (np.arange(len(y)) + 0.5) / len(y)).max()
    gaps = [
        reliability_gap(column, (y <= z).astype(float))
        for column, z in zip(probabilities, thresholds, strict=True)
    ]
    return Result(float(crps.mean()), float(pit_gap), float(np.mean(gaps)))


def study(example: str, train: int, test: int, runs: int, seed: int = 0) -> dict[str, Result]:
    """Each method's figures on the same samples, averaged over the runs."""
    rng = np.random.default_rng(seed)
    samples = [GENERATORS[example](train + test, rng) for _ in range(runs)]
    return {
        method: Result(*np.mean([evaluate(method, x, y, train) for x, y in samples], axis=0))
        for method in METHODS
    }


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare three conformal predictive systems.")
    parser.add_argument("--train", type=int, default=2000)
    parser.add_argument("--test", type=int, default=5000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print("| example | method | CRPS | against `lspm` | PIT gap | threshold gap |")
    print("|---|---|---|---|---|---|")
    for example in EXAMPLES:
        results = study(example, **vars(arguments))
        for method, (crps, pit_gap, threshold_gap) in results.items():
            change = crps / results["lspm"].crps - 1
            print(
                f"| {example} | `{method}` | {crps:.3f} | {change:+.1%} "
                f"| {pit_gap:.3f} | {threshold_gap:.3f} |"
            )


if __name__ == "__main__":
    main()
