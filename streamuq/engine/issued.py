"""A prediction as it was issued: its message, and its row in the statistics."""

import math
from typing import Any, Self

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import State
from streamuq.archive.band import CRISP
from streamuq.calibration.inputs import Features, checked_features
from streamuq.calibration.learner import WARM, prediction_of
from streamuq.calibration.recipe import Recipe
from streamuq.distributions import Prediction, StepDistribution, unchecked
from streamuq.distributions.prediction import BINARY, PROBABILITIES, tabulated, traffic_light
from streamuq.distributions.stored import prediction_state, restored_prediction
from streamuq.distributions.tailed import Tailed
from streamuq.engine.events import Event, Horizon, Id, Message
from streamuq.engine.settings import Settings
from streamuq.errors import InputError
from streamuq.monitor import cases
from streamuq.monitor.baseline import restored_errors
from streamuq.monitor.challengers.rounds import Forecasts, restored_forecasts
from streamuq.monitor.event_kernels import issued_row

TABLE = "points", "lower", "upper", "cdf"
_BAND = frozenset((*TABLE, "upper_below"))
_FIELDS = dict.fromkeys(
    (
        *("type", "stream", "id", "horizon", "seq", "time", "forecast", "n", "warming_up"),
        *(*TABLE, "upper_below", "levels", "quantiles", "coverage_level", "interval"),
        *("band_interval", "thickness", "epistemic"),
    )
) | {"type": "prediction"}


def warming_up(n: int, settings: Settings) -> bool:
    return n < WARM and n < settings.window


def require_finite(figure: float, what: str) -> None:
    if not math.isfinite(figure):
        raise InputError(
            f"the values are too extreme for a finite {what}; send them in other units"
        )


def table_of(prediction: Prediction) -> tuple[Floats, float]:
    """A row for each of the `TABLE` fields, and `upper_below`. That is NaN if there is no band."""
    points, lower, upper, cdf, upper_below = tabulated(prediction)
    if upper_below is None:
        return np.array((points, cdf, cdf, cdf)), math.nan
    return np.array((points, lower, upper, cdf)), upper_below


class PredictionMessage(dict[str, Any]):
    """A `prediction` message whose `TABLE` fields are None, and stand in `table` instead."""

    __slots__ = ("issued", "table")
    issued: "Issued"
    table: Floats


def listed(message: Message) -> Message:
    """Any message as users get it."""
    if type(message) is not PredictionMessage:
        return message
    plain = dict(message)
    plain["points"], plain["lower"], plain["upper"], plain["cdf"] = message.table.tolist()
    if plain["upper_below"] is None:
        plain["lower"] = plain["upper"] = None
    return plain


def quantiles_only(prediction: Message) -> Message:
    return {k: value for k, value in prediction.items() if k not in _BAND} | {"type": "quantiles"}


def as_asked(reply: Message, event: Event) -> Message:
    """The reply, without a prediction's band if the event asked for quantiles only."""
    is_short = event.quantiles_only and reply["type"] == "prediction"
    return quantiles_only(reply) if is_short else reply


class Issued:
    """A prediction that waits for its outcome. One that `is_direct` is its `table` and no more.

    `row` is its `issued_row`, and `errors` are the baseline's as they stood then.
    """

    __slots__ = (
        *("_prediction", "_upper_below", "digest", "errors", "forecast", "is_direct", "n"),
        *("features", "members", "recipe", "row", "seq", "table", "time"),
    )

    def __init__(
        self,
        tabled: tuple[Floats, float],
        row: Floats,
        forecast: float,
        n: int,
        errors: Floats,
        label: tuple[int, float | None, bytes],
        features: Features | None,
        members: Forecasts | None,
    ) -> None:
        """`label` has its `seq`, and its event's time and digest."""
        self.table: Any
        (self.table, self._upper_below), (self.seq, self.time, self.digest) = tabled, label
        self.row, self.forecast, self.n, self.errors = row, forecast, n, errors
        self.features, self.members, self.is_direct = features, members, True
        self._prediction: Prediction | None = None
        self.recipe: Recipe | None = None

    def stand_for(self, prediction: Prediction, recipe: Recipe | None, levels: Floats) -> None:
        """Take the prediction of which the table is only the message's part."""
        self._prediction, self.recipe, self.is_direct = prediction, recipe, False
        self.n = prediction.n
        if type(prediction.crisp) is not StepDistribution:
            self.row[cases.LOW :] = unchecked.quantile(prediction.crisp, levels)
            require_finite(self.row[cases.LOW :].sum() + self.table[CRISP].sum(), "prediction")
        if type(prediction.crisp) is Tailed:
            cases.round_summary(self.row[cases.SUMMARY : cases.COLUMNS])

    @property
    def prediction(self) -> Prediction:
        if self.is_direct:
            return prediction_of(self.forecast, self.n, self.table, self._upper_below)
        if self._prediction is not None:
            return self._prediction
        assert self.recipe is not None
        return self.recipe.prediction()

    def unless_direct(self) -> Prediction | None:
        """The prediction, unless the table is all that scoring and learning need."""
        return None if self.is_direct else self.prediction

    def shrink(self) -> None:
        """Let go of what can be made again."""
        if not self.is_direct:
            self.table, self._prediction = None, None if self.recipe else self._prediction

    def message(
        self, stream: str, id: Id, horizon: Horizon, settings: Settings
    ) -> PredictionMessage:
        row, message, n = self.row.tolist(), PredictionMessage(_FIELDS), self.n
        thickness, band_low, band_high, low, high = row[cases.THICKNESS : cases.SUMMARY]
        message["stream"], message["id"], message["horizon"] = stream, id, horizon
        message["seq"], message["time"], message["forecast"] = self.seq, self.time, self.forecast
        message["n"], message["warming_up"] = n, warming_up(n, settings)
        message["levels"], message["quantiles"] = [*settings.levels], row[cases.COLUMNS :]
        message["coverage_level"], message["interval"] = settings.coverage, [low, high]
        if thickness == thickness:
            message["upper_below"], message["thickness"] = self._upper_below, thickness
            message["epistemic"] = traffic_light(thickness)
            message["band_interval"] = [
                None if band_low == -math.inf else band_low,
                None if band_high == math.inf else band_high,
            ]
        if settings.support == BINARY:
            prediction = self.prediction
            message.update({name: getattr(prediction, name) for name in PROBABILITIES})
        message.table = table_of(self.prediction)[0] if self.table is None else self.table
        message.issued = self
        return message

    def state(self) -> State:
        """Its stored form, without its recipe, which is stored with those that share its rows."""
        inputs = {"features": self.features, "members": self.members}
        return {name: own for name, own in inputs.items() if own} | {
            "prediction": None if self.recipe else prediction_state(self.prediction),
            "errors": self.errors,
            "seq": self.seq,
            "time": self.time,
            "digest": self.digest,
        }

    @classmethod
    def restored(cls, state: State, recipe: Recipe | None, settings: Settings) -> Self:
        prediction = recipe.prediction() if recipe else restored_prediction(state["prediction"])
        tabled, forecast = table_of(prediction), prediction.forecast
        row = issued_row(*tabled, forecast, settings.all_levels)
        label = state["seq"], state["time"], state["digest"]
        features = checked_features(state["features"]) if "features" in state else None
        members = restored_forecasts(state["members"]) if "members" in state else None
        errors = restored_errors(state["errors"])
        issued = cls(tabled, row, forecast, prediction.n, errors, label, features, members)
        issued.stand_for(prediction, recipe, settings.all_levels)
        issued.shrink()
        return issued
