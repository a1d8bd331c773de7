"""Examples: what a pool keeps of its streams' pairs, and whose it keeps when it is full."""

from hashlib import blake2b

import numpy as np

from streamuq._checks import Floats

Horizon = str | float | None
# An example is a pair as a pool keeps it.
# After the pair: the scale and the two recent biases that were known at issue, and from how many
# pairs. The scale is 0 if nothing was known.
STREAM, HORIZON, FORECAST, OUTCOME, SCALE, LATEST, BIAS, EVIDENCE, COLUMNS = range(9)
MOST = 3000


def code(name: str) -> float:
    """A number for a name, the same on every machine."""
    return float(int.from_bytes(blake2b(name.encode(), digest_size=6).digest()))


def horizon_code(horizon: Horizon) -> float:
    """A number for a horizon. Numbers stand for themselves, so a new one finds its neighbours."""
    return -1.0 - code(horizon) if isinstance(horizon, str) else float(horizon or 0)


def correction(
    stream: str, horizon: Horizon, pair: tuple[float, float], outcome: float | None
) -> list[float]:
    """A revision of a pair, or with no `outcome` its retraction. It is shorter than an example."""
    return [code(stream), horizon_code(horizon), *pair, *([] if outcome is None else [outcome])]


def corrected(examples: Floats, correction: list[float]) -> Floats | None:
    """The examples with a correction applied to the newest that matches, or None if none does."""
    pair, outcome = correction[:SCALE], correction[SCALE:]
    places = np.flatnonzero((examples[:, :SCALE] == pair).all(axis=1))
    if not len(places):
        return None
    if not outcome:
        return np.delete(examples, places[-1], axis=0)
    revised = examples.copy()
    revised[places[-1], OUTCOME] = outcome[0]
    return revised


def fair_share(examples: Floats) -> Floats:
    """The newest examples of each stream in turn, so that a busy stream crowds out no other."""
    if len(examples) <= MOST:
        return examples
    newest = examples[::-1, STREAM]
    order = newest.argsort(kind="stable")
    ranks = np.empty(len(examples), np.int64)
    ranks[order] = np.arange(len(examples)) - newest[order].searchsorted(newest[order])
    return np.asarray(examples[np.sort(len(examples) - 1 - ranks.argsort(kind="stable")[:MOST])])
