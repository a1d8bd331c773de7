"""What the compiled steps of `neural` make of simulated streams, whose best loss is known."""

import numpy as np
import pytest
from scipy.stats import norm

from simulators.generators import hard, streams
from streamuq.distributions.tailed_steps import KNOTS, LEVELS, MEDIAN
from tests.methods.neural.steps_support import Run

HOUR, DAY, YEAR = 3600.0, 86_400.0, 31_556_952.0
# The mean pinball loss of the true quantiles of unit normal errors.
BEST = norm.pdf(norm.ppf(LEVELS)).mean()
alone_and_pooled = pytest.mark.parametrize("is_shared", [False, True])


def normal_pairs(rng, shape):
    x = rng.normal(100, 10, shape)
    return x, x + rng.normal(size=shape)


def catalogue(rng, steps=60, count=40):
    """Streams of very different sizes, whose errors are a tenth of their level."""
    levels = rng.lognormal(4, 1, count)
    x = levels * rng.normal(1, 0.1, (steps, count))
    return x, x * rng.normal(1, 0.1, x.shape), levels


def members_of(**columns):
    rows = np.transpose([*columns.values()]).tolist()
    return [{k: v for k, v in zip(columns, row, strict=True) if v == v} for row in rows]


def assert_valid(run):
    assert np.isfinite(run.rows[:, :KNOTS]).all()
    assert (np.diff(run.rows[:, :KNOTS]) >= 0).all()
    assert np.isfinite([*run.model.numbers, *run.model._learning]).all()


@alone_and_pooled
def test_plain_errors_cost_little_more_than_knowing_their_law(is_shared, rng):
    x, y = normal_pairs(rng, 3000)
    run, misses = Run(x, y, is_shared), (x - y)[100:, None] + norm.ppf(LEVELS)
    assert run.losses[100:].mean() < 1.03 * (((misses > 0) - LEVELS) * misses).mean()
    assert run.covered[100:].mean() == pytest.approx(0.9, abs=0.015)


def test_a_lone_stream_has_a_sensible_interval_from_its_second_pair(rng):
    runs = [Run(*normal_pairs(rng, 4)) for _ in range(200)]
    assert 0.8 < np.mean([run.covered[2:] for run in runs]) < 0.97
    assert np.median([run.widths[2:] for run in runs]) < 2 * 3.29


def test_a_new_stream_borrows_the_size_of_its_pools_errors(rng):
    x, y, _ = catalogue(rng, count=100)
    run = Run(x, y, True, first_steps=np.where(np.arange(100) < 50, 0, 59))
    widths = run.widths[-50:] / (0.329 * x[-1, 50:])
    assert 0.7 < widths.min() < widths.max() < 2.5


