"""One horizon of one stream."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import State, count
from streamuq._undo import Undo, set_bytes
from streamuq.archive.window import TICKET, TIME
from streamuq.calibration.inputs import Features, Inputs
from streamuq.calibration.learner import Learner, Lent
from streamuq.calibration.recipe import recipe_of
from streamuq.calibration.support import COUNTS
from streamuq.distributions import Prediction, unchecked
from streamuq.distributions.prediction import BINARY
from streamuq.engine import alerting
from streamuq.engine.events import Event, Horizon, Id
from streamuq.engine.issued import Issued, require_finite, table_of
from streamuq.engine.latest import restored_latest, shortened
from streamuq.engine.recent_ids import RecentIds
from streamuq.engine.settings import Settings
from streamuq.methods.base import Place
from streamuq.methods.quantiles import memo as given_memo
from streamuq.methods.quantiles.recalibration import Recalibration
from streamuq.monitor import baseline, cases, event_kernels, given_scores, scorecards
from streamuq.monitor.challengers.rounds import Entry, Forecasts, forecasts_of
from streamuq.monitor.detectors import Detectors
from streamuq.monitor.inputs.silence import Silence
from streamuq.monitor.signals import BLOCKS_DUE, CHANGES, ERRORS_DUE, EXTRAPOLATION, SILENCE
from streamuq.monitor.statistics import Statistics

# A pair's own time, if it has one, and that of its arrival.
Times = tuple[float | None, float]
_NO_TABLE = np.empty((0, 0))


class PoolAccess(Protocol):
    """What a track needs of its stream's pool."""

    def borrow(self, forecast: float, horizon: Horizon) -> Lent: ...

    @property
    def recalibration(self) -> Recalibration: ...


def new_statistics(settings: Settings, first: int = 0) -> Statistics:
    sizes = settings.recent_pairs, settings.history, settings.remembered
    return Statistics(*sizes, first, settings.pit_level)


def new_detectors(settings: Settings) -> Detectors:
    is_binary = settings.support == BINARY
    return Detectors(settings.window, settings.alerts, is_binary, settings.remembered)


def note_inputs(
    track: alerting.Track,
    ticket: int,
    row: Floats,
    features: Features | None,
    members: Forecasts | None,
    undo: Undo,
) -> None:
    """Give a pair's features to a track's segments, and its members to their comparison."""
    if features:
        track.statistics.note_features(ticket, row, features, undo)
    if members:
        entry = Entry(ticket, row.item(cases.FORECAST), row.item(cases.OUTCOME), members)
        track.detectors.note_members(entry, undo)


