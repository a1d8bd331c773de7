"""The calibrators and estimators that format 2 adds to those of `scenario`."""

from river import linear_model, time_series

from streamuq import Calibrator
from streamuq import river as estimators

from . import scenario


def calibrators():
    return {
        "auto": Calibrator(40, "auto"),
        "auto-weighted": Calibrator(40, "auto", half_life=10, bounds=(0, None), smooth=True),
        "auto-timed": Calibrator(80, "auto"),
        "slope": Calibrator(40, slope=0.9),
        "slope-auto": Calibrator(40, "easyuq", slope="auto"),
        "isotonic-bins": Calibrator(40, "binning", bins="isotonic"),
    }


def objects():
    return {
        "regressor-auto": estimators.CalibratedRegressor(linear_model.PARegressor(), 40, "auto"),
        "forecaster-auto": estimators.CalibratedForecaster(
            time_series.HoltWinters(alpha=0.5), 3, 40, "auto"
        ),
    }


def advance(name, model, first, last):
    """`scenario.advance`, which also knows the calibrator that is told its forecasts' times."""
    if name != "auto-timed":
        return scenario.advance(name, model, first, last)
    said = []
    for id in range(first, last):
        x, y = scenario.pair(name, id)
        issued = model.predict(x, time=3600.0 * id)
        model.learn(x, y + 2 * (id % 24 < 8), time=3600.0 * id, prediction=issued)
        said.append(scenario.described(issued))
    return said
