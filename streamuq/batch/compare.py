"""Several methods and windows on the same timeline."""

import shlex
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq._undo import UNRECORDED, Undo
from streamuq.archive.window import Window
from streamuq.batch.ranking import CASES, SLICES, Overlap, Tally, ranking
from streamuq.batch.summary import horizon_order, short_series_advice
from streamuq.batch.timing.row_events import RowEvent
from streamuq.batch.timing.timeline import Timeline, Watch
from streamuq.batch.workers import Jobs, Spread
from streamuq.calibration.inputs import Inputs, checked_inputs
from streamuq.calibration.learner import Learner
from streamuq.calibration.options import ISOTONIC
from streamuq.calibration.pool.loans import Loan
from streamuq.calibration.pool.pool import Pool
from streamuq.distributions import Prediction, unchecked
from streamuq.engine.events import Horizon, Id, window_name
from streamuq.engine.settings import Profile, Settings
from streamuq.errors import InputError
from streamuq.files.records import IN_TURN, Record
from streamuq.methods.base import Place

# Every candidate is scored on the same cases: those predicted from at least WARM_UP pairs, or
# from SHORT_WARM_UP where the series are too short for that.
WARM_UP, SHORT_WARM_UP = 30, 2
Period = tuple[float, float]


class Candidate(NamedTuple):
    method: str
    window: int

    def settings(self, base: Settings) -> Settings:
        """Options that belong to another method are left out."""
        own = base.method == self.method
        special: dict[str, Any] = {} if own else {"half_life": None, "bins": None}
        if self.method not in ISOTONIC:
            special["slope"] = None
        return replace(base, method=self.method, window=self.window, **special)


class _Scores:
    """A window's sums by batch, candidate and figure. With issue times, a batch is a time slice."""

    def __init__(self) -> None:
        self._tally = Tally()
        self._slices: dict[int, Floats] = {}
        self.cases = 0

    def add(self, scores: Floats, part: int | None) -> None:
        self.cases += 1
        if part is None:
            self._tally.add(scores)
        else:
            self._slices[part] = self._slices.get(part, 0) + scores

    def sums(self) -> Floats:
        if not self._slices:
            return np.array(self._tally.batches)
        sums = np.zeros((SLICES, *next(iter(self._slices.values())).shape))
        sums[list(self._slices)] = list(self._slices.values())
        return sums


class _Issued(NamedTuple):
    record: Record
    inputs: Inputs
    predictions: list[Prediction]
    known: Any


class _Trial:
    """One window's records, run through every candidate."""

    def __init__(self, base: Settings, candidates: Sequence[Candidate]) -> None:
        self._learners = [Learner(candidate.settings(base)) for candidate in candidates]
        self._levels, self._arrivals = np.array(base.interval_levels), 0
        self.scores = {WARM_UP: _Scores(), SHORT_WARM_UP: _Scores()}
        # What a pool reads of a stream does not depend on the method.
        self.window = max((learner.window for learner in self._learners), key=lambda w: w.size)

    def predict(self, record: Record, loan: Loan | None, part: int | None) -> _Issued | None:
        """None for a row without an outcome, which only takes its place in the order."""
        place, outcome = Place(self._arrivals, record.time), record.outcome
        self._arrivals += 1
        if outcome is None:
            return None
        inputs = checked_inputs("forecast", record.forecast, record.members, record.features)
        predictions = [
            learner.predict(inputs, place, loan)
            if record.time is None
            else learner.predict_at(inputs, record.time, place, loan, Undo())
            for learner in self._learners
        ]
        if self.window.added >= SHORT_WARM_UP:
            rows = []
            for prediction in predictions:
                low, high = unchecked.quantile(prediction.crisp, self._levels).tolist()
                crps = unchecked.score(prediction.crisp, outcome, 0.5)[0]
                rows.append(
                    (crps, low <= outcome <= high, high - low, abs(inputs.value - outcome), 1)
                )
            for least, scores in self.scores.items():
                if self.window.added >= least:
                    scores.add(np.array(rows), part)
        return _Issued(record, inputs, predictions, loan and loan.known)

    def learn(self, issued: _Issued) -> None:
        record, inputs, predictions, _ = issued
        assert record.outcome is not None
        for learner, prediction in zip(self._learners, predictions, strict=True):
            place = Place(None, record.time)
            learner.learn(inputs, record.outcome, record.time or 0.0, prediction, place)


