"""Members and their aggregates against the definitions, computed slowly."""

import itertools
import math

import numpy as np
import pytest

from streamuq._stored import pack, unpack
from streamuq.aggregate import KINDS, Aggregator, linear_pool, vincentize
from streamuq.calibration.aggregation import RunningAggregator
from streamuq.distributions import (
    Bernstein,
    Histogram,
    Logistic,
    Normal,
    Quantiles,
    StepDistribution,
)
from streamuq.distributions.specs import from_spec
from streamuq.distributions.stored import _plain, _rich
from streamuq.errors import InputError

MAKERS = {
    "normal": lambda rng: Normal(rng.normal(), rng.uniform(0.3, 2)),
    "truncated": lambda rng: Logistic(rng.normal(), rng.uniform(0.3, 1), bounds=(0, None)),
    "censored": lambda rng: Normal(rng.normal(), 1)._censored(0.0, 2.0),
    "step": lambda rng: StepDistribution.from_sample(rng.normal(size=9).round(1)),
    "histogram": lambda rng: Histogram(np.sort(rng.normal(size=5)), [0.2, 0, 0.5, 0.3]),
    "quantiles": lambda rng: Quantiles([0.1, 0.3, 0.6, 0.9], rng.normal(size=4).round()),
    "bernstein": lambda rng: Bernstein(np.sort(rng.normal(size=rng.integers(2, 12)))),
}
PAIRS = list(itertools.combinations_with_replacement(MAKERS, 2))
LEVELS = (np.arange(31) + 0.37) / 31
FINE = (np.arange(20_000) + 0.5) / 20_000


def bisected(rising, targets, low, high, strict=False):
    low, high = np.full(len(targets), low), np.full(len(targets), high)
    for _ in range(48):
        middle = (low + high) / 2
        reached = rising(middle) > targets if strict else rising(middle) >= targets
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return high


def pinball_crps(quantiles, levels, y):
    misses = np.asarray(y)[:, None] - quantiles
    return 2 * (misses * (levels - (misses < 0))).mean(axis=1)


def check_scores_and_storage(result):
    y, quantiles = np.array([-40, -0.5, 0, 0.7, 2, 40]), result.quantile(FINE)
    assert result.crps(y) == pytest.approx(pinball_crps(quantiles, FINE, y), abs=3e-4)
    assert result.mean() == pytest.approx(quantiles.mean(), abs=3e-4)
    restored = _rich(unpack(pack(_plain(result)), "a distribution"))
    assert type(restored) is type(result)
    for call, at in (("cdf", y), ("crps", y), ("quantile", LEVELS)):
        assert np.array_equal(getattr(restored, call)(at), getattr(result, call)(at))


@pytest.mark.parametrize("bounds", [(-math.inf, math.inf), (0.0, 1.5)])
@pytest.mark.parametrize("names", PAIRS, ids="-".join)
def test_aggregates_follow_their_definitions(names, bounds):
    rng = np.random.default_rng(PAIRS.index(names))
    members = [MAKERS[name](rng) for name in (*names, names[0])]
    z = np.append(rng.normal(0, 2, 20), [0, 1.5, -np.inf, np.inf])

    def cdf(z):
        mean = np.average([m.cdf(z) for m in members], axis=0, weights=[1, 2, 4])
        return np.where(z < bounds[0], 0, np.where(z >= bounds[1], 1, mean))

    def quantile(p):
        return (-0.21 + 1.3 * np.mean([m.quantile(p) for m in members], axis=0)).clip(*bounds)

    pool = linear_pool([None, *members], [9, 1, 2, 4])
    vincent = vincentize([None, *members], intercept=-0.21, weight=1.3)
    if bounds[0] == 0:
        pool, vincent = pool._censored(*bounds), vincent._censored(*bounds)
    assert pool.cdf(z) == pytest.approx(cdf(z), abs=1e-8)
    assert pool.quantile(LEVELS) == pytest.approx(bisected(cdf, LEVELS, -50, 50), abs=1e-7)
    assert vincent.quantile(LEVELS) == pytest.approx(quantile(LEVELS), abs=1e-10)
    assert vincent.cdf(z) == pytest.approx(bisected(quantile, z, 0, 1, strict=True), abs=1e-7)
    check_scores_and_storage(pool)
    check_scores_and_storage(vincent)


@pytest.mark.parametrize("name", MAKERS)
def test_members_are_scored_and_stored(name):
    check_scores_and_storage(MAKERS[name](np.random.default_rng(3)))