@pytest.mark.parametrize(
    ("period", "step"), [(24, HOUR), (168, HOUR), (7, DAY), (12, YEAR / 12), (17, 60), (24, np.nan)]
)
def test_it_finds_a_cycle(period, step, rng):
    x, y = hard.seasonal(period * (4000 // period), period, rng)
    best = BEST * (y - x).reshape(-1, period).std(axis=0).mean()
    assert Run(x, y, times=step * np.arange(len(x))).losses[2000:].mean() < 1.12 * best


def test_it_finds_the_yearly_cycle(rng):
    (x, y), times = normal_pairs(rng, 1500), DAY * np.arange(1500)
    run = Run(x, y + 2 * np.sin(2 * np.pi * times / YEAR), times=times, delay=60)
    assert run.losses[800:].mean() < 1.12 * BEST


@alone_and_pooled
@pytest.mark.parametrize("bias", [2, 273])
def test_it_takes_off_a_bias(is_shared, bias, rng):
    x, y = normal_pairs(rng, 600)
    assert Run(x, y + bias, is_shared).losses[100:].mean() < 1.2 * BEST


def test_a_pools_medians_follow_a_common_bias_only_once_it_has_lasted(rng):
    x, y, _ = catalogue(rng)
    shifts = Run(x, 1.15 * y, True).knots[:, MEDIAN].reshape(x.shape) / x
    assert shifts[:3] == pytest.approx(1, abs=1e-6)
    assert shifts[-10:].mean() == pytest.approx(1.15, abs=0.025)


@pytest.mark.parametrize("kind", ["line", "curve", "category", "missing", "new categories"])
def test_it_learns_a_covariate(kind, rng):
    (x, y), numbers = normal_pairs(rng, 1500), rng.normal(size=1500)
    groups = rng.integers(0, 4, 1500) + 2 * (np.arange(1500) > 500) * (kind == "new categories")
    features = [{"u": float(u), "group": str(g)} for u, g in zip(numbers, groups, strict=True)]
    if kind == "missing":
        numbers[::3], features[::3] = 0, [{}] * 500
    effects = {"line": 2 * numbers, "missing": 2 * numbers, "curve": numbers**2}
    run = Run(x, y + effects.get(kind, 2.0 * (groups % 3)), features=features)
    assert run.losses[900:].mean() < 1.15 * BEST


def test_covariates_of_noise_cost_nearly_nothing(rng):
    x, y, _ = catalogue(rng, 40)
    noise = members_of(**{f"noise{k}": rng.normal(size=x.size) for k in range(20)})
    assert Run(x, y, True, features=noise).losses.mean() < 1.01 * Run(x, y, True).losses.mean()


@pytest.mark.parametrize("since", [0, 500])
def test_a_poor_member_is_dropped_within_ten_steps(since, rng):
    good, y = normal_pairs(rng, 800)
    poor = good + rng.normal(0, np.where(np.arange(800) < since, 0.1, 10))
    both = Run((good + poor) / 2, y, members=members_of(good=good, poor=poor))
    for span in slice(since + 10, since + 50), slice(since + 50, None):
        assert both.losses[span].mean() < 1.08 * Run(good, y).losses[span].mean()


def test_members_may_come_and_go(rng):
    truth, y = normal_pairs(rng, 1200)
    a, b, late = truth + rng.normal(0, [[1], [1], [0.1]], (3, 1200))
    a[800:] = b[::4] = late[:400] = np.nan
    run = Run(np.nanmean([a, b, late], axis=0), y, members=members_of(a=a, b=b, late=late))
    assert run.losses[500:].mean() < 1.1 * BEST


def test_members_whose_errors_offset_each_other_are_played_against_each_other(rng):
    (truth, y), error = normal_pairs(rng, 1500), rng.normal(size=1500)
    a, b = truth + error, truth + 2 * error
    run = Run((a + b) / 2, y, members=members_of(a=a, b=b))
    assert run.losses[500:].mean() < 0.85 * Run(a, y).losses[500:].mean()


def test_an_ensembles_spread_sets_the_width(rng):
    truth, sizes = rng.normal(100, 10, 1500), rng.lognormal(0, 0.7, 1500)
    *ensemble, y = truth + sizes * rng.normal(size=(11, 1500))
    members = members_of(**{f"m{k}": each for k, each in enumerate(ensemble)})
    widths = Run(np.mean(ensemble, axis=0), y, members=members).widths
    assert np.corrcoef(np.log([widths[500:], sizes[500:]]))[0, 1] > 0.75


@alone_and_pooled
@pytest.mark.parametrize("step", [8, 300])
@pytest.mark.parametrize("column", [0, 1])
def test_one_absurd_value_widens_for_ten_steps_at_most(is_shared, step, column, rng):
    pairs = np.array(normal_pairs(rng, 500))
    usual = Run(*pairs, is_shared).widths[step + 1 :]
    pairs[column, step] *= 1000
    assert (Run(*pairs, is_shared).widths[step + 1 :] > 3 * usual).sum() <= 10


@pytest.mark.parametrize("kind", ["wrong unit", "erratic", "exploding"])
def test_one_wild_stream_does_not_spoil_its_pool(kind, rng):
    x, y, levels = catalogue(rng)
    usual = Run(x, y, True).losses.reshape(x.shape) / levels
    factors = {
        "wrong unit": 1e6,
        "erratic": rng.lognormal(0, 8, 60),
        "exploding": 3.0 ** np.arange(60),
    }
    y[:, 0] *= factors[kind]
    spoilt = Run(x, y, True).losses.reshape(x.shape) / levels
    assert spoilt[:, 1:].mean() < 1.03 * usual[:, 1:].mean()


@pytest.mark.parametrize("bounds", [(0, np.inf), (-np.inf, np.inf)])
def test_zeros_are_an_atom_whether_or_not_they_are_a_bound(bounds, rng):
    x, y = streams.zero_inflated(1500, rng)
    run = Run(x, y, bounds=bounds)
    assert run.knots[100:].min() == 0
    chances = [run[index].cdf(0.5) for index in range(500, 1500)]
    assert np.mean(chances) == pytest.approx(np.mean(y[500:] == 0), abs=0.08)
    assert (run[-1].cdf(-1) > 0) == (bounds[0] < 0)


def test_late_outcomes_are_covered(rng):
    run = Run(*hard.changing("growing spread", 8000, rng), delay=300)
    assert run.covered[1300:].mean() == pytest.approx(0.9, abs=0.015)


@alone_and_pooled
@pytest.mark.parametrize("kind", ["forecasts", "outcomes", "perfect", "zeros", "offset", "waking"])
def test_degenerate_streams_give_ordered_rows(is_shared, kind, rng):
    v, ones = rng.normal(size=300), np.ones(300)
    x, y = {
        "forecasts": (ones, v),
        "outcomes": (v, ones),
        "perfect": (v, v),
        "zeros": (0 * ones, 0 * ones),
        "offset": (v, v + 1),
        "waking": (ones, np.append(ones[:150], v[:150])),
    }[kind]
    assert_valid(Run(x, y, is_shared))


@alone_and_pooled
@pytest.mark.parametrize("value", [1e12, -1e100, 1e300, 1e-300])
def test_extreme_values_give_ordered_rows_and_pass(is_shared, value, rng):
    x, y = normal_pairs(rng, 400)
    other, feature = x + rng.normal(size=400), rng.normal(size=400)
    for column in x, y, other, feature:
        column[rng.integers(0, [16, 200])] = value
    more = {"members": members_of(a=x, b=other), "features": members_of(u=feature)}
    for run in Run(x, y, is_shared), Run((x + other) / 2, y, is_shared, **more):
        assert_valid(run)
        assert run.widths[-20:].max() < 20


@pytest.mark.parametrize(
    ("is_shared", "scale", "shift"),
    [(False, 1e6, 0), (False, 1e-6, 0), (False, 1, 1e9), (True, 1e6, 0), (True, 1e-6, 0)],
)
def test_units_do_not_matter(is_shared, scale, shift, rng):
    x, y = streams.gamma(300, rng)
    other = Run(x * scale + shift, y * scale + shift, is_shared)
    np.testing.assert_allclose((other.knots - shift) / scale, Run(x, y, is_shared).knots, atol=0.01)


def test_the_bits_do_not_depend_on_how_events_are_batched(rng):
    x, y, _ = catalogue(rng, 150, 3)
    more = {"features": members_of(u=rng.normal(size=x.size)), "delay": 2}
    assert Run(x, y, True, batch=7, **more).rows.tobytes() == Run(x, y, True, **more).rows.tobytes()
