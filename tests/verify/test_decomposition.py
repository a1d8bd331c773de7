from dataclasses import astuple

import numpy as np
import pytest
from scipy import stats

from streamuq import Calibrator, InputError, verify
from streamuq.distributions import Normal, StepDistribution
from streamuq.verify.forms import Distributions
from streamuq.verify.truncation import truncation
from tests.support import data_file
from tests.verify import oracles

KINDS = ["iso", "brier", "quantile", "hersbach", "candille-talagrand"]


def ensemble(seed, n, size):
    rng = np.random.default_rng(seed)
    signal = rng.normal(0, 1, n)
    members = (signal[:, None] + rng.normal(0, 0.7, (n, size))).round(seed % 2)
    return members, (rng.choice([-1, 0, 1, 1]) * signal + rng.normal(0, 1, n)).round(seed % 3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(12))
def test_every_kind_equals_its_definition(kind, seed):
    members, y = ensemble(seed, 7 if kind == "quantile" else 16, 1 + seed % 4)
    expected = oracles.mcb(members, y, kind)
    for forecasts in (members, [StepDistribution.from_sample(row) for row in members]):
        assert verify.decompose(forecasts, y, kind).mcb == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_steps_of_unlike_shapes_are_ordered_by_their_cdfs(seed):
    members, y = ensemble(seed, 25, 4)
    forecasts = [StepDistribution.from_sample(row[: 1 + i % 4]) for i, row in enumerate(members)]
    order = oracles.precedes(np.array([-f.cdf(members.ravel()) for f in forecasts]))
    parts = verify.decompose(forecasts, y)
    assert parts.crps - parts.mcb == pytest.approx(oracles.brier_left(lambda z: order, y, y))


@pytest.mark.parametrize("seed", range(20))
def test_parts_add_up_and_kinds_are_ranked(seed):
    members, y = ensemble(seed, 80, 1 + seed % 6)
    parts = {kind: verify.decompose(members, y, kind) for kind in KINDS}
    for kind, part in parts.items():
        assert part.mcb - part.dsc + part.unc == pytest.approx(verify.crps(members, y).mean())
        assert part.unc == pytest.approx(np.abs(y[:, None] - y).mean() / 2)
        assert part.mcb >= 0
        assert part.dsc >= 0 or kind == "hersbach"
        rescaled = astuple(verify.decompose(1e-6 * (members + 5), 1e-6 * (y + 5), kind))
        assert 1e6 * np.array(rescaled) == pytest.approx(astuple(part), abs=1e-9)
    iso, brier, quantile, _, auto = (part.mcb for part in parts.values())
    assert np.diff([max(brier, quantile), iso, auto, parts["iso"].crps]).min() > -1e-12


@pytest.mark.parametrize("kind", KINDS)
def test_continuous_forecasts_agree_with_large_ensembles(kind, rng):
    centres = rng.normal(0, 1, 40).round(1)
    y = centres + rng.normal(0.5, 1.5, 40)
    members = centres[:, None] + stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    parts = astuple(verify.decompose([Normal(c, 1) for c in centres], y, kind))
    assert parts == pytest.approx(astuple(verify.decompose(members, y, kind)), abs=3e-3)
    assert astuple(verify.decompose(map(stats.norm, centres), y, kind)) == pytest.approx(parts)


def test_normals_that_cross_outside_the_truncation_are_ordered(rng):
    mu, sigma = rng.normal(0, 1, 25), rng.uniform(0.9, 1.1, 25)
    forecasts, y = list(map(Normal, mu, sigma)), rng.normal(mu, 0.3)
    parts = verify.decompose(forecasts, y)
    low, high = truncation(Distributions(forecasts), y, parts.crps)

    def cut_off(a, b):
        return parts.crps - verify.crps(forecasts, y, threshold_weight=(a, b)).mean()

    stride = np.ptp(y) / 100
    assert cut_off(low, high) < parts.crps / 1000 < cut_off(low + stride, high - stride)
    order = oracles.precedes((mu[:, None] - [low, high]) / sigma[:, None])
    assert parts.crps - parts.mcb == pytest.approx(oracles.brier_left(lambda z: order, y, y))
    assert parts.mcb < 0.9 * parts.crps


@pytest.mark.parametrize("kind", KINDS)
def test_constant_outcomes_leave_nothing_uncertain(kind):
    assert astuple(verify.decompose([2, 2], [2, 2], kind)) == (0, 0, 0, 0)
    parts = verify.decompose([Normal(0, 1), Normal(1, 2)], [2, 2], kind)
    assert parts.unc == 0
    assert parts.mcb == parts.crps or kind == "hersbach"


@pytest.mark.parametrize("kind", KINDS)
def test_predictions_count_as_their_crisp_distributions(kind, rng):
    calibrator, x = Calibrator(50), rng.normal(0, 1, 70)
    y = rng.normal(x)
    calibrator.learn_many(x[:50], y[:50])
    issued = [calibrator.predict(value) for value in x[50:]]
    expected = verify.decompose([p.crisp for p in issued], y[50:], kind)
    assert verify.decompose(issued, y[50:], kind) == expected


def test_rain_ensemble():
    table = np.loadtxt(data_file("rain-ensemble.csv"), delimiter=",", skiprows=1)
    iso, *others = (verify.decompose(table[:, 1:], table[:, 0], kind) for kind in KINDS)
    assert astuple(iso) == pytest.approx((0.7522, 0.3353, 0.7924, 1.2093), abs=5e-5)
    brier, quantile, hersbach, auto = (part.mcb for part in others)
    assert (brier, hersbach, auto) == pytest.approx((0.16, 0.08, 0.75), abs=5e-3)
    # Published as 0.18. The exact integral is lower; separate fits at 1,040 levels confirm it.
    assert quantile == pytest.approx(0.1737, abs=1e-4)


@pytest.mark.parametrize(
    ("forecasts", "outcomes", "cause"),
    [
        ([], [], "at least one pair"),
        ([[1, 2]], [1, 2], "1 forecasts and 2 outcomes"),
        ([[1, 2], [3]], [1, 2], "same number of members"),
        ([[1, np.nan]], [1], r"forecasts\[0, 1\] must be a finite"),
        (np.empty((1, 0)), [1], "at least one member"),
        ([Normal(0, 1), 3], [1, 2], r"forecasts\[1\] must be a distribution"),
        (Normal(0, 1), [1], "a single one"),
        ([stats.norm([0, 1])], [1], "array parameters"),
        ([stats.norm(0, -1)], [1], "invalid parameters"),
    ],
)
def test_bad_input_is_named(forecasts, outcomes, cause):
    with pytest.raises(InputError, match=cause):
        verify.decompose(forecasts, outcomes)
