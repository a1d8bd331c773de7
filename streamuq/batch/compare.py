"""Several methods and windows on the same records, ranked by CRPS."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import Floats
from streamuq._undo import Undo
from streamuq.batch.live import Delay, is_known
from streamuq.batch.workers import Jobs, spread
from streamuq.calibration.inputs import Inputs, checked_inputs
from streamuq.calibration.learner import Learner
from streamuq.distributions import Prediction, unchecked
from streamuq.engine.events import window_name
from streamuq.engine.settings import Profile, Settings
from streamuq.files.records import Record

# Every candidate is scored on the same cases: those predicted from at least this many pairs.
WARM_UP = 30
_CRPS, _COVERED, _WIDTH, _ERROR, _CASES = range(5)
_MOST_BATCHES = 256


class Candidate(NamedTuple):
    method: str
    window: int

    def settings(self, base: Settings) -> Settings:
        """Options that belong to another method are left out."""
        own = base.method == self.method
        special: dict[str, Any] = {} if own else {"half_life": None, "bins": None}
        return replace(base, method=self.method, window=self.window, **special)


class Tally:
    """Sums over consecutive batches of cases. Batches double in length, so memory is bounded."""

    def __init__(self) -> None:
        self.batches: list[Floats] = []
        self._length = self._in_last = 1

    def add(self, scores: Floats) -> None:
        if self._in_last < self._length:
            self.batches[-1] += scores
            self._in_last += 1
            return
        if len(self.batches) == _MOST_BATCHES:
            self.batches = [
                a + b for a, b in zip(self.batches[::2], self.batches[1::2], strict=True)
            ]
            self._length *= 2
        self.batches.append(scores)
        self._in_last = 1


class _Trial:
    """One window's records, run through every candidate."""

    def __init__(self, base: Settings, candidates: Sequence[Candidate]) -> None:
        self._learners = [Learner(candidate.settings(base)) for candidate in candidates]
        self._levels = np.array(base.interval_levels)
        self.withheld: deque[tuple[Record, Inputs, list[Prediction]]] = deque()
        self.tally = Tally()

    def predict(self, record: Record, outcome: float) -> None:
        inputs = checked_inputs("forecast", record.forecast, record.members, record.features)
        predictions = [
            learner.predict(inputs)
            if record.time is None
            else learner.predict_at(inputs, record.time, Undo())
            for learner in self._learners
        ]
        self.withheld.append((record, inputs, predictions))
        if self._learners[0].window.added >= WARM_UP:
            rows = []
            for prediction in predictions:
                low, high = unchecked.quantile(prediction.crisp, self._levels).tolist()
                crps = unchecked.score(prediction.crisp, outcome, 0.5)[0]
                rows.append(
                    (crps, low <= outcome <= high, high - low, abs(inputs.value - outcome), 1)
                )
            self.tally.add(np.array(rows))

    def learn_oldest(self) -> None:
        record, inputs, predictions = self.withheld.popleft()
        assert record.outcome is not None
        for learner, prediction in zip(self._learners, predictions, strict=True):
            learner.learn(inputs, record.outcome, record.time or 0.0, prediction)


class _Comparer:
    def __init__(self, profile: Profile, candidates: Sequence[Candidate], delay: Delay) -> None:
        self._profile, self._candidates, self._delay = profile, candidates, delay
        self._trials: dict[str, dict[str, _Trial]] = {}

    def feed(self, records: list[Record]) -> list[Any]:
        for record in records:
            if record.outcome is not None:
                trials = self._trials.setdefault(record.stream, {})
                if (name := window_name(record.stream, record.horizon)) not in trials:
                    trials[name] = _Trial(self._profile.of(record.stream), self._candidates)
                trial = trials[name]
                while (held := trial.withheld) and is_known(
                    held[0][0], len(held), record, self._delay
                ):
                    trial.learn_oldest()
                trial.predict(record, record.outcome)
        return [None] * len(records)

    def finish(self) -> dict[str, dict[str, Floats]]:
        return {
            stream: {
                name: np.array(t.tally.batches) for name, t in trials.items() if t.tally.batches
            }
            for stream, trials in self._trials.items()
        }


def tallies(
    records: Iterable[Record],
    profile: Profile,
    candidates: Sequence[Candidate],
    delay: Delay,
    jobs: Jobs,
) -> dict[str, Floats]:
    """By window: the sums by batch, candidate and figure."""
    streams = spread(partial(_Comparer, profile, candidates, delay), records, jobs)
    return {name: sums for windows in streams.values() for name, sums in windows.items()}


def ranking(windows: Sequence[Floats], candidates: Sequence[Candidate]) -> list[dict[str, Any]]:
    """Best first. With several windows, CRPS and width are in units of each one's MAE.

    `p_value` tests a candidate against the best. The cases are cut into a few long, consecutive
    stretches, whose mean differences are close to independent even if single scores are not.
    Windows share their stretches, so dependence between them is allowed for too.
    """
    from scipy.special import stdtr

    cases = min(window[:, 0, _CASES].sum() for window in windows)
    count = int(min(max(cases**0.5 / 3, 4), 24, cases))
    stretches = np.zeros((count, len(candidates), 5))
    for window in windows:
        total = window[:, 0].sum(axis=0)
        scaled = window / total[_CASES] / len(windows)
        if len(windows) > 1 and total[_ERROR]:
            scaled[..., [_CRPS, _WIDTH, _ERROR]] /= total[_ERROR] / total[_CASES]
        stretches += [part.sum(axis=0) for part in np.array_split(scaled, count)]
    means = stretches.sum(axis=0)
    order = np.argsort(means[:, _CRPS], kind="stable")
    rows = []
    for index in order:
        gaps = stretches[:, index, _CRPS] - stretches[:, order[0], _CRPS]
        error = gaps.std(ddof=1) / np.sqrt(count) if count > 1 else 0.0
        crps, covered, width, mae, _ = means[index].tolist()
        figures = {"crps": crps, "skill": 1 - crps / mae if mae else None}
        p_value = float(2 * stdtr(count - 1, -abs(gaps.mean()) / error)) if error else None
        figures |= {"coverage": covered, "width": width, "p_value": p_value}
        rows.append(candidates[index]._asdict() | figures)
    return rows
