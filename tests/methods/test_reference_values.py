"""Published and independently computed figures for real forecasts."""

import numpy as np
import pytest

from streamuq import Calibrator
from tests.support import pairs_of, rows_of

RAIN = {
    ("easyuq", None): ([0.732, 0.803, 0.876, 0.945, 1.001], 5e-4),
    ("conformal-idr", None): ([0.7269, 0.8133, 0.8894, 0.9455, 0.9871], 5e-5),
    ("lspm", None): ([0.886, 0.966, 1.063, 1.081, 1.129], 1e-3),
    ("lspm", 0): ([0.850, 0.925, 1.031, 1.050, 1.100], 1e-3),
    ("gaussian", None): ([1.244, 1.380, 1.547, 1.577, 1.724], 1e-3),
    ("gaussian", 0): ([1.013, 1.145, 1.266, 1.276, 1.401], 1e-3),
    # The paper's uncensored row is left out: it was integrated with one 15-point rule, and lies
    # up to 0.013 below the exact CRPS. See docs/explanation/methods.md.
    ("smooth-easyuq", 0): ([0.745, 0.817, 0.893, 0.960, 1.016], 3e-3),
}
STREAMING_METHODS = ("conformal-idr", "easyuq", "residual")
STREAMING = {
    ("rain.csv", "lead1", 0): (3517, 0.848248, 0.836786, 1.08508),
    ("solar.csv", "bon", 30): (16_157, 59.3291, 59.6871, 60.1683),
    ("price.csv", "h20", 0): (1731, 12.4570, 12.2944, 12.8309),
    ("temperature.csv", "t2m_24h", 0): (1686, 0.528029, 0.520563, 0.465180),
    ("load.csv", "FR", 48): (34_856, 761.420, 769.558, 710.810),
}
MONDRIAN = dict(zip(STREAMING, [0.881821, 58.6863, 11.9049, 0.465468, 699.758], strict=True))


def held_out_crps(x, y, split, method, **options):
    calibrator = Calibrator(split, method, **options)
    calibrator.learn_many(x[:split], y[:split])
    cases = zip(x[split:], y[split:], strict=True)
    return np.mean([calibrator.predict(forecast).crps(outcome) for forecast, outcome in cases])


@pytest.mark.parametrize(("method", "low"), RAIN)
def test_rain(method, low):
    expected, tolerance = RAIN[method, low]
    leads = [pairs_of("rain.csv", f"lead{k}") for k in range(1, 6)]
    scores = [held_out_crps(x, y, 2896, method, bounds=(low, None)) for x, y in leads]
    assert scores == pytest.approx(expected, abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("station", "expected"),
    {"bon": 58.4, "dra": 32.8, "fpk": 50.6, "psu": 62.7, "tbl": 61.2}.items(),
)
def test_solar(station, expected):
    split = sum(row["time"] < "2020" for row in rows_of("solar.csv", station))
    score = held_out_crps(*pairs_of("solar.csv", station), split, "easyuq")
    assert score == pytest.approx(expected, abs=0.05)


def streamed_scores(file, stream, delay, method, **options):
    x, y = pairs_of(file, stream)
    calibrator, scores = Calibrator(1000, method, **options), []
    for new in range(delay + 1, len(x)):
        calibrator.learn(x[new - delay - 1], y[new - delay - 1])
        if calibrator.n >= 100:
            scores.append(calibrator.predict(x[new]).crps(y[new]))
    return scores


@pytest.mark.parametrize(("file", "stream", "delay"), STREAMING)
@pytest.mark.slow
def test_mondrian_bins(file, stream, delay):
    # Near, not equal: here the new forecast has a say in the edges, for the guarantee's sake.
    scores = streamed_scores(file, stream, delay, "residual", bins=5)
    assert np.mean(scores) == pytest.approx(MONDRIAN[file, stream, delay], rel=3e-4)


@pytest.mark.parametrize("method", STREAMING_METHODS)
@pytest.mark.parametrize(("file", "stream", "delay"), STREAMING)
@pytest.mark.slow
def test_streaming(file, stream, delay, method):
    scores = streamed_scores(file, stream, delay, method)
    scored, *expected = STREAMING[file, stream, delay]
    assert len(scores) == scored
    assert np.mean(scores) == pytest.approx(expected[STREAMING_METHODS.index(method)], rel=5e-6)
