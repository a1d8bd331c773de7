"""A prediction as it was issued: its message, and its scores once the outcome is known."""

from typing import Self

from streamuq._checks import Floats
from streamuq._stored import State
from streamuq.distributions import Prediction
from streamuq.distributions.prediction import traffic_light
from streamuq.distributions.stored import prediction_state, restored_prediction
from streamuq.engine.events import Message
from streamuq.engine.settings import Settings
from streamuq.methods.learner import WARM
from streamuq.monitor.baseline import residual_crps, restored_errors
from streamuq.monitor.cases import SUMMARY_LEVELS, defined

_KEPT_QUANTILES = 2 + len(SUMMARY_LEVELS)


def warming_up(n: int, settings: Settings) -> bool:
    return n < min(settings.window, WARM)


class Issued:
    __slots__ = (
        "_band_interval",
        "_errors",
        "_quantiles",
        "digest",
        "prediction",
        "seq",
        "thickness",
        "time",
    )

    def __init__(
        self,
        prediction: Prediction,
        settings: Settings,
        errors: Floats,
        seq: int,
        time: float | None,
        digest: bytes,
    ) -> None:
        """`errors` are the baseline's, as they stand now."""
        self.prediction, self.seq, self.time = prediction, seq, time
        self._errors, self.digest = errors, digest
        self._quantiles = prediction.crisp._quantile(settings.all_levels)
        self._band_interval = prediction.band._between(*settings.interval_levels)
        self.thickness = prediction.band.thickness

    def fields(self, settings: Settings) -> Message:
        """The `prediction` message, but for its type and address."""
        prediction = self.prediction
        points, lower, upper, cdf = prediction._table()
        quantiles = self._quantiles.tolist()
        return {
            "seq": self.seq,
            "time": self.time,
            "forecast": prediction.forecast,
            "n": prediction.n,
            "warming_up": warming_up(prediction.n, settings),
            "points": points.tolist(),
            "lower": lower.tolist(),
            "upper": upper.tolist(),
            "cdf": cdf.tolist(),
            "upper_below": prediction.band.upper_below,
            "levels": list(settings.levels),
            "quantiles": quantiles[_KEPT_QUANTILES:],
            "coverage_level": settings.coverage,
            "interval": quantiles[:2],
            "band_interval": [defined(end) for end in self._band_interval],
            "thickness": self.thickness,
            "epistemic": traffic_light(self.thickness),
        }

    def scores(self, outcome: float, draw: float) -> list[float]:
        """A scorecard row from its CRPS column on."""
        prediction = self.prediction
        return [
            *prediction.crisp._score(outcome, draw),
            residual_crps(self._errors, prediction.forecast, outcome),
            self.thickness,
            *self._band_interval,
            *self._quantiles[:_KEPT_QUANTILES].tolist(),
        ]

    def state(self) -> State:
        return {
            "prediction": prediction_state(self.prediction),
            "errors": self._errors,
            "seq": self.seq,
            "time": self.time,
            "digest": self.digest,
        }

    @classmethod
    def restored(cls, state: State, settings: Settings) -> Self:
        prediction, errors = (
            restored_prediction(state["prediction"]),
            restored_errors(state["errors"]),
        )
        return cls(prediction, settings, errors, state["seq"], state["time"], state["digest"])
