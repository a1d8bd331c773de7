"""What the calibrated estimators share: windows by group, and forecasts that await labels."""

import abc
import copy
import inspect
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from river import base
from river.conf.interval import Interval

from streamuq._checks import fraction, shown, whole
from streamuq._concurrency import Locked, interrupt_deferred
from streamuq._undo import UNRECORDED, Undo
from streamuq.calibration.calibrator import Calibrator, Forecast
from streamuq.calibration.options import Bounds
from streamuq.calibration.support import checked_outcome
from streamuq.distributions import Prediction
from streamuq.engine.events import Message
from streamuq.errors import InputError
from streamuq.monitor.alert_options import AlertOptions
from streamuq.river._features import Selection, check_selection, checked_key, selected
from streamuq.river._relay import WatchedCalibrator
from streamuq.river._scale import Scale
from streamuq.river._watch import Query, Watch

Observation = dict[Any, Any]
Alerts = bool | Mapping[str, Any]
NO_FORECAST = "no_forecast"
_MOST_UNTAKEN = 1000
# Released pickles hold their waiting queries under this name.
Case = Query


class Calibrating(Locked):
    """Holds the parameters from which every estimator makes its calibrators, and its alerts."""

    # For estimators that were pickled without these parameters.
    band = True
    support: str | None = None
    alerts: Alerts = True
    _untaken: tuple[Message, ...] = ()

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
        support: str | None,
        alerts: Alerts,
    ) -> None:
        if support and transform:
            raise InputError(f"the support {support} works with no transform")
        super().__init__()
        AlertOptions.of(alerts)
        self.support, self.alerts = support, alerts
        self.window, self.method, self.bounds = window, method, bounds
        self.half_life, self.smooth, self.bins, self.band = half_life, smooth, bins, band
        self.transform, self._scale = transform, Scale(transform)

    def take_alerts(self) -> list[Message]:
        """The `alert` messages since the last call, oldest first. The newest 1,000 are kept."""
        with self._lock:
            taken, self._untaken = copy.deepcopy(list(self._untaken)), ()
            return taken

    @property
    def _alert_options(self) -> AlertOptions:
        return AlertOptions.of(self.alerts)

    @contextmanager
    def _changing(self) -> Iterator[tuple[list[Message], Undo]]:
        """Let a change of watches apply whole or not at all, and keep its alerts."""
        news: list[Message] = []
        undo = Undo()
        try:
            yield news, undo
        except BaseException:
            undo.roll_back()
            raise
        if alerts := [message for message in news if message["type"] == "alert"]:
            self._untaken = (*self._untaken, *alerts)[-_MOST_UNTAKEN:]

    def _new_calibrator(self, aggregation: str = "vincent", pit_model: Any = None) -> Calibrator:
        return WatchedCalibrator(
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
        """The calibrator's options that only some estimators take."""
        return {}


class Issuing(Calibrating):
    """An estimator whose predictions can wait for their labels.

    A subclass says where point forecasts come from, and who else learns from a label.
    """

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
        """Check and keep the parameters. The positional ones are those of `Calibrating`."""
        check_selection(features, pit_model)
        super().__init__(*parameters)
        self.by, self._aggregation = checked_key("by", by), aggregation
        self.features, self.pit_model = features, pit_model
        self.max_groups = whole("max_groups", max_groups, 1, 10**6)
        self.max_pending = whole("max_pending", max_pending, 1, 10**7)
        # Answers for groups that have had no label, so that asking creates nothing.
        self._blank = self._new_calibrator(self._aggregation, self.pit_model)
        # Both are in order of last use, the stalest first.
        self._groups: dict[Hashable, Watch] = {}
        self._pending: dict[Hashable, Query] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        # Estimators that were pickled without statistics have bare calibrators.
        groups: dict[Hashable, Any] = self._groups
        if any(isinstance(own, Calibrator) for own in groups.values()):
            self._groups = {}
            for group, calibrator in groups.items():
                self._adopt(group, self._new_watch(group, calibrator))

    @abc.abstractmethod
    def _forecast(self, x: Observation, **kwargs: Any) -> Forecast | None:
        """The checked forecast on the transformed scale, or None if there is none."""

    @abc.abstractmethod
    def _train(self, x: Observation, target: float, **kwargs: Any) -> None:
        """Pass a transformed label to whatever makes the forecasts."""

    def _quantiles(self, x: Observation) -> dict[float, float] | None:
        """The forecaster's own quantiles, if it has any, on the transformed scale."""
        return None

    @property
    def calibrators(self) -> Mapping[Hashable, Calibrator]:
        """The calibrator of each group that has had a label. Without `by`, the key is None."""
        with self._lock:
            return {group: watch.calibrators[None] for group, watch in self._groups.items()}

    def stats(self, group: Hashable = None) -> Message:
        """The `stats` message that an `Engine` would give, for one value of `by`.

        docs/reference/statistics.md describes it. Its figures are on the transformed scale.
        """
        group = checked_key("group", group)
        with self._lock:
            watch = self._groups.get(group)
            if not watch and (self.by is not None or group is not None):
                known = f"those with a label are {shown(list(self._groups))}"
                cause = "there is no `by`" if self.by is None else known
                raise InputError(f"unknown group {shown(group)}; {cause}", "unknown_stream")
            return (watch or self._new_watch(group)).stats()

    def learn_one(self, x: Observation, y: Any, *, id: Hashable = None, **kwargs: Any) -> None:
        """Calibrate on the forecast issued under `id`, or else on one made before learning."""
        target = self._scale.checked("y", checked_outcome(self.support, "y", y))
        key = checked_key("id", id)
        with interrupt_deferred(), self._lock:
            query = self._pending.get(key) or self._query(_checked(x), self._forecast(x))
            self._train(_checked(x), target, **kwargs)
            if query:
                self._calibrate(query, target, key)
            self._pending.pop(key, None)

    def predict_dist_one(self, x: Observation, *, id: Hashable = None, **kwargs: Any) -> Prediction:
        """The calibrated distribution and any band. Only an `id` leaves a trace in the model."""
        with self._lock:
            issued = self._issue(self._query(_checked(x), self._forecast(x, **kwargs)), id)
        return self._scale.restored(issued)

    def _query(self, x: Observation, forecast: Forecast | None) -> Query | None:
        if forecast is None:
            return None
        group = None if self.by is None else checked_key(f"feature {self.by!r}", x.get(self.by))
        return Query(forecast, group, selected(self.features, x), None, self._quantiles(x))

    def _issue(self, query: Query | None, id: Hashable) -> Prediction:
        if query is None:
            raise InputError(f"{self} has no point forecast for this x", NO_FORECAST)
        key = checked_key("id", id)
        if watch := self._groups.get(query.group):
            issued = watch.predict(query)
        else:
            issued = self._blank.predict(query.forecast, query.features, quantiles=query.quantiles)
        if key is not None:
            with interrupt_deferred():
                self._hold(key, query._replace(issued=issued))
        return issued

    def _hold(self, key: Hashable, query: Query) -> None:
        """Let a query wait for its label, in place of the key's earlier one or of the oldest."""
        pending, watch = self._pending, self._groups.get(query.group)
        if key in pending:
            dropped = None if pending[key].group == query.group else key
        else:
            dropped = next(iter(pending)) if len(pending) >= self.max_pending else None
        with self._changing() as (news, undo):
            if watch:
                with watch.lock:
                    watch.issue(key, query, None, news, undo)
            if dropped is not None and (other := self._groups.get(pending[dropped].group)):
                with other.lock:
                    other.give_up(dropped, undo)
        pending.pop(dropped, None)
        pending.pop(key, None)
        pending[key] = query._replace(issued=None) if watch else query

    def _calibrate(self, query: Query, target: float, key: Hashable = None) -> None:
        watch = self._groups.get(query.group) or self._new_watch(query.group)
        with watch.lock, self._changing() as (news, undo):
            if not watch.settle(key, target, news, undo):
                watch.settle_unissued(key, query, target, news, undo)
        if next(reversed(self._groups), object()) != query.group:
            self._adopt(query.group, watch)
        if len(self._groups) > self.max_groups:
            # Its predictions go with it, since they would mislead its successor.
            with self._changing() as (news, _):
                self._groups.pop(next(iter(self._groups))).withdraw_alerts(news)

    def _new_watch(self, group: Hashable, calibrator: Calibrator | None = None) -> Watch:
        """A watch that has been told of the group's waiting predictions."""
        calibrator = calibrator or self._new_calibrator(self._aggregation, self.pit_model)
        watch = Watch(group, {None: calibrator}, self._alert_options)
        for key, query in self._pending.items():
            if query.issued and query.group == group:
                watch.issue(key, query, None, [], UNRECORDED)
        return watch

    def _adopt(self, group: Hashable, watch: Watch) -> None:
        """Keep a group's watch as the last one used. It alone now holds its predictions."""
        if not self._groups.pop(group, None):
            for key, query in self._pending.items():
                if query.group == group:
                    self._pending[key] = query._replace(issued=None)
        self._groups[group] = watch


class Calibrated(Issuing, base.Regressor):
    """The base of the regressors."""

    def predict_one(self, x: Observation, *, id: Hashable = None, **kwargs: Any) -> Any:
        """The point forecast, uncalibrated, or None if there is none."""
        with self._lock:
            forecast = self._forecast(_checked(x), **kwargs)
            if forecast is None:
                return None
            if id is not None:
                self._issue(self._query(x, forecast), id)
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
    """The keywords without a sample weight that the model does not take, as river passes them."""
    if "w" not in keywords:
        return keywords
    parameters = inspect.signature(model.learn_one).parameters.values()
    takes_weight = any(each.name == "w" or each.kind is each.VAR_KEYWORD for each in parameters)
    return {name: value for name, value in keywords.items() if takes_weight or name != "w"}


def _checked(x: Observation) -> Observation:
    if not isinstance(x, Mapping):
        raise InputError(f"x must be a dict of features, got {shown(x)}")
    return x
