"""From inputs to a prediction, and back from an outcome: the core of `Calibrator` and `Engine`."""

from typing import Any

from streamuq._checks import Floats
from streamuq._stored import State
from streamuq._undo import UNRECORDED, Undo
from streamuq.archive.sorted_pairs import as_values
from streamuq.archive.window import Window
from streamuq.calibration.calpit.calpit import RunningCalPIT
from streamuq.calibration.inputs import Inputs
from streamuq.calibration.members import MemberMethods, point_memos
from streamuq.calibration.options import Options
from streamuq.calibration.pool.loans import Loan
from streamuq.calibration.support import COUNTS
from streamuq.distributions import Band, Distribution, Prediction, unchecked
from streamuq.distributions.prediction import censored_band
from streamuq.distributions.tailed import Tailed, row_of
from streamuq.distributions.tailed_steps import LEVELS
from streamuq.distributions.whole import whole, whole_band
from streamuq.methods import registry
from streamuq.methods.base import UNPLACED, Fit, InputReader, Place
from streamuq.methods.neural.context import Context
from streamuq.methods.quantiles import memo as given_memo
from streamuq.methods.quantiles.given import GivenQuantiles
from streamuq.methods.quantiles.recalibration import Recalibration

# A window with fewer pairs than this, unless it is full, is warming up.
WARM = 30
# The point forecast is always among the features.
_FORECAST = "forecast"
_DIRECT = "conformal-idr"
# What a pool lends to a forecast: errors, or under `neural` what it is predicted from.
Lent = Loan | Context | None


def is_direct(options: Options) -> bool:
    """Whether these are the options of plain conformal IDR."""
    extras = options.max_age, options.half_life, options.slope, options.smooth, not options.band
    is_plain = options.method == _DIRECT and options.order is None
    return is_plain and options.bounds == (None, None) and not any(extras)


def prediction_of(forecast: float, n: int, table: Floats, upper_below: float) -> Prediction:
    """A direct learner's prediction, from its window's `conformal_table`."""
    crisp, band = as_values(table, upper_below, 0.0)
    return Prediction(forecast, n, crisp, band, {_DIRECT: None})


