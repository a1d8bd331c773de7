"""Ensembles of normal, Bernstein-quantile and histogram networks, aggregated in five ways.

python -m simulators.studies.networks.ensembles [--runs N]
"""

import argparse

import numpy as np

from simulators.studies.networks.heads import BernsteinHead, Head, HistogramHead, NormalHead
from simulators.studies.networks.perceptron import Perceptron
from simulators.studies.networks.scenario import FEATURES, draw
from simulators.studies.networks.scores import HEADINGS, Figures, mean, score
from simulators.tables import row, table
from streamuq.aggregate import KINDS, Aggregator

HIDDEN = (64, 32)
RATE = 0.002


def study(
    seed: int, *, known: int = 6000, tested: int = 1000, members: int = 5, epochs: int = 20
) -> dict[tuple[str, str], Figures]:
    """One run's test figures, by network and forecast."""
    rng = np.random.default_rng(seed)
    cases = draw(known + tested, rng)
    # Aggregators learn from held-out cases, since members are too sure of those they trained on.
    cut = known * 5 // 6
    train, valid = cases.take(slice(cut)), cases.take(slice(cut, known))
    test = cases.take(slice(known, None))
    heads: dict[str, Head] = {
        "normal": NormalHead(),
        "Bernstein": BernsteinHead(),
        "histogram": HistogramHead(train.y),
    }
    figures = {("none", "ideal"): score(test.ideal(), test.y)}
    for name, head in heads.items():
        networks = [Perceptron((FEATURES, *HIDDEN, head.size), rng) for _ in range(members)]
        for network in networks:
            network.train(head.loss, train.x, train.y, epochs, RATE)
        held_out = [head.distributions(network(valid.x)) for network in networks]
        issued = [head.distributions(network(test.x)) for network in networks]
        figures[name, "average member"] = mean(score(member, test.y) for member in issued)
        for kind in KINDS:
            aggregator = Aggregator(kind).fit(zip(*held_out, strict=True), valid.y)
            combined = map(aggregator.combine, zip(*issued, strict=True))
            figures[name, kind] = score(combined, test.y)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    count = parser.parse_args().runs
    if count < 1:
        parser.error("--runs must be 1 or more")
    runs = [study(seed) for seed in range(count)]
    table("network", "forecast", *HEADINGS)
    for key in runs[0]:
        row(*key, *mean(run[key] for run in runs).cells())


if __name__ == "__main__":
    main()
