import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from streamuq import InputError, verify
from streamuq.distributions import Normal, StepDistribution
from tests.verify import oracles


@pytest.fixture
def cases(rng):
    return rng.normal(0, 2, (30, 5)).round(), rng.normal(0, 2, 30).round()


def test_crps_and_its_weighted_forms_are_integrals_of_simpler_scores(cases):
    members, y = cases
    knots, levels = np.append(members, y), np.linspace(0, 1, 11)

    def brier(z):
        return verify.brier_score(members, y, z)

    def pinball(level):
        return 2 * verify.quantile_score(members, y, level)

    expected = [
        ({}, oracles.integral(brier, knots)),
        ({}, oracles.integral(pinball, levels)),
        ({"threshold_weight": (0.5, None)}, oracles.integral(brier, knots.clip(0.5))),
        (
            {"threshold_weight": lambda z: z + 20},
            oracles.integral(lambda z: (z + 20) * brier(z), knots),
        ),
        ({"quantile_weight": (0.1, 0.7)}, oracles.integral(pinball, levels[1:8])),
        (
            {"quantile_weight": np.square},
            integrate.quad_vec(lambda a: a * a * pinball(a), 0, 1, points=levels)[0],
        ),
    ]
    for forecasts in (
        members,
        pd.DataFrame(members),
        pd.Series(map(StepDistribution.from_sample, members)),
    ):
        for weights, scores in expected:
            assert verify.crps(forecasts, y, **weights) == pytest.approx(scores, abs=1e-9)


def test_scores_of_continuous_and_discrete_distributions():
    tail = integrate.quad(lambda z: (stats.norm.cdf(z) - (z >= 1)) ** 2, 0.5, 9, points=[1])[0]
    assert verify.crps([Normal(0, 1)], [1], threshold_weight=(0.5, None)) == pytest.approx(
        tail, abs=1e-5
    )
    assert verify.log_score([Normal(0, 2), stats.expon()], [1, 3]) == pytest.approx(
        [-stats.norm.logpdf(1, 0, 2), 3]
    )
    k = np.arange(60)
    assert verify.crps([stats.poisson(3)], [5]) == pytest.approx(
        ((stats.poisson.cdf(k, 3) - (k >= 5)) ** 2).sum()
    )
    coin = stats.rv_discrete(values=([0, 0.5], [0.5, 0.5]))(loc=1)
    assert verify.crps([coin], [1]) == pytest.approx(0.125)


def test_interval_score_is_two_quantile_scores(cases):
    both = verify.quantile_score(*cases, 0.25) + verify.quantile_score(*cases, 0.75)
    assert verify.interval_score(*cases, 0.5) == pytest.approx(4 * both)


def test_nothing_to_score():
    assert verify.crps([], []).shape == verify.interval_score([], []).shape == (0,)
    assert math.isnan(verify.skill_score([1], [0]))
    assert all(math.isnan(verify.c_index(x, x)) for x in ([], [1], [2, 2]))
    assert math.isnan(verify.cpa([], []))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: verify.log_score([1], [1]), "no density"),
        (lambda: verify.log_score([StepDistribution([0], [1])], [1]), "no density"),
        (lambda: verify.crps([1], [2], threshold_weight=3), "must be a pair"),
        (lambda: verify.crps([1], [2], threshold_weight=np.negative), "0 or more"),
        (lambda: verify.crps([1], [2], quantile_weight=(5, 95)), "from 0 to 1"),
        (lambda: verify.quantile_score([1], [2], 90), "write 0.9"),
        (lambda: verify.skill_score([1], [1, 2]), "2 reference scores"),
        (lambda: verify.reliability([1], [2]), "either a threshold or a level"),
        (lambda: verify.uroc([1, 2], [3, 3]), "two different outcomes"),
        (lambda: verify.pp_curve([], []), "at least one pair"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
