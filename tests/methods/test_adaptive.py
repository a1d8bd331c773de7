import numpy as np
import pytest

from simulators.generators import streams
from simulators.generators.real import RealStream, real_streams
from simulators.studies import adaptive
from streamuq import Calibrator, Engine
from streamuq.methods.blend import experts
from streamuq.methods.blend.weights import blend, judge, new_tally, weights_of
from tests.support import data_file, handle_all, live, stats

# The residual column and the best column of the reference table.
REFERENCE = {
    "lead1": (1.08508, 0.836786),
    "bon": (60.1683, 58.6863),
    "h20": (12.8309, 11.9049),
    "t2m_24h": (0.465180, 0.465180),
    "FR": (710.810, 699.758),
}


def relative_crps(x, y, delay, column="adaptive"):
    stream = RealStream("", "", x, y, delay)
    return np.divide(*(adaptive.streaming(stream, c)[0] for c in (column, "residual")))


@pytest.mark.parametrize("column", ["adaptive", "adaptive, delay unknown"])
@pytest.mark.slow
def test_it_wins_on_real_streams(column):
    ratios = []
    for stream in real_streams(data_file("rain.csv").parent):
        if stream.name in REFERENCE:
            residual, best = REFERENCE[stream.name]
            crps, coverage = adaptive.streaming(stream, column)
            assert crps <= 1.02 * best
            assert stream.file == "rain" or 0.88 <= coverage <= 0.92
            ratios.append(crps / residual)
    assert np.prod(ratios) ** (1 / 5) <= 0.92


def test_it_uses_correlation_only_as_far_as_the_delay_allows(rng):
    x, y = streams.autocorrelated(2000, rng)
    assert relative_crps(x, y, 0) < 0.7
    assert relative_crps(x, y, 30) < 1.03
    assert relative_crps(x, y, 30, "adaptive, delay unknown") < 1.03


def test_it_finds_a_season_beyond_the_delay(rng):
    x = rng.normal(0, 3, 2500)
    errors = np.resize(rng.normal(size=17), 2500) + rng.normal(0, 0.5, 2500)
    assert relative_crps(x, x + errors, 20) < 0.75


def test_it_follows_a_trend_and_survives_zero_errors_and_an_outlier(rng):
    x, y = streams.trending(2000, rng)
    assert relative_crps(x, y, 0) < 1.02
    y[300:600], y[700] = x[300:600], 1e12
    calibrator = Calibrator(500, "adaptive")
    for pair in zip(x, y, strict=True):
        calibrator.learn(*pair, prediction=calibrator.predict(pair[0]))
    assert calibrator.predict(100.0).interval(0.9) == pytest.approx((98.4, 101.6), abs=0.6)


def test_an_atom_is_kept_without_bounds(rng):
    calibrator = Calibrator(method="adaptive")
    calibrator.learn_many(*streams.zero_inflated(1500, rng))
    assert calibrator.predict(0.3).cdf([-1e-9, 0]) == pytest.approx([0, 0.85], abs=0.08)


def test_experts_are_weighted_quantiles_of_the_errors(rng):
    x, y = streams.gamma(300, rng)
    calibrator = Calibrator()
    calibrator.learn_many(x, y)
    crisp = calibrator.predict(4.0).crisp
    rows = dict(
        zip(experts.NAMES, experts.quantiles(np.c_[x, y], 4.0, crisp, 0, True, 0), strict=True)
    )
    reach = 1.001 * np.sort(np.abs(x - 4))[int(1.5 * 300 ** (2 / 3))]
    near = np.maximum(1 - ((x - 4) / reach) ** 2, 0)
    slope = np.clip(np.polyfit(x, y - x, 1, w=np.sqrt(near))[0] / 1.02, -1, 1)
    for name, errors, weights in (
        ("all-errors", y - x, np.ones(300)),
        ("near", y - x - slope * (x - 4), near),
        ("latest", y - x, 0.5 ** (np.arange(300)[::-1] / 17)),
    ):
        # Where a level falls exactly between two errors, rounding may choose either.
        low, high = (
            np.quantile(4 + errors, experts.LEVELS + nudge, method="inverted_cdf", weights=weights)
            for nudge in (-1e-9, 1e-9)
        )
        assert (np.isclose(rows[name], low) | np.isclose(rows[name], high)).all()


def test_it_carries_the_conformal_band_and_reports_weights_and_the_default_advises_it(rng):
    x = rng.uniform(0, 1000, 500)
    events = list(live(x, x + rng.normal(size=500)))
    default, adaptive = Engine(), Engine(method="adaptive")
    bands = [
        [(m["thickness"], m["band_interval"]) for m in handle_all(engine, events) if "cdf" in m]
        for engine in (default, adaptive)
    ]
    assert bands[0] == bands[1]
    [before], [after] = default.handle(stats()), adaptive.handle(stats())
    assert "auto" in before["advice"]
    assert after["advice"] is None
    weights = after["method_state"]["weights"]
    assert sum(weights.values()) == pytest.approx(1)
    assert min(weights, key=weights.get) == "conformal-idr"


def test_the_baseline_is_the_residual_method(rng):
    engine = Engine(method="residual")
    handle_all(engine, live(*streams.gamma(800, rng)))
    [report] = engine.handle(stats())
    assert report["residual_crps"] == pytest.approx(report["crps"], rel=0.005)


@pytest.mark.parametrize("wild", [1e190, np.inf])
def test_an_expert_far_beyond_all_outcomes_leaves_the_weights_finite(wild):
    """A window of tiny errors and a few huge ones can give such quantiles."""
    quantiles, tally = np.outer([1.0, 2.0, wild], experts.LEVELS - 0.4999), new_tally(3)
    judge(tally, blend(quantiles, tally, -np.inf, np.inf)[1], 0.0, 1.0)
    assert weights_of(tally).argmin() == 2
    assert np.isfinite(tally).all()
