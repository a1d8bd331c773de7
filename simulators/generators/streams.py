"""Seeded generators of (forecasts, outcomes).

As a command it writes one as CSV, for `streamuq feed` or `streamuq replay`:

    python -m simulators.generators.streams gamma --rows 5000 > gamma.csv
"""

import argparse
import csv
import sys
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Pairs = tuple[Floats, Floats]
Random = np.random.Generator


def gamma(n: int, rng: Random) -> Pairs:
    """The conformal IDR paper's isotonic example (5.1): the shape changes with the forecast."""
    x = rng.uniform(0, 10, n)
    return x, rng.gamma(np.sqrt(x), x.clip(1, 6))


def less_isotonic(n: int, rng: Random) -> Pairs:
    """The same paper's second example (5.2), whose mean falls over part of the range."""
    x = rng.uniform(0, 10, n)
    return x, rng.normal(2 * x + 5 * np.sin(x), x / 5)


def zero_inflated(n: int, rng: Random) -> Pairs:
    """Counts, about 80% of them zero, with tied forecasts."""
    rate = rng.gamma(2, 1, n)
    counts = rng.poisson(2 * rate) * (rng.random(n) < rate / (rate + 6.5))
    return (2 * rate**2 / (rate + 6.5)).round(1), counts.astype(float)


def trending(n: int, rng: Random) -> Pairs:
    """Forecasts that keep leaving the range of the window."""
    x = 0.05 * np.arange(n) + rng.normal(0, 0.5, n)
    return x, x + rng.normal(0, 1, n)


def autocorrelated(n: int, rng: Random, rho: float = 0.8) -> Pairs:
    """AR(1) errors with unit variance."""
    x, errors = rng.normal(0, 3, n), rng.normal(0, 1, n)
    for index in range(1, n):
        errors[index] = rho * errors[index - 1] + np.sqrt(1 - rho**2) * errors[index]
    return x, x + errors


def abrupt_drift(n: int, rng: Random, shift: float = 2.0) -> Pairs:
    """Unit errors whose mean jumps half way."""
    x = rng.normal(0, 3, n)
    return x, x + rng.normal(shift * (np.arange(n) >= n // 2), 1)


def slow_drift(n: int, rng: Random, shift: float = 3.0) -> Pairs:
    """Unit errors whose mean creeps up over the second half."""
    x = rng.normal(0, 3, n)
    return x, x + rng.normal(np.linspace(-shift, shift, n).clip(0), 1)


GENERATORS: dict[str, Callable[[int, Random], Pairs]] = {
    "gamma": gamma,
    "less-isotonic": less_isotonic,
    "zero-inflated": zero_inflated,
    "trending": trending,
    "autocorrelated": autocorrelated,
    "abrupt-drift": abrupt_drift,
    "slow-drift": slow_drift,
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Write simulated streams as CSV.")
    parser.add_argument("names", nargs="+", choices=GENERATORS)
    parser.add_argument("--rows", type=int, default=5000, help="per stream")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    streams = {name: GENERATORS[name](arguments.rows, rng) for name in arguments.names}
    rows = csv.writer(sys.stdout, lineterminator="\n")
    rows.writerow(["stream", "forecast", "outcome"])
    for index in range(arguments.rows):
        rows.writerows((name, x[index], y[index]) for name, (x, y) in streams.items())


if __name__ == "__main__":
    main()
