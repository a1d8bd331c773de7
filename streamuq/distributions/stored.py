"""Predictions as plain data, so that a forecast can be scored as issued after a restart."""

from typing import Any

from streamuq.distributions import unchecked
from streamuq.distributions.band import Band
from streamuq.distributions.base import Distribution
from streamuq.distributions.prediction import Prediction
from streamuq.errors import StoreError


def _plain(value: Any) -> Any:
    if isinstance(value, Distribution):
        form, arguments = unchecked.taken_apart(value)
        return {"form": form, "arguments": _plain(arguments)}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _rich(value: Any) -> Any:
    if isinstance(value, dict):
        return unchecked.put_together(value["form"], _rich(value["arguments"]))
    return [_rich(item) for item in value] if isinstance(value, list) else value


def prediction_state(prediction: Prediction) -> dict[str, Any]:
    band = prediction.band
    return {
        "forecast": prediction.forecast,
        "n": prediction.n,
        "band": None if band is None else [band.points, *unchecked.bounds(band), band.upper_below],
        "crisp": _plain(prediction.crisp),
        "memo": {name: _plain(value) for name, value in unchecked.memo(prediction).items()},
    }


def _restored_band(state: list[Any]) -> Band:
    size = len(state[0])
    if not size or {array.shape for array in state[:3]} != {(size,)}:
        raise StoreError("a stored band has the wrong shape")
    return Band(*state)


def restored_prediction(state: dict[str, Any]) -> Prediction:
    band = None if state["band"] is None else _restored_band(state["band"])
    memo = {name: _rich(value) for name, value in state["memo"].items()}
    return Prediction(state["forecast"], state["n"], _rich(state["crisp"]), band, memo)
