"""From inputs to a prediction, and back from an outcome: the core of `Calibrator` and `Engine`."""

from typing import Any

from streamuq._checks import Floats
from streamuq._stored import State
from streamuq._undo import UNRECORDED, Undo
from streamuq.archive.window import Window
from streamuq.distributions import Distribution, Prediction
from streamuq.methods.base import Fit
from streamuq.methods.calpit import CalPIT
from streamuq.methods.committee import Committee
from streamuq.methods.inputs import Inputs
from streamuq.methods.model import Model
from streamuq.methods.options import Options

# A window with fewer pairs than this, unless it is full, is warming up.
WARM = 30
# The point forecast is always among the features.
_FORECAST = "forecast"


class Learner:
    """Takes values that were already checked. The band always comes from the point forecast."""

    __slots__ = ("_committee", "local", "model", "options", "window")

    def __init__(self, options: Options) -> None:
        self.options = options
        self.model = Model(options)
        self.window = self.model.window
        self._committee: Committee | None = None
        self.local: CalPIT | None = None

    def predict(self, inputs: Inputs, fit: Fit | None = None) -> Prediction:
        """`fit` is the model's for this value, if it was made already."""
        crisp, band, method_memo = fit or self.model.fit(inputs.value)
        memo = {self.model.kind: method_memo}
        if inputs.members:
            crisp, memo["members"] = (self._committee or Committee(self.options)).fit(
                inputs.members
            )
        if self.options.bounds != (None, None):
            limits = self.options.limits
            crisp, band = crisp._censored(*limits), band._censored(*limits)
        n = len(self.window)
        members = inputs.members.values() if inputs.members else ()
        # The PITs of a window that is still warming up say nothing about the features.
        if inputs.features is not None and (
            n >= min(self.options.window, WARM) or any(isinstance(m, Distribution) for m in members)
        ):
            features = {_FORECAST: inputs.value} | inputs.features
            memo["features"] = [crisp, list(features.items())]
            crisp = self.local._recalibrated(crisp, features) if self.local else crisp
        return Prediction(inputs.value, n, crisp, band, memo)

    def predict_many(self, forecasts: Floats) -> list[Prediction]:
        values = forecasts.tolist()
        fits = (
            self.model.method.predict_many(forecasts)
            if len(self.window)
            else map(self.model.fit, values)
        )
        return [self.predict(Inputs(value), fit) for value, fit in zip(values, fits, strict=True)]

    def predict_at(self, inputs: Inputs, time: float, undo: Undo) -> Prediction:
        """Predict from the pairs that are young enough at `time`, and drop the others.

        A time that leaps ahead may be wrong. It gets the same answer, and the pairs stay.
        """
        if not self.options.max_age:
            return self.predict(inputs)
        doubted, earlier = any(window.is_leap(time) for window in self.windows()), len(undo)
        self.expire(time, undo)
        prediction = self.predict(inputs)
        if doubted:
            undo.roll_back(earlier)
        return prediction

    def learn(
        self,
        inputs: Inputs,
        outcome: float,
        time: float,
        issued: Prediction | None,
        undo: Undo = UNRECORDED,
    ) -> None:
        """If the prediction that was `issued` is given, only the value of `inputs` is read."""
        memo = issued._memo if issued else {}
        unissued = not issued and inputs.features is not None
        if local := (self.predict(inputs)._memo if unissued else memo).get("features"):
            undo.attributes(self)
            self.local = self.local or CalPIT()
            self.local._learn(local[0], outcome, dict(local[1]), undo)
        if "members" in memo or inputs.members:
            undo.attributes(self)
            committee = self._committee = self._committee or Committee(self.options)
            members = memo.get("members") or committee.unissued_memo(inputs.members or {})
            same = self.model.kind in memo
            committee.learn(members, outcome, time, self.window.added, same, undo)
        self.model.learn(inputs.value, outcome, time, memo.get(self.model.kind), undo)

    def windows(self) -> list[Window]:
        members = self._committee.models.values() if self._committee else ()
        return [self.window, *(model.window for model in members)]

    def expire(self, now: float, undo: Undo) -> None:
        for window in self.windows():
            window.expire(now, undo)

    def details(self) -> dict[str, Any]:
        details = self.model.method.details()
        return details | {"aggregation": self._committee.details()} if self._committee else details

    def state(self) -> State:
        return {
            "model": self.model.state(),
            "committee": self._committee and self._committee.state(),
            "local": self.local and self.local._state(),
        }

    def restore(self, state: State) -> None:
        self.model.restore(state["model"])
        if state["committee"]:
            self._committee = Committee(self.options)
            self._committee.restore(state["committee"])
        if state["local"]:
            self.local = self.local or CalPIT()
            self.local._restore(state["local"])
