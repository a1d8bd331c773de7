"""Published and independently computed figures for real forecasts."""

import numpy as np
import pytest

from streamuq import Calibrator
from tests.support import pairs_of, rows_of

RAIN = {
    "easyuq": ([0.732, 0.803, 0.876, 0.945, 1.001], 5e-4),
    "conformal-idr": ([0.7269, 0.8133, 0.8894, 0.9455, 0.9871], 5e-5),
}
STREAMING_METHODS = ("conformal-idr", "easyuq")
STREAMING = {
    ("rain.csv", "lead1", 0): (3517, 0.848248, 0.836786),
    ("solar.csv", "bon", 30): (16_157, 59.3291, 59.6871),
    ("price.csv", "h20", 0): (1731, 12.4570, 12.2944),
    ("temperature.csv", "t2m_24h", 0): (1686, 0.528029, 0.520563),
    ("load.csv", "FR", 48): (34_856, 761.420, 769.558),
}


def held_out_crps(x, y, split, method, **options):
    calibrator = Calibrator(split, method, **options)
    calibrator.learn_many(x[:split], y[:split])
    cases = zip(x[split:], y[split:], strict=True)
    return np.mean([calibrator.predict(forecast).crps(outcome) for forecast, outcome in cases])


@pytest.mark.parametrize("method", RAIN)
def test_rain(method):
    expected, tolerance = RAIN[method]
    scores = [held_out_crps(*pairs_of("rain.csv", f"lead{k}"), 2896, method) for k in range(1, 6)]
    assert scores == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize(
    ("station", "expected"),
    {"bon": 58.4, "dra": 32.8, "fpk": 50.6, "psu": 62.7, "tbl": 61.2}.items(),
)
def test_solar(station, expected):
    split = sum(row["time"] < "2020" for row in rows_of("solar.csv", station))
    score = held_out_crps(*pairs_of("solar.csv", station), split, "easyuq")
    assert score == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("method", STREAMING_METHODS)
@pytest.mark.parametrize(("file", "stream", "delay"), STREAMING)
def test_streaming(file, stream, delay, method):
    x, y = pairs_of(file, stream)
    calibrator, scores = Calibrator(1000, method), []
    for new in range(delay + 1, len(x)):
        calibrator.learn(x[new - delay - 1], y[new - delay - 1])
        if calibrator.n >= 100:
            scores.append(calibrator.predict(x[new]).crps(y[new]))
    scored, *expected = STREAMING[file, stream, delay]
    assert len(scores) == scored
    assert np.mean(scores) == pytest.approx(expected[STREAMING_METHODS.index(method)], rel=5e-6)
