"""Calibration of forecasts that are made elsewhere."""

from collections.abc import Hashable, Iterator
from typing import Any

from streamuq.calibration.options import Bounds
from streamuq.river._base import Calibrated, Observation
from streamuq.river._features import Selection, checked_key


class CalibratedFeature(Calibrated):
    """Calibrates a point forecast that arrives as a feature.

    Where the feature is absent, None or NaN, `predict_one` gives None, `learn_one` learns
    nothing, and `predict_dist_one` raises `InputError`.

    Parameters
    ----------
    on
        The name of the feature that holds the forecast, on the original scale.

    The other parameters are those of `CalibratedRegressor`.

    Examples
    --------
    >>> model = CalibratedFeature("vendor")
    >>> for forecast, y in [(1, 1), (2, 3), (3, 2), (4, 5), (5, 4)]:
    ...     model.learn_one({"vendor": forecast}, y)
    >>> model.predict_dist_one({"vendor": 3.5}).band.upper(4)
    1.0
    """

    def __init__(
        self,
        on: Hashable,
        window: int = 1000,
        method: str = "conformal-idr",
        *,
        bounds: Bounds | None = None,
        half_life: float | None = None,
        smooth: bool = False,
        bins: int | str | None = None,
        band: bool = True,
        transform: str | None = None,
        by: Hashable = None,
        features: Selection = None,
        pit_model: Any = None,
        max_groups: int = 100,
        max_pending: int = 1000,
    ) -> None:
        self.on = checked_key("on", on)
        super().__init__(
            *(window, method, bounds, half_life, smooth, bins, band, transform),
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
        what = f"feature {self.on!r}"
        value = checked_key(what, x.get(self.on))
        return None if value is None else self._scale.checked(what, value)

    def _train(self, x: Observation, target: float, **kwargs: Any) -> None:
        """The forecasts' maker is out of reach."""
