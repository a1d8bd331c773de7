"""Several methods and windows on the same timeline."""

import shlex
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.batch.engine_predictor import EngineWorker
from streamuq.batch.model_ranking import ModelRanking
from streamuq.batch.predictions import Predict
from streamuq.batch.ranking import CASES, SLICES, Overlap, Tally, ranking
from streamuq.batch.row_predictor import RowPredictor, forgets
from streamuq.batch.run import TableRun
from streamuq.batch.summary import horizon_order, short_series_advice
from streamuq.calibration.options import ISOTONIC
from streamuq.columns.grouping import count_before, groups, starts
from streamuq.driver.lending import Lender
from streamuq.driver.rows import Report
from streamuq.engine.events import Horizon, window_name
from streamuq.engine.settings import Profile, Settings
from streamuq.errors import InputError
from streamuq.files.records import IN_TURN
from streamuq.methods.neural.method import NEURAL
from streamuq.methods.ordered.method import ORDERED_METHODS
from streamuq.schedule.events import Events

# Every candidate is scored on the same cases: those predicted from at least WARM_UP pairs, or
# from SHORT_WARM_UP where the series are too short for that.
WARM_UP, SHORT_WARM_UP = 30, 2
_FIGURES = "crps", "low", "high"
_ONE_METHOD = "Probabilities have one method, whichever is named, so only windows are compared."


class Candidate(NamedTuple):
    """A method and a window to be compared with others."""

    method: str
    window: int

    def settings(self, base: Settings) -> Settings:
        """The `base` with this method and window, less the options of other methods."""
        own = base.method == self.method
        special: dict[str, Any] = {} if own else {"half_life": None, "bins": None}
        if self.method not in ISOTONIC:
            special["slope"] = None
        if self.method not in ORDERED_METHODS:
            special["order"] = None
        return replace(base, method=self.method, window=self.window, **special)


class _CandidateProfile(Profile):
    """Each stream's settings, with a candidate's method and window."""

    def __init__(self, base: Profile, candidate: Candidate) -> None:
        super().__init__(base.values)
        self._candidate, self._changed = candidate, dict[bytes, Settings]()

    def of(self, stream: str) -> Settings:
        base = super().of(stream)
        if base.fingerprint not in self._changed:
            self._changed[base.fingerprint] = self._candidate.settings(base)
        return self._changed[base.fingerprint]


class _Scores:
    """A window's sums by batch, candidate and figure. With issue times, a batch is a time slice."""

    def __init__(self) -> None:
        self._tally = Tally()
        self._slices: dict[int, Floats] = {}
        self.cases = 0

    def add(self, scores: Floats, parts: Ints | None) -> None:
        """Add some cases' scores. `parts` has each case's slice, and rises."""
        self.cases += len(scores)
        if parts is None:
            self._tally.add(scores)
            return
        firsts = np.flatnonzero(starts(parts))
        for part, sums in zip(parts[firsts].tolist(), np.add.reduceat(scores, firsts), strict=True):
            self._slices[part] = self._slices.get(part, 0) + sums

    def sums(self) -> Floats:
        if not self._slices:
            return self._tally.batches
        sums = np.zeros((SLICES, *next(iter(self._slices.values())).shape))
        sums[list(self._slices)] = list(self._slices.values())
        return sums


def _side_by_side(run: TableRun, candidates: Sequence[Candidate]) -> Predict:
    """A function that gives each forecast the `_FIGURES` of every candidate."""
    timeline, names = run.timeline, run.timeline.labels.streams.values
    columns = [*map(run.figure_names.index, _FIGURES)]
    if forgets(run.profile):
        profiles = [_CandidateProfile(run.engine_profile(), each) for each in candidates]
        engines = [run.engine(partial(EngineWorker, p, run.extras, False), p) for p in profiles]
        return lambda events, report: np.stack(
            [engine.predict(events, report)[:, columns] for engine in engines], axis=1
        )
    settings = [[*map(_CandidateProfile(run.profile, each).of, names)] for each in candidates]
    driver, asked = run.row_driver(len(candidates)), (run.profile.defaults.levels, run.extras)
    predictors = [RowPredictor(timeline, own, asked, driver) for own in settings]
    # What a pool reads of a stream is the same for all the methods that borrow.
    sizes = [(each.method != NEURAL, each.window) for each in candidates]
    lender = Lender(timeline, settings[sizes.index(max(sizes))])

    def predict(events: Events, report: Report) -> Floats:
        loans = lender.lend(events)
        return np.stack([p.predict(events, loans, report)[:, columns] for p in predictors], axis=1)

    return predict


