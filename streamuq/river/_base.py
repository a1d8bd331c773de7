"""What the calibrated estimators share: windows by group, and forecasts that await labels."""

import abc
import copy
import inspect
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from river import base
from river.conf.interval import Interval

from streamuq._checks import fraction, shown, whole
from streamuq._concurrency import Locked, interrupt_deferred
from streamuq.calibration.calibrator import Calibrator, Forecast
from streamuq.calibration.inputs import Features
from streamuq.calibration.options import Bounds
from streamuq.calibration.support import checked_outcome
from streamuq.distributions import Prediction
from streamuq.errors import InputError
from streamuq.river._features import Selection, check_selection, checked_key, selected
from streamuq.river._scale import Scale

Observation = dict[Any, Any]
NO_FORECAST = "no_forecast"


class Case(NamedTuple):
    """Checked inputs. The forecast and the prediction are on the transformed scale."""

    forecast: Forecast
    group: Hashable
    features: Features | None
    issued: Prediction | None = None
    quantiles: dict[float, float] | None = None


class Calibrating(Locked):
    """Holds the parameters from which every estimator makes its calibrators."""

    # For estimators that were pickled without these parameters.
    band = True
    support: str | None = None

    def __init__(
        self,
        window: int,
        method: str,
        bounds: Bounds | None,
        half_life: float | None,
        smooth: bool,
        bins: int | str | None,
        band: bool,
        transform: str | None,
        support: str | None = None,
    ) -> None:
        if support and transform:
            raise InputError(f"the support {support} works with no transform")
        super().__init__()
        self.support = support
        self.window, self.method, self.bounds = window, method, bounds
        self.half_life, self.smooth, self.bins, self.band = half_life, smooth, bins, band
        self.transform, self._scale = transform, Scale(transform)

    def _new_calibrator(self, aggregation: str = "vincent", pit_model: Any = None) -> Calibrator:
        return Calibrator(
            self.window,
            self.method,
            bounds=self._scale.bounds(self.bounds),
            half_life=self.half_life,
            smooth=self.smooth,
            bins=self.bins,
            band=self.band,
            support=self.support,
            aggregation=aggregation,
            pit_model=copy.deepcopy(pit_model),
            **self._further_options(),
        )

    def _further_options(self) -> dict[str, Any]:
        """Those that only some estimators take."""
        return {}


