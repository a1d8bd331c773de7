"""Predictions as plain data, so that a forecast can be scored as issued after a restart."""

from typing import Any

from streamuq.distributions.band import Band
from streamuq.distributions.prediction import Prediction
from streamuq.distributions.step import StepDistribution


def prediction_state(prediction: Prediction) -> dict[str, Any]:
    band, crisp = prediction.band, prediction.crisp
    return {
        "forecast": prediction.forecast,
        "n": prediction.n,
        "band": [band.points, band._lower, band._upper, band.upper_below],
        "crisp": ["step", crisp.points, crisp.values],
    }


def restored_prediction(state: dict[str, Any]) -> Prediction:
    _, points, values = state["crisp"]
    StepDistribution(points, values)
    crisp = StepDistribution._of(points, values)
    return Prediction(state["forecast"], state["n"], crisp, Band(*state["band"]))
