"""`adaptive` with a seasonal expert, honest width from few pairs, and coverage tracking."""

from typing import Any

import numpy as np

from streamuq._checks import Floats, finite
from streamuq._stored import State, count, table
from streamuq._undo import UNRECORDED, Undo
from streamuq.archive.sliding_order import SlidingOrder
from streamuq.archive.window import OUTCOME, Window
from streamuq.distributions import Distribution
from streamuq.distributions.step import steps_of
from streamuq.methods.base import UNPLACED, Fit, MethodOptions, Place
from streamuq.methods.blend import experts, gaps, tracking
from streamuq.methods.blend.adaptive import ASSUMED_DELAY, Adaptive
from streamuq.methods.blend.experts import LEVELS, MEMORY
from streamuq.methods.blend.seasonal import Seasonal, checked_features
from streamuq.methods.blend.small_samples import ENOUGH, widen
from streamuq.methods.blend.weights import as_steps, blend, judge

_REPORTED = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)


class Auto(Adaptive):
    """Blends `adaptive`'s experts with two that follow cycles, and corrects the blend's width.

    With few pairs the blend is widened towards a Student-t predictive. Each level is then moved
    against its past misses. That aims at coverage in the long run, and not for each forecast. The
    band is conformal IDR's, and its guarantee does not extend to the blend.

    >>> from streamuq import Calibrator
    >>> calibrator = Calibrator(method="auto")
    >>> for outcome in (9, 11, 10, 12, 8):
    ...     calibrator.learn(10, outcome)
    >>> bool(calibrator.predict(10).quantile(0.99) > 12)
    True
    """

    names = (*experts.NAMES, "seasonal", "seasonal-near")

    def __init__(self, window: Window, options: MethodOptions) -> None:
        super().__init__(window, options)
        self._seasonal, self._coverage_offsets = Seasonal(), tracking.new_coverage_offsets()
        self._last_delay, self._order = 0, SlidingOrder()

    def predict(self, forecast: float) -> Fit:
        return self.predict_placed(forecast, UNPLACED)

    def predict_placed(self, forecast: float, place: Place) -> Fit:
        crisp, band, _ = self._idr.predict(forecast)
        rows, added = self.window.rows[-MEMORY:], self.window.added
        number = added + self._last_delay if place.number is None else place.number
        blind = place == UNPLACED and max(self._delays) < 0
        features = self._seasonal.issue(forecast, number, place.time, blind * (ASSUMED_DELAY + 1))
        points, cdf, judged = self._combined(rows, forecast, crisp, features, number - added)
        return Fit(steps_of(points, cdf), band, [added, judged, points, cdf, *place, features])

    def protect(self, undo: Undo) -> None:
        if undo is not UNRECORDED:
            super().protect(undo)
            self._coverage_offsets = self._coverage_offsets.copy()
            self._seasonal.protect(undo)

    def observe_placed(self, forecast: float, outcome: float, memo: Any, place: Place) -> None:
        features, delay = None, 0
        if memo is not None:
            added, judged, points, cdf, issued_number, issued_time, features = memo
            delay = self._last_delay = self._judge_issued(outcome, added, judged)
            self._track(points, cdf.reshape(len(points)), outcome, delay)
            place = Place(issued_number, place.time if issued_time is None else issued_time)
        number = self.window.added if place.number is None else count(place.number)
        time = None if place.time is None else finite("time", place.time)
        if memo is None and len(self.window) and self._judges_unissued():
            rows, crisp = self._delayed_rows(), self._idr.predict(forecast).crisp
            late = self._seasonal.delayed(forecast, number, time, ASSUMED_DELAY)
            points, cdf, judged = self._combined(rows, forecast, crisp, late, 0)
            judge(self._tally, judged, outcome, 2.0)
            if len(rows) > 100:
                self._track(points, cdf, outcome, 4)
        self._seasonal.learn((forecast, outcome), number, time, checked_features(features), delay)
        if len(self.window):
            self._review_delay()

    def details(self) -> dict[str, Any]:
        by_level = tracking.offsets_by_level(self._coverage_offsets)
        offsets = by_level[LEVELS.searchsorted(np.array(_REPORTED) - 1e-9)].tolist()
        return super().details() | {
            "cycle": self._seasonal.details(),
            "offsets": dict(zip(map(str, _REPORTED), offsets, strict=True)),
        }

    def own_state(self) -> State:
        own = {"tracks": self._coverage_offsets.copy(), "last_delay": self._last_delay}
        return super().own_state() | own | {"seasonal": self._seasonal.state()}

    def restore_own(self, state: State) -> None:
        super().restore_own(state)
        shape = self._coverage_offsets.shape
        self._coverage_offsets = table(state["tracks"], shape[1], shape[1]).reshape(shape).copy()
        self._last_delay = count(state["last_delay"])
        self._seasonal.restore(state["seasonal"])

    def _combined(
        self, rows: Floats, forecast: float, idr: Distribution, features: Any, waiting: int
    ) -> tuple[Floats, Floats, Floats]:
        """The blend's points and CDF, and the quantiles by which the experts will be judged."""
        quantiles = np.empty((len(self.names), len(LEVELS)))
        columns, order = experts.on_errors(rows, forecast, idr, quantiles, self._order.of)
        delay = max(self._delays)
        timing = (delay, True) if delay >= 0 else (ASSUMED_DELAY, False)
        experts.recent_dynamic(columns, forecast, *timing, quantiles)
        if not self._seasonal.fill(forecast, features, quantiles):
            quantiles[-2:] = quantiles[1:3]
        (low, high), (floor, ceiling) = self.options.limits, experts.atoms(rows)
        floor, ceiling = min(max(floor, low), high), max(min(ceiling, high), low)
        blended, judged = blend(quantiles, self._tally, floor, ceiling)
        if len(rows) < ENOUGH:
            errors = columns[experts.ERRORS]
            widen(blended, errors, order, forecast, max(waiting, 0), (floor, ceiling))
        shifted = tracking.shifted(blended, self._coverage_offsets, floor, ceiling)
        if gap := gaps.gap_above(floor, rows, OUTCOME):
            shifted = gaps.snap_to_minimum(shifted, floor, gap)
        return *as_steps(shifted), judged

    def _track(self, points: Floats, cdf: Floats, outcome: float, delay: int) -> None:
        low, high = self.options.limits
        tracking.track(
            self._coverage_offsets, points, cdf, min(max(outcome, low), high), float(delay)
        )
