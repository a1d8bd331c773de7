"""Joint scenarios: each forecast's own quantiles, put in the order of a template's ranks."""

import math
from collections.abc import Sequence
from hashlib import blake2b
from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq.distributions import Distribution, unchecked

MOST_SCENARIOS = 10_000
# Where a template says nothing, a run's forecasts are taken to go together so far.
_ASSUMED_CORRELATION = 0.4


def slice_middles(count: int) -> Floats:
    """The levels at the middles of `count` equal slices of probability."""
    return (np.arange(count) + 0.5) / max(count, 1)


def marginal(distribution: Distribution, count: int) -> Floats:
    return unchecked.quantile(distribution, slice_middles(count))


def prefers_members(members: int, count: int) -> bool:
    """Whether an ensemble is large enough to be a better template than past runs."""
    return members >= max(min(count, 10), 2)


def _random(*key: object) -> np.random.Generator:
    digest = blake2b(ascii(key).encode(), digest_size=8).digest()
    return np.random.default_rng(int.from_bytes(digest))


def shuffled(marginals: Floats, template: Floats, rows: Sequence[str], seed: object) -> Floats:
    """A row of scenarios for each row of `marginals`.

    `template` has the same rows, and a column for each past run or member; NaN is unknown. With
    PITs this is the Schaake shuffle, and with an ensemble's members ensemble copula coupling. If
    there are fewer columns than scenarios, each serves several times. Ties and unknown places go by
    draws that depend only on `seed` and on the names of the `rows`.
    """
    count, columns = marginals.shape[1], template.shape[1]
    run = _random(seed)
    shared = math.sqrt(_ASSUMED_CORRELATION) * run.normal(size=count)
    # With as many columns as scenarios, scenario k is column k.
    chosen = np.arange(count) if columns == count else run.permutation(max(count, columns))[:count]
    scenarios = np.empty_like(marginals)
    for row, name in enumerate(rows):
        draws: Any = shared + math.sqrt(1 - _ASSUMED_CORRELATION) * _random(seed, name).normal(
            size=count
        )
        places: Floats = (np.argsort(np.argsort(draws)) + 0.5) / count
        known = np.sort(template[row][~np.isnan(template[row])])
        if len(known):
            values = template[row, chosen % columns]
            ranks = (known.searchsorted(values) + known.searchsorted(values, "right")) / 2
            places = np.where(np.isnan(values), places, ranks / len(known))
        scenarios[row, np.lexsort((draws, places))] = marginals[row]
    return scenarios
