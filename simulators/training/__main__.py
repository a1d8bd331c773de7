"""Train the network of `neural` on simulated pools, and write its weights.

python -m simulators.training [--out FILE] [--seed N] [--pools N] [--steps N]
"""

import argparse
from pathlib import Path

import numpy as np

from simulators.training.fitting import fitted
from simulators.training.pools import MOST_SAMPLES, samples_of
from streamuq.methods.neural import network, weights
from streamuq.methods.neural.vectors import Singles

_POOLS, _STEPS = 20_000, 140_000


def trained(seed: int, pools: int, steps: int) -> Singles:
    """The weights after so many steps on the samples of so many pools, which take 160 KB each."""
    samples, count = np.empty((pools * MOST_SAMPLES, network.SAMPLE), np.float32), 0
    for number in range(pools):
        more = samples_of((seed, number))
        samples[count : count + len(more)] = more
        count += len(more)
    return fitted(samples[:count], steps, np.random.default_rng(seed))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=weights.FOLDER / f"{weights.LATEST}.npy")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--pools", type=int, default=_POOLS)
    parser.add_argument("--steps", type=int, default=_STEPS)
    arguments = parser.parse_args()
    np.save(arguments.out, trained(arguments.seed, arguments.pools, arguments.steps))


if __name__ == "__main__":
    main()
