import numpy as np
import pytest

from streamuq import InputError, verify
from tests.oracles import easyuq
from tests.verify import oracles


@pytest.mark.parametrize("seed", range(60))
def test_fit_equals_the_least_squares_solution(seed):
    rng = np.random.default_rng(seed)
    n, oracle = (6, oracles.min_max) if seed < 15 else (rng.integers(1, 45), oracles.antitonic)
    x = rng.normal(0, 1, (n, 1 + seed % 4)).round(seed % 3)
    y = (rng.choice([-1, 0, 1]) * x.sum(axis=1) + rng.normal(0, 1, n)).round(seed % 5)
    fit = verify.idr(x, y)
    expected = np.transpose([oracle(oracles.precedes(x), y <= z) for z in np.unique(y)])
    assert fit.cdfs == pytest.approx(expected, abs=1e-9)
    for distributions in (fit.fitted, fit.predict(x)):
        assert np.array([f.cdf(fit.points) for f in distributions]) == pytest.approx(fit.cdfs)


@pytest.mark.parametrize("slope", [-1, 0, 1])
def test_both_solvers_agree_on_a_long_chain(slope, rng):
    x = rng.normal(0, 1, 1500).round(2)
    y = rng.normal(slope * x)
    assert verify.decompose(np.c_[x, x], y).mcb == pytest.approx(verify.decompose(x, y).mcb)


def test_one_covariate_interpolates(rng):
    x, y = rng.normal(0, 1, (2, 30))
    fit, new = verify.idr(x, x + y), [-9, -0.3, 0.4, 9]
    for at, predicted in zip(new, fit.predict(new), strict=True):
        assert predicted.cdf(fit.points) == pytest.approx(easyuq(x, x + y, at, fit.points))


def test_new_rows_lie_between_their_neighbours():
    fit = verify.idr([[0, 0], [1, 1], [4, 4]], [0, 3, 9])
    rows = [[2, 2], [5, 5], [-1, -1], [-1, 9]]
    assert [f.mean() for f in fit.predict(rows)] == pytest.approx([6, 9, 0, 4])
    with pytest.raises(InputError, match="2 columns"):
        fit.predict([1, 2])


@pytest.mark.parametrize("order", ["stochastic", "increasing-convex"])
def test_ensembles_compare_by_sorted_members_or_by_their_sums(order, rng):
    members, new = rng.integers(0, 5, (2, 30, 3))
    y = rng.normal(members.max(axis=1))

    def table(rows):
        falling = -np.sort(-rows)
        return falling if order == "stochastic" else falling.cumsum(axis=1)

    fit = verify.idr(members, y, order=order)
    expected = [oracles.antitonic(oracles.precedes(table(members)), y <= z) for z in fit.points]
    assert fit.cdfs == pytest.approx(np.transpose(expected), abs=1e-9)
    plain = verify.idr(table(members), y).predict(table(new))
    assert verify.crps(fit.predict(new), y) == pytest.approx(verify.crps(plain, y))


def test_subagging_averages_the_fits_to_subsamples(rng):
    x, y = rng.normal(0, 1, (2, 30))
    fit, draws = verify.idr(x, x + y, subsamples=5, share=0.4, seed=3), np.random.default_rng(3)
    samples = [draws.choice(30, 12, replace=False) for _ in range(5)]
    for at, found in ((0.2, fit.predict([0.2])[0]), (x[4], fit.fitted[4])):
        each = [easyuq(x[own], (x + y)[own], at, fit.points) for own in samples]
        assert found.cdf(fit.points) == pytest.approx(np.mean(each, axis=0))


@pytest.mark.parametrize("given", [{"order": "up"}, {"subsamples": 0}, {"share": 2}, {"seed": -1}])
def test_bad_options_are_refused(given):
    with pytest.raises(InputError, match=next(iter(given))):
        verify.idr([1, 2], [1, 2], **given)
