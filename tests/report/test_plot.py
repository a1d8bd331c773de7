import sys
from datetime import datetime

import numpy as np
import pytest
from matplotlib.figure import Figure

from streamuq import Calibrator, InputError, plot, verify

MATH = r"_$\nonsense$"
X = np.arange(40.0)
Y = X + np.random.default_rng(0).normal(0, 5, 40)


@pytest.fixture
def ax():
    ax = Figure().subplots()
    yield ax
    ax.figure.draw_without_rendering()


def test_the_band_shows_the_crisp_cdf(ax):
    calibrator = Calibrator()
    for x, y in zip(X, Y, strict=True):
        calibrator.learn(x, y)
    prediction = calibrator.predict(20)
    assert plot.band(prediction, ax=ax) is ax
    x, y = ax.lines[0].get_data()
    middles = (x[::2] + x[1::2]) / 2
    level = x[::2] < x[1::2]
    assert y[::2][level] == pytest.approx(prediction.cdf(middles[level]))


def test_a_fan_takes_dates_missing_outcomes_and_an_empty_window(ax):
    times = [datetime(2024, 1, 2), datetime(2024, 1, 1)]
    plot.fan([Calibrator().predict(1)] * 2, [None, 3], times=times, ax=ax)
    x, y = ax.lines[1].get_data()
    assert (x[0], y[0]) == (np.datetime64("2024-01-01"), 3)
    assert ax.get_legend().get_texts()[-1].get_text() == "epistemic high"


def test_isolines_have_their_crps_and_names_stay_text(ax):
    parts = verify.decompose(X, Y)
    plot.mcb_dsc({MATH: parts}, ax=ax)
    assert MATH in ax.get_legend().get_texts()[-1].get_text()
    assert ax.lines[-1].get_xydata().tolist() == [[parts.mcb, parts.dsc]]
    *isolines, dot = ax.texts
    assert isolines
    assert dot.get_text() == "A"
    for text in isolines:
        assert float(text.get_text()) == pytest.approx(text.xy[0] - text.xy[1] + parts.unc)


def test_history_takes_any_stream_name(ax):
    stats = {"type": "stats", "stream": MATH, "horizon": None, "pairs": 1, "crps": None}
    plot.history([stats, stats | {"pairs": 2, "crps": 4}], "crps", ax=ax)
    assert (ax.get_title(), ax.lines[0].get_ydata()[1]) == (MATH, 4)
    with pytest.raises(InputError, match="no figure"):
        plot.history([stats], "crsp", ax=ax)


def test_the_movie_has_its_frames(ax):
    assert plot.roc_movie(X, Y, frames=3, ax=ax).to_jshtml().count("data:image/png") == 3


def test_a_missing_matplotlib_gives_a_hint(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"pip install 'streamuq\[plot\]'"):
        plot.uroc(X, Y)


def test_without_a_band_the_cdf_stands_alone_and_the_fan_has_no_light(ax):
    calibrator = Calibrator(band=False)
    calibrator.learn_many(X, Y)
    predictions = calibrator.predict_many([10, 20])
    plot.band(predictions[0], 12, ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["crisp CDF", "outcome"]
    ax.clear()
    plot.fan(predictions, [12, 19], ax=ax)
    assert ax.get_legend().get_texts()[-1].get_text() == "point forecast"


@pytest.mark.parametrize("other", [verify.QuantileTable([[1, 2]], [0.1, 0.9]), 3.0])
def test_a_fan_says_that_it_needs_predictions(other, ax):
    with pytest.raises(InputError, match="sequence of predictions"):
        plot.fan(other, ax=ax)