@pytest.mark.parametrize("combine", [linear_pool, vincentize])
def test_densities_are_slopes_of_the_cdf(combine):
    result = combine([Normal(0, 1), Bernstein([-1, 0, 3]), Histogram([0, 1, 3], [0.6, 0.4])])
    z = result.quantile(LEVELS)
    slope = (result.cdf(z + 1e-4) - result.cdf(z - 1e-4)) / 2e-4
    assert result.pdf(z) == pytest.approx(slope, rel=1e-3)


def test_members_follow_their_definitions():
    p = LEVELS
    assert Bernstein([1, 2, 5]).quantile(p) == pytest.approx(
        (1 - p) ** 2 + 4 * p * (1 - p) + 5 * p**2
    )
    assert Histogram([0, 1, 3], [0.2, 0.8]).cdf([0.5, 2]) == pytest.approx([0.1, 0.6])
    crossed = Quantiles([0.1, 0.4, 0.6, 0.9], [0, 0, 3, 1])
    assert crossed.cdf([-1e-9, 0, 1, 3]) == pytest.approx([0, 0.4, 0.6, 0.9])
    assert crossed.quantile(0.95) == pytest.approx(3 + 2 / 3 * math.log(2))


@pytest.mark.parametrize("name", ["normal", "step", "bernstein"])
def test_vincentization_keeps_the_family(name):
    members = [MAKERS[name](np.random.default_rng(seed)) for seed in range(3)]
    assert type(vincentize(members, weight=2)) is type(members[0])


@pytest.mark.parametrize(
    ("spec", "field"),
    [
        ([], "form"),
        ({"form": "gamma"}, "form"),
        ({"form": "normal", "location": 0}, "scale"),
        ({"form": "normal", "location": 0, "scale": 1, "bound": 0}, "bounds"),
        ({"form": "logistic", "location": 0, "scale": 1, "bounds": [1, "a"]}, "bounds"),
        ({"form": "bernstein", "coefficients": [1, 0]}, "coefficients"),
        ({"form": "bernstein", "coefficients": [0] * 102}, "coefficients"),
        ({"form": "histogram", "edges": [0, 1], "probabilities": [2]}, "probabilities"),
        ({"form": "quantiles", "levels": [10, 90], "values": [0, 1]}, "levels"),
        *(
            ({"form": "sample", "values": values}, "values")
            for values in ([], [0] * 10_001, [[1], 2], [True], "12", [math.nan])
        ),
    ],
)
def test_a_bad_spec_names_its_field(spec, field):
    with pytest.raises(InputError, match=field):
        from_spec(spec)


def cases_in(unit, n=200):
    rng = np.random.default_rng(5)
    x = rng.normal(size=n)
    cases = [[Normal(unit * v, unit), None, Normal(unit * (v + 1), unit)] for v in x]
    return cases, unit * (2 + 1.5 * (x + rng.normal(size=n))), x


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
@pytest.mark.parametrize("kind", KINDS[2:])
def test_the_fit_beats_a_grid_search(kind, unit):
    cases, y, x = cases_in(unit)
    levels = FINE[50::100]
    quantiles = x[:, None] + 0.5 + Normal(0, 1).quantile(levels)

    def score(intercept, weight):
        return pinball_crps(intercept + weight * quantiles, levels, y / unit).mean()

    intercepts = [0] if kind == "vincent-weight" else np.linspace(0, 3, 25)
    weights = [1] if kind == "vincent-intercept" else np.linspace(1, 2.5, 25)
    best = min(itertools.starmap(score, itertools.product(intercepts, weights)))
    fitted = Aggregator(kind).fit(cases, y)
    assert score(fitted.intercept / unit, fitted.weight) == pytest.approx(best, rel=2e-3)


@pytest.mark.parametrize("kind", KINDS[2:])
def test_learning_fits_the_window_and_survives_a_restart(kind):
    cases, y, _ = cases_in(1)
    online = RunningAggregator(kind, window=60)
    for members, outcome in zip(cases, y, strict=True):
        state = unpack(pack(online.state()), "a state")
        online = RunningAggregator(kind, window=60)
        online.restore(state)
        online.learn(members, outcome)
    batch = Aggregator(kind).fit(cases[-60:], y[-60:])
    assert (online.intercept, online.weight) == (batch.intercept, batch.weight) != (0, 1)


@pytest.mark.parametrize("value", [0, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_constants_change_nothing(kind, value):
    members = [StepDistribution([value], [1])] * 3
    fitted = Aggregator(kind).fit([members] * 20 + [[None]], [value] * 21)
    assert (fitted.intercept, fitted.weight, fitted.combine(members).crps(value)) == (0, 1, 0)
