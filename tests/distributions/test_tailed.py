"""`Tailed` against numerical integration."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad

from streamuq.distributions.tailed import Tailed
from streamuq.distributions.tailed_steps import KNOTS, LEVELS

INF = np.inf
# The lower bound, the floor, the ceiling and the upper bound. The knots run from 0 to 10.
LIMITS = {
    "free": (-INF, -INF, INF, INF),
    "bounded among the knots": (2, 2, 7, 7),
    "bounded in the tails": (-1, -1, 12, 12),
    "a floor that is no bound": (-INF, 3, INF, INF),
    "a ceiling within bounds": (-5, -5, 8, 30),
    "all below the floor": (11, 11, INF, INF),
}
each_kind = pytest.mark.parametrize("limits", LIMITS.values(), ids=LIMITS)


@pytest.fixture
def knots(rng):
    return 10 * np.append(0, rng.dirichlet(np.ones(KNOTS - 1)).cumsum())


def integral(function, start, end, breaks):
    edges = np.unique(np.clip([start, *breaks, end], start, end))
    return sum(quad(function, a, b)[0] for a, b in pairwise(edges))


def test_the_quantiles_are_straight_between_the_knots(knots):
    levels = np.linspace(0.01, 0.99, 500)
    found = Tailed(np.append(knots, LIMITS["free"])).quantile(levels)
    assert found == pytest.approx(np.interp(levels, LEVELS, knots), abs=1e-12)


@each_kind
def test_a_quantile_is_where_the_cdf_reaches_its_level(knots, limits, rng):
    tailed = Tailed(np.append(knots, limits))
    levels = np.sort([1e-9, 1e-5, 0.004, *rng.random(200), *LEVELS, 0.996, 1 - 1e-5, 1 - 1e-9])
    quantiles = tailed.quantile(levels)
    assert (np.diff(quantiles) >= 0).all()
    assert (tailed.cdf(quantiles + 1e-9) >= levels - 1e-15).all()
    assert (tailed.cdf(quantiles - 1e-6) <= levels + 1e-15).all()


@each_kind
@pytest.mark.parametrize("y", [-4, 2, 5.5, 10.4, 25])
def test_the_crps_is_the_integral_of_the_squared_miss(knots, limits, y):
    tailed, breaks = Tailed(np.append(knots, limits)), [*knots, *limits, y]
    expected = integral(lambda z: (tailed.cdf(z) - (z >= y)) ** 2, -INF, INF, breaks)
    assert tailed.crps(y) == pytest.approx(expected, abs=1e-5)


@each_kind
def test_the_mean_is_the_integral_of_the_tails(knots, limits):
    tailed, breaks = Tailed(np.append(knots, limits)), [*knots, *limits]
    above = integral(lambda z: 1 - tailed.cdf(z), 0, 1e4, [*breaks, 100])
    below = integral(tailed.cdf, -1e4, 0, [*breaks, -100])
    assert tailed.mean() == pytest.approx(above - below, abs=1e-5)


def test_the_density_is_the_slope_of_the_cdf(knots, rng):
    tailed, z = Tailed(np.append(knots, LIMITS["free"])), rng.uniform(-3, 13, 100)
    slopes = (tailed.cdf(z + 1e-6) - tailed.cdf(z - 1e-6)) / 2e-6
    assert np.exp(tailed.logpdf(z)) == pytest.approx(slopes, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("name", ["free", "a floor that is no bound"])
@pytest.mark.parametrize("y", [-1e100, -50, 50, 1e100])
def test_the_pit_is_never_0_or_1_inside_the_bounds(knots, name, y):
    assert 0 < Tailed(np.append(knots, LIMITS[name])).pit(y, seed=0) < 1


def test_the_mass_beyond_a_bound_is_an_atom_on_it(knots):
    free, bounded = (Tailed(np.append(knots, each)) for each in (LIMITS["free"], (2, 2, 7, 7)))
    assert bounded.cdf([2 - 1e-9, 2, 7]).tolist() == [0, free.cdf(2), 1]
    pits = [bounded.pit(2, seed=seed) for seed in range(200)]
    assert np.mean(pits) == pytest.approx(free.cdf(2) / 2, rel=0.15)


def test_equal_knots_are_a_point_mass():
    point = Tailed(np.append(np.full(KNOTS, 3.0), LIMITS["free"]))
    assert point.quantile([1e-9, 0.5, 1 - 1e-9]).tolist() == [3, 3, 3]
    assert point.cdf([2.99, 3]).tolist() == [0, 1]
    assert (point.mean(), point.crps(5)) == (3, 2)


def test_a_pickle_is_the_same_distribution(knots):
    tailed, z = Tailed(np.append(knots, (-5, -5, 8, 30))), np.linspace(-6, 31, 50)
    assert pickle.loads(pickle.dumps(tailed)).cdf(z).tolist() == tailed.cdf(z).tolist()
