"""Whether the PIT is uniform. Bands are pointwise, and assume independent cases."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import Floats, Ints, whole
from streamuq.distributions.base import central_levels
from streamuq.errors import InputError
from streamuq.verify.forms import Forecasts, read_cases


@dataclass(frozen=True, eq=False)
class PitHistogram:
    """Counts between `edges`. A calibrated forecast's count is from `lower` to `upper`."""

    edges: Floats
    counts: Ints
    lower: int
    upper: int


@dataclass(frozen=True, eq=False)
class PpCurve:
    """The share of PIT values at or below each level, and a band around the diagonal."""

    levels: Floats
    observed: Floats
    lower: Floats
    upper: Floats


def generator(seed: int | None) -> np.random.Generator:
    """A random generator from a child of the seed.

    Data simulated from the same seed must not share its draws.
    """
    entropy = None if seed is None else whole("seed", seed, 0, 2**128)
    return np.random.default_rng(entropy).spawn(1)[0]


def pit(forecasts: Forecasts, outcomes: ArrayLike, *, seed: int | None = 0) -> Floats:
    """F(y) for each case, drawn uniformly over a jump at y."""
    cases, y = read_cases(forecasts, outcomes)
    return cases.pit(y, generator(seed).random(len(y)))


def _binomial_band(n: int, chances: Floats, coverage: float) -> Floats:
    from scipy.stats import binom

    if not n:
        raise InputError("a consistency band needs at least one pair")
    return np.asarray(binom.ppf(central_levels(coverage)[:, None], n, chances))


def pit_histogram(
    forecasts: Forecasts,
    outcomes: ArrayLike,
    *,
    bins: int = 10,
    coverage: float = 0.9,
    seed: int | None = 0,
) -> PitHistogram:
    """Count the PIT values in equal bins.

    A U shape means too narrow, a hump too wide, and a slope a bias.
    """
    values = pit(forecasts, outcomes, seed=seed).clip(0, 1)
    counts, edges = np.histogram(values, whole("bins", bins, 1, 10**6), (0, 1))
    lower, upper = _binomial_band(len(values), np.array([1 / bins]), coverage)[:, 0]
    return PitHistogram(edges, counts, int(lower), int(upper))


def pp_curve(
    forecasts: Forecasts, outcomes: ArrayLike, *, coverage: float = 0.9, seed: int | None = 0
) -> PpCurve:
    """The empirical CDF of the PIT, at levels 0.005 apart."""
    values, levels = np.sort(pit(forecasts, outcomes, seed=seed).clip(0, 1)), np.linspace(0, 1, 201)
    lower, upper = _binomial_band(len(values), levels, coverage) / len(values)
    return PpCurve(levels, values.searchsorted(levels, "right") / len(values), lower, upper)
