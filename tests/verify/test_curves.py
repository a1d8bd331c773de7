import numpy as np
import pytest

from streamuq import verify
from streamuq.distributions import Normal, StepDistribution
from tests.verify import oracles


@pytest.mark.parametrize("seed", range(12))
def test_rank_statistics_under_ties(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(0, 1, 60).round(seed % 3)
    y = rng.normal(x).round(seed % 2)
    assert verify.c_index(x, y) == pytest.approx(oracles.c_index(x, y), abs=1e-12)
    assert verify.c_index([Normal(value, 1) for value in x], y) == verify.c_index(x, y)
    frames, curve = verify.roc_movie(x, y), verify.uroc(x, y)
    assert [f.area for f in frames] == pytest.approx(
        [oracles.c_index(x, y >= z) for z in np.unique(y)[1:]]
    )
    assert sum(f.weight * f.area for f in frames) == pytest.approx(verify.cpa(x, y))
    area = np.trapezoid(curve.hit_rate, curve.false_alarm_rate)
    assert area == pytest.approx(curve.area, abs=1e-3)


def test_many_thresholds_are_thinned(rng):
    x = rng.normal(0, 1, 2500)
    y = rng.normal(x)
    assert len({frame.threshold for frame in verify.roc_movie(x, y, frames=7)}) == 7
    curve = verify.uroc(x, y)
    assert np.trapezoid(curve.hit_rate, curve.false_alarm_rate) == pytest.approx(
        curve.area, abs=1e-3
    )


def test_pit_is_uniform_for_calibrated_forecasts_with_atoms(rng):
    members = rng.poisson(2, (3000, 4))
    y = members[:, 0]
    steps = map(StepDistribution.from_sample, members[:50])
    assert verify.pit(steps, y[:50]) == pytest.approx(verify.pit(members[:50], y[:50]))
    for shift, calibrated in ((0, True), (0.5, False)):
        bars = verify.pit_histogram(members, y + shift, coverage=0.999)
        curve = verify.pp_curve(members, y + shift, coverage=0.9999)
        assert bars.counts.sum() == 3000
        assert ((bars.lower <= bars.counts) & (bars.counts <= bars.upper)).all() == calibrated
        assert (
            (curve.lower <= curve.observed) & (curve.observed <= curve.upper)
        ).all() == calibrated


@pytest.mark.parametrize("seed", range(12))
def test_reliability_curves_are_the_isotonic_fits(seed):
    rng = np.random.default_rng(seed)
    members = rng.normal(0, 1, (30, 4)).round(seed % 2)
    y, level = rng.normal(members[:, 0]).round(seed % 3), rng.choice([0.1, 0.5, 0.75])
    p, x = (members <= 0).mean(axis=1), members[:, 0]
    curve = verify.reliability(members, y, threshold=0, resamples=2)
    fit = oracles.antitonic(p[:, None] >= p, y <= 0)
    assert curve.recalibrated[curve.forecast.searchsorted(p)] == pytest.approx(fit, abs=1e-9)
    assert curve.unc == pytest.approx(np.var(y <= 0))
    curve = verify.reliability(x, y, level=level, resamples=2)
    assert curve.score - curve.mcb == pytest.approx(oracles.isotonic_pinball(x, y, level))
    assert curve.unc == pytest.approx(oracles.isotonic_pinball(0 * x, y, level))


@pytest.mark.parametrize(
    ("points", "at"), [(False, {"threshold": 0}), (False, {"level": 0.7}), (True, {"level": 0.5})]
)
def test_reliability_bands_tell_calibrated_from_biased(points, at, rng):
    x = rng.normal(0, 1, 400)
    forecasts, y = x if points else [Normal(value, 1) for value in x], rng.normal(x)
    curves = (verify.reliability(forecasts, y + bias, **at) for bias in (0, 1.5))
    good, bad = (np.mean((c.lower <= c.recalibrated) & (c.recalibrated <= c.upper)) for c in curves)
    assert good > 0.7
    assert bad < 0.35