class _Comparer:
    def __init__(self, profile: Profile, candidates: Sequence[Candidate], period: Period) -> None:
        self._profile, self._candidates, self._period = profile, candidates, period
        self._trials: dict[str, dict[Horizon, _Trial]] = defaultdict(dict)
        self._waiting: dict[tuple[str, Id], list[_Issued]] = {}
        self._pools: dict[str, Pool] = defaultdict(Pool)

    def feed(self, events: list[RowEvent]) -> list[Any]:
        for is_forecast, record in events:
            if is_forecast:
                self._predict(record)
            else:
                self._learn(self._waiting.pop((record.stream, record.id), []))
        return [None] * len(events)

    def _pool(self, stream: str) -> tuple[Pool, dict[Horizon, Window]] | None:
        if (name := self._profile.of(stream).pool) is None:
            return None
        return self._pools[name], {h: trial.window for h, trial in self._trials[stream].items()}

    def _predict(self, record: Record) -> None:
        trials = self._trials[record.stream]
        if record.horizon not in trials:
            trials[record.horizon] = _Trial(self._profile.of(record.stream), self._candidates)
        pool = self._pool(record.stream)
        loan = pool[0].lend(record.forecast, record.horizon, pool[1]) if pool else None
        if issued := trials[record.horizon].predict(record, loan, self._slice(record)):
            self._waiting.setdefault((record.stream, record.id), []).append(issued)

    def _learn(self, settled: list[_Issued]) -> None:
        pool, cases = self._pool(settled[0].record.stream) if settled else None, []
        for issued in settled:
            stream, horizon = issued.record.stream, issued.record.horizon
            if pool:
                pair = issued.record.forecast, issued.record.outcome or 0.0
                cases.append(pool[0].case(stream, horizon, pair, issued.known, pool[1]))
            self._trials[stream][horizon].learn(issued)
        for case in cases:
            if pool and case:
                pool[0].add(case, UNRECORDED)

    def finish(self) -> dict[str, dict[Horizon, dict[int, _Scores]]]:
        return {
            stream: {
                horizon: trials[horizon].scores for horizon in sorted(trials, key=horizon_order)
            }
            for stream, trials in self._trials.items()
        }

    def _slice(self, record: Record) -> int | None:
        if record.issued is None:
            return None
        first, last = self._period
        return min(int((record.issued - first) / (last - first or 1) * SLICES), SLICES - 1)


def compare(
    timeline: Timeline, profile: Profile, candidates: Sequence[Candidate], jobs: Jobs, watch: Watch
) -> dict[str, Any]:
    """What `compare --json` prints."""
    make = partial(_Comparer, profile, candidates, timeline.period)
    spread = Spread(
        make, watch(timeline, lambda: timeline.progress), jobs, profile.home, wanted=False
    )
    list(spread)
    scores = {(s, h): each for s, trials in spread.results.items() for h, each in trials.items()}
    warm, all_cases = (sum(s[k].cases for s in scores.values()) for k in (WARM_UP, SHORT_WARM_UP))
    if not all_cases:
        raise InputError(
            f"{timeline.reader.rows.name} has no prediction that could know {SHORT_WARM_UP} "
            f"outcomes. {timeline.assumed()['statement']}"
        )
    if timeline.timing.kind == IN_TURN:
        overlap, least = Overlap(timeline.most_waiting, False), WARM_UP if warm else SHORT_WARM_UP
    else:
        first, last = timeline.period
        overlap = Overlap(timeline.longest_lead / (last - first or 1) * SLICES, True)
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
    flags = f"--method {overall[0]['method']} --window {overall[0]['window']}"
    if base.slope is not None and overall[0]["method"] in ISOTONIC:
        flags += f" --slope {base.slope}"
    sizes = [each[SHORT_WARM_UP].cases + SHORT_WARM_UP for each in scores.values()]
    return {
        "ranking": overall,
        "flags": flags + (f" --pool {shlex.quote(base.pool)}" if base.pool else ""),
        "advice": short_series_advice(sizes, profile),
        "streams": {name: rank(windows) for name, windows in names.items()},
        "horizons": {str(h): rank(horizons[h]) for h in sorted(horizons, key=horizon_order)},
        "whole_streams": list(dict.fromkeys(stream for stream, _ in sums)),
        "windows": len(sums),
        "cases": int(sum(window[:, 0, CASES].sum() for window in sums.values())),
        "warm_up": least,
        "skipped": timeline.reader.skipped.summary(),
        "assumed": timeline.assumed(),
        "notes": timeline.reader.notes + timeline.notes(),
    }
