"""One stream's calibration, in process."""

import copy
import os
import threading
import time as clock
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from datetime import date, timedelta
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from streamuq._checks import booleans_as_numbers, finite, finite_array, paired, seconds, shown
from streamuq._stored import from_document, read_file, replacing, to_document
from streamuq._undo import atomically
from streamuq.calibration.calpit import CalPIT
from streamuq.calibration.calpit.calpit import RunningCalPIT
from streamuq.calibration.inputs import Inputs, check_support, checked_inputs
from streamuq.calibration.learner import Learner, prediction_of
from streamuq.calibration.options import Bounds, Options
from streamuq.calibration.support import BINARY, check_arrays, checked_outcome
from streamuq.distributions import Prediction
from streamuq.errors import InputError
from streamuq.methods.base import UNPLACED, InputReader, Place

_BATCH = 128
Forecast = float | Mapping[str, Any]
Quantiles = Mapping[Any, float | None]
Moment = float | str | date | np.datetime64


class Calibrator:
    """Turns point forecasts into distributions, from a sliding window of past pairs.

    The band's guarantee holds for exchangeable pairs. A refused value raises `InputError` and
    changes nothing. Threads may share a calibrator. A call that is cut short, by Ctrl-C or by
    anything else, applies whole or not at all.

    Args:
        window: How many pairs to keep, from 1 to 1,000,000.
        method: The method's name; docs/explanation/methods.md lists them.
        bounds: The least and the greatest possible outcome, either of which may be None.
            Predictions are censored to them.
        max_age: Also drop pairs that are older than the newest one by more than this: seconds,
            a timedelta, or text such as "30d".
        half_life: Weigh pairs by recency, halving the weight every so many pairs.
        smooth: Smooth the crisp distribution with a tuned kernel, which gives it a density.
        bins: For `residual` and `binning`, how many bins of forecasts; or "isotonic".
        aggregation: How several models are combined, when a forecast is a map from their names
            to their point forecasts or distributions; docs/guides/aggregation.md lists the kinds.
            `neural` weighs them itself.
        pit_model: A river model that learns from `features`, in place of the built-in network.
        slope: Run IDR on outcome - slope * forecast: a number, or "auto" to choose one. 1 suits
            precise forecasts. By default it is 0, and the method `auto` chooses it.
        band: False leaves out the band, which saves time where the method's distribution does not
            need it. A prediction's `band` and `epistemic` are then None, and the rest is the same.
        support: "counts" if outcomes are whole numbers from 0, which predictions then are too. Or
            "binary" if they are 0 and 1, and forecasts are probabilities.
        merge: With "binary", how the Venn-Abers pair becomes one probability: "brier" or "log".
        order: Run `conformal-idr` or `easyuq` on all of a forecast's members, under the
            "componentwise", the "stochastic" or the increasing "convex" order. The first also takes
            numeric features. It is much slower, and allows a window of at most 2,000.

    >>> calibrator = Calibrator(window=100)
    >>> calibrator.learn_many([1, 2, 3, 4, 5], [1, 3, 2, 5, 4])
    >>> prediction = calibrator.predict(3.5)
    >>> prediction.band.lower(4), prediction.band.upper(4)
    (0.3333333333333333, 1.0)
    """

    def __init__(
        self,
        window: int = 1000,
        method: str = "conformal-idr",
        *,
        bounds: Bounds | None = None,
        max_age: float | str | timedelta | None = None,
        half_life: float | None = None,
        smooth: bool = False,
        bins: int | str | None = None,
        aggregation: str = "vincent",
        pit_model: Any = None,
        slope: float | str | None = None,
        band: bool = True,
        support: str | None = None,
        merge: str | None = None,
        order: str | None = None,
    ) -> None:
        given: dict[str, Any] = {"bounds": bounds, "max_age": max_age, "half_life": half_life}
        given |= {"smooth": smooth, "bins": bins, "aggregation": aggregation, "slope": slope}
        given |= {"band": band, "support": support, "merge": merge, "order": order}
        self._lock = threading.RLock()
        self._learner = Learner(Options(window, method, **given))
        if pit_model is not None:
            if isinstance(self._learner.method, InputReader):
                kind = self._learner.method.kind
                raise InputError(
                    f"pit_model does not work with {kind}, which learns features itself"
                )
            self._learner.local = RunningCalPIT(pit_model)

    @property
    def n(self) -> int:
        """The number of pairs in the window."""
        with self._lock:
            return len(self._learner.window)

    @property
    def local(self) -> CalPIT:
        """What has been learned from `features`: local p-p curves, and where calibration fails."""
        return self._learner.local or CalPIT()

    def learn(
        self,
        forecast: Forecast | None,
        outcome: float,
        *,
        time: Moment | None = None,
        prediction: Prediction | None = None,
        features: Mapping[str, Any] | None = None,
        quantiles: Quantiles | None = None,
    ) -> None:
        """Add a pair. Its `time` serves `max_age`, for which it defaults to now, and cycles.

        Pass the `prediction` that was issued for it if you have it. `neural`, `auto` and `adaptive`
        then learn from exactly that, and know how late outcomes are; and its features and
        quantiles need not be given again.
        """
        if prediction is not None and not isinstance(prediction, Prediction):
            raise InputError(f"prediction must come from `predict`, got {shown(prediction)}")
        learner = self._learner
        is_bare = type(forecast) is float and features is None and quantiles is None
        if learner.is_direct and is_bare and not prediction:
            x, y, when = finite("forecast", forecast), finite("outcome", outcome), _when(time)
            with self._lock:
                atomically(learner.window.add, x, y, when)
            return
        inputs, when = self._inputs(forecast, features, quantiles), _when(time)
        outcome = checked_outcome(learner.options.support, "outcome", outcome)
        pair = inputs, outcome, when, prediction, UNPLACED if time is None else Place(None, when)
        with self._lock:
            if learner.local is None:
                atomically(learner.learn, *pair)
                return
            with learner.local.changing():
                atomically(learner.learn, *pair)

    def learn_many(
        self, forecasts: ArrayLike, outcomes: ArrayLike, *, times: Iterable[Moment] | None = None
    ) -> None:
        """Add pairs, oldest first, from lists, arrays or data-frame columns: all, or none."""
        support = self._learner.options.support
        x, y = paired(forecasts, booleans_as_numbers(outcomes) if support == BINARY else outcomes)
        check_arrays(support, x, y)
        if times is None:
            moments = np.full(len(x), clock.time())
        else:
            moments = np.array([seconds("time", moment) for moment in times])
        if len(moments) != len(x):
            raise InputError(f"got {len(moments)} times for {len(x)} pairs")
        with self._lock:
            atomically(self._learner.method.learn_many, x, y, moments, times is not None)

    def predict(
        self,
        forecast: Forecast | None,
        features: Mapping[str, Any] | None = None,
        *,
        time: Moment | None = None,
        quantiles: Quantiles | None = None,
    ) -> Prediction:
        """The prediction for a new forecast. The calibrator does not change.

        With `features`, such as the hour, the crisp distribution is recalibrated for them.
        The `time` that the forecast is for tells `neural` and `auto` its season and its lead.
        With the forecaster's own `quantiles`, as {0.1: 80, 0.9: 120}, the distribution is those as
        recalibrated, and a `forecast` of None stands for their median.
        """
        window = self._learner.window
        is_bare = type(forecast) is float and features is None and quantiles is None
        if self._learner.is_direct and is_bare and time is None:
            value = finite("forecast", forecast)
            with self._lock:
                return prediction_of(value, len(window), *window.sorted.conformal_table(value))
        inputs = self._inputs(forecast, features, quantiles)
        place = UNPLACED if time is None else Place(None, seconds("time", time))
        with self._lock:
            prediction, given = self._learner.predict(inputs, place), inputs.quantiles
            return self._learner.with_given(prediction, given) if given else prediction

    def predict_many(self, forecasts: ArrayLike) -> list[Prediction]:
        """`predict` for each of many point forecasts. The default method uses every core."""
        values = finite_array("forecasts", forecasts)
        check_arrays(self._learner.options.support, values)
        batches = [values[start : start + _BATCH] for start in range(0, len(values), _BATCH)]
        # The other methods spend their time in Python, where threads would only take turns.
        parallel = self._learner.method.kind == "conformal-idr"
        with self._lock, ThreadPoolExecutor(os.cpu_count() if parallel else 1) as threads:
            return [*chain.from_iterable(threads.map(self._learner.predict_many, batches))]

    def expire(self, time: Moment | None = None) -> None:
        """Drop the pairs that are older than `max_age` at `time`, which defaults to now."""
        with self._lock:
            atomically(self._learner.expire, _when(time))

    def save(self, path: str | PathLike[str]) -> None:
        """Write a file that later versions can load. It replaces `path` whole or not at all."""
        document, river_models = self.__getstate__()
        if river_models:
            raise InputError("a pit_model cannot be saved without pickle; pickle the calibrator")
        with replacing(Path(path)) as file:
            file.write(document)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read what `save` wrote. A damaged or newer file raises `StoreError`."""
        calibrator = cls.__new__(cls)
        calibrator.__setstate__((read_file(Path(path)), None), str(path))
        return calibrator

    def __getstate__(self) -> tuple[bytes, Any]:
        learner = self._learner
        options = asdict(learner.options)
        for name in learner.options.later_defaults:
            del options[name]
        with self._lock:
            state = {"options": options, "learner": learner.state()}
            river_models = learner.local and copy.deepcopy(learner.local.river_models)
            return to_document("calibrator", state), river_models

    def __setstate__(self, saved: tuple[bytes, Any], what: str = "the pickled calibrator") -> None:
        state = from_document(saved[0], "calibrator", what)
        self._lock = threading.RLock()
        self._learner = Learner(Options(**state["options"]))
        if saved[1]:
            self._learner.local = RunningCalPIT(trained=saved[1])
        self._learner.restore(state["learner"])

    def __repr__(self) -> str:
        options = self._learner.options
        return f"<Calibrator {options.method}, {self.n} of {options.window} pairs>"

    def _inputs(self, forecast: Forecast | None, features: Any, quantiles: Any) -> Inputs:
        inputs = _inputs(forecast, features, quantiles)
        check_support(self._learner.options.support, "forecast", inputs)
        return inputs


def _when(time: Moment | None) -> float:
    return clock.time() if time is None else seconds("time", time)


def _inputs(forecast: Forecast | None, features: Any, quantiles: Any) -> Inputs:
    if type(forecast) is float and features is None and quantiles is None:
        return Inputs(finite("forecast", forecast))
    if isinstance(forecast, Mapping):
        return checked_inputs("forecast", None, forecast, features, quantiles)
    return checked_inputs("forecast", forecast, None, features, quantiles)