class Issuing(Calibrating):
    """A subclass says where point forecasts come from, and who else learns from a label."""

    def __init__(
        self,
        *parameters: Any,
        by: Hashable,
        features: Selection,
        pit_model: Any,
        max_groups: int,
        max_pending: int,
        aggregation: str = "vincent",
    ) -> None:
        """`parameters` are those of `Calibrating`."""
        check_selection(features, pit_model)
        super().__init__(*parameters)
        self.by, self._aggregation = checked_key("by", by), aggregation
        self.features, self.pit_model = features, pit_model
        self.max_groups = whole("max_groups", max_groups, 1, 10**6)
        self.max_pending = whole("max_pending", max_pending, 1, 10**7)
        # Answers for groups that have had no label, so that asking creates nothing.
        self._blank = self._new_calibrator(self._aggregation, self.pit_model)
        # Both are in order of last use, the stalest first.
        self._groups: dict[Hashable, Calibrator] = {}
        self._pending: dict[Hashable, Case] = {}

    @abc.abstractmethod
    def _forecast(self, x: Observation, **kwargs: Any) -> Forecast | None:
        """The checked forecast on the transformed scale, or None if there is none."""

    @abc.abstractmethod
    def _train(self, x: Observation, target: float, **kwargs: Any) -> None:
        """Pass a transformed label to whatever makes the forecasts."""

    def _quantiles(self, x: Observation) -> dict[float, float] | None:
        """The forecaster's own, on the transformed scale."""
        return None

    @property
    def calibrators(self) -> Mapping[Hashable, Calibrator]:
        """The calibrator of each group that has had a label. Without `by`, the key is None."""
        with self._lock:
            return dict(self._groups)

    def learn_one(self, x: Observation, y: Any, *, id: Hashable = None, **kwargs: Any) -> None:
        """Calibrate on the forecast issued under `id`, or else on one made before learning."""
        target = self._scale.checked("y", checked_outcome(self.support, "y", y))
        key = checked_key("id", id)
        with interrupt_deferred(), self._lock:
            case = self._pending.get(key) or self._case(_checked(x), self._forecast(x))
            self._train(_checked(x), target, **kwargs)
            if case:
                self._calibrate(case, target)
            self._pending.pop(key, None)

    def predict_dist_one(self, x: Observation, *, id: Hashable = None, **kwargs: Any) -> Prediction:
        """The calibrated distribution and any band. Only an `id` leaves a trace in the model."""
        with self._lock:
            issued = self._issue(self._case(_checked(x), self._forecast(x, **kwargs)), id)
        return self._scale.restored(issued)

    def _case(self, x: Observation, forecast: Forecast | None) -> Case | None:
        if forecast is None:
            return None
        group = None if self.by is None else checked_key(f"feature {self.by!r}", x.get(self.by))
        return Case(forecast, group, selected(self.features, x), None, self._quantiles(x))

    def _issue(self, case: Case | None, id: Hashable) -> Prediction:
        if case is None:
            raise InputError(f"{self} has no point forecast for this x", NO_FORECAST)
        key = checked_key("id", id)
        calibrator = self._groups.get(case.group, self._blank)
        issued = calibrator.predict(case.forecast, case.features, quantiles=case.quantiles)
        if key is not None:
            self._pending.pop(key, None)
            self._pending[key] = case._replace(issued=issued)
            if len(self._pending) > self.max_pending:
                del self._pending[next(iter(self._pending))]
        return issued

    def _calibrate(self, case: Case, target: float) -> None:
        calibrator = self._groups.get(case.group) or self._new_calibrator(
            self._aggregation, self.pit_model
        )
        # Windows go by count here. A fixed time keeps the clock out of the model's state.
        given: dict[str, Any] = {"features": case.features, "quantiles": case.quantiles}
        calibrator.learn(case.forecast, target, time=0.0, prediction=case.issued, **given)
        if next(reversed(self._groups), object()) != case.group:
            self._groups.pop(case.group, None)
            self._groups[case.group] = calibrator
        if len(self._groups) > self.max_groups:
            stalest = next(iter(self._groups))
            del self._groups[stalest]
            # What a dropped calibrator issued would mislead its successor.
            for key, waiting in self._pending.items():
                if waiting.group == stalest:
                    self._pending[key] = waiting._replace(issued=None)


class Calibrated(Issuing, base.Regressor):
    """The base of the regressors."""

    def predict_one(self, x: Observation, *, id: Hashable = None, **kwargs: Any) -> Any:
        """The point forecast, uncalibrated, or None if there is none."""
        with self._lock:
            forecast = self._forecast(_checked(x), **kwargs)
            if forecast is None:
                return None
            if id is not None:
                self._issue(self._case(x, forecast), id)
        if isinstance(forecast, Mapping):
            forecast = sum(forecast.values()) / len(forecast)
        return float(self._scale.back(forecast))

    def predict_interval_one(
        self, x: Observation, coverage: float = 0.9, *, id: Hashable = None, **kwargs: Any
    ) -> Interval:
        """The central interval of the crisp distribution."""
        coverage = fraction("coverage", coverage)
        return Interval(*self.predict_dist_one(x, id=id, **kwargs).interval(coverage))


def accepted(model: Any, keywords: dict[str, Any]) -> dict[str, Any]:
    """As river's own evaluation does, give a sample weight only to a model that takes one."""
    if "w" not in keywords:
        return keywords
    parameters = inspect.signature(model.learn_one).parameters.values()
    takes_weight = any(each.name == "w" or each.kind is each.VAR_KEYWORD for each in parameters)
    return {name: value for name, value in keywords.items() if takes_weight or name != "w"}


def _checked(x: Observation) -> Observation:
    if not isinstance(x, Mapping):
        raise InputError(f"x must be a dict of features, got {shown(x)}")
    return x
