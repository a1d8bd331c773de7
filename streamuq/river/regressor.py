"""A river regressor with a calibrated predictive distribution."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any

import narwhals as nw
from river import base, compose, linear_model, preprocessing

from streamuq._checks import finite, finite_array, same_length, shown
from streamuq._concurrency import interrupt_deferred
from streamuq._pipelines import ends_in
from streamuq.calibration.options import Bounds
from streamuq.calibration.support import checked_outcome
from streamuq.distributions import Prediction
from streamuq.errors import InputError
from streamuq.river._base import Alerts, Calibrated, Observation, accepted
from streamuq.river._features import Selection
from streamuq.river._watch import Query


class CalibratedRegressor(base.Wrapper[base.Regressor], Calibrated):
    """Gives any regressor or pipeline a calibrated predictive distribution.

    The regressor's forecast is the index of a distributional index model. The window holds only
    forecasts made before the regressor saw their labels. If labels come late, give the same
    `id` when predicting and when learning. The band's guarantee needs exchangeable pairs,
    which a model that is still improving provides only approximately.

    Parameters
    ----------
    regressor
        A river regressor, or a pipeline that ends in one.
    window, method, bounds, half_life, smooth, bins, band, support
        As for `streamuq.Calibrator`. Bounds are on the original scale.
    transform
        "log" or "log1p": learn and calibrate on that scale, and answer on the original one.
    by
        The name of a feature. Each of its values gets a window of its own.
    features
        Recalibrate for these entries of x: a list of names, or True for all usable ones.
    pit_model
        A river classifier that learns from `features`, in place of the built-in network.
    max_groups
        Beyond so many values of `by`, the one longest without a label is dropped.
    max_pending
        Beyond so many forecasts that wait under an `id`, the oldest is dropped.
    alerts
        What raises alerts, as for `streamuq.Engine`: True, False or a map of options.

    Examples
    --------
    >>> from river import datasets
    >>> model = CalibratedRegressor(
    ...     preprocessing.StandardScaler() | linear_model.LinearRegression(intercept_lr=0.1)
    ... )
    >>> for x, y in datasets.TrumpApproval().take(300):
    ...     model.learn_one(x, y)
    >>> model.predict_dist_one(x).n
    300
    >>> y in model.predict_interval_one(x, 0.99)
    True
    """

    def __init__(
        self,
        regressor: base.Regressor,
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
        by: Hashable = None,
        features: Selection = None,
        pit_model: Any = None,
        max_groups: int = 100,
        max_pending: int = 1000,
        alerts: Alerts = True,
    ) -> None:
        if not ends_in(regressor, base.Regressor):
            raise InputError(f"regressor must be a river regressor, got {shown(regressor)}")
        self.regressor = regressor
        super().__init__(
            *(window, method, bounds, half_life, smooth, bins, band, transform, support, alerts),
            by=by,
            features=features,
            pit_model=pit_model,
            max_groups=max_groups,
            max_pending=max_pending,
        )

    @property
    def _wrapped_model(self) -> base.Regressor:
        return self.regressor

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"regressor": preprocessing.StandardScaler() | linear_model.LinearRegression()}

    def _forecast(self, x: Observation, **kwargs: Any) -> float | None:
        forecast = self.regressor.predict_one(x, **kwargs)
        return None if forecast is None else finite("the regressor's forecast", forecast)

    def _train(self, x: Observation, target: float, **kwargs: Any) -> None:
        self.regressor.learn_one(x, target, **accepted(self.regressor, kwargs))

    def learn_many(self, X: Any, y: Any, **kwargs: Any) -> None:  # noqa: N803
        """Learn from a data frame. Every row is forecast before the regressor sees any label."""
        labels = (checked_outcome(self.support, "y", own) for own in finite_array("y", y).tolist())
        targets = [self._scale.checked("y", label) for label in labels]
        with interrupt_deferred(), self._lock:
            queries = self._queries(X)
            same_length(len(queries), len(targets))
            self._batched().learn_many(X, _transformed(y, self._scale.forward), **kwargs)
            for query, target in zip(queries, targets, strict=True):
                if query:
                    self._calibrate(query, target)

    def predict_many(self, X: Any, **kwargs: Any) -> Any:  # noqa: N803
        """The point forecasts for a data frame."""
        with self._lock:
            return _transformed(self._batched().predict_many(X, **kwargs), self._scale.back)

    def predict_dist_many(self, X: Any, **kwargs: Any) -> list[Prediction]:  # noqa: N803
        """A prediction for each row of a data frame."""
        with self._lock:
            issued = [self._issue(query, None) for query in self._queries(X, **kwargs)]
        return [self._scale.restored(prediction) for prediction in issued]

    def _batched(self) -> Any:
        model: Any = self.regressor
        # A pipeline has the methods whether or not its steps do.
        steps = model.steps.values() if isinstance(model, compose.Pipeline) else [model]
        for step in steps:
            if not hasattr(step, "learn_many"):
                raise InputError(f"{step} has no mini-batch methods; use learn_one and predict_one")
        return model

    def _queries(self, frame: Any, **kwargs: Any) -> list[Query | None]:
        table = nw.from_native(frame, eager_only=True, pass_through=True)
        if not isinstance(table, nw.DataFrame):
            raise InputError(f"X must be a data frame, got {shown(frame)}")
        forecasts = finite_array("forecasts", self._batched().predict_many(frame, **kwargs))
        columns = {name: table.get_column(name).to_list() for name in table.columns}
        return [
            self._query({name: column[row] for name, column in columns.items()}, forecast)
            for row, forecast in enumerate(forecasts.tolist())
        ]


def _transformed(column: Any, transform: Callable[[Any], Any]) -> Any:
    """Apply numpy's functions to a column, and keep its kind. Only Arrow's would lose it."""
    values = transform(column)
    if values is not column and nw.dependencies.is_pyarrow_chunked_array(column):
        return nw.new_series("", values, backend="pyarrow").to_native()
    return values
