"""The pool's kernels against plain numpy, in every bit."""

import numpy as np
import pytest

from streamuq._undo import UNRECORDED, Undo
from streamuq.calibration.pool import examples
from streamuq.calibration.pool.loans import GROWN, blended
from streamuq.calibration.pool.pool import Pool
from streamuq.calibration.pool.recent import OWN_PAIRS, weighted_errors
from streamuq.methods.blend.experts import LEVELS


@pytest.mark.parametrize("counts", [False, True])
def test_weighted_errors(counts):
    rng = np.random.default_rng(0)
    for size in [*range(1, OWN_PAIRS + 1)] * 5:
        rows = rng.poisson(0.1, (30, 4)) * 1.0 if counts else rng.standard_cauchy((30, 4))
        units = rng.uniform(1, 2, 30)
        forecasts, outcomes = rows[3 : 3 + size, :2].T
        errors = (outcomes - forecasts) / (1.3 * units[3 : 3 + size])
        if size > 4 and (limit := 5 * np.sort(np.abs(errors))[-2]):
            errors = errors.clip(-limit, limit)
        weights = 0.4 * 2.0 ** (np.arange(1 - size, 1) / 6)
        sums = weights.sum(), (weights * np.abs(errors)).sum(), (weights * errors).sum()
        expected = *sums, errors[-1], np.abs(forecasts).mean()
        assert weighted_errors(rows, units, 3, size, 1.3, 0.4) == expected


@pytest.mark.parametrize("n", [0, 1, 40, GROWN - 1])
def test_the_blend_of_a_loan(n):
    own, shape = np.sort(np.random.default_rng(n).normal(size=(2, len(LEVELS))))
    own = own.clip(0)
    lent = np.maximum(0.5 + 1.5 * (0.1 + shape), 0.0)
    weight = 0.8 * 100 / (100 + n) * (1 - n / GROWN) if n else 1.0
    quantiles = lent + (1 - weight) * (own - lent)
    points, _ = blended(own, 0.5, n, shape, np.array([1.5, 0.1, 0.0, 0.8, 1.0]))
    assert points.tolist() == np.unique(np.where(quantiles < 0.5, 0, quantiles)).tolist()


def test_added_examples_are_taken_back_across_a_refit():
    pool, undo = Pool(), Undo()
    added = np.random.default_rng(0).uniform(size=(120, examples.COLUMNS)).tolist()
    for example in added[:100]:
        pool.add(example, UNRECORDED)
    before = pool.state()
    assert len(before["new"])
    for example in added[100:]:
        pool.add(example, undo)
    undo.roll_back()
    np.testing.assert_equal(pool.state(), before)
