import pickle
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, special, stats

from streamuq import InputError
from streamuq.distributions import Logistic, Normal
from streamuq.distributions.continuous import Continuous

LEVELS = np.array([1e-6, 0.1, 0.5, 0.9, 1 - 1e-6])


class OnlyCdf(Continuous):
    def __init__(self, cdf):
        self.function = cdf

    def _cdf(self, z):
        return self.function(z)


def crps_by_quadrature(cdf, y, knots):
    pieces = pairwise(np.union1d(knots, y))
    return sum(integrate.quad(lambda z: (cdf(z) - (z >= y)) ** 2, a, b)[0] for a, b in pieces)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (Normal(1, 2), stats.norm(1, 2)),
        (Logistic(1, 2), stats.logistic(1, 2)),
        (Normal(1, 2, bounds=(0, None)), stats.truncnorm(-0.5, np.inf, 1, 2)),
        (Normal(0, 1, bounds=(50, None)), stats.truncnorm(50, np.inf)),
        (Normal(0, 1, bounds=(-41, -40)), stats.truncnorm(-41, -40)),
        # So far out, a logistic tail is exponential.
        (Logistic(-2000, 2, bounds=(0, None)), stats.expon(0, 2)),
    ],
    ids=lambda value: repr(value) if isinstance(value, Continuous) else "",
)
def test_parametric_forms_equal_scipy(ours, theirs):
    z = theirs.ppf(LEVELS)
    assert ours.quantile(LEVELS) == pytest.approx(z, abs=1e-8)
    assert ours.cdf([-np.inf, *z, np.inf]) == pytest.approx([0, *LEVELS, 1], abs=1e-9)
    assert ours.pdf([*z, z[0] - 1]) == pytest.approx(theirs.pdf([*z, z[0] - 1]))
    assert pickle.loads(pickle.dumps(ours)).mean() == pytest.approx(theirs.mean())
    for y in (z[0] - 1, z[3]):
        assert ours.crps(y) == pytest.approx(crps_by_quadrature(theirs.cdf, y, z), abs=1e-8)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_a_cdf_alone_is_enough_in_any_unit(unit):
    def modes(z):
        return 0.3 * special.ndtr(z) + 0.7 * special.ndtr(z - 300)

    forecast = OnlyCdf(lambda z: modes(z / unit))
    assert modes(forecast.quantile(LEVELS) / unit) == pytest.approx(LEVELS)
    assert forecast.mean() / unit == pytest.approx(210, abs=1e-7)
    expected = crps_by_quadrature(modes, 2, [-9, 9, 291, 309])
    assert forecast.crps(2 * unit) / unit == pytest.approx(expected, abs=1e-7)


def test_atoms_at_the_ends():
    censored = OnlyCdf(lambda z: np.where(z < 0, 0, np.where(z >= 1, 1, special.ndtr(z))))
    assert censored.quantile([0.2, 0.99]).tolist() == [0, 1]
    for y in (-1, 0, 0.4, 1, 3):
        assert censored.crps(y) == pytest.approx(crps_by_quadrature(censored.cdf, y, [0, 1]))
    point = OnlyCdf(lambda z: 1.0 * (z >= 2))
    assert (point.mean(), point.crps(5)) == (2, 3)


def test_bad_parameters_are_named():
    with pytest.raises(InputError, match="scale must be above 0"):
        Normal(0, 0)
    with pytest.raises(InputError, match="rising order"):
        Logistic(0, 1, bounds=(1, 0))
