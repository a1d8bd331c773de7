"""A point-forecast network, tuned by its Smooth EasyUQ score (Walz et al., Algorithm 4.1).

python -m simulators.studies.networks.tuning [--splits N]
"""

import argparse
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simulators.studies.networks.heads import squared_error
from simulators.studies.networks.kernels import Kernel, search
from simulators.studies.networks.perceptron import Perceptron
from simulators.studies.networks.scenario import FEATURES, Cases, Floats, draw
from simulators.studies.networks.scores import HEADINGS, Figures, log_score, mean, score
from simulators.tables import row, table
from streamuq import Calibrator
from streamuq.distributions import Distribution

CASES = 2000
EPOCHS = 40


class Setting(NamedTuple):
    units: int
    rate: float


GRID = tuple(Setting(units, rate) for units in (8, 64) for rate in (0.0001, 0.001, 0.01))


class Result(NamedTuple):
    tried: dict[Setting, Kernel]
    chosen: Setting
    # On the test cases, by forecast.
    log_scores: dict[str, float]
    figures: dict[str, Figures]


def _trained(setting: Setting, cases: Cases, rng: np.random.Generator) -> Perceptron:
    network = Perceptron((FEATURES, setting.units, 1), rng)
    network.train(squared_error, cases.x, cases.y, EPOCHS, setting.rate)
    return network


def _calibrated(method: str, network: Perceptron, known: Cases, x: Floats) -> list[Distribution]:
    calibrator = Calibrator(window=len(known.y), method=method)
    calibrator.learn_many(network(known.x)[:, 0], known.y)
    return [calibrator.predict(forecast).crisp for forecast in network(x)[:, 0]]


def tune(cases: Cases, seed: int, grid: Sequence[Setting] = GRID) -> Result:
    """One random split: 72% to train on, 18% to validate and 10% to test."""
    rng = np.random.default_rng(seed)
    size = len(cases.y)
    rest, last = np.split(rng.permutation(size), [size * 9 // 10])
    known, test = cases.take(rest), cases.take(last)
    train, valid = map(cases.take, np.split(rest, [len(rest) * 4 // 5]))
    tried = {}
    for setting in grid:
        network = _trained(setting, train, rng)
        tried[setting] = search(_calibrated("easyuq", network, train, valid.x), valid.y)
    chosen = min(tried, key=lambda setting: tried[setting].log_score)
    _, bandwidth, df = tried[chosen]
    network = _trained(chosen, known, rng)
    steps = _calibrated("easyuq", network, known, test.x)
    forecasts = {
        "Smooth EasyUQ, validation kernel": [step.smoothed(bandwidth, df) for step in steps],
        "`smooth-easyuq`": _calibrated("smooth-easyuq", network, known, test.x),
        "`gaussian`": _calibrated("gaussian", network, known, test.x),
        "ideal": test.ideal(),
    }
    log_scores = {name: log_score(issued, test.y) for name, issued in forecasts.items()}
    figures = {name: score(issued, test.y) for name, issued in forecasts.items()}
    return Result(tried, chosen, log_scores, figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--splits", type=int, default=3)
    count = parser.parse_args().splits
    if count < 1:
        parser.error("--splits must be 1 or more")
    cases = draw(CASES, np.random.default_rng(0))
    results = [tune(cases, seed) for seed in range(1, count + 1)]
    table("units", "learning rate", "validation log score", "times chosen")
    for setting in GRID:
        validation = np.mean([result.tried[setting].log_score for result in results])
        row(*setting, f"{validation:.3f}", sum(result.chosen == setting for result in results))
    table("forecast", "test log score", *HEADINGS)
    for name in results[0].figures:
        logs = np.mean([result.log_scores[name] for result in results])
        row(name, f"{logs:.3f}", *mean(result.figures[name] for result in results).cells())


if __name__ == "__main__":
    main()
