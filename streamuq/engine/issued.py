"""A prediction as it was issued: its message, and its row in the statistics."""

import math
from typing import Self

from streamuq._checks import Floats
from streamuq._stored import State
from streamuq.calibration.learner import WARM
from streamuq.distributions import Prediction, StepDistribution, unchecked
from streamuq.distributions.prediction import tabulated, traffic_light
from streamuq.distributions.stored import prediction_state, restored_prediction
from streamuq.engine.events import Horizon, Id, Message
from streamuq.engine.settings import Settings
from streamuq.errors import InputError
from streamuq.monitor import cases
from streamuq.monitor.baseline import residual_crps, restored_errors
from streamuq.monitor.rows import issued_row, score_steps


def warming_up(n: int, settings: Settings) -> bool:
    return n < WARM and n < settings.window


def _require_finite(figure: float, what: str) -> None:
    if not math.isfinite(figure):
        raise InputError(
            f"the values are too extreme for a finite {what}; send them in other units"
        )


class Issued:
    __slots__ = ("_errors", "_row", "_table", "digest", "prediction", "seq", "time")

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
        self._table = tabulated(prediction)
        self._row = issued_row(*self._table, prediction.band.upper_below, settings.all_levels)
        self._row[cases.FORECAST] = prediction.forecast
        if type(prediction.crisp) is not StepDistribution:
            self._row[cases.LOW :] = unchecked.quantile(prediction.crisp, settings.all_levels)
            _require_finite(self._row[cases.LOW :].sum() + self._table[3].sum(), "prediction")

    @property
    def row(self) -> Floats:
        return self._row[: cases.COLUMNS]

    def message(self, stream: str, id: Id, horizon: Horizon, settings: Settings) -> Message:
        prediction, row = self.prediction, self._row
        points, lower, upper, cdf = self._table
        thickness, band_low, band_high, low, high = row[cases.THICKNESS : cases.SUMMARY].tolist()
        return {
            "type": "prediction",
            "stream": stream,
            "id": id,
            "horizon": horizon,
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
            "quantiles": row[cases.COLUMNS :].tolist(),
            "coverage_level": settings.coverage,
            "interval": [low, high],
            "band_interval": [
                None if band_low == -math.inf else band_low,
                None if band_high == math.inf else band_high,
            ],
            "thickness": thickness,
            "epistemic": traffic_light(thickness),
        }

    def score(self, outcome: float, draw: float) -> tuple[float, float]:
        """Complete the row, and return the CRPS and the PIT."""
        crisp, row = self.prediction.crisp, self._row
        if type(crisp) is StepDistribution:
            return score_steps(row, crisp.points, crisp.values, self._errors, outcome, draw)
        crps, pit = unchecked.score(crisp, outcome, draw)
        _require_finite(crps + pit, "score")
        plain = residual_crps(self._errors, self.prediction.forecast, outcome)
        row[cases.OUTCOME : cases.THICKNESS] = outcome, crps, pit, plain
        return crps, pit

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
