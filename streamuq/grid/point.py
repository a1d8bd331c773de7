"""Calibrating points' streams with the row driver. It holds plain arrays, so any worker can."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.batch.predictions import Extras
from streamuq.calibration.options import Options
from streamuq.calibration.pool.loans import Loans
from streamuq.columns.block import Block
from streamuq.distributions.base import central_levels
from streamuq.distributions.prediction import PROBABILITIES
from streamuq.driver.figures import CRPS, QUANTILES, N, Wanted
from streamuq.driver.rows import RowDriver, middle_draws
from streamuq.driver.workers import Jobs
from streamuq.grid import scores
from streamuq.schedule.events import Events
from streamuq.schedule.rule import interleaved

_CASES_AT_ONCE = 20_000


class Stream(NamedTuple):
    """One point's forecasts and outcomes, in time order.

    The first `past` cases are history; case i may know the first `known[i]`.
    """

    forecasts: Floats
    outcomes: Floats
    times: Floats
    known: Ints
    past: int


@dataclass(frozen=True)
class PointCalibration:
    """The work that is done at every point: its settings, and the results that are wanted."""

    settings: dict[str, Any]
    learn: bool
    levels: Floats
    above: Floats
    below: Floats
    coverage: float
    min_pairs: int
    # The names of the variables to return.
    wanted: tuple[str, ...]

    def run(self, streams: list[Stream]) -> dict[str, Floats]:
        """Each wanted variable, with a first axis for the streams."""
        size = max(_CASES_AT_ONCE // len(streams[0].forecasts), 1)
        results = [
            each for k in range(0, len(streams), size) for each in self._run(streams[k : k + size])
        ]
        return {name: np.array([each[name] for each in results]) for name in self.wanted}

    @property
    def _extras(self) -> Extras:
        return Extras(above=tuple(self.above), below=tuple(self.below))

    def _run(self, streams: list[Stream]) -> Iterator[dict[str, Any]]:
        """Predict some streams together, and give each one's results."""
        parts = scores.PART_LEVELS if "mcb" in self.wanted else ()
        levels = np.concatenate((central_levels(self.coverage), self.levels, parts))
        events = [self._events(track, stream) for track, stream in enumerate(streams)]
        forecasts = [int(np.count_nonzero(own.is_forecast)) for own in events]
        wanted = Wanted(levels, self._extras.thresholds)
        with ExitStack() as stack:
            driver = RowDriver([], True, Jobs(), (sum(forecasts), len(streams)), stack)
            plan = driver.plan(Options(**self.settings), wanted, False, as_calibrator=True)
            figures = np.empty((0, plan.width))
            if any(forecasts):
                loans = Loans.none(sum(forecasts))
                figures = driver.predict(plan, Events.joined(events), loans, middle_draws, _ignore)
        by_stream = np.split(figures, np.cumsum(forecasts)[:-1])
        return map(self._results, streams, by_stream, repeat(wanted))

    def _events(self, track: int, stream: Stream) -> Events:
        """The forecasts after the history, among the outcomes that they may know."""
        x, y, times, known, past = stream
        learnable = ~np.isnan(x + y)
        learnable[past:] &= self.learn
        cases, learned = past + np.flatnonzero(~np.isnan(x[past:])), np.flatnonzero(learnable)
        counts = learned.searchsorted(known[cases])
        learned = learned[: counts.max(initial=0)]
        is_forecast = interleaved(counts, len(learned))
        rows = np.empty(len(is_forecast), np.int64)
        rows[is_forecast], rows[~is_forecast] = cases, learned
        codes, zeros = np.zeros(len(rows), np.int64), np.zeros(len(rows))
        values = times[rows].astype(np.float64), zeros, zeros, x[rows], y[rows]
        events = Events.of(Block(rows, codes, codes, codes, *values, None, None, None), 0)
        events.row, events.track, events.is_forecast = rows, codes + track, is_forecast
        return events

    def _results(self, stream: Stream, predicted: Floats, wanted: Wanted) -> dict[str, Any]:
        """One stream's wanted variables, from the figures of its forecasts."""
        x, y = stream.forecasts[stream.past :], stream.outcomes[stream.past :]
        figures = np.full((len(x), predicted.shape[1]), np.nan)
        figures[~np.isnan(x)] = predicted
        figures[figures[:, N] < self.min_pairs] = np.nan
        crps, above = figures[:, CRPS], QUANTILES + len(wanted.levels)
        chances = figures[:, above : wanted.width].clip(0, 1)
        self._extras.turn_chances(chances)
        exceedance, shortfall = np.hsplit(chances, [len(self.above)])
        (low, high), own = figures[:, QUANTILES : QUANTILES + 2].T, QUANTILES + 2
        results: dict[str, Any] = {
            "quantiles": figures[:, own : own + len(self.levels)].copy(),
            "exceedance": exceedance,
            "shortfall": shortfall,
            "crps": crps.copy(),
        }
        results |= zip(PROBABILITIES, figures[:, wanted.width :].T.copy(), strict=False)
        if "mcb" in self.wanted:
            chosen = sorted(c for c in scores.sampled(~np.isnan(x + y)) if not np.isnan(crps[c]))
            parts = np.sort(figures[chosen, own + len(self.levels) : above])
            inside = ((low <= y) & (y <= high)).astype(np.float64)
            results |= scores.map_values(x, y, crps, inside, dict(zip(chosen, parts, strict=True)))
            scored = ~np.isnan(crps)
            for names, stated, happened in (
                (scores.ABOVE_MAPS, exceedance, y[:, None] > self.above),
                (scores.BELOW_MAPS, shortfall, y[:, None] < self.below),
            ):
                maps = scores.brier_and_skill(stated[scored], happened[scored])
                results |= zip(names, maps, strict=True)
        return {name: results[name] for name in self.wanted}


def _ignore(forecasts: int) -> None:
    """Drop a report of progress, which a grid does not show."""
