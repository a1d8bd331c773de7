"""Calibration of forecasts that are made elsewhere."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

from streamuq._checks import shown
from streamuq.calibration.inputs import checked_level
from streamuq.calibration.options import Bounds
from streamuq.errors import InputError
from streamuq.river._base import Alerts, Calibrated, Observation
from streamuq.river._features import Selection, checked_key


class CalibratedFeature(Calibrated):
    """Calibrates a point forecast that arrives as a feature.

    Where the feature is absent, None or NaN, `predict_one` gives None, `learn_one` learns
    nothing, and `predict_dist_one` raises `InputError`.

    Parameters
    ----------
    on
        The name of the feature that holds the forecast, on the original scale.
    quantiles
        The features that hold the forecaster's own quantiles, by their levels. Those are then
        recalibrated, and `on` may be the one of the median.

    The other parameters are those of `CalibratedRegressor`.

    Examples
    --------
    >>> model = CalibratedFeature("vendor")
    >>> for forecast, y in [(1, 1), (2, 3), (3, 2), (4, 5), (5, 4)]:
    ...     model.learn_one({"vendor": forecast}, y)
    >>> model.predict_dist_one({"vendor": 3.5}).band.upper(4)
    1.0
    """

    # For estimators that were pickled without this parameter.
    quantiles: Mapping[float, Hashable] | None = None

    def __init__(
        self,
        on: Hashable,
        window: int = 1000,
        method: str = "conformal-idr",
        *,
        quantiles: Mapping[float, Hashable] | None = None,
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
        if not (quantiles is None or isinstance(quantiles, Mapping)):
            raise InputError(f"quantiles must map levels to features, got {shown(quantiles)}")
        for level, name in (quantiles or {}).items():
            checked_key(f"the feature of the level {checked_level(level):g}", name)
        self.on, self.quantiles = checked_key("on", on), quantiles
        super().__init__(
            *(window, method, bounds, half_life, smooth, bins, band, transform, support, alerts),
            by=by,
            features=features,
            pit_model=pit_model,
            max_groups=max_groups,
            max_pending=max_pending,
        )

    def __str__(self) -> str:
        return f"{type(self).__name__}({self.on!r})"

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"on": "gallup"}

    def _forecast(self, x: Observation, **kwargs: Any) -> float | None:
        return self._value(x, self.on)

    def _quantiles(self, x: Observation) -> dict[float, float] | None:
        values = {level: self._value(x, name) for level, name in (self.quantiles or {}).items()}
        return {level: value for level, value in values.items() if value is not None} or None

    def _value(self, x: Observation, name: Hashable) -> float | None:
        what = f"feature {name!r}"
        value = checked_key(what, x.get(name))
        return None if value is None else self._scale.checked(what, value)

    def _train(self, x: Observation, target: float, **kwargs: Any) -> None:
        """Do nothing, since the forecasts' maker is out of reach."""
