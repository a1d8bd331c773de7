"""`conformal-idr` and `easyuq` under a partial order of the forecasts' members and features."""

from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq._stored import State
from streamuq._undo import Undo
from streamuq.archive.partial import prediction
from streamuq.archive.sorted_pairs import SortedPairs
from streamuq.archive.window import FORECAST, OUTCOME, TICKET, Window
from streamuq.methods.base import Fit, InputReader, MethodOptions, Place, Readings
from streamuq.methods.ordered.covariates import (
    NO_COVARIATES,
    Covariates,
    covariates_state,
    restored_covariates,
    table_of,
)

PLAIN = "easyuq"
ORDERED_METHODS = "conformal-idr", PLAIN
# Each prediction solves the whole window, in a time that grows about with its square.
MAX_ORDERED_WINDOW = 2000


class OrderedIDR(InputReader):
    """IDR on the window's covariates, which it keeps by their pairs' tickets. A memo holds them.

    The window alone says which pairs count, and with what outcomes. What is kept does not depend
    on the order or on which of the two methods reads it, so a stream may change those.
    """

    def __init__(self, window: Window, options: MethodOptions) -> None:
        super().__init__(window, options)
        assert options.order is not None
        self.kind, self._order = "order", options.order
        self._covariates: dict[int, Covariates] = {}

    def fit_inputs(self, readings: Readings, place: Place, lent: Any) -> Fit:
        own, rows = Covariates.of(readings), self.window.rows
        if not len(rows):
            return Fit(*self.window.sorted.conformal(readings[0]), own.memo())
        tickets = rows[:, TICKET].astype(np.int64).tolist()
        earlier = [self._covariates.get(ticket, NO_COVARIATES) for ticket in tickets]
        table = table_of(self._order, np.append(rows[:, FORECAST], readings[0]), [*earlier, own])
        return self._fit(table[:-1], rows[:, OUTCOME], table[-1])._replace(memo=own.memo())

    def learn_inputs(
        self, readings: Readings, outcome: float, time: float, memo: Any, place: Place, undo: Undo
    ) -> None:
        own = Covariates.from_memo(memo) if memo else Covariates.of(readings)
        ticket = self.window.add(readings[0], outcome, time, undo)
        if len(own.values):
            undo.entry(self._covariates, ticket)
            self._covariates[ticket] = own
        # The spare eighth spreads the cost of clearing out over many pairs.
        if len(self._covariates) > len(self.window) + len(self.window) // 8:
            undo.attributes(self)
            self._covariates = self._held()

    def learn_many(
        self, forecasts: Floats, outcomes: Floats, times: Floats, timed: bool, undo: Undo
    ) -> None:
        self.window.protect(undo)
        self.window.extend(forecasts, outcomes, times)

    def own_state(self) -> State:
        return {"covariates": covariates_state(self._held())}

    def restore_own(self, state: State) -> None:
        self._covariates = restored_covariates(state["covariates"])

    def _held(self) -> dict[int, Covariates]:
        known = self._covariates
        return {ticket: known[ticket] for ticket in self.window.held_tickets() if ticket in known}

    def _fit(self, table: Floats, outcomes: Floats, row: Floats) -> Fit:
        """The prediction at `row`, from the table of the window's pairs."""
        is_plain = self.options.method == PLAIN
        if len(row) == 1:
            # One column is a total order, which has a faster kernel and interpolates.
            pairs = SortedPairs(*np.column_stack((table, outcomes)).T)
            crisp, band = pairs.conformal(row.item())
            return Fit(pairs.fitted(row.item()) if is_plain else crisp, band)
        if is_plain and not self.options.band:
            return Fit(prediction.fitted(table, outcomes, row), None)
        crisp, band = prediction.conformal(table, outcomes, row)
        return Fit(prediction.fitted(table, outcomes, row) if is_plain else crisp, band)
