"""Several river regressors, calibrated one by one and then combined."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, Self

from river import base, linear_model, preprocessing

from streamuq._checks import finite, shown
from streamuq._pipelines import ends_in
from streamuq.calibration.inputs import MAX_MEMBERS
from streamuq.calibration.options import Bounds
from streamuq.errors import InputError
from streamuq.river._base import Alerts, Calibrated, Observation, accepted
from streamuq.river._features import Selection


class CalibratedEnsemble(Calibrated):
    """Calibrates each of several regressors, and aggregates their distributions.

    The point forecast is the mean of the models' forecasts, and the band belongs to that mean.

    Parameters
    ----------
    models
        From 2 to 64 river regressors or pipelines.
    aggregation
        One of `streamuq.aggregate.KINDS`.
    order
        "componentwise", "stochastic" or "convex" runs one IDR on all the models' forecasts under
        that order, in place of the aggregation. The band then belongs to them all.

    The other parameters are those of `CalibratedRegressor`.

    Examples
    --------
    >>> model = CalibratedEnsemble([linear_model.LinearRegression(), linear_model.PARegressor()])
    >>> for step in range(100):
    ...     model.learn_one({"a": step % 5}, 2 * (step % 5) + step % 2)
    >>> 4.5 in model.predict_interval_one({"a": 2})
    True
    """

    # For ensembles that were pickled without this parameter.
    order: str | None = None

    def __init__(
        self,
        models: Sequence[base.Regressor],
        window: int = 1000,
        method: str = "conformal-idr",
        *,
        aggregation: str = "vincent",
        order: str | None = None,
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
        if not isinstance(models, list | tuple) or not 2 <= len(models) <= MAX_MEMBERS:
            raise InputError(f"models must be a list of 2 to {MAX_MEMBERS}, got {shown(models)}")
        for model in models:
            if not ends_in(model, base.Regressor):
                raise InputError(f"each model must be a river regressor, got {shown(model)}")
        if len(set(map(id, models))) < len(models):
            raise InputError("a model is listed twice and would learn each label twice; clone it")
        self.models, self.aggregation = list(models), aggregation
        self.order = order
        super().__init__(
            *(window, method, bounds, half_life, smooth, bins, band, transform, support, alerts),
            by=by,
            features=features,
            pit_model=pit_model,
            max_groups=max_groups,
            max_pending=max_pending,
            aggregation=aggregation,
        )

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        linear = [linear_model.LinearRegression(intercept_lr=rate) for rate in (0.01, 0.1)]
        yield {"models": [preprocessing.StandardScaler() | model for model in linear]}

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """A fresh ensemble of clones. river's own would copy all that the models have learned."""
        models = self.models if include_attributes else [model.clone() for model in self.models]
        given = dict(new_params or {})
        if given.get("models", self.models) is self.models:
            given["models"] = models
        return super().clone(given, include_attributes)

    def _further_options(self) -> dict[str, Any]:
        return {"order": self.order}

    def _forecast(self, x: Observation, **kwargs: Any) -> dict[str, float] | None:
        forecasts = enumerate(model.predict_one(x, **kwargs) for model in self.models)
        return {
            str(index): finite(f"the forecast of model {index}", forecast)
            for index, forecast in forecasts
            if forecast is not None
        } or None

    def _train(self, x: Observation, target: float, **kwargs: Any) -> None:
        for model in self.models:
            model.learn_one(x, target, **accepted(model, kwargs))
