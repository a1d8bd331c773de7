"""The row driver for methods that are not compiled: a `Learner` for each track."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import Any, NamedTuple, Self

import numpy as np

from streamuq._checks import Floats
from streamuq._undo import UNRECORDED, Undo
from streamuq.calibration.inputs import Inputs, checked_inputs
from streamuq.calibration.learner import Learner
from streamuq.calibration.pool.loans import Loan, Loans
from streamuq.columns.block import Labels
from streamuq.distributions import Prediction
from streamuq.distributions.prediction import BINARY, PROBABILITIES, tabulated
from streamuq.driver.figures import figures_of
from streamuq.driver.plan import Plan
from streamuq.engine.stats import LearnerStatus
from streamuq.errors import InputError
from streamuq.files.conversion import members_of
from streamuq.methods.base import Place
from streamuq.schedule.events import Events


class RowError(InputError):
    """A refusal of the row with this number."""

    row = -1

    @classmethod
    def of(cls, error: InputError, row: int) -> Self:
        refusal = cls(str(error), error.code)
        refusal.row = row
        return refusal


class TrackEnding(NamedTuple):
    """What a track's learner says of itself at the end of a table."""

    method_state: dict[str, Any]
    local: Any  # the tests of its features
    # If it is wanted, the last prediction's table as a message lists it, and its `upper_below`.
    band: list[Any]


def listed_band(prediction: Prediction) -> list[Any]:
    *table, upper_below = tabulated(prediction)
    return [*(row if row is None else row.tolist() for row in table), upper_below]


class _Track:
    """One track's learner, with the predictions that wait for their outcomes."""

    def __init__(self, plan: Plan) -> None:
        self._learner, self._as_calibrator = Learner(plan.options), plan.as_calibrator
        self._issued = 0
        self.last: Prediction
        self._waiting: dict[int, Prediction] = {}
        # Pairs from before the first forecast, which are learned in bulk.
        self._history: list[tuple[float, float, float]] = []
        # By row, the window's tickets of the pairs that will be revised.
        self._tickets: dict[int, int] = {}

    def issue(self, inputs: Inputs, time: float | None, loan: Loan | None) -> Prediction:
        """Predict the next forecast, once any history has been learned."""
        learner = self._learner
        if self._history:
            forecasts, outcomes, times = np.array(self._history).T.copy()
            learner.method.learn_many(forecasts, outcomes, times, True, UNRECORDED)
            self._history = []
        place = Place(None if self._as_calibrator else self._issued, time)
        self._issued += 1
        if time is None or not learner.options.max_age:
            return learner.predict(inputs, place, loan)
        if not self._as_calibrator:
            return learner.predict_at(inputs, time, place, loan, Undo())
        learner.expire(time, UNRECORDED)
        return learner.predict(inputs, place, loan)

    def ending(self, level: float, wants_band: bool) -> TrackEnding:
        """What the learner says of itself at the end.

        `level` is the coverage that its features are tested for.
        """
        status = LearnerStatus.of(self._learner, level, fresh=True)
        band = listed_band(self.last) if wants_band else []
        return TrackEnding(status.method_state, status.local and status.local(), band)

    def keep(self, row: int, prediction: Prediction) -> None:
        self._waiting[row] = prediction

    def expect_revision(self, row: int) -> None:
        """Keep the ticket of a row that is about to be learned, so that it can be revised."""
        self._tickets[row] = self._learner.window.added

    def revise(self, row: int, outcome: float, is_last: bool) -> None:
        ticket = self._tickets.pop(row) if is_last else self._tickets[row]
        self._learner.revise(ticket, outcome, UNRECORDED)

    def learn(self, row: int, forecast: float, outcome: float, time: float | None) -> None:
        if self._issued:
            issued, place = self._waiting.pop(row, None), Place(None, time)
            self._learner.learn(Inputs(forecast), outcome, time or 0.0, issued, place)
        else:
            self._history.append((forecast, outcome, time or 0.0))


class Learners:
    """Keeps each track from one call to the next. It may be a worker in another process."""

    def __init__(self, members: list[str], dated: bool) -> None:
        self._labels, self._dated = Labels(members=members), dated
        self._tracks: dict[int, dict[int, _Track]] = defaultdict(dict)

    def predict(self, plan: Plan, events: Events, loans: Loans, draws: Floats) -> Floats:
        """A row of figures for each forecast. `loans` and `draws` go by the forecasts too."""
        tracks, figures = self._tracks[plan.number], np.empty((len(draws), plan.width))
        times: Iterable[float | None] = events.target.tolist() if self._dated else repeat(None)
        columns = (
            *(events.is_forecast, events.is_revision, events.will_be_revised),
            *(events.track, events.row, events.forecast, events.outcome),
        )
        inputs, done = self._inputs(events), 0
        for time, is_forecast, is_revision, will_be_revised, number, row, forecast, outcome in zip(
            times, *(column.tolist() for column in columns), strict=False
        ):
            track = tracks.get(number) or tracks.setdefault(number, _Track(plan))
            try:
                if is_revision:
                    track.revise(row, outcome, not will_be_revised)
                    continue
                if not is_forecast:
                    if will_be_revised:
                        track.expect_revision(row)
                    track.learn(row, forecast, outcome, time)
                    continue
                prediction = track.last = track.issue(next(inputs), time, loans.of(done))
                figures_of(prediction, outcome, plan.wanted, draws[done].item, figures[done])
                if plan.options.support == BINARY:
                    own = [getattr(prediction, name) for name in PROBABILITIES]
                    figures[done, plan.wanted.width :] = own
            except InputError as error:
                raise RowError.of(error, row) from None
            done += 1
            if not math.isnan(outcome):
                track.keep(row, prediction)
        return figures

    def endings(self, plan: Plan, level: float, wants_band: bool) -> dict[int, TrackEnding]:
        tracks = self._tracks[plan.number].items()
        return {number: track.ending(level, wants_band) for number, track in tracks}

    def _inputs(self, events: Events) -> Iterator[Inputs]:
        if events.members is None and events.features is None:
            return map(Inputs, events.forecast[events.is_forecast].tolist())
        rows = events.take(events.is_forecast)
        features: Iterable[Any] = repeat(None) if rows.features is None else rows.features
        values, members = rows.forecast.tolist(), members_of(rows, self._labels)
        return map(checked_inputs, repeat("forecast value"), values, members, features)
