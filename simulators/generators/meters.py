"""Streams that look odd and are healthy, and the faults of a meter."""

from collections.abc import Callable

import numpy as np

from simulators.generators import streams
from simulators.generators.streams import Floats, Pairs, Random


def load(n: int, rng: Random) -> Pairs:
    x = 500 + 100 * np.sin(np.arange(n) * 2 * np.pi / 24) + rng.normal(0, 20, n)
    return x, x + rng.normal(0, 15, n)


def _heavy(freedom: float) -> Callable[[int, Random], Pairs]:
    def generate(n: int, rng: Random) -> Pairs:
        x = rng.normal(0, 3, n)
        return x, x + rng.standard_t(freedom, n)

    return generate


def log_normal(n: int, rng: Random) -> Pairs:
    x = rng.lognormal(2, 1, n)
    return x, x * rng.lognormal(0, 1.5, n)


def lumpy(n: int, rng: Random) -> Pairs:
    """Demand on one day in twenty, forecast by its mean."""
    sizes = np.ceil(rng.lognormal(3, 1, n))
    return rng.normal(1.5, 0.1, n), np.where(rng.random(n) < 0.05, sizes, 0.0)


def solar(n: int, rng: Random) -> Pairs:
    """Every ten minutes, zero at night, and capped at the inverter's limit."""
    sun = np.sin((np.arange(n) / 144 + rng.random()) * 2 * np.pi).clip(0)
    clear = np.repeat(rng.beta(2, 1, n // 144 + 1), 144)[:n]
    x = 1000 * sun * clear
    return x.clip(0, 800), (x * rng.lognormal(0, 0.2, n)).clip(0, 800).round(1)


def rounded(n: int, rng: Random) -> Pairs:
    """A slow signal, read in whole units."""
    x, y = streams.autocorrelated(n, rng, 0.95)
    smooth = 15 + 4 * np.sin(np.arange(n) * 2 * np.pi / 96)
    return smooth, (smooth + y - x).round()


HEALTHY: dict[str, Callable[[int, Random], Pairs]] = {
    "load": load,
    "heavy-tailed (t, 2 d.f.)": _heavy(2),
    "heavy-tailed (Cauchy)": _heavy(1),
    "log-normal": log_normal,
    "counts, 80% zeros": streams.zero_inflated,
    "lumpy demand, 95% zeros": lumpy,
    "solar, zero at night": solar,
    "whole degrees": rounded,
}


def _absurd(y: Floats, at: int) -> Floats:
    return np.where(np.arange(len(y)) == at, 1e4 * np.abs(y[:at]).max(), y)


def _stuck(y: Floats, at: int) -> Floats:
    return np.where(np.arange(len(y)) >= at, np.quantile(y[:at], 0.9) + 0.5, y)


def _scaled(factor: float) -> Callable[[Floats, int], Floats]:
    return lambda y, at: np.where(np.arange(len(y)) >= at, factor * y, y)


# Each spoils outcomes from a given pair on.
FAULTS: dict[str, Callable[[Floats, int], Floats]] = {
    "absurd value": _absurd,
    "stuck": _stuck,
    "times 1,000": _scaled(1000),
    "over 1,000": _scaled(0.001),
}
