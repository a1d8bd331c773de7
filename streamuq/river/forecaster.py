"""A river time-series model with a calibrated distribution at each horizon."""

from collections.abc import Iterator
from typing import Any

from river import base, time_series
from river.time_series.base import Forecaster

from streamuq._checks import finite_array, shown, whole
from streamuq._concurrency import interrupt_deferred
from streamuq._pipelines import ends_in
from streamuq._undo import UNRECORDED
from streamuq.calibration.calibrator import Calibrator
from streamuq.calibration.options import Bounds
from streamuq.calibration.support import checked_outcome
from streamuq.distributions import Prediction
from streamuq.engine.events import Message
from streamuq.errors import InputError
from streamuq.river._base import NO_FORECAST, Alerts, Calibrating, Observation
from streamuq.river._watch import Query, Watch


class CalibratedForecaster(Calibrating, base.Wrapper[Forecaster], Forecaster):
    """Calibrates a `river.time_series` forecaster, with a window for each step ahead.

    After each value it forecasts `horizon` steps, and pairs those forecasts with the values as
    they come. If the forecaster uses features, give `learn_one` those of the next steps as `xs`.

    Parameters
    ----------
    forecaster
        A river forecaster, or a pipeline that ends in one.
    horizon
        How many steps ahead are calibrated.

    The other parameters are those of `CalibratedRegressor`.

    Examples
    --------
    >>> model = CalibratedForecaster(time_series.HoltWinters(alpha=0.5), horizon=3)
    >>> for step in range(50):
    ...     model.learn_one(step % 7)
    >>> [prediction.n for prediction in model.forecast_dist(3)]
    [48, 47, 46]
    """

    def __init__(
        self,
        forecaster: Forecaster,
        horizon: int,
        window: int = 1000,
        method: str = "conformal-idr",
        *,
        bounds: Bounds | None = None,
        half_life: float | None = None,
        smooth: bool = False,
        bins: int | str | None = None,
        band: bool = True,
        support: str | None = None,
        transform: str | None = None,
        alerts: Alerts = True,
    ) -> None:
        if not ends_in(forecaster, Forecaster):
            raise InputError(f"forecaster must be a river forecaster, got {shown(forecaster)}")
        super().__init__(
            window, method, bounds, half_life, smooth, bins, band, transform, support, alerts
        )
        self.forecaster, self.horizon = forecaster, whole("horizon", horizon, 1, 1000)
        self._start([self._new_calibrator() for _ in range(self.horizon)])

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_calibrators" not in state:
            return
        # It was pickled without statistics. Entry k was issued k + 1 steps before the next value,
        # and its head is for that value.
        self._start(vars(self).pop("_calibrators"))
        for age, waiting in reversed([*enumerate(vars(self).pop("_issued"), 1)]):
            for step, issued in enumerate(waiting):
                self._watch.issue(step, _query(issued), age + step, [], UNRECORDED)

    @property
    def _wrapped_model(self) -> Forecaster:
        return self.forecaster

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"forecaster": time_series.HoltWinters(alpha=0.5), "horizon": 3}

    def learn_one(
        self,
        y: float,
        x: Observation | None = None,
        *,
        xs: list[Observation] | None = None,
        **kwargs: Any,
    ) -> None:
        """Add the next value. `xs` holds the features of up to `horizon` steps after it."""
        target = self._scale.checked("y", checked_outcome(self.support, "y", y))
        if xs is not None and not (isinstance(xs, list) and all(isinstance(i, dict) for i in xs)):
            raise InputError(f"xs must be a list of dicts of features, got {shown(xs)}")
        with interrupt_deferred(), self._lock:
            # By keyword, since a pipeline takes x first.
            self.forecaster.learn_one(y=target, x=x or {}, **kwargs)
            with self._watch.lock, self._changing() as (news, undo):
                self._watch.settle(self._step, target, news, undo)
            # The forecaster has moved on, even if it now fails to forecast.
            self._step += 1
            with self._watch.lock, self._changing() as (news, undo):
                for ahead, issued in enumerate(self._upcoming(xs)):
                    self._watch.issue(self._step + ahead, _query(issued), ahead + 1, news, undo)

    def stats(self, horizon: int = 1) -> Message:
        """The `stats` message that an `Engine` would give, for one step ahead.

        docs/reference/statistics.md describes it. Its figures are on the transformed scale.
        """
        return self._watch.stats(whole("horizon", horizon, 1, self.horizon))

    def forecast(
        self, horizon: int, xs: list[Observation] | None = None, **kwargs: Any
    ) -> list[float]:
        """The point forecasts, uncalibrated."""
        with self._lock:
            forecasts = self.forecaster.forecast(horizon=horizon, xs=xs, **kwargs)
        return [float(self._scale.back(forecast)) for forecast in forecasts]

    def forecast_dist(self, horizon: int, xs: list[Observation] | None = None) -> list[Prediction]:
        """A prediction for each of the next `horizon` steps. The model does not change."""
        horizon = whole("horizon", horizon, 1, self.horizon)
        if xs is not None and len(xs) != horizon:
            raise InputError(f"got {len(xs)} entries in xs for a horizon of {horizon}")
        with self._lock:
            return [self._scale.restored(issued) for issued in self._predictions(horizon, xs)]

    def _start(self, calibrators: list[Calibrator]) -> None:
        self._watch = Watch(None, dict(enumerate(calibrators, 1)), self._alert_options)
        self._step = 0  # the number of the next value, which is its id

    def _upcoming(self, xs: list[Observation] | None) -> list[Prediction]:
        ahead = xs and xs[: self.horizon]
        try:
            return self._predictions(self.horizon if ahead is None else len(ahead), ahead)
        except InputError:
            # The value was good and is learned; there is just no forecast to keep.
            return []

    def _predictions(self, horizon: int, xs: list[Observation] | None) -> list[Prediction]:
        try:
            forecasts = self.forecaster.forecast(horizon=horizon, xs=xs)
        except IndexError as error:
            # This is how river's forecasters say that their history is too short.
            raise InputError(f"{self.forecaster} needs more values first", NO_FORECAST) from error
        calibrators = self._watch.calibrators.values()
        pairs = zip(calibrators, finite_array("forecasts", forecasts).tolist(), strict=False)
        return [calibrator.predict(forecast) for calibrator, forecast in pairs]


def _query(issued: Prediction) -> Query:
    return Query(issued.forecast, None, None, issued)
