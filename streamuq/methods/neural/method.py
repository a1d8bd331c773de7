"""The method `neural`, for one window."""

import math
from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import State, count
from streamuq._undo import UNRECORDED, Undo
from streamuq.archive.window import FORECAST, OUTCOME, TICKET, TIME, Window
from streamuq.methods.base import Fit, InputReader, MethodOptions, Place, Readings
from streamuq.methods.neural import basis as b
from streamuq.methods.neural.context import Basis, Context, Position
from streamuq.methods.neural.given import given_of
from streamuq.methods.neural.memory import StreamMemory
from streamuq.methods.neural.pool_model import PoolModel, correction
from streamuq.methods.neural.sequences import heads_of, load

NEURAL = "neural"
# A caller that tells neither times nor delays may ask for a whole season at once.
_MOST_ASSUMED_AHEAD = 16


class Neural(InputReader):
    """A small network's quantiles around a moved centre. The window serves only the band.

    A window that is alone has a context of its own. In a pool, its stream lends one to each
    forecast, and teaches that itself.
    """

    def __init__(self, window: Window, options: MethodOptions) -> None:
        super().__init__(window, options)
        self.kind = NEURAL
        self._own = None if options.is_pooled else _new_context(options)
        # How many pairs came while the latest prediction waited, if the caller numbers none.
        self._delay: int | None = None

    def fit_inputs(self, readings: Readings, place: Place, lent: Any) -> Fit:
        context = lent if isinstance(lent, Context) else self._own or _new_context(self.options)
        crisp, basis = context.predict(readings[0], given_of(*readings), self._position(place))
        unnumbered = [self.window.added] if place.number is None else []
        return Fit(crisp, self.conformal_band(readings[0]), basis.memo() + unnumbered)

    def learn_inputs(
        self, readings: Readings, outcome: float, time: float, memo: Any, place: Place, undo: Undo
    ) -> None:
        if own := self._own:
            ticket = self.window.added
            if memo is None:
                position = Position(ticket if place.number is None else place.number, place.time)
                _, basis = own.predict(readings[0], given_of(*readings), position, is_late=True)
            else:
                basis = Basis.of(memo)
                _packed, _members, _features, *unnumbered = memo
                for issued_after in unnumbered:
                    undo.attributes(self)
                    self._delay, basis.floats[b.NUMBER] = max(ticket - issued_after, 0), ticket
            if lesson := own.learn(basis, outcome, ticket, undo):
                own.model.add(lesson, undo)
        self.window.add(readings[0], outcome, time, undo)

    def learn_many(
        self, forecasts: Floats, outcomes: Floats, times: Floats, timed: bool, undo: Undo
    ) -> None:
        self.window.protect(undo)
        if self._own:
            tickets = self.window.added + np.arange(len(forecasts), dtype=np.float64)
            heads = heads_of(forecasts, outcomes, times if timed else math.nan, tickets)
            load(self._own, heads, undo)
        self.window.extend(forecasts, outcomes, times)

    def revise(self, ticket: int, outcome: float | None, undo: Undo) -> None:
        if self._own:
            value = math.nan if outcome is None else outcome
            self._own.memory.revise([(0.0, ticket)], value, undo)
            self._own.model.add(correction(0.0, 0.0, ticket, value), undo)

    def catch_up(self, timed: bool) -> None:
        if self._own and not self._own.memory.added and len(self.window):
            load(self._own, heads_in(self.window, timed), UNRECORDED)

    def details(self) -> dict[str, Any]:
        return self._own.details() if self._own else {}

    def own_state(self) -> State:
        if not self._own:
            return {}
        memory, model = self._own.memory, self._own.model
        return {"memory": memory.state(), "model": model.state(), "delay": self._delay}

    def restore_own(self, state: State) -> None:
        if self._own and state:
            self._own.memory.restore(state["memory"])
            self._own.model.restore(state["model"])
            self._delay = None if state["delay"] is None else count(state["delay"])

    def _position(self, place: Place) -> Position:
        if place.number is not None:
            return Position(place.number, place.time)
        added = self.window.added
        if self._delay is not None or place.time is not None:
            return Position(added + (self._delay or 0), place.time)
        ahead = min(1 + added // 8, _MOST_ASSUMED_AHEAD)
        return Position(added, None, ahead if ahead > 1 else math.nan)


def heads_in(window: Window, timed: bool) -> Floats:
    """The heads of the bases of a window's pairs, oldest first."""
    rows = window.rows[window.rows[:, TICKET].argsort()]
    times = rows[:, TIME] if timed else math.nan
    return heads_of(rows[:, FORECAST], rows[:, OUTCOME], times, rows[:, TICKET])


def _new_context(options: MethodOptions) -> Context:
    return Context(StreamMemory(), PoolModel(is_shared=False), options.limits)
