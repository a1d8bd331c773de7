"""Several methods and windows on the same timeline."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq._undo import Undo
from streamuq.batch.ranking import CASES, SLICES, Overlap, Tally, ranking
from streamuq.batch.row_events import RowEvent
from streamuq.batch.summary import horizon_order
from streamuq.batch.timeline import Timeline, Watch
from streamuq.batch.workers import Jobs, Spread
from streamuq.calibration.inputs import Inputs, checked_inputs
from streamuq.calibration.learner import Learner
from streamuq.distributions import Prediction, unchecked
from streamuq.engine.events import Horizon, Id, window_name
from streamuq.engine.settings import Profile, Settings
from streamuq.errors import InputError
from streamuq.files.records import IN_TURN, Record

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


class _Trial:
    """One window's records, run through every candidate."""

    def __init__(self, base: Settings, candidates: Sequence[Candidate]) -> None:
        self._learners = [Learner(candidate.settings(base)) for candidate in candidates]
        self._levels = np.array(base.interval_levels)
        self.scores = {WARM_UP: _Scores(), SHORT_WARM_UP: _Scores()}

    def predict(self, record: Record, part: int | None) -> tuple[Inputs, list[Prediction]]:
        inputs = checked_inputs("forecast", record.forecast, record.members, record.features)
        predictions = [
            learner.predict(inputs)
            if record.time is None
            else learner.predict_at(inputs, record.time, Undo())
            for learner in self._learners
        ]
        known, outcome = self._learners[0].window.added, record.outcome
        if known >= SHORT_WARM_UP and outcome is not None:
            rows = []
            for prediction in predictions:
                low, high = unchecked.quantile(prediction.crisp, self._levels).tolist()
                crps = unchecked.score(prediction.crisp, outcome, 0.5)[0]
                rows.append(
                    (crps, low <= outcome <= high, high - low, abs(inputs.value - outcome), 1)
                )
            for least, scores in self.scores.items():
                if known >= least:
                    scores.add(np.array(rows), part)
        return inputs, predictions

    def learn(self, record: Record, inputs: Inputs, predictions: list[Prediction]) -> None:
        assert record.outcome is not None
        for learner, prediction in zip(self._learners, predictions, strict=True):
            learner.learn(inputs, record.outcome, record.time or 0.0, prediction)


class _Comparer:
    def __init__(self, profile: Profile, candidates: Sequence[Candidate], period: Period) -> None:
        self._profile, self._candidates, self._period = profile, candidates, period
        self._trials: dict[str, dict[Horizon, _Trial]] = defaultdict(dict)
        self._waiting: dict[tuple[str, Id], list[tuple[_Trial, Inputs, list[Prediction]]]] = {}

    def feed(self, events: list[RowEvent]) -> list[Any]:
        for is_forecast, record in events:
            if not is_forecast:
                for trial, *issued in self._waiting.pop((record.stream, record.id), ()):
                    trial.learn(record, *issued)  # type: ignore[arg-type]
            elif record.outcome is not None:
                trials = self._trials[record.stream]
                if record.horizon not in trials:
                    trials[record.horizon] = _Trial(
                        self._profile.of(record.stream), self._candidates
                    )
                trial = trials[record.horizon]
                waiting = self._waiting.setdefault((record.stream, record.id), [])
                waiting.append((trial, *trial.predict(record, self._slice(record))))
        return [None] * len(events)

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
    spread = Spread(make, watch(timeline, lambda: timeline.progress), jobs, wanted=False)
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
    overall = rank(list(sums.values()))
    return {
        "ranking": overall,
        "flags": f"--method {overall[0]['method']} --window {overall[0]['window']}",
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
