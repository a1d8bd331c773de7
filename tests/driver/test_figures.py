"""A row of figures has the numbers of the engine's messages."""

import math

import numpy as np
import pytest

from simulators.generators import streams
from streamuq._undo import UNRECORDED
from streamuq.distributions import Normal, Prediction, StepDistribution
from streamuq.driver import figures
from streamuq.driver.figures import Wanted, figures_of
from streamuq.engine.core import Core, completed
from streamuq.engine.settings import Profile
from streamuq.errors import InputError
from tests.support import forecast, outcome

ABOVE = np.array([0.0, 3.0, 7.5])
HALVES = Wanted(np.array([0.25, 0.75]), np.empty(0))


def row_of(prediction, y, wanted, draw=0.5):
    row = np.empty(wanted.width)
    figures_of(prediction, y, wanted, lambda: draw, row)
    return row.tolist()


@pytest.mark.parametrize("bounds", [None, [0, 9]], ids=str)
@pytest.mark.parametrize("method", ["conformal-idr", "easyuq", "binning", "gaussian", "auto"])
def test_a_row_equals_the_messages(method, bounds, rng):
    core = Core(profile := Profile({"method": method, "bounds": bounds, "window": 50}))
    settings = profile.defaults
    wanted = Wanted(np.array([*settings.all_levels[:2], *settings.levels]), ABOVE)
    xs, ys = streams.gamma(80, rng)
    for id, (x, y) in enumerate(zip(xs.tolist(), ys.round().clip(0, 9).tolist(), strict=True)):
        issued = completed(core.process(forecast(id, x), 0.0, UNRECORDED).reply)
        prediction = issued.issued.prediction
        answer = core.process(outcome(id, y), 0.0, UNRECORDED)
        score = next(m for m in (completed(answer.reply), *answer.news) if m["type"] == "score")
        draw = core.streams["s"].draw(id)
        n, thickness, low, high, crps, below, through, *rest = row_of(prediction, y, wanted, draw)
        assert (n, thickness, crps) == (issued["n"], issued["thickness"], score["crps"])
        assert [end if math.isfinite(end) else None for end in (low, high)] == issued[
            "band_interval"
        ]
        assert below + draw * (through - below) == score["pit"]
        assert rest == [*issued["interval"], *issued["quantiles"], *1 - prediction.cdf(ABOVE)]


@pytest.mark.parametrize("crisp", [StepDistribution([0, 1], [0.5, 1]), Normal(0, 1)])
def test_what_needs_a_band_or_an_outcome_is_nan_without_it(crisp):
    row = row_of(Prediction(0.0, 3, crisp, None, {}), math.nan, HALVES)
    assert np.isnan(row[figures.THICKNESS : figures.QUANTILES]).all()
    assert [row[figures.N], *row[figures.QUANTILES :]] == [3, *crisp.interval(0.5)]


@pytest.mark.parametrize(("method", "what"), [("_quantile", "prediction"), ("_crps", "score")])
def test_a_figure_that_overflows_is_refused(method, what, monkeypatch):
    monkeypatch.setattr(Normal, method, lambda _, given: np.full(len(given), np.inf))
    with pytest.raises(InputError, match=f"too extreme for a finite {what}"):
        row_of(Prediction(0.0, 3, Normal(0, 1), None, {}), 1.0, HALVES)
