"""A prediction as it was issued: its message, and its row in the statistics."""

import math
from typing import Any, Self

from streamuq._checks import Floats
from streamuq._stored import State
from streamuq.calibration.learner import WARM
from streamuq.calibration.recipe import Recipe
from streamuq.distributions import Distribution, Prediction, StepDistribution, unchecked
from streamuq.distributions.prediction import Table, tabulated, traffic_light
from streamuq.distributions.stored import prediction_state, restored_prediction
from streamuq.engine.events import Event, Horizon, Id, Message
from streamuq.engine.settings import Settings
from streamuq.errors import InputError
from streamuq.monitor import cases
from streamuq.monitor.baseline import residual_crps, restored_errors
from streamuq.monitor.rows import Scored, issued_row, scored_row

TABLE = "points", "lower", "upper", "cdf"
_BAND = frozenset((*TABLE, "upper_below"))


def warming_up(n: int, settings: Settings) -> bool:
    return n < WARM and n < settings.window


def require_finite(figure: float, what: str) -> None:
    if not math.isfinite(figure):
        raise InputError(
            f"the values are too extreme for a finite {what}; send them in other units"
        )


class PredictionMessage(dict[str, Any]):
    """A `prediction` message whose `TABLE` fields are still arrays, or None if it has no band."""

    __slots__ = ("issued",)
    issued: "Issued"


def listed(message: Message) -> Message:
    """Any message as users get it."""
    if type(message) is not PredictionMessage:
        return message
    plain = dict(message)
    for name in TABLE:
        if plain[name] is not None:
            plain[name] = plain[name].tolist()
    return plain


def quantiles_only(prediction: Message) -> Message:
    return {k: value for k, value in prediction.items() if k not in _BAND} | {"type": "quantiles"}


def as_asked(reply: Message, event: Event) -> Message:
    """A prediction loses its band if the event asked for quantiles only."""
    is_short = event.quantiles_only and reply["type"] == "prediction"
    return quantiles_only(reply) if is_short else reply


class Issued:
    __slots__ = (
        *("_errors", "_prediction", "_row", "_table"),
        *("digest", "forecast", "n", "recipe", "seq", "time"),
    )

    def __init__(
        self,
        prediction: Prediction,
        recipe: Recipe | None,
        settings: Settings,
        errors: Floats,
        label: tuple[int, float | None, bytes],
    ) -> None:
        """`errors` are the baseline's, as they stand now. `label` is its seq, time and digest."""
        self._prediction: Prediction | None = prediction
        self.forecast, self.n, self.recipe = prediction.forecast, prediction.n, recipe
        self._errors, (self.seq, self.time, self.digest) = errors, label
        self._table: Table | None = tabulated(prediction)
        points, lower, upper, cdf, upper_below = self._table
        levels = settings.all_levels
        if lower is None or upper is None or upper_below is None:
            # Any bounds will do. Writable ones, like a band's, spare the kernel a second compiling.
            bound = cdf.copy()
            self._row = issued_row(points, bound, bound, cdf, 0.0, self.forecast, levels)
            self._row[cases.THICKNESS : cases.LOW] = math.nan
        else:
            self._row = issued_row(points, lower, upper, cdf, upper_below, self.forecast, levels)
        if type(prediction.crisp) is not StepDistribution:
            self._row[cases.LOW :] = unchecked.quantile(prediction.crisp, levels)
            require_finite(self._row[cases.LOW :].sum() + cdf.sum(), "prediction")

    @property
    def prediction(self) -> Prediction:
        if self._prediction is not None:
            return self._prediction
        assert self.recipe is not None
        return self.recipe.prediction()

    @property
    def row(self) -> Floats:
        return self._row[: cases.COLUMNS]

    def shrink(self) -> None:
        """Let go of what can be made again."""
        self._table, self._prediction = None, None if self.recipe else self._prediction

    def message(
        self, stream: str, id: Id, horizon: Horizon, settings: Settings
    ) -> PredictionMessage:
        row = self._row.tolist()
        points, lower, upper, cdf, upper_below = self._table or tabulated(self.prediction)
        thickness, band_low, band_high, low, high = row[cases.THICKNESS : cases.SUMMARY]
        if upper_below is None:
            band_interval = thickness = epistemic = None
        else:
            band_interval = [
                None if band_low == -math.inf else band_low,
                None if band_high == math.inf else band_high,
            ]
            epistemic = traffic_light(thickness)
        message = PredictionMessage(
            type="prediction",
            stream=stream,
            id=id,
            horizon=horizon,
            seq=self.seq,
            time=self.time,
            forecast=self.forecast,
            n=self.n,
            warming_up=warming_up(self.n, settings),
            points=points,
            lower=lower,
            upper=upper,
            cdf=cdf,
            upper_below=upper_below,
            levels=list(settings.levels),
            quantiles=row[cases.COLUMNS :],
            coverage_level=settings.coverage,
            interval=[low, high],
            band_interval=band_interval,
            thickness=thickness,
            epistemic=epistemic,
        )
        message.issued = self
        return message

    def scored(self, crisp: Distribution, outcome: float, draw: float) -> Scored:
        """The completed row, the CRPS and the PIT. `crisp` is that of its prediction."""
        if type(crisp) is StepDistribution:
            return scored_row(self._row, crisp.points, crisp.values, self._errors, outcome, draw)
        crps, pit = unchecked.score(crisp, outcome, draw)
        require_finite(crps + pit, "score")
        row, plain = self.row.copy(), residual_crps(self._errors, self.forecast, outcome)
        row[cases.OUTCOME : cases.THICKNESS] = outcome, crps, pit, plain
        return row, crps, pit

    def state(self) -> State:
        """Without its recipe, which is stored with those that share its rows."""
        return {
            "prediction": None if self.recipe else prediction_state(self.prediction),
            "errors": self._errors,
            "seq": self.seq,
            "time": self.time,
            "digest": self.digest,
        }

    @classmethod
    def restored(cls, state: State, recipe: Recipe | None, settings: Settings) -> Self:
        prediction = recipe.prediction() if recipe else restored_prediction(state["prediction"])
        label = state["seq"], state["time"], state["digest"]
        issued = cls(prediction, recipe, settings, restored_errors(state["errors"]), label)
        issued.shrink()
        return issued
