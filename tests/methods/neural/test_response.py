"""Errors that can mostly be foretold: from the forecast itself, or from the last outcome."""

import numpy as np
import pandas as pd
import pytest

from streamuq import calibrate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RESPONSES = {
    "another unit": lambda x: 1.8 * x + 32,
    "the wrong sign": lambda x: -x,
    "a square": lambda x: x * x / 25,
    "a wave": lambda x: x + 8 * np.sin(x / 8),
}


def predicted(x, y):
    return calibrate(pd.DataFrame({"forecast": x, "outcome": y}), method="neural", band=False)


def crps_over_ideal(rows, noise=1.0):
    return rows["crps"].mean() / (noise / np.sqrt(np.pi))


@pytest.mark.parametrize("response", RESPONSES.values(), ids=RESPONSES)
@pytest.mark.parametrize("absurd", [False, True])
def test_a_wrong_response_costs_little(response, absurd, rng):
    x = rng.normal(50, 10, 1500)
    y = response(x) + rng.normal(size=len(x))
    if absurd:
        x[40], y[300] = 1e9, -1e9
    assert crps_over_ideal(predicted(x, y)[600:]) < 1.2


def test_a_curve_is_dropped_once_the_forecasts_are_mended(rng):
    x = rng.normal(50, 10, 2000)
    y = np.where(np.arange(len(x)) < 1100, 3 * x, x) + rng.normal(size=len(x))
    assert crps_over_ideal(predicted(x, y)[1600:]) < 1.5


def test_noisy_forecasts_of_a_smooth_series_give_way_to_its_last_outcome(rng):
    y = rng.normal(0, 0.1, 2000).cumsum()
    assert crps_over_ideal(predicted(y + rng.normal(size=len(y)), y)[1000:], 0.1) < 1.5
