"""Finds the numbers of a pool that hang on the last bit, and so cannot be pinned.

A pool sorts errors into three classes by their relative size. For streams without pairs that size
can be one constant. If a class ends at just that constant, rounding picks the class, and the
quantiles differ between processors. That happens mostly in a pool's first few predictions.
"""

from unittest import mock

import numpy as np

from ..comparison import UNPINNED


def settled(compute):
    """What `compute` returns, with `UNPINNED` for each value that depends on such a tie."""
    result = compute()
    for change in (lambda shape: 2 * shape + 1, lambda shape: shape / 2 - 1):
        with _at_ties(change):
            result = _shared(result, compute())
    return result


def refused():
    """A context in which a tie is an error."""

    def refuse(shape):
        raise SystemExit("a pool's prediction hangs on rounding; invent other numbers")

    return _at_ties(refuse)


def _at_ties(change):
    # Format 1's release has no pools.
    from streamuq.calibration.pool.cases import FORECAST, HORIZON

    from streamuq.calibration.pool.fit import PoolFit

    original = PoolFit.shape

    def shape(fit, evidence, size):
        def at_edges(values):
            return np.isclose(np.c_[values], fit._size_edges, rtol=1e-12, atol=0).sum(axis=0).max()

        sizes = np.abs(fit.cases[:, FORECAST])
        factors = fit._factors[fit._horizons.searchsorted(fit.cases[:, HORIZON])]
        as_new = fit.prior(sizes) * factors * (sizes + fit.floor) ** (fit.power - 1)
        uses_new = evidence < 0.5 or len(fit._known[0]) < 10
        # One case at an edge is the edge itself, on every processor.
        is_tie = at_edges([size]) or (uses_new and at_edges(as_new) > 1)
        found = original(fit, evidence, size)
        return change(found) if is_tie else found

    return mock.patch.object(PoolFit, "shape", shape)


def _shared(first, second):
    if isinstance(first, dict):
        return {key: _shared(value, second[key]) for key, value in first.items()}
    if isinstance(first, list) and len(first) == len(second):
        return [*map(_shared, first, second)]
    return first if first == second else UNPINNED