class Learner:
    """Predicts and learns for one window: its method, members, features and given quantiles.

    It takes values that were already checked. The band always comes from the point forecast. If it
    `is_direct`, a bare point forecast needs only the window: its prediction is the
    `conformal_table`, and learning its pair is adding that.
    """

    __slots__ = ("_members", "_recalibration", "is_direct", "local", "method", "options", "window")

    def __init__(self, options: Options) -> None:
        self.options = options
        self.method = registry.build(options)
        self.window = self.method.window
        self.is_direct = is_direct(options)
        self._members: MemberMethods | None = None
        self.local: RunningCalPIT | None = None
        self._recalibration: Recalibration | None = None

    def predict(
        self,
        inputs: Inputs,
        place: Place = UNPLACED,
        loan: Lent = None,
        fit: Fit | None = None,
    ) -> Prediction:
        """The prediction for these inputs.

        `fit` is the method's for this value, if it was made already.
        """
        if isinstance(self.method, InputReader):
            return self._read_by_method(self.method, inputs, place, loan)
        crisp, band, method_memo = fit or self.method.fit(inputs.value, place)
        memo = {self.method.kind: method_memo}
        members = inputs.members.values() if inputs.members else ()
        if inputs.members:
            crisp, memo["members"] = (self._members or MemberMethods(self.options)).fit(
                inputs.members, place
            )
        if isinstance(loan, Loan):
            memo["pool"] = loan.known
            if not any(isinstance(member, Distribution) for member in members):
                crisp = loan.applied(crisp, inputs.value, len(self.window))
        crisp, band = self._on_support(crisp, band)
        n = len(self.window)
        # The PITs of a window that is still warming up say nothing about the features.
        if inputs.features is not None and (
            n >= min(self.options.window, WARM) or any(isinstance(m, Distribution) for m in members)
        ):
            features = {_FORECAST: inputs.value} | inputs.features
            memo["features"] = [crisp, list(features.items())]
            crisp = self.local.apply(crisp, features) if self.local else crisp
        return Prediction(inputs.value, n, crisp, band, memo)

    def with_given(
        self, prediction: Prediction, given: GivenQuantiles, shared: Recalibration | None = None
    ) -> Prediction:
        """The prediction with the given quantiles, as mended, in place of its own distribution.

        What a pool has `shared` mends them first.
        """
        own = unchecked.quantile(prediction.crisp, LEVELS)
        knots, memo = given_memo.mend(
            given, (prediction.forecast, own), self.options.limits, self._recalibration, shared
        )
        crisp, _ = self._on_support(Tailed(row_of(knots, self.options.limits)), None)
        memos = unchecked.memo(prediction) | {given_memo.KEY: memo}
        return Prediction(prediction.forecast, prediction.n, crisp, prediction.band, memos)

    def predict_many(self, forecasts: Floats) -> list[Prediction]:
        if isinstance(self.method, InputReader):
            return [self.predict(Inputs(value)) for value in forecasts.tolist()]
        values, fits = forecasts.tolist(), self.method.predict_many(forecasts)
        return [
            self.predict(Inputs(value), fit=fit) for value, fit in zip(values, fits, strict=True)
        ]

    def predict_at(
        self, inputs: Inputs, time: float, place: Place, loan: Lent, undo: Undo
    ) -> Prediction:
        """Predict from the pairs that are young enough at `time`, and drop the others.

        A time that leaps ahead may be wrong. It gets the same answer, and the pairs stay.
        """
        if not self.options.max_age:
            return self.predict(inputs, place, loan)
        doubted, trial = any(window.is_leap(time) for window in self.windows()), Undo()
        undo.append((trial.roll_back,))
        self.expire(time, trial)
        prediction = self.predict(inputs, place, loan)
        if doubted:
            trial.roll_back()
        return prediction

    def learn(
        self,
        inputs: Inputs,
        outcome: float,
        time: float,
        issued: Prediction | None,
        place: Place = UNPLACED,
        undo: Undo = UNRECORDED,
    ) -> None:
        """Learn a pair.

        If the prediction that was `issued` is given, only the value of `inputs` is read.
        """
        memo = unchecked.memo(issued) if issued else {}
        if given := memo.get(given_memo.KEY) or self._unissued_given(inputs, issued):
            undo.attributes(self)
            self._recalibration = self._recalibration or Recalibration()
            self._recalibration.learn(given_memo.own_lesson(given, outcome), undo)
        if isinstance(self.method, InputReader):
            self.method.learn_inputs(
                inputs[:3], outcome, time, memo.get(self.method.kind), place, undo
            )
            return
        unissued = not issued and inputs.features is not None
        if local := (unchecked.memo(self.predict(inputs, place)) if unissued else memo).get(
            "features"
        ):
            undo.attributes(self)
            self.local = self.local or RunningCalPIT()
            self.local.add(local[0], outcome, dict(local[1]), undo)
        if "members" in memo or inputs.members:
            undo.attributes(self)
            methods = self._members = self._members or MemberMethods(self.options)
            members = memo.get("members") or methods.unissued_memo(inputs.members or {})
            same = self.method.kind in memo
            methods.learn(members, (outcome, time, place), self.window.added, same, undo)
        self.method.learn(inputs.value, outcome, time, memo.get(self.method.kind), undo, place)

    def revise(self, ticket: int, outcome: float | None, undo: Undo) -> None:
        """Give a pair another outcome, or with None retract it."""
        for window in self.windows():
            window.revise(ticket, outcome, undo)
        self.method.revise(ticket, outcome, undo)

    def windows(self) -> list[Window]:
        members = self._members.models.values() if self._members else ()
        return [*self.method.windows(), *(model.window for model in members)]

    def expire(self, now: float, undo: Undo) -> None:
        for window in self.windows():
            window.expire(now, undo)

    def details(self) -> dict[str, Any]:
        details = self.method.details()
        if self.method.chooser or self.window.slope:
            details["slope"] = self.window.slope
        return details | {"aggregation": self._members.details()} if self._members else details

    def state(self) -> State:
        state = {
            "model": self.method.state(),
            "committee": self._members and self._members.state(),
            "local": self.local and self.local.state(),
        }
        return state | {"given": self._recalibration.state()} if self._recalibration else state

    def restore(self, state: State, timed: bool = False) -> None:
        """Take back what `state` returned.

        If it is `timed`, the window's times are the pairs' own.
        """
        self.method.restore(state["model"])
        self.method.catch_up(timed)
        if "given" in state:
            self._recalibration = Recalibration(state["given"])
        if isinstance(self.method, InputReader):
            return
        if state["committee"]:
            self._members = MemberMethods(self.options)
            self._members.restore(state["committee"])
        if state["local"]:
            self.local = self.local or RunningCalPIT()
            self.local.restore(state["local"])

    def _unissued_given(self, inputs: Inputs, issued: Prediction | None) -> list[Any] | None:
        if issued or not inputs.quantiles:
            return None
        limits = self.options.limits
        return given_memo.unissued(inputs.quantiles, inputs.value, limits, self._recalibration)

    def _read_by_method(
        self, method: InputReader, inputs: Inputs, place: Place, lent: Lent
    ) -> Prediction:
        """The prediction of a method that reads members and features itself."""
        crisp, band, own = method.fit_inputs(inputs[:3], place, lent)
        memo = {method.kind: own}
        if inputs.members:
            memo["members"] = [None, point_memos(inputs.members)]
        return Prediction(inputs.value, len(self.window), *self._on_support(crisp, band), memo)

    def _on_support(
        self, crisp: Distribution, band: Band | None
    ) -> tuple[Distribution, Band | None]:
        """The distribution and the band within the bounds, and for counts on the whole numbers."""
        options = self.options
        # Some methods need the band for their distribution, and return it even if it is unwanted.
        band = band if options.band else None
        if options.bounds != (None, None):
            crisp = unchecked.censored(crisp, *options.limits)
            band = None if band is None else censored_band(band, *options.limits)
        if options.support == COUNTS:
            return whole(crisp), None if band is None else whole_band(band)
        return crisp, band
