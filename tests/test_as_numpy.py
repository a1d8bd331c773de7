"""The quicker statistics equal numpy's in every bit."""

import numpy as np

from streamuq._as_numpy import median, quantile, stable_order


def samples():
    rng = np.random.default_rng(0)
    for size in range(1, 241):
        yield rng.normal(size=size) * 10 ** rng.normal(0, 2, size)
        yield rng.integers(-3, 4, size) / 10


def test_the_median():
    for values in samples():
        assert median(values) == np.median(values)
    assert np.isnan(median(np.array([1.0, np.nan, 2.0])))


def test_the_quantile():
    for values in samples():
        for level in (0.05, 0.5, 0.9, 1.0):
            assert quantile(np.sort(values), level) == np.quantile(values, level)


def test_the_stable_order():
    for values in samples():
        assert stable_order(values).tolist() == values.argsort(kind="stable").tolist()
