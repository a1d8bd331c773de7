import numpy as np
import pytest

from simulators.generators import streams
from streamuq import Calibrator, Engine, InputError
from tests import oracles
from tests.support import forecast, handle_all, live, outcome, stats


@pytest.mark.parametrize("half_life", [None, 9])
@pytest.mark.parametrize("slope", [1, 0.5, -2])
def test_a_fixed_slope_equals_the_oracle_on_what_it_leaves(slope, half_life, rng):
    x, y = rng.integers(0, 12, (2, 130)).astype(float)
    weights = half_life and 2 ** (-np.arange(70, 0, -1) / half_life)
    both = [
        Calibrator(70, m, slope=slope, half_life=half_life) for m in ("conformal-idr", "easyuq")
    ]
    for calibrator in both:
        calibrator.learn_many(x[:50], y[:50])
        for pair in zip(x[50:], y[50:], strict=True):
            calibrator.learn(*pair)
    x, rest, z = x[-70:], (y - slope * x)[-70:], np.arange(-40, 40, 0.25)
    for new in (-1.0, 3.0, 4.5, 20.0):
        conformal, fitted = (calibrator.predict(new) for calibrator in both)
        lower, upper = oracles.band(x, rest, new, z - slope * new, weights)
        assert conformal.band.lower(z) == pytest.approx(lower, abs=1e-12)
        assert conformal.band.upper(z) == pytest.approx(upper, abs=1e-12)
        expected = oracles.easyuq(x, rest, new, z - slope * new, weights)
        assert fitted.cdf(z) == pytest.approx(expected, abs=1e-12)


def test_revisions_and_bounds_work_with_a_slope(rng):
    x, y = streams.gamma(80, rng)
    revised, direct = (Engine(50, slope=0.9, bounds=(0, None)) for _ in range(2))
    handle_all(revised, [*live(x, np.where(np.arange(80) == 60, 99, y)), outcome(60, y[60])])
    handle_all(direct, live(x, y))
    first, second = (engine.handle(forecast("new", 0.2))[0] for engine in (revised, direct))
    assert (first["lower"], first["points"][0]) == (second["lower"], 0)


@pytest.mark.parametrize(("name", "slopes"), [("precise", (0.9, 1)), ("zero-inflated", (0,))])
def test_the_chosen_slope_suits_the_stream_and_is_reported(name, slopes, rng):
    engine = Engine(300, slope="auto")
    x = rng.uniform(0, 1000, 900)
    pairs = (x, rng.normal(x)) if name == "precise" else streams.zero_inflated(900, rng)
    handle_all(engine, live(*pairs))
    assert engine.handle(stats())[0]["method_state"]["slope"] in slopes


def test_points_that_rounding_merges_stay_a_distribution(rng):
    calibrator = Calibrator(slope=1)
    calibrator.learn_many(np.zeros(50), rng.normal(size=50))
    prediction = calibrator.predict(1e100)
    assert (prediction.band.points.tolist(), prediction.cdf(1e100)) == ([1e100], 1)


@pytest.mark.parametrize(
    "options",
    [{"slope": "best"}, {"slope": np.nan}, {"slope": 1e9}, {"slope": 1, "method": "lspm"}],
)
def test_slopes_that_cannot_work_are_refused(options):
    with pytest.raises(InputError, match="slope"):
        Calibrator(**options)