class Track:
    """A window, its statistics and its recent ids. All three number pairs with the same tickets."""

    __slots__ = (
        *("detectors", "errors", "latest", "learner", "recent_ids", "settings", "statistics"),
        "timed",
    )

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.detectors = new_detectors(settings)
        self.timed = False  # whether the latest pair had a time of its own
        # Only the service sets it, for the dashboard. It comes back from a store `shortened`.
        self.latest: Issued | bytes | None = None
        self.errors = baseline.NO_ERRORS
        self.learner = Learner(settings)
        self.recent_ids = RecentIds(settings.remembered)
        self.statistics = new_statistics(settings)

    def predict(
        self, event: Event, now: float, is_new: bool, pool: PoolAccess | None, undo: Undo
    ) -> Prediction | None:
        """A forecast's prediction, unless it is direct. It `is_new` if it replaces none."""
        learner, inputs, time = self.learner, event.inputs, event.time
        loan = pool.borrow(inputs.value, event.horizon) if pool else None
        if learner.is_direct and loan is None and inputs[1:] == (None, None, None):
            return None
        place = Place(self.detectors.arrivals + is_new - 1, time)
        prediction = learner.predict_at(inputs, now if time is None else time, place, loan, undo)
        if not inputs.quantiles:
            return prediction
        shared = pool.recalibration if pool else None
        return learner.with_given(prediction, inputs.quantiles, shared)

    def issue(
        self,
        inputs: Inputs,
        prediction: Prediction | None,
        label: tuple[int, float | None, bytes],
        now: float,
        silence: Silence,
        replaced: int,
        waiting: int,
        undo: Undo,
    ) -> tuple[Issued, int]:
        """Watch a forecast, with what `predict` gave. The signals call for a review.

        It has `replaced` one forecast or none, and so many ids are `waiting` with it.
        """
        window, numbers, forecast = self.learner.window, self.detectors.numbers, inputs.value
        rows, levels, (_, time, _) = window.rows, self.settings.all_levels, label
        tabled = table_of(prediction) if prediction else window.sorted.conformal_table(forecast)
        table, upper_below = tabled
        own, rhythms = math.nan if time is None else time, silence.numbers
        undo.append((set_bytes, numbers, rhythms, numbers.tobytes(), rhythms.tobytes()))
        row, signals = event_kernels.issue(
            table, upper_below, forecast, levels, rows, numbers, replaced,
            rhythms, silence.rests, now, own, waiting,
        )  # fmt: skip
        errors = baseline.atoms_of(self.errors)
        members = forecasts_of(inputs.members) if inputs.members else None
        issued = Issued(tabled, row, forecast, len(rows), errors, label, inputs.features, members)
        if prediction:
            issued.stand_for(prediction, recipe_of(self.learner, prediction), levels)
        if signals & EXTRAPOLATION:
            self.detectors.turn_extrapolation(forecast, row.item(cases.THICKNESS), rows, undo)
        if signals & SILENCE:
            silence.attend(signals, now, undo)
        return issued, signals

    def settle(
        self,
        id: Id,
        issued: Issued,
        prediction: Prediction | None,
        outcome: float,
        times: Times,
        draw: Callable[[Id], float],
        horizons: int,
        undo: Undo,
    ) -> tuple[float, float, int]:
        """Score and learn a pair. Returns its CRPS, its PIT, and signals that call for a review.

        `prediction` is that of `issued`, unless that is direct. `draw` randomises an id's PIT.
        The stream has so many `horizons`.
        """
        time, row, table = times[1] if times[0] is None else times[0], issued.row, issued.table
        if prediction is None:
            self.learner.window.add(issued.forecast, outcome, time, undo)
        else:
            crps, pit = unchecked.score(prediction.crisp, outcome, draw(id))
            require_finite(crps + pit, "score")
            row, table, place = row.copy(), _NO_TABLE, Place(None, times[0])
            row[cases.CRPS], row[cases.PIT] = crps, pit
            self.learner.learn(Inputs(issued.forecast), outcome, time, prediction, place, undo)
        row, jump, signals = self._watch(id, row, table, issued, outcome, times[0], undo)
        crps, pit = row.item(cases.CRPS), row.item(cases.PIT)
        if jump:
            pit = row[cases.PIT] = pit + draw(id) * jump
        if prediction:
            self._note_scores(prediction, outcome, pit, times[0], undo)
        if issued.features or issued.members:
            note_inputs(self, self.statistics.pairs - 1, row, issued.features, issued.members, undo)
        if signals:
            self._attend(signals, horizons, undo)
        return crps, pit, signals

    def backfill(
        self, id: Id, inputs: Inputs, outcome: float, times: Times, horizons: int, undo: Undo
    ) -> None:
        """Learn a pair that was never predicted."""
        time, row = times[1] if times[0] is None else times[0], np.full(cases.COLUMNS, math.nan)
        place, row[cases.FORECAST] = Place(self.detectors.arrivals, times[0]), inputs.value
        self.learner.learn(inputs, outcome, time, None, place, undo)
        row, _, signals = self._watch(id, row, _NO_TABLE, None, outcome, times[0], undo)
        members = forecasts_of(inputs.members) if inputs.members else None
        note_inputs(self, self.statistics.pairs - 1, row, inputs.features, members, undo)
        self._attend(signals, horizons, undo)

    def revise(self, id: Id, outcome: float, draw: float, undo: Undo) -> None:
        if entry := self.recent_ids.get(id):
            self._replace(entry.ticket, outcome, undo)
            self.statistics.revise(*entry, outcome, draw, undo)

    def retract(self, id: Id, undo: Undo) -> bool:
        """Take an id's pair out of window and statistics, and return whether it was known."""
        if entry := self.recent_ids.get(id):
            undo.attributes(self)
            self._replace(entry.ticket, None, undo)
            self.statistics.retract(*entry, undo)
            self.errors = baseline.errors_of(self.learner.window.rows)
        return entry is not None

    def id_of(self, ticket: int) -> Id | None:
        return self.recent_ids.id_of(ticket)

    def time_of(self, ticket: int) -> float | None:
        """A pair's own time; that of the next one in the window if it has left."""
        rows = self.learner.window.rows
        later = rows[rows[:, TICKET] >= ticket]
        return float(later[later[:, TICKET].argmin(), TIME]) if self.timed and len(later) else None

    def reset_statistics(self) -> None:
        self.statistics = new_statistics(self.settings, self.statistics.pairs)
        self.learner.window.odd_times = 0
        if self.detectors.contest:
            self.detectors.contest.reset_scores()

    def state(self) -> State:
        return ({"latest": shortened(self.latest, self.settings)} if self.latest else {}) | {
            "learner": self.learner.state(),
            "scorecard": self.statistics.state(),
            "ledger": self.recent_ids.state(),
            "watch": self.detectors.state(),
            "events": self.detectors.events,
            "arrivals": self.detectors.arrivals,
            "errors": baseline.atoms_of(self.errors),
            "timed": self.timed,
        }

    def restore(self, state: State) -> None:
        self.learner.restore(state["learner"], bool(state.get("timed")))
        self.statistics.restore(state["scorecard"])
        self.recent_ids.restore(state["ledger"])
        self.latest = restored_latest(state.get("latest"))
        counts = map(count, (state.get("arrivals", self.learner.window.added), state["events"]))
        self.detectors.restore(state["watch"], self.statistics.pairs, *counts)
        self.errors = baseline.restored_errors(state["errors"])
        self.timed = bool(state.get("timed"))

    def _watch(
        self,
        id: Id,
        row: Floats,
        table: Floats,
        issued: Issued | None,
        outcome: float,
        time: float | None,
        undo: Undo,
    ) -> tuple[Floats, float, int]:
        """Record a pair that has entered the window, with `event_kernels.score`."""
        numbers, changes = self.detectors.numbers, self.detectors.changes
        state, bank, into = changes.state, changes.bank, self.statistics.next_row(undo)
        undo.append(
            (set_bytes, numbers, state, bank, numbers.tobytes(), state.tobytes(), bank.tobytes())
        )
        errors, n = (issued.errors, issued.n) if issued else (baseline.NO_ERRORS, -1)
        jump, signals = event_kernels.score(
            row, table, errors, outcome, n, len(self.learner.window), into,
            numbers, changes.values, state, bank,
        )  # fmt: skip
        self.recent_ids.add(id, row.item(cases.FORECAST), outcome, undo)
        if self.timed is (time is None):
            undo.attributes(self)
            self.timed = time is not None
        return into, jump, signals

    def _note_scores(
        self, prediction: Prediction, outcome: float, pit: float, time: float | None, undo: Undo
    ) -> None:
        """Put the newest pair on the scorecards that concern it."""
        memo, forecast = unchecked.memo(prediction), prediction.forecast
        if self.settings.support == COUNTS:
            scores = [float(cases.is_central(pit, self.settings.coverage))]
            self.statistics.note(scorecards.PIT_COVERAGE, scores, time, undo)
        if BINARY in memo:
            scores = [forecast, prediction.probability, outcome]
            self.statistics.note(scorecards.PROBABILITY, scores, time, undo)
        elif own := memo.get(given_memo.KEY):
            given = given_memo.quantiles_in(own)
            ours = unchecked.quantile(prediction.crisp, np.append(given.levels, 0.5))
            scores = given_scores.row_of(given, (forecast, ours), outcome, self.settings.coverage)
            self.statistics.note(scorecards.GIVEN, scores, time, undo)

    def _attend(self, signals: int, horizons: int, undo: Undo) -> None:
        """Do what the steps have asked for after a pair."""
        if signals & ERRORS_DUE:
            undo.attributes(self)
            self.errors = baseline.errors_of(self.learner.window.rows)
            self.statistics.compact(undo)
        if signals & (CHANGES | BLOCKS_DUE):
            held, level = len(self.learner.window), self.settings.coverage
            onset = self.detectors.attend(signals, self.statistics, held, level, undo, horizons)
            if onset is not None:
                for each in self.learner.windows():
                    each.forget_before(onset, undo)

    def _replace(self, ticket: int, outcome: float | None, undo: Undo) -> None:
        self.learner.revise(ticket, outcome, undo)
        self.recent_ids.revise(ticket, outcome, undo)
        if self.detectors.contest:
            self.detectors.contest.revise(ticket, outcome, undo)