def _scored(
    run: TableRun, candidates: Sequence[Candidate], models: ModelRanking
) -> dict[int, dict[int, _Scores]]:
    """The candidates' scores, by track and by the fewest pairs that a case knew.

    Tracks are in the order of their first forecasts. The `models` are given the scores too.
    """
    timeline, count = run.timeline, len(candidates)
    scores: dict[int, dict[int, _Scores]] = {}
    learned = np.zeros(len(timeline.tracks), np.int64)
    for events, figures in run.each_block(_side_by_side(run, candidates), 10 * count, count):
        known = (learned[events.track] + count_before(~events.is_forecast, events.track))[
            events.is_forecast
        ]
        learned += np.bincount(events.track[~events.is_forecast], minlength=len(learned))
        rows, parts = events.take(events.is_forecast), None
        if timeline.timing.kind != IN_TURN:
            first, last = timeline.waits.period
            shares = (rows.issued - first) / (last - first or 1)
            parts = np.minimum((shares * SLICES).astype(np.int64), SLICES - 1)
        (crps, low, high), outcome = figures.transpose(2, 0, 1), rows.outcome[:, None]
        models.add(rows, crps)
        covered, error = (low <= outcome) & (outcome <= high), abs(rows.forecast[:, None] - outcome)
        cases = np.stack(np.broadcast_arrays(crps, covered, high - low, error, 1.0), axis=2)
        for track, places in sorted(groups(rows.track), key=lambda group: group[1][0]):
            own = scores.setdefault(track, {WARM_UP: _Scores(), SHORT_WARM_UP: _Scores()})
            for least, sums in own.items():
                chosen = places[(known[places] >= least) & ~np.isnan(crps[places, 0])]
                if len(chosen):
                    sums.add(cases[chosen], None if parts is None else parts[chosen])
    return scores


def compare(run: TableRun, candidates: Sequence[Candidate]) -> dict[str, Any]:
    """What `compare --json` prints."""
    timeline, reader, profile, labels = run.timeline, run.reader, run.profile, run.timeline.labels
    models, notes = run.model_ranking(), []
    if run.is_binary:
        method, notes = profile.defaults.method, [_ONE_METHOD]
        candidates = [*dict.fromkeys(Candidate(method, each.window) for each in candidates)]
    by_stream: dict[str, dict[Horizon, dict[int, _Scores]]] = defaultdict(dict)
    for track, each in _scored(run, candidates, models).items():
        code, window_code = timeline.tracks.values[track]
        by_stream[labels.streams.values[code]][labels.horizons.values[window_code]] = each
    scores = {
        (s, h): own[h] for s, own in by_stream.items() for h in sorted(own, key=horizon_order)
    }
    warm, all_cases = (sum(s[k].cases for s in scores.values()) for k in (WARM_UP, SHORT_WARM_UP))
    if not all_cases:
        raise InputError(
            f"{reader.rows.name} has no prediction that could know {SHORT_WARM_UP} "
            f"outcomes. {timeline.assumed()['statement']}"
        )
    if timeline.timing.kind == IN_TURN:
        overlap, least = Overlap(timeline.waits.most, False), WARM_UP if warm else SHORT_WARM_UP
    else:
        first, last = timeline.waits.period
        overlap = Overlap(timeline.waits.longest / (last - first or 1) * SLICES, True)
        least = WARM_UP if 2 * warm >= all_cases else SHORT_WARM_UP
    sums = {window: each[least].sums() for window, each in scores.items() if each[least].cases}
    rank = partial(ranking, candidates=[c._asdict() for c in candidates], overlap=overlap)
    names: dict[str, list[Floats]] = defaultdict(list)
    horizons: dict[Horizon, list[Floats]] = defaultdict(list)
    for (stream, horizon), window in sums.items():
        names[stream].append(window)
        if horizon is not None:
            names[window_name(stream, horizon)].append(window)
            horizons[horizon].append(window)
    overall, base = rank(list(sums.values())), profile.defaults
    best = Candidate(overall[0]["method"], overall[0]["window"])
    flags = "--support binary" if run.is_binary else f"--method {best.method}"
    flags += f" --window {best.window}"
    if base.slope is not None and best.method in ISOTONIC:
        flags += f" --slope {base.slope}"
    sizes = [each[SHORT_WARM_UP].cases + SHORT_WARM_UP for each in scores.values()]
    return {
        "ranking": overall,
        "flags": flags + (f" --pool {shlex.quote(base.pool)}" if base.pool else ""),
        "models": models.ranked(candidates.index(best)),
        "advice": short_series_advice(sizes, profile),
        "streams": {name: rank(windows) for name, windows in names.items()},
        "horizons": {str(h): rank(horizons[h]) for h in sorted(horizons, key=horizon_order)},
        "whole_streams": list(dict.fromkeys(stream for stream, _ in sums)),
        "windows": len(sums),
        "cases": int(sum(window[:, 0, CASES].sum() for window in sums.values())),
        "warm_up": least,
        "skipped": reader.skipped.summary(),
        "assumed": timeline.assumed(),
        "notes": reader.notes + timeline.notes(reader) + notes,
    }
