"""Which of many streams miss their aim by more than their number and length explain."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq.batch.fleet.coverage import TOO_NARROW, YES, side_of

# The parts that a stream's rows are cut into, with all its horizons together.
STRETCHES = 8
_MANY, _FALSE_SHARE = 10, 0.01


def _variances(pairs: Floats, covered: Floats) -> tuple[Floats, Floats]:
    """The variance of each stream's covered pairs: by its stretches, and if independent."""
    sizes, stretches = pairs.sum(axis=1), np.count_nonzero(pairs, axis=1)
    coverage = covered.sum(axis=1) / sizes
    squares = ((covered - coverage[:, None] * pairs) ** 2).sum(axis=1)
    independent = sizes * coverage * (1 - coverage) * (stretches > 1)
    return squares * stretches / np.maximum(stretches - 1, 1), independent


def _clustering(sums: Floats) -> Floats:
    """For each stream, how many of its pairs are worth one that is independent.

    A few stretches can agree by luck, so no stream is taken to cluster less than all do together.
    Many streams together can afford longer stretches, which show longer runs.
    """
    observed, independent = _variances(*sums)
    own = np.divide(observed, independent, out=np.ones(len(observed)), where=independent > 0)
    if are_many := np.count_nonzero(independent) >= _MANY:
        observed, independent = _variances(*(sums[..., ::2] + sums[..., 1::2]))
    if not independent.any():
        # Nothing shows that the pairs of a stretch are not all alike.
        return np.asarray(sums[0].max(axis=1))
    usual = max(observed.sum() / independent.sum(), 1)
    # Where misses seldom come in runs, one stream's long run is a fault, and no excuse for it.
    return np.asarray(own.clip(usual, usual**2 if are_many else np.inf))


def stream_figures(names: Sequence[str], sums: Floats, aims: Floats) -> dict[str, dict[str, Any]]:
    """Each judged stream's pairs, coverage, aim, and the p-value of its having that aim.

    `sums` are the pairs and the covered pairs, by stream and stretch.
    """
    from scipy.special import betainc

    present = np.flatnonzero(sums[0].any(axis=1))
    sums, aims = sums[:, present], aims[present]
    (sizes, hits), clustering = sums.sum(axis=2), _clustering(sums)
    # The binomial tails, for counts that need not be whole.
    inside, outside = (np.maximum(own / clustering, 1e-300) for own in (hits, sizes - hits))
    tails = betainc(outside, inside + 1, 1 - aims), betainc(inside, outside + 1, aims)
    p_values = np.minimum(2 * np.minimum(*tails), 1)
    columns = (own.tolist() for own in (present, sizes, hits / sizes, aims, p_values))
    return {
        names[code]: {"pairs": round(size), "coverage": coverage, "aim": aim, "p_value": p_value}
        for code, size, coverage, aim, p_value in zip(*columns, strict=True)
    }


def failing(streams: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    """The streams with a large gap that pass Benjamini and Hochberg's rule, least covered first."""
    p_values = np.sort([own["p_value"] for own in streams.values()])
    passes = p_values <= _FALSE_SHARE * np.arange(1, len(p_values) + 1) / max(len(p_values), 1)
    limit = p_values[passes].max(initial=-1)
    found = [
        {"stream": name, "calibrated": side} | own
        for name, own in streams.items()
        if own["p_value"] <= limit and (side := side_of(own["coverage"], own["aim"])) != YES
    ]

    def rank(own: dict[str, Any]) -> tuple[bool, float, str]:
        return own["calibrated"] != TOO_NARROW, -abs(own["coverage"] - own["aim"]), own["stream"]

    return sorted(found, key=rank)
