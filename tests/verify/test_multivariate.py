"""The energy and variogram scores, against their definitions written as loops."""

import math
import tracemalloc

import numpy as np
import pytest

from streamuq import InputError, verify
from streamuq.verify import multivariate

SCORES = [verify.energy_score, verify.variogram_score]


def energy(members, y):
    error = sum(math.dist(a, y) for a in members) / len(members)
    return error - sum(math.dist(a, b) for a in members for b in members) / len(members) ** 2 / 2


def variogram(members, y, p, w):
    total = 0
    for i, j in np.ndindex(w.shape):
        expected = sum(abs(a[i] - a[j]) ** p for a in members) / len(members)
        total += w[i, j] * (abs(y[i] - y[j]) ** p - expected) ** 2
    return total


@pytest.mark.parametrize("at_once", [1, 75, 1 << 20])
@pytest.mark.parametrize("shape", [(4, 11, 3), (2, 1, 5), (3, 6, 1), (0, 2, 2)])
def test_scores_are_their_definitions(shape, at_once, monkeypatch):
    monkeypatch.setattr(multivariate, "_AT_ONCE", at_once)
    rng = np.random.default_rng(0)
    x, y = rng.normal(1e6, 1, shape), rng.normal(1e6, 1, shape[::2])
    w, cases = rng.random((shape[2], shape[2])), list(zip(x, y, strict=True))
    assert verify.energy_score(x, y) == pytest.approx([energy(*case) for case in cases])
    plain = [variogram(*case, 0.5, np.ones_like(w)) for case in cases]
    assert verify.variogram_score(x, y) == pytest.approx(plain)
    weighted = [variogram(*case, 2, w) for case in cases]
    assert verify.variogram_score(x, y, 2, w) == pytest.approx(weighted)


def test_the_energy_score_of_one_dimension_is_the_crps():
    x, y = np.random.default_rng(0).normal(size=(5, 9)), np.arange(5)
    assert verify.energy_score(x[..., None], y[:, None]) == pytest.approx(verify.crps(x, y))


@pytest.mark.parametrize("score", SCORES)
def test_a_single_case_gets_a_number_and_unsigned_values_do_not_wrap(score):
    x, y = [[0, 5], [3, 1]], [4, 2]
    single = score(np.array(x, np.uint8), np.array(y, np.uint8))
    assert isinstance(single, float)
    assert single == score([x], [y])[0]


@pytest.mark.parametrize(("score", "shape"), [(SCORES[0], (4000, 2)), (SCORES[1], (10, 1200))])
def test_memory_does_not_grow_with_the_pairs(score, shape):
    x = np.random.default_rng(0).normal(size=shape)
    tracemalloc.start()
    score(x, x[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize(
    ("x", "y", "cause"),
    [
        ([1, 2], [1, 2], "cases, members, dimensions"),
        (np.ones((2, 3, 4)), np.ones((2, 3)), r"outcomes of the shape \(2, 4\)"),
        (np.ones((2, 0, 4)), np.ones((2, 4)), "need a member"),
        (np.array([[1, np.nan]]), [1, 2], r"scenarios\[0, 1\] must be a finite"),
        ([[1, 2]], [1, "2"], r"outcomes\[1\] must be a finite"),
    ],
)
def test_bad_arrays_are_refused(score, x, y, cause):
    with pytest.raises(InputError, match=cause):
        score(x, y)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"p": 0}, "p must be above 0"),
        ({"p": 500}, "overflows"),
        ({"weights": np.ones((3, 3))}, r"shape \(2, 2\)"),
        ({"weights": -np.ones((2, 2))}, "0 or more"),
    ],
)
def test_bad_variogram_options_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        verify.variogram_score([[0, 100]], [1, 2], **options)
