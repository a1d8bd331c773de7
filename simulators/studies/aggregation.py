"""Vincentization keeps calibrated members calibrated, where the linear pool widens them.

python -m simulators.studies.aggregation [--cases N]
"""

import argparse
from typing import NamedTuple

import numpy as np

from streamuq.aggregate import KINDS, Aggregator
from streamuq.distributions import Distribution, Normal

MEMBERS = 5
# Each member misses the signal by its own error, and its scale allows for exactly that.
MEMBER_ERROR = 0.5
# The shift and the factor on the scale that spoil the members.
SCENARIOS = {"calibrated": (0.0, 1.0), "biased and narrow": (0.7, 0.6)}


class Figures(NamedTuple):
    crps: float
    coverage: float
    width: float
    # 1 when calibrated, and lower when too wide.
    dispersion: float


def _scores(distribution: Distribution, outcome: float) -> tuple[float, float, float]:
    low, high = distribution.interval(0.9)
    return distribution.crps(outcome), distribution.cdf(outcome), high - low


def study(scenario: str, cases: int, seed: int = 0) -> dict[str, Figures]:
    """Score one member and every kind of aggregate, each case before it is learned."""
    rng = np.random.default_rng(seed)
    shift, factor = SCENARIOS[scenario]
    scale = factor * float(np.hypot(1, MEMBER_ERROR))
    aggregators = {kind: Aggregator(kind) for kind in KINDS}
    scores: dict[str, list[tuple[float, float, float]]] = {name: [] for name in ("member", *KINDS)}
    for signal in rng.normal(0, 1, cases):
        outcome = signal + rng.normal()
        locations = signal + shift + rng.normal(0, MEMBER_ERROR, MEMBERS)
        members = [Normal(location, scale) for location in locations]
        scores["member"].append(_scores(members[0], outcome))
        for kind, aggregator in aggregators.items():
            scores[kind].append(_scores(aggregator.combine(members), outcome))
            aggregator.learn(members, outcome)
    figures = {}
    for name, rows in scores.items():
        crps, pit, width = np.array(rows).T
        covered = np.abs(pit - 0.5) <= 0.45
        figures[name] = Figures(crps.mean(), covered.mean(), width.mean(), 12 * pit.var())
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=4000)
    cases = parser.parse_args().cases
    print("| members | forecast | CRPS | 90% coverage | width | PIT dispersion |")
    print("|---|---|---|---|---|---|")
    for scenario in SCENARIOS:
        for name, row in study(scenario, cases).items():
            print(
                f"| {scenario} | {name} | {row.crps:.3f} | {row.coverage:.1%} "
                f"| {row.width:.2f} | {row.dispersion:.2f} |"
            )


if __name__ == "__main__":
    main()
