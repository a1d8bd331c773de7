"""Completing the figures of the tracks that `neural` predicts."""

from dataclasses import replace
from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq.calibration.pool.loans import Loans
from streamuq.columns.grouping import count_before, grown
from streamuq.distributions.tailed_steps import ROW
from streamuq.driver.figures import CRPS, N, Wanted
from streamuq.driver.learners import TrackEnding
from streamuq.driver.neural.figures import band_options, with_distribution, write_tailed_figures
from streamuq.driver.plan import Plan
from streamuq.driver.rows import Draws, RowDriver, middle_draws, randomised
from streamuq.schedule.events import Events


class NeuralRows:
    """The tracks of one plan. The driver makes their bands, under a plan of its own."""

    def __init__(self, driver: RowDriver, plan: Plan) -> None:
        self._driver, self._wanted, self._window = driver, plan.wanted, plan.options.window
        self._band, options = None, band_options(plan.options)
        # With no band, all that is needed of a window is its size.
        if options.band or options.max_age:
            self._band = driver.plan(options, Wanted(plan.wanted.levels[:2], np.empty(0)), False)
        self._learned = np.empty(0, np.int64)
        # Each track's latest distribution.
        self._last: dict[int, Floats] = {}

    def predict(self, events: Events, distributions: Floats, draws: Draws) -> Floats:
        """As `RowDriver.predict`, given the forecasts' `distributions`."""
        figures, issued = (
            np.full((len(distributions), self._wanted.width), np.nan),
            events.is_forecast,
        )
        if self._band:
            bare = replace(events, members=None, features=None)
            loans = Loans.none(len(figures))
            band = self._driver.predict(self._band, bare, loans, middle_draws, lambda _: None)
            figures[:, :CRPS] = band[:, :CRPS]
        else:
            figures[:, N] = np.minimum(self._pairs_before(events)[issued], self._window)
        outcomes = events.outcome[issued] + 0.0
        write_tailed_figures(distributions, outcomes, self._wanted[:], figures)
        tracks, places = np.unique(events.track[issued][::-1], return_index=True)
        rows = (
            distributions[::-1][places] if self._driver.keeps_last else np.empty((len(tracks), 0))
        )
        self._last.update(zip(tracks.tolist(), rows, strict=True))
        return randomised(figures, events, draws)

    def endings(self, details: dict[int, dict[str, Any]], level: float) -> dict[int, TrackEnding]:
        """As `RowDriver.endings`, given what the pools say of each track."""
        bands, endings = self._driver.endings(self._band, level) if self._band else {}, {}
        for track, row in self._last.items():
            listed = bands[track].band if bands else []
            band = with_distribution(listed, row) if len(row) == ROW else []
            endings[track] = TrackEnding(details[track], None, band)
        return endings

    def _pairs_before(self, events: Events) -> Floats:
        learns = ~events.is_forecast & ~events.is_revision
        self._learned = grown(self._learned, int(events.track.max()) + 1, 0)
        before = self._learned[events.track] + count_before(learns, events.track)
        self._learned += np.bincount(events.track[learns], minlength=len(self._learned))
        return np.asarray(before, np.float64)
