"""Completing the figures of the tracks that `neural` predicts."""

from dataclasses import replace
from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq.calibration.pool.loans import Loans
from streamuq.columns.grouping import grown
from streamuq.driver.figures import CRPS, N, Wanted
from streamuq.driver.learners import TrackEnding
from streamuq.driver.neural.counting import counted_before
from streamuq.driver.neural.figures import band_options, with_distribution, write_tailed_figures
from streamuq.driver.plan import Plan
from streamuq.driver.rows import Draws, RowDriver, middle_draws, randomised
from streamuq.schedule.events import Events


class NeuralRows:
    """Completes the figures of one plan's tracks under `neural`.

    The driver makes their bands, under a plan of its own.
    """

    def __init__(self, driver: RowDriver, plan: Plan) -> None:
        self._driver, self._plan, self._options = driver, plan, plan.options
        self._band, options = None, band_options(plan.options)
        # With no band, all that is needed of a window is its size.
        if options.band or options.max_age:
            self._band = driver.plan(options, Wanted(plan.wanted.levels[:2], np.empty(0)), False)
        self._learned = np.empty(0, np.int64)
        self._tracks: set[int] = set()
        # Each track's latest distribution, if the driver keeps those.
        self._last: dict[int, Floats] = {}

    def predict(self, events: Events, distributions: Floats, draws: Draws) -> Floats:
        """The forecasts' figures as `RowDriver.predict` gives them, from their `distributions`."""
        figures = np.full((len(distributions), self._plan.width), np.nan)
        issued, sizes = events.is_forecast, np.bincount(events.track)
        self._tracks.update(np.flatnonzero(sizes).tolist())
        if self._band:
            bare = replace(events, members=None, features=None)
            loans = Loans.none(len(figures))
            band = self._driver.predict(self._band, bare, loans, middle_draws, lambda _: None)
            figures[:, :CRPS] = band[:, :CRPS]
        else:
            self._learned = grown(self._learned, len(sizes), 0)
            pairs = counted_before(~issued & ~events.is_revision, events.track, self._learned)
            figures[:, N] = np.minimum(pairs[issued], self._options.window)
        write_tailed_figures(distributions, events.outcome[issued], self._plan, figures)
        if self._driver.keeps_last:
            tracks, places = np.unique(events.track[issued][::-1], return_index=True)
            self._last.update(zip(tracks.tolist(), distributions[::-1][places], strict=True))
        return randomised(figures, events, draws)

    def endings(self, details: dict[int, dict[str, Any]], level: float) -> dict[int, TrackEnding]:
        """Each track's ending, from what the pools say of it."""
        ends = self._driver.endings(self._band, level) if self._band else {}
        bands = {
            track: with_distribution(ends[track].band if ends else [], row, self._options)
            for track, row in self._last.items()
        }
        return {k: TrackEnding(details[k], None, bands.get(k, [])) for k in sorted(self._tracks)}
